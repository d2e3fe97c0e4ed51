"""help() on each public name is a manual page, whose example runs."""

import doctest
import inspect
import re

import pytest

import glmmnet
from glmmnet.extensions import REGISTERED

MODULES = (glmmnet, glmmnet.priors, glmmnet.nn, glmmnet.lightning)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
DESCRIBED = [name for name in PUBLIC if not name.endswith(("Error", "Warning")) and name not in ("Estimator", "Prior")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", DESCRIBED)
def test_each_argument_is_described_and_the_example_runs(name, tmp_path, monkeypatch):
    text = inspect.getdoc(PUBLIC[name])
    for argument in inspect.signature(PUBLIC[name]).parameters.values():
        if argument.kind is not argument.VAR_KEYWORD and argument.name != "layouts":
            assert re.search(rf"\b{argument.name}( : .*\n +\S|(, \w+)*: |`` is)", text), argument.name
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    )
    REGISTERED.clear()
    assert (failed, tried > 0) == (0, True)
