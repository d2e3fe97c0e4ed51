"""Where the YAML files are. Nothing here is slow to import."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package when it is installed from a wheel, and beside it in a checkout."""


FURTHER: list[Path] = []
"""The user's own folders of configs, from ``--config-dir``."""


def group_files(group: str) -> dict[str, Path]:
    return {path.stem: path for folder in (*FURTHER, CONF) for path in (folder / group).glob("*.yaml")}


def group_options(group: str) -> list[str]:
    """The values that ``group=`` can take."""
    return sorted(group_files(group))
