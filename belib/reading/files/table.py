"""The one way in: a file or a data frame becomes a table of text cells with their row numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from belib.errors import Refusal, listing, option, quote, quoted, rows
from belib.findings import Finding, note, warning
from belib.reading.files.header import find_header, lay_out
from belib.reading.files.sources import Source, read_grids, source_name
from belib.reading.files.text import Grid
from belib.reading.names import (
    ANALYTES,
    OUTPUTS,
    PARAMETER_ROLES,
    PHOENIX_RESULTS,
    ROLES,
    UNCLEAR,
    Role,
    is_measure,
    spellings,
)
from belib.results import Array
from belib.study.cells import (
    UNSAVED,
    Problems,
    as_text,
    as_texts,
    is_numeral,
    is_positive,
    numbers_in,
    table_mark,
)
from belib.study.names import key, split_unit

Columns = Mapping[str, str | None]


@dataclass(frozen=True, eq=False)
class Table:
    """Text cells under distinct column names. The index is each row's number in the file.

    ``units`` come from a units row or from the names. ``repeated`` lists the names that the file
    gives to several different columns; none of those can be used. ``time_formats`` says which
    columns of a SAS file are a ``time`` or a ``datetime``, in seconds, or a ``date``, in days.
    """

    cells: pd.DataFrame
    name: str = "data frame"
    units: Mapping[str, str] = field(default_factory=dict)
    notices: tuple[Finding, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None
    repeated: frozenset[str] = frozenset()
    time_formats: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def columns(self) -> list[str]:
        """The column names."""
        return list(self.cells.columns)

    def find(self, name: object) -> str:
        """The column of this name, in any case or spacing, if it can be used."""
        text = as_text(name)
        found = [text] if text in self.columns else self.named(key(text))
        if len(found) != 1:
            raise Refusal.layout(
                f"There is no single column {quote(name)}. "
                f"The columns are {quoted(self.columns, most=30)}."
            )
        if found[0] in self.repeated:
            raise Refusal.layout(
                f"Several columns are named {quote(found[0])}. Rename all but one."
            )
        self.require_saved(found[0])
        return found[0]

    def require_saved(self, column: str) -> None:
        """Refuse formulas with no saved value, which would otherwise pass for empty cells."""
        if UNSAVED in (cells := self.cells[column]).tolist():
            raise Refusal.file(
                f"The column {quote(column)} has formulas whose values were never saved, in "
                f"{rows(cells.index[cells == UNSAVED])}. Open the workbook in a spreadsheet "
                "program, recalculate it, and save it again."
            )

    def named(self, *keys: str) -> list[str]:
        """The columns whose key (see ``names.key``) is one of these, in the order of the keys."""
        return [column for wanted in keys for column in self._by_key.get(wanted, ())]

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for column in self.columns:
            found.setdefault(key(column), []).append(column)
        return found

    def passing(self, column: str, test: Callable[[str], object]) -> Array:
        """Which cells of a column pass a test."""
        cells = self.cells[column]
        return cells.isin(list(filter(test, cells.unique()))).to_numpy()

    @property
    def events(self) -> Array:
        """Which rows of a NONMEM file record a dose or another event, and no sample."""
        for column in self.named("evid", "amt")[:1]:
            marked = self.passing(column, is_positive)
            # An amount in most rows is only the size of the dose.
            if key(column) == "evid" or marked.mean() < 0.5:
                return marked
        return np.zeros(len(self.cells), dtype=bool)

    def keep(self, wanted: Any, notice: Finding | None = None) -> "Table":
        """The rows for which ``wanted`` is true."""
        kept = replace(self, cells=self.cells[wanted])
        return kept.noting(notice) if notice else kept

    def noting(self, notice: Finding) -> "Table":
        """The table with one more notice."""
        return replace(self, notices=(*self.notices, notice))

    def with_column(self, column: str, texts: Iterable[str]) -> "Table":
        """The table with other texts in one column."""
        cells = self.cells.copy()
        cells[column] = pd.Series(list(texts), index=cells.index, dtype=object)
        return replace(self, cells=cells)


def read_table(
    source: Source,
    *,
    roles: Mapping[str, Role] = ROLES,
    columns: Columns | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read any supported source, and keep the rows that ``where`` selects.

    The names in ``roles`` and ``columns`` serve to find the sheet, the delimiter and the header.
    """
    _check_options(columns, where, decimal)
    given = {key(as_text(name)) for name in (columns or {}).values() if name is not None}
    usual = {name for role in roles.values() for name in spellings(role)}
    known = (given | usual | {*UNCLEAR, *PHOENIX_RESULTS}) - {""}

    def score(row: Sequence[str]) -> int:
        """Above 1 where a row has two known names. A role outweighs any number of metrics."""
        names = {key(cell): cell for cell in row if len(cell) < 80 and not is_numeral(cell)}
        n_roles = len(names.keys() & known)
        n_measures = sum(is_measure(cell) for name, cell in names.items() if name not in known)
        count = n_roles + n_measures
        return count if count < 2 else 2 * n_roles + min(n_measures, 2)

    grids = read_grids(source, sheet, encoding, score)
    identifying = given | set(spellings(next(iter(roles.values()))))
    chosen, header = _choose_sheet(grids, score, identifying, by_position=sheet is not None)
    grid = grids[chosen]
    cells, units, notices = lay_out(grid, header)
    if not columns and not score(grid.rows[header]):
        _require_header(cells)
    if len(grids) > 1 or sheet is not None:
        notices.insert(
            0, note("sheet-chosen", f"The data were read from the sheet {quote(chosen)}.")
        )
    cells, named_units, repeated = _name_columns(cells, units)
    named_units |= {
        name: "d" if kind == "date" else "s" for name, kind in grid.time_formats.items()
    }
    table = Table(
        cells,
        name=source_name(source),
        units=named_units,
        notices=(*grid.notices, *notices),
        decimal=decimal,
        delimiter=grid.delimiter,
        repeated=repeated,
        time_formats=grid.time_formats,
    )
    for name, wanted in (where or {}).items():
        table = _select(table, name, wanted, roles, columns or {})
    return table


