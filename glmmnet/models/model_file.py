"""The model file: a zip archive of one JSON document, its arrays in safetensors, and any long texts.

Opening one runs no code from it. The format is described in docs/model-file.md.
"""

from __future__ import annotations

import datetime
import json
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors.numpy
import torch

from glmmnet.distributions.family import Family
from glmmnet.errors import InputError
from glmmnet.extensions import described, rebuilt
from glmmnet.models import nested
from glmmnet.models.version_1 import upgraded
from glmmnet.state import LongText
from glmmnet.tables.atomic import replacing
from glmmnet.tables.limits import require_modest_unpacking

FORMAT = "glmmnet model"
VERSION = 2
DOCUMENT, ARRAYS = "model.json", "arrays.safetensors"
MOST_UNPACKED_BYTES = 4 * 2**30


def write(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    """Store nested mappings, lists and tuples of plain values, NumPy arrays, tensors and ``LongText``."""
    arrays: dict[str, np.ndarray] = {}
    members: dict[str, str | bytes] = {}

    def pack(value: Any) -> Any:
        if isinstance(value, torch.Tensor) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
            is_tensor, key = isinstance(value, torch.Tensor), str(len(arrays))
            arrays[key] = np.array(
                value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else value, order="C"
            )
            return {"$tensor" if is_tensor else "$array": key}
        if isinstance(value, LongText):
            members[name := f"text-{len(members)}.txt"] = str(value)
            return {"$text": name}
        if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
            return {"$items": pack([[key, item] for key, item in value.items()])}
        if isinstance(value, Mapping):
            # A user's own key may start with the marker, so one more is put in front.
            return {("$" if str(key).startswith("$") else "") + str(key): pack(item) for key, item in value.items()}
        if value is None or isinstance(value, str | bool | int | float):
            return value
        if type(value) is tuple:
            return {"$tuple": [pack(item) for item in value]}
        if isinstance(value, Sequence):
            return [pack(item) for item in value]
        if isinstance(value, set | frozenset | pd.DataFrame):
            raise InputError(
                f"A {type(value).__name__} cannot be stored in a model file. Use plain numbers, text and lists."
            )
        if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
            return pack(value.to_dict())
        if isinstance(value, datetime.date | os.PathLike):
            return str(value)
        if hasattr(value, "tolist"):
            return pack(value.tolist())
        if isinstance(value, Family) and value.built_in:
            return pack(value.spec())
        if nested.is_nested(value):
            return {"$estimator": pack(nested.content_of(value))}
        return {"$class": pack(described(value))}

    members[DOCUMENT] = json.dumps({"format": FORMAT, "version": VERSION, **pack(content)})
    members[ARRAYS] = safetensors.numpy.save(arrays)
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content that ``write`` stored, in today's format. Damage surfaces as whatever its reader raises."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no model file at {path}. A run folder holds one named model.glmmnet.")
    if not zipfile.is_zipfile(file):
        raise _foreign(path)
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MOST_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to more than a model file's limit of {MOST_UNPACKED_BYTES // 2**30} GB.")
        require_modest_unpacking(file, size)
        document = _document(path, archive)
        texts = {name: archive.read(name).decode() for name in archive.namelist() if name.startswith("text-")}
        content = _unpack(document, safetensors.numpy.load(archive.read(ARRAYS)), texts)
    return upgraded(content) if content["version"] == 1 else content


def _foreign(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} is not a glmmnet model file, or it is cut short. Use a file written by save or train.")


def _document(path: str | os.PathLike[str], archive: zipfile.ZipFile) -> dict[str, Any]:
    document = json.loads(archive.read(DOCUMENT)) if DOCUMENT in archive.namelist() else None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(path)
    if document["version"] > VERSION:
        raise InputError(
            f"{path} was written by a newer glmmnet (format {document['version']}; this reads up to {VERSION}). "
            "Upgrade glmmnet to open it."
        )
    return document


def _unpack(value: Any, arrays: dict[str, np.ndarray], texts: dict[str, str]) -> Any:
    """Each array and text is used up as it is placed, so a small file cannot ask for endless copies of one."""
    match value:
        case {"$array": key}:
            return arrays.pop(key).copy()
        case {"$tensor": key}:
            return torch.from_numpy(arrays.pop(key).copy())
        case {"$text": name}:
            return LongText(texts.pop(name))
        case {"$tuple": list(items)}:
            return tuple(_unpack(items, arrays, texts))
        case {"$items": list(items)}:
            return dict(_unpack(items, arrays, texts))
        case {"$class": dict(description)}:
            return rebuilt(_unpack(description, arrays, texts))
        case {"$estimator": dict(content)}:
            return nested.estimator_of(_unpack(content, arrays, texts))
        case dict():
            return {key.removeprefix("$"): _unpack(item, arrays, texts) for key, item in value.items()}
        case list():
            return [item if isinstance(item, str) else _unpack(item, arrays, texts) for item in value]
    return value
