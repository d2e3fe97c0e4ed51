import pytest

from glmmnet import MixedLRMoE
from glmmnet.datasets.lrmoe import simulate_lrmoe
from glmmnet.models.lrmoe import batch


def test_blocks_of_rows_give_the_fit_of_the_whole_table(monkeypatch):
    data = simulate_lrmoe(2, 1500)
    table = data.table.assign(deductible=0.5 * data.table["x"]).query("y > deductible")

    def fitted():
        settings = {"experts": ["gamma"] * 2, "truncation": ("deductible", None), "gate": "linear", "n_starts": 1}
        return MixedLRMoE(**data.roles, **settings, random_state=0).fit(table, table["y"])

    whole = fitted()
    monkeypatch.setattr(batch, "ROWS_AT_A_TIME", 600)
    blocked = fitted()
    assert blocked.elbo_ == pytest.approx(whole.elbo_, abs=1e-3)
    assert blocked.predict(table) == pytest.approx(whole.predict(table), rel=1e-3)
