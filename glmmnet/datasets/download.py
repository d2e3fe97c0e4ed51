"""Finding a public file: in $GLMMNET_DATA_DIR, then in the cache, then by a download checked against its hash."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pooch

from glmmnet.errors import InputError
from glmmnet.tables.atomic import replacing

log = logging.getLogger(__name__)


class Source(NamedTuple):
    name: str
    folder_url: str
    sha256: str


def cache_folder() -> Path:
    """$GLMMNET_CACHE_DIR, or data/cache in a checkout, or else the user's own cache."""
    checkout = Path(__file__).parents[2]
    default = checkout / "data" / "cache" if (checkout / "conf" / "train.yaml").exists() else pooch.os_cache("glmmnet")
    return Path(os.environ.get("GLMMNET_CACHE_DIR") or default)


def fetch(source: Source) -> Path:
    """The path of a copy of the file that has the pinned hash."""
    if (folder := os.environ.get("GLMMNET_DATA_DIR")) and (local := Path(folder) / source.name).exists():
        if pooch.file_hash(str(local)) != source.sha256:
            raise InputError(f"{local} is not the published file: its hash differs. Replace it, or move it away.")
        return local
    url = f"{source.folder_url}/{source.name}"
    if not (cache_folder() / source.name).exists():
        log.info("Downloading %s", url)
    chatter = pooch.get_logger()
    was_disabled, chatter.disabled = chatter.disabled, True
    try:
        return Path(pooch.retrieve(url, f"sha256:{source.sha256}", fname=source.name, path=cache_folder()))
    except (OSError, ValueError) as error:
        reason = "its hash is not the pinned one" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"Could not download {url} ({reason}). Put the file in a folder, and set GLMMNET_DATA_DIR to that folder."
        ) from error
    finally:
        chatter.disabled = was_disabled


def load_table(source: Source, convert: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """The file as a table. R's format is slow to read, so the result is kept as Parquet where the cache is writable."""
    path = fetch(source)
    converted = cache_folder() / f"{path.stem}-{source.sha256[:12]}.parquet"
    try:
        return pd.read_parquet(converted)
    except (OSError, ValueError):
        table = convert(path)
    try:
        with replacing(converted) as temporary:
            table.to_parquet(temporary)
    except InputError as error:
        log.info("%s", error)
    return table
