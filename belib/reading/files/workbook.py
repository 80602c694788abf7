"""Excel workbooks: their values, and what the values alone do not show."""

import io
import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from belib.errors import DataError, Refusal, listing, quote, rows
from belib.reading.files.text import Grid, check_cells, check_megabytes, check_shape
from belib.study.cells import UNSAVED, Merged, as_text

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The row and column, from 1, of each cell that is hidden, an error, struck through or unsaved.
Marks = defaultdict[str, list[tuple[int, int]]]

_WARNINGS = {
    "hidden": "The sheet has hidden or filtered data in {}. Hiding a row does not exclude it.",
    "error": "The sheet has errors, such as #DIV/0!, in {}. They count as missing values.",
    "struck": "The sheet has text struck through in {}. Striking a value does not exclude it.",
}
_ON = ("1", "true")
# The records of an .xls file, each by its type and length, then its row and column from 0.
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_MARKS = (
    ("hidden", rb"\x08\x02\x10\x00(....).{8}[\x20-\x3f\x60-\x7f\xa0-\xbf\xe0-\xff]"),
    ("error", rb"\x05\x02\x08\x00(....)...\x01"),
    ("error", rb"\x06\x00..(....)..\x02.[\x00\x07\x0f\x17\x1d\x24\x2a]...\xff\xff"),
)


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turn any failure of a format's library into a refusal."""
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in compiled code is not an Exception
        raise Refusal.file(
            f"The file cannot be read as {kind}: it is damaged, cut short or protected by a "
            "password. Save it again, or save the data as CSV."
        ) from error


def visible_sheets(content: bytes) -> list[str]:
    """The names of the sheets that are not hidden."""
    with refusing_damage("an Excel workbook"):
        return [name for name, visible in _open(content)[1].items() if visible]


def read_sheets(content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The sheets that ``sheet`` could mean, or else every visible one, by name."""
    with refusing_damage("an Excel workbook"):
        book, sheets = _open(content)
        names = list(filter(sheets.get, sheets)) if sheet is None else _meant([*sheets], sheet)
        if content.startswith(SIGNATURES[0]):
            marks = _xlsx_marks(zipfile.ZipFile(io.BytesIO(content)), names)
        else:
            marks = defaultdict(
                lambda: defaultdict(list), zip(sheets, _xls_marks(content), strict=False)
            )
        return {name: _grid(book.get_sheet_by_name(name), marks[name]) for name in names}


def _open(content: bytes) -> tuple[Any, dict[str, bool]]:
    """The workbook, and whether each of its sheets is visible."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if content.startswith(SIGNATURES[0]):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_megabytes(sum(member.file_size for member in archive.infolist()), unpacked=True)
        if "xl/workbook.xml" not in archive.namelist():
            raise Refusal.file(
                "The file is an archive or a document. Save the data as CSV or .xlsx."
            )
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    return book, {entry.name: entry.visible == SheetVisibleEnum.Visible for entry in sheets}


def _meant(names: list[str], sheet: str | int) -> list[str]:
    """The sheet of this name, or else the two at this position: programs count from 0 or 1."""
    text = as_text(sheet)
    if named := [name for name in names if as_text(name).casefold() == text.casefold()]:
        return named[:1]
    if placed := [name for at, name in enumerate(names) if text in (str(at), str(at + 1))]:
        return placed
    raise Refusal.option(
        f"There is no sheet named {quote(text)}. The sheets are {listing(map(quote, names))}."
    )


def _grid(sheet: Any, marks: Marks) -> Grid:
    if sheet.end is None:
        return Grid({})
    check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    cells = [[as_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        # A label merged down a column holds for each of its rows.
        if left == right and top < len(cells) and left < len(cells[top]):
            for row in cells[top + 1 : bottom + 1]:
                row[left] = Merged(cells[top][left])
    grid = Grid(dict(enumerate(cells, 1)))
    for kind, text in _WARNINGS.items():
        if numbers := [number for number, _ in marks[kind] if any(grid.rows.get(number, ()))]:
            grid.notices.warn(f"{kind}-cells", text.format(rows(numbers)), rows=numbers)
    for number, column in marks["unsaved"]:
        row = grid.rows.setdefault(number, [])
        row += [""] * (column - len(row))
        row[column - 1] = UNSAVED
    return grid


def _xls_marks(content: bytes) -> Iterator[Marks]:
    for sheet in content.split(_XLS_SHEET)[1:]:
        marks: Marks = defaultdict(list)
        for kind, record in _XLS_MARKS:
            for place in re.findall(record, sheet, re.DOTALL):
                row, column = struct.unpack("<HH", place)
                marks[kind].append((row + 1, column + 1))
        yield marks


def _xlsx_marks(archive: zipfile.ZipFile, names: list[str]) -> dict[str, Marks]:
    """Sizes are checked here, before a sheet is opened, since one far cell makes a vast array."""
    members = {name.casefold(): name for name in archive.namelist()}

    def part(name: str, path: str) -> list[ElementTree.Element]:
        member = members.get(name.casefold())
        return ElementTree.fromstring(archive.read(member)).findall(path) if member else []

    targets = {e.get("Id"): e.get("Target", "") for e in part("xl/_rels/workbook.xml.rels", "*")}
    fonts = _struck(part("xl/styles.xml", "{*}fonts/*"))
    styles = part("xl/styles.xml", "{*}cellXfs/*")
    struck = {("style", str(at)) for at, style in enumerate(styles) if style.get("fontId") in fonts}
    struck |= {("text", at) for at in _struck(part("xl/sharedStrings.xml", "*"))}
    # A program that cannot calculate may store 0 for each formula, and leave the rest to Excel.
    stale = any(e.get("fullCalcOnLoad") in _ON for e in part("xl/workbook.xml", "{*}calcPr"))
    marks, cells = {}, 0
    for entry in part("xl/workbook.xml", "{*}sheets/*"):
        if (name := entry.get("name", "")) in names:
            link = next(value for label, value in entry.items() if label.endswith("}id"))
            path = posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
            xml = archive.open(members[path.casefold()])
            marks[name], height, width = _scan(xml, struck, stale)
            check_shape(height, width)
            check_cells(cells := cells + height * width)
    return marks


def _struck(elements: list[ElementTree.Element]) -> set[str]:
    strikes = {str(at): element.findall(".//{*}strike") for at, element in enumerate(elements)}
    return {at for at, found in strikes.items() if any(e.get("val", "1") in _ON for e in found)}


def _scan(xml: Any, struck: set[tuple[str, str]], stale: bool) -> tuple[Marks, int, int]:
    """A sheet's marks, and the last row and column that hold anything."""
    marks: Marks = defaultdict(list)
    number = height = width = 0
    for _, row in ElementTree.iterparse(xml):
        if not row.tag.endswith("}row"):
            continue
        space, column = row.tag.removesuffix("row"), 0
        number = int(row.get("r", number + 1))
        if row.get("hidden") in _ON:
            marks["hidden"].append((number, 1))
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            column = sum((ord(x) - 64) * 26**at for at, x in enumerate(letters)) or column + 1
            if len(cell) == 0:
                continue
            height, width = max(height, number), max(width, column)
            kind, value = cell.get("t"), cell.findtext(space + "v")
            blank = value is None or (not value and kind != "str") or (stale and value == "0")
            if blank and cell.find(space + "f") is not None:
                marks["unsaved"].append((number, column))
            if kind == "e":
                marks["error"].append((number, column))
            if ("style", cell.get("s")) in struck or (kind == "s" and ("text", value) in struck):
                marks["struck"].append((number, column))
        row.clear()
    return marks, height, width
