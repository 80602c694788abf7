"""Whatever its layout, a table becomes a list of doses, and the cells that hold their values."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from belib.errors import Refusal, option, quote, quoted, rows
from belib.reading.columns.endpoints import choose_endpoints, is_numeric
from belib.reading.columns.rows import exclusion_reasons, refuse_blanks, refuse_duplicates
from belib.reading.columns.unused import follows, free_columns, marked, possible_flag
from belib.reading.columns.values import one_unit
from belib.reading.columns.wide import Families, plays, wide_families
from belib.reading.context import Reading, Table
from belib.reading.names import PARAMETER_ROLES, UNITS, VALUE_TEXTS, is_measure, is_tmax, metric
from belib.results import Array
from belib.study.cells import Problems, is_below_limit, is_missing
from belib.study.names import described_by

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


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


def _doses(table: Table, roles: Mapping[str, str]) -> list[Dose]:
    """A dose for each row, with its label for each of these roles."""
    doses = [Dose(row) for row in table.cells.index.tolist()]
    for role, column in roles.items():
        for dose, label in zip(doses, table.labels(column, role), strict=True):
            setattr(dose, "treatment" if role == "population" else role, label)
    return doses


def grouped(items: Iterable[Item], by: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items under each key, in the order of the file."""
    groups = defaultdict(list)
    for item in items:
        groups[by(item)].append(item)
    return dict(groups)


def labels_of(doses: Iterable[Dose], role: str) -> list[str]:
    """The distinct labels that the doses have for a role."""
    return list(filter(None, dict.fromkeys(map(attrgetter(role), doses))))


def rows_of(doses: Iterable[Dose]) -> str:
    """Where the doses are in the file, for a message."""
    return rows(dose.row for dose in doses)


class Cells(NamedTuple):
    """A column that holds values of one metric, and the position of each row's dose."""

    name: str
    table: Table
    column: str
    at: Array

    @property
    def reasons(self) -> Array:
        """Why the file excludes each value, if it does."""
        return exclusion_reasons(self.table, self.name, self.column)


@dataclass(frozen=True)
class Layout:
    """The doses of a table. ``cells`` are those of the ``endpoints``, and of Tmax and its like.

    ``others`` are the columns that go with each dose as text, and ``unused`` all that nothing read.
    """

    doses: list[Dose]
    endpoints: list[str]
    cells: list[Cells]
    others: list[str]
    unused: list[str]
    units: Mapping[str, str | None]


def read_layout(reading: Reading) -> Layout:
    """Read a table that has a row for each dose, for each subject, or for each parameter."""
    table, roles, request = reading.table, reading.roles, reading.request
    long = roles.keys() & {"treatment", "period", "parameter"} or request.columns.get("population")
    if long and request.wide:
        raise Refusal.conflict(
            "The table has a row for each treatment or period, so it is not wide. "
            f"Leave out {option('wide', request.wide)}."
        )
    if not long and (found := wide_families(reading)):
        layout = _wide(*found, reading)
    elif not roles.keys() & {"treatment", "sequence", "population"}:
        raise Refusal.layout(
            f"No column is recognised as the treatment. The columns are "
            f"{quoted(table.columns, most=30)}. Name it with "
            f"{reading.naming(treatment='COLUMN')}, or add it from the randomisation."
        )
    else:
        layout = _by_parameter(reading) if "parameter" in roles else _long(reading)
    for cells in (cells for cells in layout.cells if cells.name in layout.endpoints):
        texts = cells.table.cells[cells.column].tolist()
        for at, text, reason in zip(cells.at, texts, cells.reasons, strict=True):
            layout.doses[at].measured |= bool(reason) or not is_missing(text)
    return layout


def _with_tmax(endpoints: list[str], names: Sequence[str]) -> list[str]:
    return [*endpoints, *list(filter(is_tmax, names))[:1]]


def _with_checks(endpoints: list[str], names: Sequence[str]) -> list[str]:
    """The endpoints and Tmax, and the measurements by which a verdict checks the study."""
    checks = (name for name in names if described_by(name) or metric(name))
    return list(dict.fromkeys([*_with_tmax(endpoints, names), *checks]))


def _long(reading: Reading) -> Layout:
    table, free = reading.table, free_columns(reading)
    endpoints = choose_endpoints(free, lambda name: is_numeric(table.cells[name]), reading)
    one_unit(table, "", "the values", reading.problems)
    taken = _with_tmax(endpoints, free)
    unused = [name for name in free if name not in taken]
    nameless = [name for name in unused if name.startswith("column ") and name != table.columns[0]]
    if nameless := [name for name in nameless if is_numeric(table.cells[name])]:
        reading.warn(
            "nameless-column",
            f"The numbers in {quoted(nameless)} have no heading, and are not analysed.",
        )
    return Layout(
        doses=_doses(table, reading.roles),
        endpoints=endpoints,
        cells=[Cells(name, table, name, np.arange(len(table.cells))) for name in taken],
        others=[name for name in free if name not in endpoints],
        unused=unused,
        units={name: table.units.get(name) for name in taken},
    )


