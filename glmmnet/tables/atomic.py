"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from glmmnet.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary name beside ``path``, and rename it to ``path`` once the block has ended without error."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    temporary = target.parent / f".{secrets.token_hex(6)}.partial{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Any earlier file of that name is unchanged.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def refuse_writing_over(setting: str, output: Path, inputs: Mapping[str, Path]) -> None:
    """Refuse an output that is one of the inputs, under any name, or that lies in an input's folder of parts."""
    places = [Path(os.path.realpath(output)), *Path(os.path.realpath(output)).parents]
    for name, source in inputs.items():
        with suppress(OSError):
            if any(place.exists() and place.samefile(source) for place in places):
                raise InputError(f"{setting} would write over {name}, {source}. Choose another {setting}.")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
