"""A run's folder."""

from __future__ import annotations

import json
import math
import os
import secrets
import tempfile
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from glmmnet.errors import InputError
from glmmnet.tables.atomic import write_text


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


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Strict JSON, in which an infinite score is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        return None if isinstance(value, float) and not math.isfinite(value) else value

    write_text(path, json.dumps(strict(content), indent=2, ensure_ascii=False) + "\n")
