"""Text cells as numbers, in either decimal convention and never by a guess."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache

import pandas as pd

from belib.errors import option, quote, quoted, rows
from belib.reading.files.cells import UNSAVED, Merged, Stored, is_missing
from belib.reading.files.problems import Problems

_BELOW_LIMIT = re.compile(
    r"[<≤].*|b\.?l\.?o?q\.?|bql|bdl|blloq|blod|bld|lloq|loq|n\.?q\.?|below l?lo[qd]"
    r"|(?:not |non-?|un)(?:detect|quantifi)(?:ed|able)",
    re.I,
)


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
    texts: pd.Series,
    problems: Problems,
    below_limit: float | None = None,
    decimal: str | None = None,
    elsewhere: Callable[[], str | None] = lambda: ".",
) -> pd.Series:
    """A column as floats, with NaN where a value is missing or has been added to ``problems``.

    A cell such as ``BLQ`` is a problem unless ``below_limit`` gives the value that stands for it.
    ``elsewhere`` gives the decimal mark of the rest of the table, if the column does not settle it.
    """
    lines, cells, column = texts.index, texts.tolist(), texts.name
    readings = {cell: _readings(cell) for cell in set(_typed(cells))}
    mark = decimal or _decimal_mark(readings, elsewhere)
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
            + _explanation(fault, mark)
        )
    return pd.Series(values, index=lines, name=column, dtype=float)


def _explanation(fault: str, mark: str | None) -> str:
    marks = " or ".join(option("decimal", choice) for choice in mark or _PATTERNS)
    return {
        "text": "where a number is needed. Correct it, or write NA if the value is missing.",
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
    readings: dict[str, dict[str, float]], elsewhere: Callable[[], str | None]
) -> str | None:
    """The mark that the column proves, or else the rest of the table; None if it stays open."""
    if proven := _proven_marks(readings.values()):
        return max(_PATTERNS, key=proven.count)
    if all(len(set(reading.values())) < 2 for reading in readings.values()):
        return "."
    # 987 beside 1.234 is just what thousands look like, whatever the other columns do.
    return None if any(re.fullmatch(r"\d{3}", cell) for cell in readings) else elsewhere()


def table_mark(cells: pd.DataFrame, delimiter: str | None) -> str | None:
    """The decimal mark that a whole table proves or suggests; None if it stays open."""
    marks = set(_proven_marks(map(_readings, set(_typed(cells.head(1000).to_numpy().ravel())))))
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
