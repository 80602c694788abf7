"""Whatever its layout, a table becomes a list of doses, and the cells that hold their values."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from belib.errors import Refusal, option, quote, quoted
from belib.findings import Notices
from belib.reading.columns.endpoints import choose_endpoints, is_numeric
from belib.reading.columns.labels import (
    Labels,
    identity,
    label_list,
    period_number,
    spell,
    spoken_code,
)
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
from belib.reading.files.table import Columns, Table
from belib.reading.names import (
    PARAMETER_ROLES,
    ROLES,
    UNITS,
    VALUE_TEXTS,
    is_measure,
    is_tmax,
    logged,
    metric,
    spellings,
)
from belib.results import Array
from belib.study.cells import Problems, is_below_limit, is_missing
from belib.study.names import key, split_unit

# For each stem, such as AUC, the column of each level, such as T or 2.
Families = dict[str, dict[str, str]]

_UNNAMED = "response"
_SAYS_PERIOD = re.compile(r"(?i)(?:p|per|prd|period)[ ._-]*[\divx]")
_JOINS = " _.-:,/"
_EDGE = _JOINS + "()[]"


def plays(stem: str, role: str) -> bool:
    """Whether a set of columns, such as Trt1 and Trt2, gives this role."""
    return key(stem) in spellings(ROLES[role])


def wide_families(
    table: Table, free: list[str], roles: Mapping[str, str], named: set[str], wide: str | None
) -> tuple[str, Families] | None:
    """Whether the sets of columns run over treatments or over periods, and those sets, if any."""
    found = {role: _families(free, role, named) for role in ("treatment", "period")}
    if wide:
        if not found[wide]:
            raise Refusal.layout(
                f"No columns come in a set by {wide}, such as AUC_T and AUC_R or "
                f"AUC_P1 and AUC_P2. Rename them, or leave out {option('wide', wide)}."
            )
        return wide, found[wide]
    worded = {s: f for s, f in found["treatment"].items() if not all(map(str.isdigit, f))}
    # AUC_T1 and AUC_T2 are not the periods of something called AUC_T.
    taken = _columns(worded)
    by_period = {s: f for s, f in found["period"].items() if taken.isdisjoint(f.values())}
    if _promise(worded) >= _promise(by_period):
        return ("treatment", worded) if worded else None
    measures = {s: f for s, f in by_period.items() if _promise({s: f}) == _promise(by_period)}
    bare = sorted(name for name in _columns(measures) if not _SAYS_PERIOD.search(name))
    if bare and not _treatments_are_words(table, roles, named, by_period):
        raise Refusal.layout(
            f"The numbers in {quoted(bare)} could be periods or treatments. "
            f"Say which with {option('wide', 'period')} or {option('wide', 'treatment')}."
        )
    return "period", by_period


def _treatments_are_words(
    table: Table, roles: Mapping[str, str], named: set[str], by_period: Families
) -> bool:
    """Bare numbers are periods where the file calls its treatments something else."""
    if any(plays(stem, "treatment") for stem in by_period):
        return True
    labels = table.cells[roles["sequence"]].unique() if "sequence" in roles else []
    spelt = any(len(parts) > 1 and parts[0].isalpha() for parts in map(spell, labels))
    return spelt and not any(map(str.isdigit, named))


def _columns(families: Families) -> set[str]:
    return {name for columns in families.values() for name in columns.values()}


def _promise(families: Families) -> tuple[bool, bool]:
    return any(metric(stem) or logged(stem) for stem in families), bool(families)


def _families(columns: list[str], role: str, named: set[str]) -> Families:
    stems: dict[str, str] = {}
    levels: dict[str, str] = {}
    families: Families = defaultdict(dict)
    clashes = {}
    for column in columns:
        for stem, text in _cuts(split_unit(column)[0]):
            same = _level(text, role, named)
            if same is None or key(stem).endswith("auc0"):  # AUC0-2 is a partial area
                continue
            stem = stems.setdefault(key(stem), split_unit(stem)[0] or _UNNAMED)
            level = levels.setdefault(same, same if role == "period" else text)
            if (earlier := families[stem].setdefault(level, column)) != column:
                clashes[stem] = [earlier, column]
            break
    for found in families.values():
        # Beside AUC_T and AUC_R, or AUC1 and AUC2, AUC_D is a difference and no third treatment.
        spoken, numbered = ({*pair} <= set(map(identity, found)) for pair in ("TR", "12"))
        for level in [k for k in found if not spoken_code(k) and identity(k) not in named]:
            if spoken or (numbered and not level.isdecimal()):
                del found[level]
    sets = {stem: found for stem, found in families.items() if _is_set(found, role)}
    for stem in (stem for stem in clashes if stem in sets):
        raise Refusal.layout(
            f"The columns {quoted(clashes[stem])} seem to be the same. Rename one."
        )
    return sets


def _level(text: str, role: str, named: set[str]) -> str | None:
    """The period or the treatment that part of a column's name stands for, if any."""
    if role == "period":
        number = period_number(text)
        return None if number is None else str(number)
    usual = spoken_code(text) or re.fullmatch(r"[A-Fa-f1-9]", text)
    return identity(text) if usual or identity(text) in named else None


def _is_set(columns: Mapping[str, str], role: str) -> bool:
    """AUC4 and AUC8 are partial areas, and AUCt and AUCi are two metrics: neither is a set."""
    numbers = sorted(int(level) for level in columns if level.isdecimal())
    counted = numbers == list(range(1, len(numbers) + 1))
    return len(columns) > 1 and (counted if role == "period" or numbers else True)


def _cuts(name: str) -> Iterator[tuple[str, str]]:
    """The ways to read a name as a stem and a level, the longest level first."""
    if len(name) > 80:
        return
    yield "", re.sub(r"(?i)^(?:treatment|trt|formulation)[ _](?=[a-z])", "", name)
    for at in range(1, len(name)):
        left, right = name[:at], name[at:]
        apart = left[-1] in _EDGE or right[0] in _EDGE
        fused = metric(left) or logged(left) or (right.isdecimal() and left[-1].isalpha())
        if apart or fused:
            yield left.strip(_JOINS + "(["), right.strip(_EDGE)
    for at in range(len(name) - 1, 0, -1):
        if name[at] in _EDGE or is_measure(name[at:]):
            yield name[at:].strip(_JOINS), name[:at].strip(_EDGE)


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
