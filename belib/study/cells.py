"""Cells of text and the numbers in them, in either decimal convention and never by a guess."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from numbers import Integral

import numpy as np
import pandas as pd

from belib.errors import DataError, Refusal, option, quote, quoted, rows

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

_MOST_SHOWN = 10

_BELOW_LIMIT = re.compile(
    r"[<≤].*|(?:b\.?l\.?o?q\.?|bql|bdl|blloq|blod|bld|lloq|loq|n\.?q\.?|below l?lo[qd]"
    # The limit may follow, or the mark of a footnote.
    r"|(?:not |non-?|un)(?:detect|quantifi)(?:ed|able))(?:[*†‡]+| ?[(\[]?[<≤].*| ?[(\[][\d.,].*)?",
    re.I,
)


class Stored(str):
    """The text of a cell that its file stored as a number, so that its point is a decimal point."""

    __slots__ = ()


class Merged(str):
    """The text of a cell above, with which this one is merged."""

    __slots__ = ()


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
    if isinstance(value, timedelta):  # as ISO 8601 writes it
        return f"{'-' * (value.days < 0)}PT{abs(value.total_seconds()) / 3_600:.9f}H"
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


class Problems:
    """Collects problems. As a ``with`` block, it raises them together at the end."""

    def __init__(self) -> None:
        self._found: dict[str, str] = {}

    def add(self, message: str, code: str = Refusal.data.value) -> None:
        """Record a problem, in sentences that give its place, its cause and the remedy."""
        self._found[message] = code

    @contextmanager
    def gather(self, place: str = "") -> Iterator[None]:
        """Record a ``DataError`` raised in the block, after any ``place``, and carry on."""
        try:
            yield
        except DataError as error:
            for message in vars(error).get("problems", [error.template]):
                self.add(place + message, error.code)

    def __enter__(self) -> "Problems":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, DataError):
            with self.gather():
                raise error
        elif error is not None:
            return
        if self._found:  # the code is that of the first
            raise _refusal(list(self._found), next(iter(self._found.values()))) from None


def _refusal(problems: list[str], code: str) -> DataError:
    text = problems[0]
    if len(problems) > 1:
        lines = [f"- {message}" for message in problems[:_MOST_SHOWN]]
        if len(problems) > _MOST_SHOWN:
            lines.append(f"- And {len(problems) - _MOST_SHOWN} more.")
        text = "\n".join([f"The data have {len(problems)} problems:", *lines])
    error = DataError(text, code=code)
    vars(error)["problems"] = problems
    return error


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def is_below_limit(text: str) -> bool:
    """Whether a cell says that its value is below the limit of quantification."""
    return _BELOW_LIMIT.fullmatch(text) is not None


def numbers_in(
    table: pd.DataFrame,
    column: str,
    problems: Problems,
    below_limit: float | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
) -> pd.Series:
    """A column as floats, with NaN where a value is missing or has been added to ``problems``.

    A cell such as ``BLQ`` is a problem unless ``below_limit`` gives the value that stands for it.
    The rest of the table and its ``delimiter`` tell the decimal mark, if the column does not.
    """
    lines, cells = table.index, table[column].tolist()
    readings = {cell: _readings(cell) for cell in set(_typed(cells))}
    mark = decimal or _decimal_mark(readings, table, delimiter)
    grouped = decimal or any("." in cell and "," in cell for cell in readings if readings[cell])

    # The type of a cell is part of its meaning.
    @lru_cache(maxsize=None, typed=True)
    def read(cell: str) -> float | str:
        """The value of a cell, or the name of its fault."""
        if isinstance(cell, Stored):
            return float(cell)
        if readings[cell]:
            merged = isinstance(cell, Merged)
            return "merged" if merged else _choose(cell, readings[cell], mark, bool(grouped))
        if is_below_limit(cell):
            return "limit" if below_limit is None else below_limit
        return math.nan if is_missing(cell) or cell == UNSAVED else "text"

    values, faults = list(map(read, cells)), defaultdict(list)
    for at, value in enumerate(values):
        if isinstance(value, str) or math.isinf(value):
            faults[value if isinstance(value, str) else "text"].append((lines[at], cells[at]))
            values[at] = math.nan
    for fault, places in faults.items():
        numbers, texts = zip(*places, strict=True)
        problems.add(
            f"The column {quote(column)} has {quoted(texts, most=3)} in {rows(numbers)}, "
            + _explanation(fault if fault != "text" or below_limit is None else "sample", mark)
        )
    return pd.Series(values, index=lines, name=column, dtype=float)


def _explanation(fault: str, mark: str | None) -> str:
    marks = " or ".join(option("decimal", choice) for choice in mark or _PATTERNS)
    return {
        "text": "where a number is needed. Correct it, or write NA if the value is missing.",
        "sample": "where a number is needed. Write BLQ if the value is below the limit of "
        "quantification, which counts as zero, and NA only if it is missing.",
        "limit": "which is below a limit, where a number is needed. Correct it.",
        "two ways": "where the mark could set off either decimals or thousands. "
        f"Name the decimal mark with {marks}.",
        "other mark": "whose decimal mark is not the one in use. Use one mark throughout.",
        "merged": "in a cell merged with the one above. Give each row its own value.",
    }[fault]


def _typed(cells: Iterable[str]) -> Iterable[str]:
    return (cell for cell in cells if not isinstance(cell, Stored))


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    text = cell.replace("−", "-")
    return {
        mark: float(text.translate(_PLAIN[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def _proven_marks(readings: Iterable[dict[str, float]]) -> list[str]:
    return [next(iter(reading)) for reading in readings if len(reading) == 1]


def _decimal_mark(
    readings: dict[str, dict[str, float]], table: pd.DataFrame, delimiter: str | None
) -> str | None:
    """The mark that the column proves, or else the rest of the table; None if it stays open."""
    if proven := _proven_marks(readings.values()):
        return max(_PATTERNS, key=proven.count)
    if all(len(set(reading.values())) < 2 for reading in readings.values()):
        return "."
    # 987 beside 1.234 is just what thousands look like, whatever the other columns do.
    if any(re.fullmatch(r"\d{3}", cell) for cell in readings):
        return None
    marks = set(_proven_marks(map(_readings, set(_typed(table.head(1000).to_numpy().ravel())))))
    if len(marks) == 1:
        return marks.pop()
    return None if marks or delimiter == ";" else "."


def _choose(cell: str, reading: dict[str, float], mark: str | None, grouped: bool) -> float | str:
    """The value of a cell, or the name of its fault."""
    values = set(reading.values())
    if mark is None:
        return values.pop() if len(values) == 1 else "two ways"
    if mark not in reading:
        return "other mark"
    # Thousands are believed only where the column shows them beyond doubt, as in 1,234.5.
    return "two ways" if len(values) > 1 and mark not in cell and not grouped else reading[mark]
