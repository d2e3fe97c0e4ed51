"""Runs every block of docs/extending.md, and checks what the page says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

import glmmnet
from glmmnet.extensions import REGISTERED

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"


@pytest.fixture(autouse=True)
def forgetting(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    REGISTERED.clear()
    sys.modules.pop("my_parts", None)


def test_the_page(command):
    names = {"__name__": "__main__"}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        if code.startswith("# my_parts.py"):
            Path("my_parts.py").write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        else:
            status, _, errors = command(*shlex.split(code.replace("\\\n", " "))[1:])
            assert status == 0, errors

    policies, claims = names["policies"], names["policies"]["claims"]
    constant = stats.poisson.logpmf(claims, policies["exposure"] * claims.sum() / policies["exposure"].sum()).mean()
    for forecast in (
        names["model"].predict_distribution(policies),
        names["trained"].predict_distribution(policies),
        names["forecast"],
    ):
        assert forecast.log_prob(claims).mean() > constant + 0.005
    assert names["effect"].mean.std() > 0.1

    family, y = names["Rayleigh"](), torch.tensor([0.3, 2.0], dtype=torch.float64)
    reference, p = stats.rayleigh(scale=np.sqrt(2 / np.pi)), {"mean": torch.ones(2, dtype=torch.float64)}
    np.testing.assert_allclose(family.log_prob(y, p), reference.logpdf(y))
    np.testing.assert_allclose(family.partial_mean(y, p), [reference.expect(ub=at) for at in y.tolist()])
    names["severity"].save("severity.glmmnet")
    np.testing.assert_allclose(glmmnet.load("severity.glmmnet").predict(policies), names["severity"].predict(policies))

    code = (
        "import glmmnet.cli as c; p = ['predict', 'model_path=mine.glmmnet', 'data.path=p.csv', 'output_path=o.csv']\n"
    )
    code += "print(c.main(p), c.main([*p, 'plugins=[my_parts]']))"
    policies[:5].to_csv("p.csv")
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert done.stdout.endswith("1 0\n")
    assert "'Residual', which is not registered" in done.stderr
