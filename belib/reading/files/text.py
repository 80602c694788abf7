"""Text files as grids of cells: the encoding, the delimiter, the rows, and the limits of size."""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

from belib.errors import Refusal, option
from belib.findings import Notices
from belib.study.cells import tidy

MAX_MEGABYTES = 100
MAX_UNPACKED_MEGABYTES = 300
MAX_ROWS = 500_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
MAX_PERIODS = 20
MAX_TREATMENTS = 20
MAX_SEQUENCES = 200
MAX_STUDIES = 200

_REMEDY = "Keep only the rows and columns of one study."
Rows = dict[int, list[str]]
# How much a row looks like a header.
Score = Callable[[Sequence[str]], int]

HEADER_WITHIN = 100
SPACES = " "

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# Fixed-width exports pad text with NULs. After a digit they are more likely to be damage.
_PADDING = re.compile(r'(?<=[^\W\d])\0{1,40}(?=[",;\t\n])')
_ALIGNED = "  "
_MARKED = ("\t", ";", ",", "|")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')
_EXCEL_TEXT = re.compile(r'="([^"]*)"')


def check_megabytes(size: int, *, unpacked: bool = False) -> None:
    """Refuse a size in bytes that is past the limit for a file, or for a workbook once unpacked."""
    what = "The unpacked workbook" if unpacked else "The file"
    limit = MAX_UNPACKED_MEGABYTES if unpacked else MAX_MEGABYTES
    if size > limit * 1e6:
        raise Refusal.too_large(
            f"{what} takes {math.ceil(size / 1e6):,} MB; the limit is {limit} MB. {_REMEDY}"
        )


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    _check_count(n_rows, MAX_ROWS, "rows")
    _check_count(n_columns, MAX_COLUMNS, "columns")
    check_cells(n_rows * n_columns)


def check_cells(count: int) -> None:
    """Refuse too many cells, in a table or in all the sheets of a workbook."""
    _check_count(count, MAX_CELLS, "cells")


