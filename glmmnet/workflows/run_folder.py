"""A run's folder."""

from __future__ import annotations

import json
import logging
import math
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import filelock

from glmmnet.errors import InputError
from glmmnet.tables.atomic import write_text

log = logging.getLogger(__name__)


def new_folder_name() -> Path:
    """A name under runs/ that no other run has, even one started in the same second."""
    return Path("runs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(3)}"


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make the folder, and prove that it takes a file before any work is spent on filling it."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"?")
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another output_dir."
        ) from error
    return folder


@contextmanager
def occupied(folder: Path) -> Iterator[None]:
    """Hold the folder for the block. The system frees it when the process ends, however that comes."""
    lock = filelock.FileLock(writable_folder(folder) / ".lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is using {folder}. Wait for it to end, or choose another output_dir.") from None
    except OSError as error:
        log.warning("%s cannot be locked (%s), so nothing stops a second run from using it.", folder, error)
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink(missing_ok=True)
            folder.rmdir()


@contextmanager
def all_at_once(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give a scratch folder. Once the block has ended well, its files take the place of all that have these names."""
    with tempfile.TemporaryDirectory(".partial", ".", folder, ignore_cleanup_errors=True) as scratch:
        yield (new := Path(scratch))
        for name in (name for name in names if (folder / name).is_dir()):
            raise InputError(f"Cannot write {folder / name}: it is a folder. Move it, or choose another output_dir.")
        # All the old files leave before a new one comes, so even a crash here cannot mix them.
        moves = [(folder / name, new / f"old-{name}") for name in names if (folder / name).exists()]
        moves += [(new / name, folder / name) for name in names if (new / name).exists()]
        done = []
        try:
            for source, target in moves:
                source.replace(target)
                done.append((source, target))
        except BaseException as error:
            for source, target in reversed(done):
                target.replace(source)
            if not isinstance(error, OSError):
                raise
            raise InputError(
                f"Cannot replace {error.filename}: {error.strerror}. Close any program that has it open. The earlier "
                "run is unchanged."
            ) from error


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Strict JSON, in which an infinite score is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        return None if isinstance(value, float) and not math.isfinite(value) else value

    write_text(path, json.dumps(strict(content), indent=2, ensure_ascii=False) + "\n")
