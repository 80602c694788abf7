"""Which row of a grid is the header, and which rows below it are data."""

import re
from collections import Counter
from itertools import islice, pairwise

import pandas as pd

from belib.errors import Refusal, quote, quoted, rows
from belib.reading.files.text import HEADER_WITHIN, SPACES, Grid, Rows, Score
from belib.reading.names import is_measure
from belib.study.cells import Problems, is_missing, is_numeral
from belib.study.names import is_unit

_COMMENT = re.compile(r"#(?!N/A)|//|\* ")
_RULE = re.compile(r"[-=_+:]{3,}|```\w*")
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def find_header(grid: Grid, score: Score) -> int | None:
    """The first row with the most known names; failing that, the first that is well filled."""
    if grid.header is not None:
        return grid.header
    head = dict(islice(((n, row) for n, row in grid.rows.items() if any(row)), HEADER_WITHIN))
    if not head:
        return None
    best = max(head, key=lambda number: score(head[number]))
    if score(head[best]) > 1:
        return best
    usual = Counter(map(_filled, head.values())).most_common(1)[0][0]
    return next(
        number for number, row in head.items() if _filled(row) >= usual - 1 > 0 or usual < 3
    )


def lay_out(grid: Grid, header: int) -> tuple[pd.DataFrame, list[str]]:
    """The data under their column names (which may repeat), and each column's unit."""
    names = [re.sub(r"^#\s*(?=\w)", "", name) for name in grid.rows[header]]
    body = {
        number: row
        for number, row in grid.rows.items()
        if number > header and row != grid.rows[header] and not _is_blank(row)
    }
    if grid.header is None:
        _refuse_data_above(grid, header)
        names = _join_tiers(names, grid.rows.get(header - 1, []), body)
        if notes := _notes(body, _filled(names)):
            texts = quoted((" ".join(filter(None, body[number])) for number in notes), most=3)
            notice = f"Skipped as notes or comments: {rows(notes)} ({texts})."
            if any(is_numeral(cell) for number in notes for cell in body[number][2:]):
                notice += " Data that are commented out are listed in no exclusion."
                grid.notices.warn("data-commented-out", notice, rows=notes)
            else:
                grid.notices.note("comment-rows", notice, rows=notes)
            body = {number: row for number, row in body.items() if number not in notes}
    units = _take_units(body, grid.delimiter, len(names))
    if not body:
        raise Refusal.file("The table has a header but no rows of data.")
    if grid.delimiter:
        names = _with_row_names(names, body)
        _check_widths(grid, names, body)
        _check_last_value(grid, body)
    width = max(len(names), *map(len, body.values()))
    cells = pd.DataFrame([_padded(row, width) for row in body.values()], list(body), dtype=object)
    return cells.set_axis(_padded(names, width), axis=1), _padded(units, width)


def _refuse_data_above(grid: Grid, header: int) -> None:
    above = [
        number
        for number, row in islice(grid.rows.items(), header)
        if number < header and sum(map(is_numeral, row)) > 1 and not _COMMENT.match(row[0])
    ]
    if sum(_filled(grid.rows[number]) > 2 for number in above) > 2:
        raise Refusal.layout(
            f"The header seems to be row {header}, but there are data above it, in {rows(above)}. "
            "Keep one table in a file or a sheet, with its header on top."
        )


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _is_blank(row: list[str]) -> bool:
    return all(is_missing(cell) or _RULE.fullmatch(cell) for cell in row)


def _join_tiers(names: list[str], above: list[str], body: Rows) -> list[str]:
    """Join a header in two rows, such as AUC over Test and Reference."""
    number, below = next(iter(body.items()), (0, []))
    first = next((at for at, name in enumerate(names) if name), 0)
    named = list(filter(None, names))
    lower = [cell for cell, name in zip(below, names, strict=False) if cell and cell != name]
    if (
        len(lower) > 1
        and len(below) == len(names)
        and below[first] in ("", names[first])
        and not any(is_unit(cell) or is_missing(cell) or _is_value(cell) for cell in lower)
        and any(cell and not name for cell, name in zip(below, names, strict=True))
    ):
        above, names = names, body.pop(number)
        joined = set(names)
    elif len(above) == len(names) and _filled(above) > 1:
        joined = {name for name, count in Counter(named).items() if count > 1}
    else:
        return names
    spread = pd.Series(above).replace("", None).ffill().fillna("")
    return [
        f"{upper} {name}".strip() if name and name in joined and name != upper else name or own
        for upper, own, name in zip(spread, above, names, strict=True)
    ]


