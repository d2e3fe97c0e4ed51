"""The errors and warnings that the library raises, and the wording they share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real

SHOWN_NAMES = 20


class InputError(ValueError):
    """Data, a file or a setting cannot be used. The message says where, and how to mend it."""


class FitError(RuntimeError):
    """A fit diverged, so there is no model to return."""


class FitWarning(UserWarning):
    """The result is usable, but something about the data or the fit deserves a look."""


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect the text of the block's FitWarnings, and pass every warning on when it ends."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield said
    for warning in {(item.category, str(item.message)): item for item in caught}.values():
        if issubclass(warning.category, FitWarning):
            said.append(str(warning.message))
        warnings.warn(warning.message, stacklevel=4)


def suggest(name: object, known: Iterable[object]) -> str:
    """Name the nearest of the known names, and list them."""
    names = [str(option) for option in known]
    folded = {option.casefold(): option for option in names}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.5)
    hint = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{hint}Choose from: {listing(names)}."


def listing(names: Iterable[object], most: int = SHOWN_NAMES) -> str:
    """Join names with commas, cutting a long list short."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def require_choice(setting: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{setting} cannot be {value!r}. {suggest(value, options)}")


def require_flag(setting: str, value: object) -> None:
    """Refuse a setting that is not true or false; a mistyped word would otherwise count as true."""
    if value not in (True, False):
        raise InputError(f"{setting} cannot be {value!r}. Use true or false.")


def require_number(
    setting: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float = float("inf"),
    whole: bool = False,
) -> None:
    """Refuse a setting that is not a finite number within its bounds."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number = float(value)
        lower = -float("inf") if above is None else above
        if lower < number < below and (at_least is None or number >= at_least):
            return
    limits = (("above", above), ("of at least", at_least), ("below", below))
    bounds = " and ".join(f"{word} {at:.12g}" for word, at in limits if at not in (None, float("inf")))
    kind = "a whole number" if whole else "a number"
    raise InputError(f"{setting} must be {f'{kind} {bounds}'.strip()}, not {value!r}.")


class Terminated(SystemExit):
    """The process was asked to stop, as by a scheduler. ``advice`` says how to go on."""

    def __init__(self, advice: str = "") -> None:
        super().__init__(143)
        self.advice = advice


def terminate(*_: object) -> None:
    """A handler for SIGTERM."""
    raise Terminated
