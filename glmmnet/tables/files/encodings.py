"""Telling which encoding a text file is in."""

from __future__ import annotations

import codecs
import re
import warnings
from contextlib import suppress
from itertools import islice
from pathlib import Path

from glmmnet.errors import FitWarning, InputError
from glmmnet.tables.files.packed import blocks
from glmmnet.tables.options import spelled

WESTERN = "cp1252"
CODE_PAGES = [WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949"]
SAMPLED_WORDS = 2_000
ALPHABETS = (
    (WESTERN, "àèéìòù"),  # Italian comes first, because its bytes also spell Czech letters.
    ("cp1250", "áčďéěíňóřšťúůýž"),
    ("cp1250", "áäčďéíĺľňóôŕšťúýž"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áéíóöőúüű"),
    ("cp1250", "čćđšž"),
    ("cp1250", "ăâîşţ"),
    ("cp1254", "âçğıîöşûü"),
    ("cp1257", "ąčęėįšųūž"),
    ("cp1257", "āčēģīķļņšūž"),
)
"""The accented letters of languages whose text, read as Western European, would look plausible and be wrong."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORD = re.compile(rb"[^\x00-\x40]{1,60}")


def find_encoding(path: Path, given: str | None) -> str:
    """The encoding, checked against the whole file. A code page can only be guessed, so that comes with a warning."""
    start = next(blocks(path), b"")
    declared = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given) or _unmarked(start)
    line = _first_bad_line(path, declared or "utf-8")
    if line is None:
        return declared or "utf-8"
    mend = f"Save it as UTF-8, or name its encoding, as in {spelled('encoding', 'cp1250')}."
    words = [] if declared else _accented_words(path)
    if declared or _mostly_utf8(words):
        raise InputError(
            f"Line {line:,} of {path} is not valid {declared or 'UTF-8'}: the file is cut short, or mixes encodings. "
            + mend
        )
    guess = _code_page(words)
    if guess is None or _first_bad_line(path, guess) is not None:
        raise InputError(f"Line {line:,} of {path} is not UTF-8, and its encoding is not clear. {mend}")
    shown = ", ".join(repr(word.decode(guess, "replace")) for word in words[:3])
    warnings.warn(
        f"{path} is not UTF-8, so it was read as {guess}, which gives {shown}. If that is wrong: {mend}",
        FitWarning,
        stacklevel=2,
    )
    return guess


def _unmarked(start: bytes) -> str | None:
    """UTF-16 without a mark shows itself by a zero in every other byte."""
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > max(len(start[:4096]) / 8, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(path: Path, encoding: str) -> int | None:
    decoder, sound_blocks = codecs.getincrementaldecoder(encoding)(), 0
    try:
        for block in blocks(path):
            if "\0" in decoder.decode(block):
                raise InputError(
                    f"{path} is not text: it has zero bytes, so it is damaged or of a kind that cannot be read. "
                    "Save it as CSV, Parquet or Excel."
                )
            sound_blocks += 1
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        earlier = (block.count(b"\n") for block in islice(blocks(path), sound_blocks))
        return 1 + sum(earlier) + error.object[: error.start].count(b"\n")
    return None


def _accented_words(path: Path) -> list[bytes]:
    words: dict[bytes, None] = {}
    for block in blocks(path):
        if not block.isascii():
            words |= dict.fromkeys(word for word in _WORD.findall(block) if not word.isascii())
        if len(words) >= SAMPLED_WORDS:
            break
    return list(words)[:SAMPLED_WORDS]


def _mostly_utf8(words: list[bytes]) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance."""
    valid = sum("\ufffd" not in word.decode("utf-8", "replace") for word in words)
    return valid > len(words) / 4


def _code_page(words: list[bytes]) -> str | None:
    """A detector needs more text than a table's few names give, so it is asked last."""
    import charset_normalizer

    sample = b" ".join(words)
    for page, alphabet in ALPHABETS:
        text = sample.decode(page, "replace").replace("İ", "i").lower()
        letters = {letter for letter in text if not letter.isascii()} - set("€–’„“”\u00a0")
        if len(letters) >= 4 and letters <= set(alphabet):
            return page
    with suppress(UnicodeDecodeError):
        if _looks_western(sample.decode(WESTERN)):
            return WESTERN
    best = charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES, threshold=1.0).best()
    return None if best is None else best.encoding


def _looks_western(text: str) -> bool:
    """Other code pages, read as Western, give long runs of accents or symbols inside words."""
    odd = re.findall(r"[À-ÿ]{4}|[^\W\d][¡£¥³¹¼¾¿¯ª][^\W\d]|[£¥¯¼¾][a-z]|[a-z][¹¿¼¾]", text)
    return len(odd) <= len(text.split()) / 20
