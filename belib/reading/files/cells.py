"""Cells as text, whatever the format that they came from."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral

import numpy as np
import pandas as pd

from belib.findings import Finding

Rows = dict[int, list[str]]
# The text of a workbook's cell that has a formula and no saved value.
UNSAVED = "=formula"

_MISSING = re.compile(
    r"|\.[a-z_]?|[-–—−]{1,3}|#?n[./]?a\.?|<na>|nan|null|none|missing|n\.?[cders]\.?|nsr", re.I
)
_ND = re.compile(r"n\.?d\.?", re.I)
_POSITIVE = re.compile(r"[0.,]*[1-9][\d.,]*(e[-+]?\d+)?", re.I)
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NUMERAL = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")


class Stored(str):
    """The text of a cell that its file stored as a number, so that its point is a decimal point."""

    __slots__ = ()


class Merged(str):
    """The text of a cell above, with which this one is merged."""

    __slots__ = ()


@dataclass
class Grid:
    """The rows of a file or a sheet, by their number in it, before any header is known.

    ``header`` is the header's row where the format fixes it. A text file has a ``delimiter``, and
    its last row is ``unfinished`` if no line end follows it. SAS gives ``time_formats``.
    """

    rows: Rows
    header: int | None = None
    delimiter: str | None = None
    unfinished: int | None = None
    notices: list[Finding] = field(default_factory=list)
    time_formats: dict[str, str] = field(default_factory=dict)


def tidy(text: str) -> str:
    """Text without padding or invisible characters, and with single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text).translate(_FULL_WIDTH))
    return " ".join(text.split())


def as_text(value: object) -> str:
    """Any value of a workbook or a data frame as text, with no digit lost."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, float | np.floating | Decimal):
        return "" if value != value else Stored(str(value).removesuffix(".0"))
    if isinstance(value, Integral) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, bytes):
        return tidy(value.decode("utf-8", "backslashreplace"))
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    return tidy(str(value))


def as_texts(given: object) -> list[str]:
    """An option that takes one value or several, as texts."""
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return [as_text(value) for value in given]
    return [as_text(given)]


def is_missing(text: str) -> bool:
    """Whether a cell is empty or holds a usual code for a missing value."""
    return _MISSING.fullmatch(text) is not None


def is_nd(text: str) -> bool:
    """Whether a cell is ND, which some write for not done and others for not detected."""
    return _ND.fullmatch(text) is not None


def is_numeral(text: str) -> bool:
    """Whether a cell looks like a number, in any convention."""
    return _NUMERAL.fullmatch(text) is not None


def is_positive(text: str) -> bool:
    """Whether a cell looks like a number above zero."""
    return _POSITIVE.fullmatch(text) is not None


def same_partition(first: Iterable[object], second: Iterable[object]) -> bool:
    """Whether two columns say the same thing in different words."""
    pairs = set(zip(first, second, strict=True))
    return len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})
