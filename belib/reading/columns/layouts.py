"""Whatever its layout, a table becomes a list of doses, and the cells that hold their values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from belib.errors import Refusal, option, quote, quoted
from belib.findings import Notices
from belib.reading.columns.endpoints import choose_endpoints, is_numeric
from belib.reading.columns.labels import Labels, identity, label_list
from belib.reading.columns.roles import naming
from belib.reading.columns.rows import (
    exclusion_reasons,
    refuse_blanks,
    refuse_duplicates,
    role_cells,
    role_labels,
)
from belib.reading.columns.unused import column_warnings, free_columns
from belib.reading.columns.values import one_unit
from belib.reading.columns.wide import Families, plays, wide_families
from belib.reading.files import Columns, Problems, Table, is_below_limit, is_missing
from belib.reading.names import PARAMETER_ROLES, UNITS, VALUE_TEXTS, is_measure, is_tmax
from belib.results import Array


@dataclass(frozen=True)
class Request:
    """The options of ``read_study`` that say what to take from a table."""

    columns: Columns
    test: Labels
    reference: Labels
    scale: str
    endpoints: str | Sequence[str] | None
    wide: str | None
    sequences: Mapping[str, str] | None
    exclude: Mapping[str, str] | None
    # The columns that ``nca`` has just made. They raise no doubt about the file.
    computed: Collection[str] = ()

    @property
    def labels(self) -> set[str]:
        """The identities of the treatments that are named."""
        return set(map(identity, label_list(self.test) + label_list(self.reference)))


@dataclass(slots=True, eq=False)
class Dose:
    """One subject's period on one treatment, under the file's labels; empty where it gives none.

    The schedule adds the treatment's ``code``, the subject's ``planned`` sequence of codes, and
    the ``period_no`` in it, from 1. A dose that is not ``measured`` may be left without one.
    """

    row: int
    subject: str = ""
    sequence: str = ""
    period: str = ""
    treatment: str = ""
    group: str = ""
    stage: str = ""
    study: str = ""
    measured: bool = False
    code: str = ""
    planned: tuple[str, ...] = ()
    period_no: int = 0


class Cells(NamedTuple):
    """A column that holds values of one metric, and the position of each row's dose."""

    name: str
    table: Table
    column: str
    at: Array

    @property
    def texts(self) -> list[str]:
        return self.table.cells[self.column].tolist()

    @property
    def reasons(self) -> Array:
        """Why the file excludes each value, if it does."""
        return exclusion_reasons(self.table, self.name, self.column)


@dataclass(frozen=True)
class Layout:
    """The doses of a table. ``cells`` are those of the ``endpoints``, and of Tmax if it is there.

    ``others`` are the columns that go with each dose as text, and ``unused`` all that nothing read.
    """

    doses: list[Dose]
    endpoints: list[str]
    cells: list[Cells]
    others: list[str]
    unused: list[str]
    units: Mapping[str, str | None]


def read_layout(
    table: Table, roles: Mapping[str, str], request: Request, notices: Notices, problems: Problems
) -> Layout:
    """Read a table that has a row for each dose, for each subject, or for each parameter."""
    long = roles.keys() & {"treatment", "period", "parameter"} or request.columns.get("population")
    if long and request.wide:
        raise Refusal.conflict(
            "The table has a row for each treatment or period, so it is not wide. "
            f"Leave out {option('wide', request.wide)}."
        )
    free = free_columns(table, roles)
    if not long and (found := wide_families(table, free, roles, request.labels, request.wide)):
        layout = _wide(table, roles, *found, request, notices, problems)
    elif not roles.keys() & {"treatment", "sequence", "population"}:
        raise Refusal.layout(
            f"No column is recognised as the treatment. The columns are "
            f"{quoted(table.columns, most=30)}. Name it with "
            f"{naming(request.columns, treatment='COLUMN')}, or add it from the randomisation."
        )
    else:
        read = _by_parameter if "parameter" in roles else _long
        layout = read(table, roles, request, notices, problems)
    for cells in (cells for cells in layout.cells if cells.name in layout.endpoints):
        for at, text, reason in zip(cells.at, cells.texts, cells.reasons, strict=True):
            layout.doses[at].measured |= bool(reason) or not is_missing(text)
    return layout


def _doses(table: Table, roles: Mapping[str, str]) -> list[Dose]:
    doses = [Dose(row) for row in table.cells.index.tolist()]
    for role, column in roles.items():
        for dose, label in zip(doses, role_labels(table.cells[column], role), strict=True):
            setattr(dose, "treatment" if role == "population" else role, label)
    return doses


def _with_tmax(endpoints: list[str], names: Sequence[str]) -> list[str]:
    return [*endpoints, *list(filter(is_tmax, names))[:1]]


def _long(
    table: Table, roles: Mapping[str, str], request: Request, notices: Notices, problems: Problems
) -> Layout:
    free = free_columns(table, roles)
    endpoints = choose_endpoints(
        free, request.endpoints, request.scale, lambda name: is_numeric(table.cells[name]), notices
    )
    one_unit(table, "the values", problems)
    taken = _with_tmax(endpoints, free)
    unused = [name for name in free if name not in taken]
    nameless = [name for name in unused if name.startswith("column ") and name != table.columns[0]]
    if nameless := [name for name in nameless if is_numeric(table.cells[name])]:
        notices.warn(
            "nameless-column",
            f"The numbers in {quoted(nameless)} have no heading, and are not analysed.",
        )
    return Layout(
        doses=_doses(table, roles),
        endpoints=endpoints,
        cells=[Cells(name, table, name, np.arange(len(table.cells))) for name in taken],
        others=[name for name in free if name not in endpoints],
        unused=unused,
        units={name: table.units.get(name) for name in taken},
    )


