"""Store tariffs of the current format, with their prices. Files that are already there are never rewritten."""

import runpy
from pathlib import Path

import glmmnet
from glmmnet.tariff.document import VERSION

shared = runpy.run_path(str(Path(__file__).parents[1] / "conftest.py"))
book, rows = shared["simulate"](4000, 1), shared["simulate"](30, 2)
rows.loc[0, ["make", "region", "broker"]], rows.loc[1, ["zone", "age"]] = "never seen", 5
roles = {"features": shared["FEATURES"], "groups": ["region", "zone", "broker"], "exposure": "expo", "offset": "shift"}
for name, settings in {"GAMM": {"interactions": [("age", "cover")]}, "GLMM": {}}.items():
    if not (path := Path(__file__).parent / f"version-{VERSION}" / f"{name}.json").exists():
        model = getattr(glmmnet, name)(family="poisson", **roles, **settings).fit(book, book["claims"])
        for suffix in (".json", ".xlsx"):
            model.tariff().save(path.with_suffix(suffix))
        rows.assign(price=model.predict(rows)).to_parquet(path.with_suffix(".parquet"))
