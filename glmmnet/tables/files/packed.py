"""Opening a file that may be compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from glmmnet.errors import InputError, listing
from glmmnet.tables.limits import require_modest_unpacking

BLOCK_BYTES = 2**22
ZIP = b"PK\x03\x04"


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(10)


def is_packed(path: Path) -> bool:
    with unpacked(path) as stream:
        return not isinstance(stream, io.BufferedReader)


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """The content as a binary stream. The first bytes tell the compression, so the name need not."""
    start = first_bytes(path)
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        if start.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=stream)
        elif start.startswith(b"BZh") and start[4:] == b"1AY&SY":
            stream = bz2.BZ2File(stream)
        elif start.startswith(b"\xfd7zXZ\x00"):
            stream = stack.enter_context(lzma.LZMAFile(stream))
        elif start.startswith(b"\x28\xb5\x2f\xfd"):
            stream = pa.CompressedInputStream(stream, "zstd")
        elif start.startswith(ZIP):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            stream = archive.open(_only_member(path, archive))
        yield stack.enter_context(stream)


def blocks(path: Path) -> Iterator[bytes]:
    """The content a block at a time, within the limit on unpacked size."""
    size = 0
    with unpacked(path) as stream:
        while block := stream.read(BLOCK_BYTES):
            size += len(block)
            require_modest_unpacking(path, size)
            yield block


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith(("__MACOSX/", "."))]
    if len(names) != 1:
        raise InputError(f"{path} must hold one table, but holds: {listing(names, 5) or 'nothing'}. Unpack it first.")
    return names[0]
