"""Runs every block of docs/tutorial.md, and checks what the page says will happen."""

import re
import shlex
from pathlib import Path

import numpy as np

import glmmnet

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def test_the_tutorial(command, capsys):
    names, out = {}, ""
    for language, code in re.findall(r"```(python|sh|text)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(code, names)
            out = capsys.readouterr().out
        elif language == "text":
            # Times and last digits differ between machines.
            shown = [re.sub(r"-?\d[\d.]*", "#", text).split() for text in (code, out)]
            assert shown[0] == shown[1]
        else:
            program, *arguments = shlex.split(code.replace("\\\n", " "))
            status, out, errors = command(*arguments)
            assert (program, status) == ("glmmnet", 0), errors

    for name in ("runs/motor/report.html", "runs/motor/random_effects.csv", "motor_changes.csv", "report.html"):
        assert Path(name).stat().st_size > 0
    sheet, prices = glmmnet.read_table("prices.xlsx"), names["prices"]
    assert sheet["policy"].tolist() == prices["policy"].tolist()
    np.testing.assert_allclose(sheet["mean"], prices["mean"], rtol=1e-4)
    assert set(sheet.loc[sheet["flags"] == "postcode: new", "postcode"]) == {"0620", "0630", "0640"}
    fitted = names["model"].random_effects("postcode")["mean"]
    assert np.corrcoef(fitted, names["postcode_effects"][:62])[0, 1] > 0.7