def _check_options(columns: object, where: object, decimal: object) -> None:
    examples = {"columns": {"subject": "Volunteer"}, "where": {"Analyte": "parent"}}
    for name, value in (("columns", columns), ("where", where)):
        if value is not None and not isinstance(value, Mapping):
            raise Refusal.option(
                f"{name} must be a mapping, such as {option(name, examples[name])}."
            )
    if decimal not in (None, ".", ","):
        raise Refusal.conflict(f"Give either {option('decimal', '.')} or {option('decimal', ',')}.")


def _choose_sheet(
    grids: dict[str, Grid],
    score: Callable[[Sequence[str]], int],
    identifying: set[str],
    *,
    by_position: bool,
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


def _name_columns(
    cells: pd.DataFrame, units: list[str]
) -> tuple[pd.DataFrame, dict[str, str], frozenset[str]]:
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
    return pd.DataFrame(kept, index=cells.index, dtype=object), named_units, frozenset(repeated)


def _of_role(table: Table, role: str, roles: Mapping[str, Role], columns: Columns) -> str | None:
    if columns.get(role) is not None:
        return table.find(columns[role])
    usual = [key(as_text(role)), *spellings(roles[role])] if role in roles else []
    return next(iter(table.named(*usual)), None)


def _select(
    table: Table, name: str, wanted: object, roles: Mapping[str, Role], columns: Columns
) -> Table:
    """The rows that one entry of ``where`` selects. It names a column or a role."""
    column = table.find(_of_role(table, name, roles, columns) or name)
    cells = table.cells[column]
    present = list(cells.unique())
    chosen = []
    for value in as_texts(wanted) or [""]:
        alike = [text for text in present if text.casefold() == value.casefold()]
        if not alike:
            raise Refusal.option(
                f"No row has {quote(value)} in the column {quote(column)}, "
                f"which holds {quoted(present)}."
            )
        chosen += alike
    kept = cells.isin(chosen)
    measured = table.named(*ANALYTES, *OUTPUTS)
    if column in measured and not kept[doses := table.events].any():  # all share the doses
        table, kept = table.with_column(column, cells.mask(doses, chosen[0])), kept | doses
    notice = (
        f"Only the rows whose {quote(column)} is {quoted(chosen, last='or')} were read: "
        f"{kept.sum():,} of {len(kept):,}."
    )
    subject, treatment, study = (
        _of_role(table, role, roles, columns) for role in ("subject", "treatment", "study")
    )
    # To choose a study, an analyte, or the same part of every subject's data, is routine.
    whole = [study, treatment, *measured, *table.named(*spellings(PARAMETER_ROLES["parameter"]))]
    left = table.cells[~kept]
    routine = left.empty or not subject or column in whole
    if routine or set(left[subject]) == set(table.cells.loc[kept, subject]):
        return table.keep(kept, note("rows-chosen", notice))
    notice += f" That leaves out data of subject {quoted(left[subject], most=5)}"
    if treatment:
        counts = left.groupby(treatment)[subject].nunique()
        notice += f" ({listing(f'{count} on {quote(label)}' for label, count in counts.items())})"
    return table.keep(
        kept,
        warning("subjects-unread", f"{notice}, which only a rule in the protocol can justify."),
    )


def parse_numbers(
    table: Table, column: str, problems: Problems, *, below_limit: float | None = None
) -> pd.Series:
    """``numbers_in`` one column of a table."""
    with problems.gather():
        table.find(column)
    elsewhere = partial(table_mark, table.cells, table.delimiter)
    return numbers_in(table.cells[column], problems, below_limit, table.decimal, elsewhere)
