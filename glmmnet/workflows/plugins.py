"""The user's own modules and config folders, which every process of a command must know."""

from __future__ import annotations

import hashlib
import importlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from glmmnet.errors import InputError
from glmmnet.workflows.config_files import FURTHER

_LOADED: list[str] = []


class Plugins(NamedTuple):
    """``modules`` are names to import or paths of .py files. ``folders`` hold configs, and may hold those modules."""

    modules: tuple[str, ...] = ()
    folders: tuple[Path, ...] = ()

    @classmethod
    def current(cls) -> Plugins:
        return cls(tuple(_LOADED), tuple(FURTHER))

    @contextmanager
    def installed(self) -> Iterator[None]:
        before = self.current()
        try:
            FURTHER[:] = self.folders
            load_plugins(self.modules)
            yield
        finally:
            _LOADED[:], FURTHER[:] = before

    def digests(self) -> list[str]:
        """They change when one of the user's files does."""
        files = [Path(name) for name in self.modules if name.endswith(".py")]
        files += sorted(path for folder in self.folders for path in folder.glob("*/*.yaml"))
        return [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]


def load_plugins(names: Iterable[str]) -> list[str]:
    """Import each. Returns them as they can be found from any working folder."""
    found = [_load(name) for name in names]
    _LOADED.extend(name for name in found if name not in _LOADED)
    return found


def _load(name: str) -> str:
    files = [Path(name).expanduser()] if name.endswith(".py") else [at / f"{name}.py" for at in (Path(), *FURTHER)]
    file = next((path.resolve() for path in files if path.is_file()), None)
    if file is None and name.endswith(".py"):
        raise InputError(f"The plugin {name} does not exist.")
    # The installed command, unlike python -m, does not look in the working folder.
    if (folder := str(Path.cwd() if file is None else file.parent)) not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(name if file is None else file.stem)
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"The plugin {name} cannot be imported: {error}.") from error
    if file is not None and Path(module.__file__ or "").resolve() != file:
        raise InputError(f"The plugin {name} has the name of another module, {module.__name__}. Rename its file.")
    return name if file is None else str(file)
