"""What every stage is given: a request, a table, and the reading that holds them both."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from belib.errors import Refusal, check_choice, option, quote, quoted, rows
from belib.findings import WARNING, Finding, Notices, Other
from belib.methods.nca.rules import NcaRules
from belib.reading.columns.labels import Labels, identity, label_list
from belib.results import Array, Exclusion
from belib.study.cells import UNSAVED, Problems, as_text, is_missing, is_positive, numbers_in
from belib.study.names import key

Columns = Mapping[str, str | None]

# The base of the logarithms on each scale.
BASES = {"raw": None, "log": math.e, "ln": math.e, "log10": 10.0}


@dataclass(frozen=True)
class Request:
    """The options of ``read_study`` that say what to take from a table."""

    columns: Columns
    test: Labels = None
    reference: Labels = None
    scale: str = "raw"
    exclude: Mapping[str, str] | None = None
    endpoints: str | Sequence[str] | None = None
    wide: str | None = None
    sequences: Mapping[str, str] | None = None
    # The columns that ``nca`` has just made. They raise no doubt about the file.
    computed: Collection[str] = ()
    scale_stated: bool = True

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, BASES)
        if self.wide is not None:
            check_choice("wide layout", self.wide, ("period", "treatment"))

    @property
    def labels(self) -> set[str]:
        """The identities of the treatments that are named."""
        return set(map(identity, label_list(self.test) + label_list(self.reference)))


def naming(columns: Columns, **more: str | None) -> str:
    """The ``columns`` option that adds these roles to those already given."""
    return option("columns", {**columns, **more})


@dataclass(frozen=True, eq=False)
class Table:
    """Text cells under distinct column names. The index is each row's number in the file.

    ``units`` come from a units row or from the names. ``repeated`` lists the names that the file
    gives to several different columns; none of those can be used. ``time_formats`` says which
    columns of a SAS file are a ``time`` or a ``datetime``, in seconds, or a ``date``, in days.
    ``unread`` lists what ``where`` left out, and ``fuller`` has it back, under the notice of that.
    """

    cells: pd.DataFrame
    name: str = "data frame"
    units: Mapping[str, str] = field(default_factory=dict)
    notices: tuple[Finding, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None
    repeated: frozenset[str] = frozenset()
    time_formats: Mapping[str, str] = field(default_factory=dict)
    unread: tuple[Exclusion, ...] = ()
    fuller: Mapping[Finding, tuple[Other, "Table"]] = field(default_factory=dict)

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

    def numbers(
        self, column: str, problems: Problems | None = None, below_limit: float | None = None
    ) -> pd.Series:
        """``numbers_in`` one column. Without ``problems``, a faulty cell is just NaN."""
        problems = problems or Problems()
        with problems.gather():
            self.find(column)
        return numbers_in(self.cells, column, problems, below_limit, self.decimal, self.delimiter)

    def labels(self, column: str, role: str) -> list[str]:
        """A role's cells, empty where missing. Labels that differ only in case are spelt alike."""
        first: dict[str, str] = {}
        labels = {}
        for text in map(str, self.cells[column].unique()):
            # Two letters such as NS may be initials.
            name = role not in ("period", "treatment") and len(text) == 2 and text.isalpha()
            if is_missing(text) and not (name and text != "NA"):
                labels[text] = ""
            elif role == "subject":
                labels[text] = text
            else:
                labels[text] = first.setdefault(text.casefold(), text)
        return [labels[text] for text in self.cells[column].tolist()]

    def role_cells(self, roles: Mapping[str, str]) -> pd.DataFrame:
        """Each row's number in the file, and its label for each role."""
        labels = {role: self.labels(column, role) for role, column in roles.items()}
        keys = pd.DataFrame(labels, index=self.cells.index, dtype=object)
        keys.insert(0, "row", self.cells.index)
        return keys

    @property
    def events(self) -> Array:
        """Which rows of a NONMEM file record a dose or another event, and no sample."""
        for column in self.named("evid", "amt")[:1]:
            marked = self.passing(column, is_positive)
            # An amount in most rows is only the size of the dose.
            if key(column) == "evid" or marked.mean() < 0.5:
                return marked
        return np.zeros(len(self.cells), dtype=bool)

    def keep(self, wanted: Any) -> "Table":
        """The rows for which ``wanted`` is true."""
        return replace(self, cells=self.cells[wanted])

    def noting(self, notice: Finding) -> "Table":
        """The table with one more notice."""
        return replace(self, notices=(*self.notices, notice))

    def with_column(self, column: str, texts: Iterable[str]) -> "Table":
        """The table with other texts in one column."""
        cells = self.cells.copy()
        cells[column] = pd.Series(list(texts), index=cells.index, dtype=object)
        return replace(self, cells=cells)


@dataclass(frozen=True, eq=False)
class Reading:
    """A table whose ``roles`` have their columns, what was asked of it, and what has been found.

    ``notices`` follow the table's own. ``problems`` are raised at the end of ``with problems``, so
    a stage that raises its own within another's block works ``apart``. ``rules`` matter only
    where the table holds concentrations.
    """

    table: Table
    roles: dict[str, str]
    request: Request
    rules: NcaRules = field(default_factory=NcaRules)
    notices: Notices = field(default_factory=Notices)
    problems: Problems = field(default_factory=Problems)

    @property
    def noun(self) -> str:
        """What is compared."""
        return "population" if "population" in self.roles else "treatment"

    def apart(self) -> "Reading":
        """The same reading, with notices and problems of its own."""
        return replace(self, notices=Notices(), problems=Problems())

    def naming(self, **more: str | None) -> str:
        """Advise the columns of these roles, beside those that the user gave."""
        return naming(self.request.columns, **more)

    def note(self, code: str, text: str) -> None:
        """Add a routine notice."""
        self.notices.note(code, text)

    def warn(self, code: str, text: str, **concerns: Any) -> None:
        """Add a notice that could change the conclusion."""
        self.notices.warn(code, text, **concerns)

    def point_to(
        self, lines: Collection[int], code: str, text: str, severity: str = WARNING
    ) -> None:
        """Tell of these rows, if there are any. ``text`` has ``{}`` where they are named."""
        if len(lines):
            self.notices.append(Finding(text.format(rows(lines)), code, severity, rows=lines))