def _is_value(cell: str) -> bool:
    return len(cell) > 1 and is_numeral(cell)


def _notes(body: Rows, width: int) -> dict[int, None]:
    """Comment lines, and sentences that stand apart from the columns."""
    marked = [number for number, row in body.items() if _COMMENT.match(row[0])]
    if len(marked) > len(body) / 2 and all(_filled(body[number]) > 2 for number in marked):
        marked = []  # the mark is part of the IDs
    for number, row in body.items():
        first, *rest = filter(None, row)
        prose = first.count(" ") > (2 if rest else 0) or first.endswith(":")
        if prose and len(rest) < max(width - 2, 1) and not any(map(is_numeral, rest)):
            marked.append(number)
    return dict.fromkeys(sorted(marked))


def _take_units(body: Rows, delimiter: str | None, width: int) -> list[str]:
    number, first = next(iter(body.items()), (0, [""]))
    filled = [cell for cell in first if not is_missing(cell)]
    units = [cell for cell in filled if is_unit(cell) or _BRACKETED.fullmatch(cell)]
    # One letter alone could be an ID or a treatment code.
    telling = any(len(cell) > 1 for cell in units) or (units == filled and is_missing(first[0]))
    if not units or not telling or any(map(is_numeral, filled)):
        return []
    del body[number]
    if delimiter == SPACES and len(first) != width:
        return []
    return [cell.strip("()[]") if cell in units else "" for cell in first]


def _with_row_names(names: list[str], body: Rows) -> list[str]:
    """R's write.table gives its column of row names no place in the header."""
    longer = all(len(row) == len(names) + 1 for row in body.values())
    distinct = len({row[0] for row in body.values()}) == len(body)
    return ["", *names] if longer and distinct and any(r[-1] for r in body.values()) else names


def _check_widths(grid: Grid, names: list[str], body: Rows) -> None:
    """Refuse rows whose cells may have slid into another column."""
    width = max(at for at, name in enumerate(names) if name or at == 0) + 1
    usual = Counter(map(len, body.values())).most_common(1)[0][0]
    sample = islice(body.values(), 200)
    numeric = {at for row in sample for at, cell in enumerate(row) if is_numeral(cell)}
    long, short = [], []
    for number, row in body.items():
        if any(row[len(names) :]) or (grid.delimiter == "," and _spilt(row, names, usual)):
            long.append(number)
        elif len(row) < width:
            # Some programs leave off empty cells at the end, which is harmless after a label.
            absent = len(row) in numeric or is_measure(names[len(row)])
            slid = absent and is_numeral(row[-1]) and len(row[-1]) > 1
            if slid or grid.delimiter == SPACES or number == grid.unfinished:
                short.append(number)
    with Problems() as problems:
        if long:
            also = ", and write NA in empty cells" if grid.delimiter == SPACES else ""
            problems.add(
                f"There are more cells in {rows(long)} than the header has names ({width}). "
                f"Put quotation marks round any number or text that holds the delimiter{also}."
            )
        if short:
            cut = " The file seems to be cut short." if short == [max(body)] else ""
            problems.add(
                f"There are fewer cells in {rows(short)} than the header has names ({width})."
                f"{cut} Give every column a cell, with NA for a missing value."
            )


def _spilt(row: list[str], names: list[str], usual: int) -> bool:
    """Whether an unquoted comma in a number has pushed cells into an empty last column."""
    last = len(names) - 1
    if len(row) <= len(names) or not row[last]:
        return False
    split = [left.isdigit() and right.isdigit() for left, right in pairwise(row)]
    return any(split) if len(row) > usual else split[last - 1] and not is_measure(names[last])


def _check_last_value(grid: Grid, body: Rows) -> None:
    """A file cut inside its last number shows only in that number's length."""
    if grid.unfinished not in body:
        return
    *earlier, last = (row[-1] for row in body.values())
    numbers = [cell for cell in earlier if is_numeral(cell)]
    shorter = numbers and is_numeral(last) and len(last) < min(map(len, numbers))
    if shorter or (not last and all(earlier)):
        grid.notices.warn(
            "cut-short",
            f"The file ends without a line end, and its last cell ({quote(last)}) is shorter than "
            "any above it. Check that the file is not cut short.",
        )