def _by_parameter(reading: Reading) -> Layout:
    """One row for each subject, period and parameter, as in CDISC's ADPP."""
    table, roles, problems = reading.table, reading.roles, reading.problems
    design = {role: name for role, name in roles.items() if role not in PARAMETER_ROLES}
    value, free = roles["value"], free_columns(reading)
    for column in table.named(*VALUE_TEXTS):
        pairs = zip(table.cells[value], table.cells[column], strict=True)
        texts = (text if is_missing(x) and is_below_limit(text) else x for x, text in pairs)
        table = table.with_column(value, texts)
    keys = table.role_cells({**design, "parameter": roles["parameter"]})
    measured = keys[[not is_missing(cell) for cell in table.cells[value]]]
    refuse_blanks(measured, ["parameter"], problems)
    names = [name for name in measured["parameter"].unique() if name]
    endpoints = choose_endpoints(names, lambda _: True, reading)
    # A dose takes the number of its first row.
    used = keys[keys["parameter"].isin(endpoints)]
    firsts = used.drop_duplicates(list(design))
    places = pd.MultiIndex.from_frame(firsts[list(design)])
    keys["at"] = places.get_indexer(pd.MultiIndex.from_frame(keys[list(design)]))
    cells, units = [], {}
    for name in _with_checks(endpoints, names):
        own = keys[(keys["parameter"] == name) & (keys["at"] >= 0)]
        part = table.keep(table.cells.index.isin(own.index))
        cells.append(Cells(name, part, value, own["at"].to_numpy()))
        if name in endpoints:
            others = part.cells.drop(columns=value)
            refuse_duplicates(own, own["at"], others, problems, what=f"value of {quote(name)}")
        units[name] = one_unit(
            part, value, quote(name), problems if name in endpoints else Problems()
        )
    rest = table.cells.loc[used.index, [name for name in free if name not in endpoints]]
    steady = rest.groupby(keys["at"]).nunique().max() == 1
    unused = [name for name in rest if name not in table.named(*UNITS, *VALUE_TEXTS)]
    for name in (name for name in unused if not steady[name]):
        odd = marked(name, rest[name].to_numpy())
        if odd.any() and not follows(rest[name], used["parameter"]):
            reading.notices.append(possible_flag(name, rest[name], odd))
    doses = _doses(table.keep(table.cells.index.isin(firsts.index)), design)
    return Layout(doses, endpoints, cells, [name for name in rest if steady[name]], unused, units)


def _wide(role: str, families: Families, reading: Reading) -> Layout:
    """One row for each subject, with a column for each ``role``: each treatment, or each period."""
    table = reading.table
    other = "period" if role == "treatment" else "treatment"
    design = [families.pop(stem) for stem in list(families) if plays(stem, other)]

    def numeric(stem: str) -> bool:
        return any(is_numeric(table.cells[name]) for name in families[stem].values())

    endpoints = choose_endpoints(list(families), numeric, reading)
    levels = list(dict.fromkeys(level for stem in endpoints for level in families[stem]))
    by_level = []
    for level in levels:
        own = {role: name for role, name in reading.roles.items() if role != "population"}
        if design and level in design[-1]:
            own[other] = design[-1][level]
        by_level.append(_doses(table, own))
        for dose in by_level[-1]:
            setattr(dose, role, level)
    starts = np.arange(len(table.cells)) * len(levels)
    cells = [
        Cells(stem, table, column, starts + levels.index(level))
        for stem in _with_checks(endpoints, list(families))
        for level, column in families[stem].items()
        if level in levels
    ]
    used = [name for stem in endpoints for name in families[stem].values()]
    reading.note("wide", f"The file is wide: {quoted(used)} were read as a column for each {role}.")
    free = [name for name in free_columns(reading) if name not in (*used, *endpoints)]
    read = {name for family in design for name in family.values()} | {c.column for c in cells}
    in_sets = {name for family in families.values() for name in family.values()}
    if strays := [name for name in free if name not in in_sets and is_measure(name)]:
        reading.warn(
            "stray-columns",
            f"Not analysed, for want of a column for each {role}: {quoted(strays)}.",
        )
    return Layout(
        doses=[dose for row in zip(*by_level, strict=True) for dose in row],
        endpoints=endpoints,
        cells=cells,
        others=free,
        unused=[name for name in free if name not in read],
        units={stem: _unit(list(families[stem].values()), reading) for stem in endpoints},
    )


def _unit(columns: list[str], reading: Reading) -> str | None:
    stated = sorted({unit for name, unit in reading.table.units.items() if name in columns})
    if len({unit.casefold() for unit in stated}) > 1:
        reading.problems.add(f"{quoted(columns)} are in {quoted(stated)}. Use one unit.")
    return next(iter(stated), None)
