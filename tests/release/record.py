"""Describe the interface of whichever glmmnet is importable. Run against a release, it writes that release's record.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record.py COMMIT

A record is never rewritten: it stands for the programs that users have already written.
"""

import contextlib
import importlib
import inspect
import json
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import yaml

import glmmnet
from glmmnet.cli import main
from glmmnet.datasets.public import bemtpl97
from glmmnet.workflows.config_files import CONF

HERE = Path(__file__).parent
STORED = HERE.parent / "models" / "stored"
MANUAL_PATHS = [
    "glmmnet.datasets.lrmoe.simulate_bodily_injury",
    "glmmnet.datasets.mixtures.simulate_boosting_zip",
    "glmmnet.datasets.portfolio.simulate_portfolio",
    "glmmnet.datasets.zip_panel.simulate_zip_panel",
    "glmmnet.models.evaluation.evaluate",
    "glmmnet.report.structure.draw_ranked",
    "glmmnet.report.structure.ranked_effects",
    "glmmnet.scoring.lorenz.ordered_lorenz",
]
MANUAL_MODULES = ["glmmnet.report.plots", "glmmnet.report.style", "glmmnet.report.tails", "glmmnet.scoring.metrics"]
MARKED = {
    "GLMM": {"family": "poisson"},
    "GLMMNet": {"family": "poisson"},
    "EntityEmbeddingNet": {"family": "poisson"},
    "MixedLRMoE": {"n_classes": 2, "n_starts": 2},
    "ZIPCredibility": {},
    "BoostedMixture": {},
    "ClusterWeightedModel": {"family": "poisson", "n_clusters": 2, "groups": None},
}


def resolve(path):
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except ModuleNotFoundError:
        return getattr(resolve(module), name)


def arguments(function):
    """The names that may be given by position, in order; all the names; and those that must be given."""
    found = [p for p in inspect.signature(function).parameters.values() if "VAR" not in p.kind.name]
    return {
        "positional": " ".join(p.name for p in found if p.kind is not p.KEYWORD_ONLY),
        "named": " ".join(p.name for p in found),
        "required": " ".join(p.name for p in found if p.default is p.empty),
    }


def _ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("glmmnet")


def _callables(targets):
    paths = [f"glmmnet.{name}" for name in glmmnet.__all__] + MANUAL_PATHS + sorted(targets)
    for module in map(importlib.import_module, MANUAL_MODULES):
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        paths += [f"{module.__name__}.{name}" for name in getattr(module, "__all__", own) if name[0] != "_"]
    for path in list(paths):
        if inspect.isclass(kind := resolve(path)):
            methods = inspect.getmembers(kind, inspect.isroutine)
            paths += [f"{path}.{name}" for name, method in methods if name[0] != "_" and _ours(method)]
    errors = [path for path in paths if inspect.isclass(resolve(path)) and issubclass(resolve(path), Exception)]
    return {path: None if path in errors else arguments(resolve(path)) for path in paths}


def config_keys(node, prefix=""):
    """Every dotted key of a YAML file. The ``tiny`` settings of a study are no promise."""
    for key, value in node.items():
        if key == "defaults":
            yield from (f"defaults.{group}" for entry in value if isinstance(entry, dict) for group in entry)
        elif isinstance(value, dict) and key != "tiny":
            yield from config_keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={value}" if key == "_target_" else prefix + key


def read_config(name):
    return yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))


def fitted_attributes(model):
    with warnings.catch_warnings(action="ignore"):
        return [name for name in dir(model) if name[0] != "_" and name[-1] == "_" and hasattr(model, name)]


def command_outputs(folder):
    """What train, predict and update write for one small table: each file with its columns or keys."""
    table = pd.concat([pd.read_csv(STORED / "rows.csv")] * 20)
    table.to_csv(folder / "policies.csv", index=False)
    saved = ["model_path=run/model.glmmnet", "data.path=policies.csv"]
    roles = ["data.target=claims", "data.features=[age]", "data.groups=[zone]", "data.exposure=expo"]
    measures = ["quantiles=[0.9]", "cte=[0.9]", "limits=[2]", "loadings=[0.1]"]
    with contextlib.chdir(folder):
        assert not main(["train", "model=glmm", "model.family=poisson", saved[1], *roles, "output_dir=run"])
        assert not main(["predict", *saved, *measures, "output_path=prices.csv"])
        assert not main(["update", *saved, "output_path=updated.glmmnet"])
    keys = {
        ".csv": lambda path: list(pd.read_csv(path).columns),
        ".json": lambda path: list(config_keys(json.loads(path.read_text()))),
        ".yaml": lambda path: list(config_keys(yaml.safe_load(path.read_text()))),
    }
    paths = [path for path in sorted(folder.rglob("*")) if path.parent.name != "tensorboard"]
    return {path.relative_to(folder).as_posix(): keys.get(path.suffix, lambda _: [])(path) for path in paths}


def belgian_nll(name):
    """The estimator's test NLL on the Belgian claim counts, fitted to a third of the training rows."""
    data = bemtpl97()
    train, test = data.table[~data.test & (data.table["id"] % 3 == 0)], data.table[data.test]
    with warnings.catch_warnings(action="ignore"):
        model = getattr(glmmnet, name)(**data.roles | MARKED[name], random_state=0).fit(train, train["nclaims"])
    return -float(model.predict_distribution(test).log_prob(test["nclaims"]).mean())


def record():
    names = [path.relative_to(CONF).with_suffix("").as_posix() for path in sorted(CONF.rglob("*.yaml"))]
    configs = {name: list(config_keys(read_config(name))) for name in names}
    targets = {key.partition("=")[2] for keys in configs.values() for key in keys if "=" in key}
    models = {path.relative_to(STORED).as_posix(): glmmnet.load(path) for path in sorted(STORED.glob("*/*.glmmnet"))}
    with tempfile.TemporaryDirectory() as folder:
        outputs = command_outputs(Path(folder))
    return {
        "callables": _callables(targets),
        "configs": configs,
        "fitted": {name: fitted_attributes(model) for name, model in models.items()},
        "outputs": outputs,
        "belgian_nll": {name: belgian_nll(name) for name in MARKED},
    }


if __name__ == "__main__":
    parts = (
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in record().items()
    )
    text = "{\n" + "\n },\n".join(parts) + "\n }\n}\n"
    with (HERE / f"{sys.argv[1]}.json").open("x") as file:
        file.write(text)