def _by_parameter(
    table: Table, roles: Mapping[str, str], request: Request, notices: Notices, problems: Problems
) -> Layout:
    """One row for each subject, period and parameter, as in CDISC's ADPP."""
    design = {role: name for role, name in roles.items() if role not in PARAMETER_ROLES}
    value, free = roles["value"], free_columns(table, roles)
    for column in table.named(*VALUE_TEXTS):
        pairs = zip(table.cells[value], table.cells[column], strict=True)
        texts = (text if is_missing(x) and is_below_limit(text) else x for x, text in pairs)
        table = table.with_column(value, texts)
    keys = role_cells(table, {**design, "parameter": roles["parameter"]})
    measured = keys[[not is_missing(cell) for cell in table.cells[value]]]
    refuse_blanks(measured, ["parameter"], problems)
    names = [name for name in measured["parameter"].unique() if name]
    endpoints = choose_endpoints(names, request.endpoints, request.scale, lambda _: True, notices)
    # A dose takes the number of its first row.
    used = keys[keys["parameter"].isin(endpoints)]
    firsts = used.drop_duplicates(list(design))
    places = pd.MultiIndex.from_frame(firsts[list(design)])
    keys["at"] = places.get_indexer(pd.MultiIndex.from_frame(keys[list(design)]))
    cells, units = [], {}
    for name in _with_tmax(endpoints, names):
        own = keys[(keys["parameter"] == name) & (keys["at"] >= 0)]
        part = table.keep(table.cells.index.isin(own.index))
        cells.append(Cells(name, part, value, own["at"].to_numpy()))
        if name in endpoints:
            others = part.cells.drop(columns=value)
            refuse_duplicates(own, own["at"], others, problems, what=f"value of {quote(name)}")
        units[name] = one_unit(part, quote(name), problems if name in endpoints else Problems())
    rest = table.cells.loc[used.index, [name for name in free if name not in endpoints]]
    steady = rest.groupby(keys["at"]).nunique().max() == 1
    unused = [name for name in rest if name not in table.named(*UNITS, *VALUE_TEXTS)]
    notices += column_warnings(rest[[name for name in unused if not steady[name]]])
    doses = _doses(table.keep(table.cells.index.isin(firsts.index)), design)
    return Layout(doses, endpoints, cells, [name for name in rest if steady[name]], unused, units)


def _wide(
    table: Table,
    roles: Mapping[str, str],
    role: str,
    families: Families,
    request: Request,
    notices: Notices,
    problems: Problems,
) -> Layout:
    """One row for each subject, with a column for each ``role``: each treatment, or each period."""
    other = "period" if role == "treatment" else "treatment"
    design = [families.pop(stem) for stem in list(families) if plays(stem, other)]

    def numeric(stem: str) -> bool:
        return any(is_numeric(table.cells[name]) for name in families[stem].values())

    endpoints = choose_endpoints(list(families), request.endpoints, request.scale, numeric, notices)
    levels = list(dict.fromkeys(level for stem in endpoints for level in families[stem]))
    by_level = []
    for level in levels:
        own = {role: name for role, name in roles.items() if role != "population"}
        if design and level in design[-1]:
            own[other] = design[-1][level]
        by_level.append(_doses(table, own))
        for dose in by_level[-1]:
            setattr(dose, role, level)
    starts = np.arange(len(table.cells)) * len(levels)
    cells = [
        Cells(stem, table, column, starts + levels.index(level))
        for stem in _with_tmax(endpoints, list(families))
        for level, column in families[stem].items()
        if level in levels
    ]
    used = [name for stem in endpoints for name in families[stem].values()]
    notices.note("wide", f"The file is wide: {quoted(used)} were read as a column for each {role}.")
    free = [name for name in free_columns(table, roles) if name not in (*used, *endpoints)]
    read = {name for family in design for name in family.values()} | {c.column for c in cells}
    in_sets = {name for family in families.values() for name in family.values()}
    if strays := [name for name in free if name not in in_sets and is_measure(name)]:
        notices.warn(
            "stray-columns",
            f"Not analysed, for want of a column for each {role}: {quoted(strays)}.",
        )
    return Layout(
        doses=[dose for row in zip(*by_level, strict=True) for dose in row],
        endpoints=endpoints,
        cells=cells,
        others=free,
        unused=[name for name in free if name not in read],
        units={stem: _unit(table, list(families[stem].values()), problems) for stem in endpoints},
    )


def _unit(table: Table, columns: list[str], problems: Problems) -> str | None:
    stated = sorted({table.units[name] for name in columns if name in table.units})
    if len({unit.casefold() for unit in stated}) > 1:
        problems.add(f"{quoted(columns)} are in {quoted(stated)}. Use one unit.")
    return next(iter(stated), None)
