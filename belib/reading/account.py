"""What was made of each column of a file."""

from collections.abc import Collection

from belib.reading.columns.rows import exclusion_columns
from belib.reading.concentrations.times import UNIT_COLUMNS
from belib.reading.context import Table
from belib.reading.names import UNITS, is_tmax
from belib.study.account import DOUBTED, HEEDED, UNUSED, Use
from belib.study.profiles import NcaResult
from belib.study.study import Study

# What each doubt takes a column for.
_MAY_BE = {
    "possible-flag": "may mark exclusions",
    "possible-dose": "may be the dose",
    "possible-metric": "may be an endpoint",
    "possible-groups": "may be a group or a stage",
    "possible-time": "may be the actual time",
    "possible-concentration": "may be the concentration",
    "mixed-conditions": "parts the study",
    "confounded-column": "varies with the treatment",
    "unsaved-formulas": "has no saved values",
}


def account(
    table: Table, read: Study | NcaResult, unused: Collection[str], marks: Collection[str] = ()
) -> dict[str, Use]:
    """The use of each column that plays no role. ``marks`` are those that describe samples."""
    doubted = {n.column: Use(DOUBTED, _MAY_BE[n.code]) for n in read.notices if n.column}
    excluding = exclusion_columns(table, *table.columns)
    measures = read.measures if isinstance(read, Study) and read.profiles is None else {}
    endpoints = read.endpoints if isinstance(read, Study) and measures else ()

    def use(name: str) -> Use:
        if name in excluding:
            return Use(HEEDED, "marks exclusions")
        if name in measures and (measures[name].describes or measures[name].usual):
            return Use(HEEDED, "checks the study")
        if name in measures and is_tmax(name):
            return Use(HEEDED, "is described")
        if name in unused:
            return Use(UNUSED)
        if name in table.named(*UNITS, *UNIT_COLUMNS):
            return Use(HEEDED, "gives a unit")
        return Use(HEEDED, "marks doses or samples" if name in marks else "holds values")

    others = (name for name in table.columns if name not in (*read.mapping.values(), *endpoints))
    return {name: doubted.get(name) or use(name) for name in others}
