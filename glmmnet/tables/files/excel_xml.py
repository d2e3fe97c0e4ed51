"""What the Excel reader does not tell, from the workbook's own XML: a sheet's size, its formulas and its formats."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from glmmnet.errors import FitWarning, InputError, listing
from glmmnet.tables.files.packed import BLOCK_BYTES
from glmmnet.tables.limits import MOST_EMPTY_CELLS, MOST_SHEET_CELLS, require_modest_unpacking

_FILLED = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>(?!</)""")
_FORMULA = re.compile(rb"<(?:\w+:)?c ([^<>]*)><(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)(?:<(?:\w+:)?v>([^<]*)<)?")
_STYLED = rb"""<(?:\w+:)?c r="([A-Z]+)(\d+)"[^<>]*? s="(%s)\""""
_PADDED = re.compile(r"0+(?:[- /]?0+)+")
_SMALL_PART = 2**25


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A sheet's XML, cut between rows."""
    with archive.open(name) as sheet:
        rest = b""
        while block := sheet.read(BLOCK_BYTES):
            text = rest + block
            cut = text.rfind(b"row>") + 4 if b"row>" in text else max(len(text) - 1000, 0)
            yield text[:cut]
            rest = text[cut:]
        yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def require_modest_sheets(path: Path) -> None:
    """The reader fills in every cell up to the farthest."""
    with zipfile.ZipFile(path) as archive:
        require_modest_unpacking(path, sum(member.file_size for member in archive.infolist()))
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            rows, columns, filled = 0, 0, 0
            for references in filter(None, map(_FILLED.findall, _blocks(archive, name))):
                letters, numbers = map(set, zip(*references, strict=True))
                rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
                filled += len(references)
            if rows * columns > min(MOST_SHEET_CELLS, MOST_EMPTY_CELLS + 10 * filled):
                raise InputError(
                    f"A sheet of {path} spans {rows:,} rows and {columns:,} columns, with {filled:,} cells filled, "
                    "which is past the limit. Delete any stray cells far from the table; Ctrl+End goes to the last."
                )


def _elements(archive: zipfile.ZipFile, name: str, tag: str) -> list[ElementTree.Element]:
    if name not in archive.namelist() or archive.getinfo(name).file_size > _SMALL_PART:
        return []
    return ElementTree.fromstring(archive.read(name)).findall(f".//{{*}}{tag}")


def _member(archive: zipfile.ZipFile, sheet: str) -> str | None:
    links = {
        own.get("Id"): own.get("Target", "") for own in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    }
    for own in (own for own in _elements(archive, "xl/workbook.xml", "sheet") if own.get("name") == sheet):
        target = links.get(next((value for key, value in own.attrib.items() if key.endswith("}id")), None), "")
        name = str(PurePosixPath("/xl") / target).lstrip("/")
        return name if name in archive.namelist() else None
    return None


def check_formulas(path: Path, sheet: str) -> None:
    """The reader takes a formula that failed, or that was never worked out, for a blank."""
    with zipfile.ZipFile(path) as archive:
        member, failed, empty, values = _member(archive, sheet), list[str](), list[str](), set[bytes]()
        for block in (
            block for block in (_blocks(archive, member) if member else ()) if b"f>" in block or b"f " in block
        ):
            for attributes, value in _FORMULA.findall(block):
                cell = (re.findall(rb'\br="(\w+)"', attributes) or [b"?"])[0].decode()
                failed += [f"{cell} ({value.decode()})"] * (b't="e"' in attributes and value != b"#N/A")
                empty += [cell] * (not value and b't="str"' not in attributes)
                values |= {value} if len(values) < 2 else set()
        pending = any(
            own.get("fullCalcOnLoad") in ("1", "true") for own in _elements(archive, "xl/workbook.xml", "calcPr")
        )
    mend = "Open it in Excel or LibreOffice, recalculate, and save it."
    if empty:
        raise InputError(f"{path} has formulas with no stored value, in {listing(empty, 5)}. {mend}")
    if pending and values and values <= {b"0", b""}:
        warnings.warn(
            f"Every formula in {path} is 0 or empty, as a program that writes them leaves it. {mend}", FitWarning, 2
        )
    if failed:
        warnings.warn(f"{path} has failed formulas, which are read as blanks: {listing(failed, 5)}.", FitWarning, 2)


def padded_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the format of each cell whose format, such as 00000, shows leading zeros."""
    with zipfile.ZipFile(path) as archive:
        codes = {
            own.get("numFmtId"): re.sub(r'\[[^\]]*\]|[\\"]', "", own.get("formatCode", "").partition(";")[0])
            for own in _elements(archive, "xl/styles.xml", "numFmt")
        }
        looks = (codes.get(own.get("numFmtId"), "") for own in _elements(archive, "xl/styles.xml", "cellXfs/{*}xf"))
        padded = {str(number).encode(): code for number, code in enumerate(looks) if _PADDED.fullmatch(code)}
        member = _member(archive, sheet) if padded else None
        for block in _blocks(archive, member) if member else ():
            for letters, row, style in re.findall(_STYLED % b"|".join(padded), block):
                yield int(row) - 1, _column_number(letters) - 1, padded[style]


def as_shown(number: int, form: str) -> str:
    digits = list(str(number).zfill(form.count("0")))
    ending = [digits.pop() if mark == "0" else mark for mark in reversed(form)]
    return "".join([*digits, *reversed(ending)])
