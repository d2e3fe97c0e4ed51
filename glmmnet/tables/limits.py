"""How large an input may be. Each limit is far above real use, and is there so that a bad file fails quickly."""

from __future__ import annotations

from pathlib import Path

from glmmnet.errors import InputError

MOST_COLUMNS = 10_000
MOST_CELL_LENGTH = 100_000
MOST_LINE_LENGTH = 16 * 2**20
MOST_SHEET_CELLS = 100_000_000
MOST_EMPTY_CELLS = 4_000_000
MOST_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 256 * 2**20


def require_few_columns(path: Path, count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"{path} has {count:,} columns; the limit is {MOST_COLUMNS:,}. Keep the ones that you need.")


def require_modest_unpacking(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > ALWAYS_UNPACKED_BYTES and unpacked_bytes > MOST_PACKING_RATIO * path.stat().st_size:
        raise InputError(
            f"{path} unpacks to over {MOST_PACKING_RATIO} times its size, which is the limit beyond "
            f"{ALWAYS_UNPACKED_BYTES // 2**20} MB. If you trust the file, unpack it or save it without compression."
        )