def _check_count(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise Refusal.too_large(
            f"The data span {count:,} {unit}; the limit is {limit:,}. {_REMEDY}"
        )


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
    notices: Notices = field(default_factory=Notices)
    time_formats: dict[str, str] = field(default_factory=dict)


def read_text(content: bytes, encoding: str | None, score: Score) -> Grid:
    """Split a text file into rows. ``score`` says how much a row looks like a header."""
    notices = Notices()
    text = _decode(content, encoding, notices)
    text = text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        text = _PADDING.sub("", text)
    if _CONTROL.search(text):
        raise Refusal.file(
            "The file is binary or damaged. The formats that can be read are delimited text "
            "(such as CSV), Excel (.xlsx, .xls) and SAS (.xpt, .sas7bdat)."
        )
    if re.match(r"\s*(<[!?a-zA-Z]|\{\\rtf|%PDF|[\[{]\s*[\[{\"])", text[:1000]):
        raise Refusal.file("The file is a document, not a table. Save the data as CSV or .xlsx.")
    check_shape(text.count("\n"), 1)
    lines = text.split("\n")
    delimiter, start = _layout(lines, score)
    check_shape(len(lines), _widest(lines[start:], delimiter))
    # Titles are split one by one, so that a stray quotation mark in them swallows nothing.
    found = {number: _split(line, delimiter) for number, line in enumerate(lines[:start], 1)}
    found |= _records(lines, start, delimiter)
    unfinished = max(found) if lines[-1].strip() else None
    return Grid(found, delimiter=delimiter[0], unfinished=unfinished, notices=notices)


def _decode(content: bytes, encoding: str | None, notices: Notices) -> str:
    declared = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if declared is None and head.count(0) > len(head) / 3:
        declared = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(declared or "utf-8")
    except (LookupError, TypeError):
        raise Refusal.option(
            f"There is no encoding {encoding!r}. For example: {option('encoding', 'cp1252')}."
        ) from None
    except ValueError:
        if declared:
            raise Refusal.file(
                f"The file is not valid {declared} text: it is binary, cut short, or in another "
                "encoding. Save it again as CSV in UTF-8."
            ) from None
    notices.note(
        "encoding-guessed",
        "The file is not UTF-8 and was read as Western European text. If names look garbled, "
        f"give its code page, such as {option('encoding', 'cp1251')}.",
    )
    # Digits and delimiters are the same in every code page, and distinct labels stay distinct.
    return content.decode("cp1252", "backslashreplace")


def _layout(lines: list[str], score: Score) -> tuple[str, int]:
    """The delimiter that best reveals a header over rows of its width, and that header's line."""
    head = [(at, line[:50_000]) for at, line in enumerate(lines[:1000]) if line.strip()]
    head = head[: HEADER_WITHIN + 20]
    if not head:
        return ",", 0

    def merit(delimiter: str) -> tuple[tuple[bool, bool, int, int], int]:
        split = [_split(line, delimiter) for _, line in head]
        scores = [score(cells) for cells in split[:HEADER_WITHIN]]
        best = scores.index(max(scores))
        widths = Counter(len(cells) for cells in split[best + 1 :] or split)
        width, count = widths.most_common(1)[0]
        fits = width > 1 and 0 <= width - len(split[best]) <= 1
        named = scores[best] > 1
        rank = (named and width > 1, named and fits, scores[best] * named, count * (width > 1))
        return rank, head[best][0] if named else 0

    # A real delimiter outranks spaces, which also split the words of names and labels.
    merits = {mark: merit(mark) for mark in _MARKED if any(mark in line for _, line in head)}
    if not any(rank[0] for rank, _ in merits.values()):
        merits = {mark: merit(mark) for mark in (*_MARKED, SPACES, _ALIGNED)}
    delimiter = max(merits, key=lambda candidate: merits[candidate][0])
    return delimiter, merits[delimiter][1]


def _widest(lines: list[str], delimiter: str) -> int:
    if delimiter[0] == SPACES:
        return max(len(line.split(maxsplit=100_000)) for line in lines)
    return max(line.count(delimiter) for line in lines) + 1


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [tidy(inside or bare) for inside, bare in _WORD.findall(line)]
    if delimiter == _ALIGNED:
        return [tidy(cell) for cell in re.split(r"\s{2,}", line.strip())]
    try:
        return [*map(_cell, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))]
    except csv.Error:
        return [line]


def _cell(field: str) -> str:
    return tidy(_EXCEL_TEXT.sub(r"\1", field) if "=" in field else field)


def _records(lines: list[str], start: int, delimiter: str) -> dict[int, list[str]]:
    if delimiter[0] == SPACES:
        return {at + 1: _split(lines[at], delimiter) for at in range(start, len(lines))}
    # The extra line is swallowed only by a quotation that never closes.
    ended = (f"{line}\n" for line in [*lines[start:], ""])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    found, number, width = {}, start + 1, 0
    tidied = cache(_cell)  # most cells repeat another, and can share its memory too
    try:
        for fields in reader:
            width = width or len(fields)
            spans_lines = start + reader.line_num > number
            if spans_lines and (
                start + reader.line_num > len(lines) or _has_rows(fields, delimiter, width)
            ):
                raise csv.Error
            if fields:
                found[number] = list(map(tidied, fields))
            number = start + reader.line_num + 1
    except csv.Error:
        raise Refusal.file(
            f"A quotation mark in row {number} is not closed, or a cell there is far too long. "
            "Correct the row; if it is the last, the file may be cut short."
        ) from None
    return found


def _has_rows(fields: list[str], delimiter: str, width: int) -> bool:
    """Whether a quotation has swallowed lines that look like rows of the table."""
    swallowed = (line for field in fields for line in field.split("\n")[1:])
    return any(line.count(delimiter) >= max(width - 1, 2) for line in swallowed)
