"""The settings that say how a file is written, for when it does not show that by itself."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from glmmnet.errors import InputError, require_choice, require_number


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """``read_table`` describes each setting. None leaves it to be worked out from the file."""

    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    blanks: Sequence[str] | None = None

    def __post_init__(self) -> None:
        # A comma or a tab is awkward to type on a command line, so each mark also has a name.
        for setting, marks in (("delimiter", _DELIMITERS), ("decimal", _DECIMALS)):
            if (given := getattr(self, setting)) is not None and given not in marks.values():
                require_choice(setting, "tab" if given == "\\t" else given, marks)
                object.__setattr__(self, setting, marks.get(given, "\t"))
        object.__setattr__(self, "blanks", tuple(map(str, np.atleast_1d(self.blanks))) if self.blanks else None)
        if self.header_row is not None:
            require_number("header_row", self.header_row, at_least=1, below=10_000, whole=True)
        if not isinstance(self.day_first, bool | None):
            raise InputError(f"day_first must be true or false, not {self.day_first!r}.")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding if self.encoding is not None else "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding cannot be {self.encoding!r}. Try utf-8, utf-16, cp1252 or cp1250.") from None

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> ReadOptions:
        """The options out of a mapping that holds other settings too."""
        return cls(**{field.name: settings.get(field.name) for field in fields(cls)})


_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
_DECIMALS = {"point": ".", "comma": ","}


def spelled(setting: str, value: object) -> str:
    """A setting as it is typed in Python and on the command line, for a message."""
    typed = str(value).lower() if isinstance(value, bool) else value
    return f"{setting}={value!r} (data.{setting}={typed} on the command line)"
