import copy

import numpy as np
import pandas as pd
import pytest

import glmmnet


@pytest.fixture
def experience(motor_book, tmp_path):
    """A year in which zone 007 does badly, zone 7 is absent and Mol is new."""
    table = motor_book.replace({"zone": {"7": "Mol"}})
    table["claims"] += 5 * (table["zone"] == "007")
    table.to_csv(tmp_path / "year.csv", index=False, sep=";", decimal=",")
    return table


def test_a_new_file_with_the_added_experience(command, experience, motor_model, motor_model_path):
    before = motor_model_path.read_bytes()
    status, said, _ = command(
        "update", f"model_path={motor_model_path}", "data.path=year.csv", "output_path=new.glmmnet"
    )
    assert status == 0
    assert motor_model_path.read_bytes() == before
    expected = copy.deepcopy(motor_model).update(experience, experience["claims"])
    np.testing.assert_allclose(glmmnet.load("new.glmmnet").predict(experience), expected.predict(experience))

    changes = glmmnet.read_table("new_changes.csv").set_index("level")
    assert changes.index[0] == "007"
    assert "007" in said
    assert changes["rows_added"].to_dict() == experience["zone"].value_counts().to_dict()
    assert changes.loc["Mol", "factor_before"] == 1
    policy = experience[experience["zone"] == "007"][:1]
    assert 1 + changes.loc["007", "change"] == pytest.approx(
        (expected.predict(policy) / motor_model.predict(policy))[0]
    )


def test_additive_effects_and_a_target_without_a_name(command):
    table = pd.DataFrame({"zone": [1, 1, 2, 2, 3, 3], "y": [1.0, 1.2, 3.0, 3.1, 5.0, 5.3]})
    glmmnet.GLMM(groups=["zone"], features=[]).fit(table, table["y"].to_numpy()).save("old.glmmnet")
    pd.DataFrame({"zone": ["1", "B"], "cost": [0.0, 9.0]}).to_csv("year.csv", index=False)
    settings = ["update", "model_path=old.glmmnet", "data.path=year.csv", "output_path=new.glmmnet"]
    assert "data.target=" in command(*settings)[2]
    assert command(*settings, "data.target=cost", "changes_path=moves.parquet")[0] == 0
    changes = pd.read_parquet("moves.parquet")
    assert changes[["level", "new"]].to_numpy().tolist() == [["B", True], ["1", False]]
    np.testing.assert_allclose(changes["change"], changes["effect_after"] - changes["effect_before"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["output_path=old.glmmnet"], "would write over model_path"),
        (["output_path=new.glmmnet", "changes_path=year.csv"], "would write over data.path"),
        (["output_path=new.csv", "changes_path=new.csv"], "the same file"),
        (["output_path=new.glmmnet", "data.target=cost"], "no column 'cost'"),
        ([], "output_path is needed"),
    ],
)
def test_refusals_write_nothing(command, experience, motor_model, tmp_path, settings, message):
    motor_model.save("old.glmmnet")
    status, _, errors = command("update", "model_path=old.glmmnet", "data.path=year.csv", *settings)
    assert status == 1
    assert message in errors
    assert {path.name for path in tmp_path.iterdir()} == {"old.glmmnet", "year.csv"}
