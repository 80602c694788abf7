"""The one way in: a file or a data frame becomes a table of text cells with their row numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from belib.errors import Refusal, option, quote, quoted
from belib.reading.context import Columns, Table
from belib.reading.files.header import find_header, lay_out
from belib.reading.files.selection import selected
from belib.reading.files.sources import Source, read_grids, source_name
from belib.reading.files.text import Grid, Score
from belib.reading.names import HEADINGS, ROLES, Role, is_measure
from belib.study.cells import as_text, is_numeral
from belib.study.names import key, split_unit


class FileOptions(NamedTuple):
    """The options of ``read_study`` that say how to find the table, and which rows to keep."""

    columns: Columns | None = None
    where: Mapping[str, object] | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_table(source: Source, options: FileOptions, roles: Mapping[str, Role] = ROLES) -> Table:
    """Read any supported source, and keep the rows that ``where`` selects.

    The names in ``roles`` and ``columns`` serve to find the sheet, the delimiter and the header.
    """
    _check_options(options)
    columns, sheet = options.columns or {}, options.sheet
    given = {key(as_text(name)) for name in columns.values() if name is not None}
    usual = {name for role in roles.values() for name in role.spellings}
    known = (given | usual | set(HEADINGS)) - {""}

    def score(row: Sequence[str]) -> int:
        """Above 1 where a row has two known names. A role outweighs any number of metrics."""
        names = {key(cell): cell for cell in row if len(cell) < 80 and not is_numeral(cell)}
        n_roles = len(names.keys() & known)
        n_measures = sum(is_measure(cell) for name, cell in names.items() if name not in known)
        count = n_roles + n_measures
        return count if count < 2 else 2 * n_roles + min(n_measures, 2)

    grids = read_grids(source, sheet, options.encoding, score)
    identifying = given | set(next(iter(roles.values())).spellings)
    chosen, header = _choose_sheet(grids, score, identifying, by_position=sheet is not None)
    grid = grids[chosen]
    if len(grids) > 1 or sheet is not None:
        grid.notices.note("sheet-chosen", f"The data were read from the sheet {quote(chosen)}.")
    cells, units = lay_out(grid, header)
    if not columns and not score(grid.rows[header]):
        _require_header(cells)
    table = _name_columns(cells, units, grid)
    table = replace(table, name=source_name(source), decimal=options.decimal)
    return selected(table, options.where or {}, roles, columns)


def check_mapping(name: str, value: object, example: Mapping[str, object]) -> None:
    """Refuse an option that is given, and is no mapping."""
    if value is not None and not isinstance(value, Mapping):
        raise Refusal.option(f"{name} must be a mapping, such as {option(name, example)}.")


def _check_options(options: FileOptions) -> None:
    check_mapping("columns", options.columns, {"subject": "Volunteer"})
    check_mapping("where", options.where, {"Analyte": "parent"})
    if options.decimal not in (None, ".", ","):
        raise Refusal.conflict(f"Give either {option('decimal', '.')} or {option('decimal', ',')}.")


def _choose_sheet(
    grids: dict[str, Grid], score: Score, identifying: set[str], *, by_position: bool
) -> tuple[str, int]:
    found = {name: find_header(grid, score) for name, grid in grids.items()}
    headers = {name: header for name, header in found.items() if header is not None}
    if not headers:
        raise Refusal.file("The file is empty.")

    def promise(name: str) -> tuple[bool, bool]:
        names = grids[name].rows[headers[name]]
        identified = any(key(cell) in identifying for cell in names)
        return identified, identified and (by_position or any(map(is_measure, names)))

    best = max(map(promise, headers))
    candidates = [name for name in headers if promise(name) == best]
    if len(candidates) > 1:
        raise Refusal.layout(
            f"The data could be in the sheet {quoted(candidates, last='or')}. "
            f"Choose one, such as {option('sheet', candidates[0])}."
        )
    return candidates[0], headers[candidates[0]]


def _require_header(cells: pd.DataFrame) -> None:
    """A first row of data shows in its numbers, and in labels that come again below."""
    words = [(name, column) for name, column in cells.items() if name and not is_numeral(str(name))]
    recurs = any(name in column.tolist() for name, column in words)
    if any(map(is_numeral, cells.columns)) and (recurs or not words):
        raise Refusal.layout(
            f"The data seem to have no header: the first row is {quoted(cells.columns)}. Add a row "
            "of names above it, such as subject, sequence, period, treatment, AUC and Cmax."
        )


def _name_columns(cells: pd.DataFrame, units: list[str], grid: Grid) -> Table:
    kept: dict[str, list[str]] = {}
    named_units, repeated = {}, set()
    columns = cells.to_numpy().T.tolist()
    for at, (name, unit, column) in enumerate(zip(cells.columns, units, columns, strict=False)):
        name = str(name)
        if (not name and not any(column)) or kept.get(name) == column:
            continue
        if name in kept:
            repeated.add(name)
        while not name or name in kept:
            name = f"column {at + 1} {name}".strip()
        kept[name] = column
        if unit := unit or split_unit(name)[1]:
            named_units[name] = unit
    for name, kind in grid.time_formats.items():
        named_units[name] = "d" if kind == "date" else "s"
    return Table(
        pd.DataFrame(kept, index=cells.index, dtype=object),
        units=named_units,
        notices=tuple(grid.notices),
        delimiter=grid.delimiter,
        repeated=frozenset(repeated),
        time_formats=grid.time_formats,
    )
