"""How a table of concentrations is known, with a row for each sample or for each profile."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from belib.errors import Refusal, quote, quoted
from belib.findings import note
from belib.reading.columns.layouts import grouped
from belib.reading.columns.roles import absent, likely_roles, match_roles
from belib.reading.columns.rows import without_summaries
from belib.reading.concentrations.times import dose_stamps, is_time
from belib.reading.context import Columns, Table
from belib.reading.names import DOSE_STAMPS, ROLES, SAMPLE_ROLES, SAMPLE_STAMPS, metric
from belib.study.cells import is_missing
from belib.study.names import key, split_unit

CONCENTRATION_ROLES = {**ROLES, **SAMPLE_ROLES}

# More than the periods of any usual design, whose columns may be numbered too.
_LEAST_SAMPLES = 6
_LEAST_SUBJECTS = 3


def holds_concentrations(table: Table, columns: Columns | None = None) -> bool:
    """Whether a table holds samples over time, and not metrics."""
    given = {role: name for role, name in (columns or {}).items() if role in SAMPLE_ROLES}
    if given:
        return any(given.values())
    if _is_wide(table) or _subjects_across(table):
        return True
    times, vague = _times(table), table.named(*SAMPLE_ROLES["concentration"].spellings)
    named = table.named(*SAMPLE_ROLES["concentration"].tiers[0], "pcstresn")
    subjects = table.named(*ROLES["subject"].spellings)
    if not times or named or not subjects:
        return bool(times and named)
    # A time of dosing beside a "value" is no profile: a profile has many times for each subject.
    counts = table.cells.groupby(subjects[0])[times[0]].nunique()
    return bool(counts.median() > 4 and (vague or not any(map(metric, table.columns))))


def with_roles(table: Table, columns: Columns) -> tuple[Table, dict[str, str]]:
    """The table with a row for each sample and no summaries, and the column of each role."""
    if "subject" not in columns and "concentration" not in columns and _subjects_across(table):
        table = _one_row_per_subject(table)
    elif _is_wide(table) and not SAMPLE_ROLES.keys() & columns.keys():
        table = _one_row_per_sample(table)
    known = dict(CONCENTRATION_ROLES)
    # Race beside Ethnicity needs no choice: only a comparison of populations would ask for one.
    usual = likely_roles(table, {}, {"population": known["population"]})
    if "population" not in columns and not usual:
        del known["population"]
    roles = match_roles(table, columns, known, ("subject", "concentration"))
    for column in table.named(*SAMPLE_STAMPS):
        if "time" not in {*roles, *columns} and dose_stamps(table, column) in table.named(
            *DOSE_STAMPS
        ):
            roles["time"] = column
    if "time" not in roles and "nominal_time" not in roles:
        raise absent(table, ["time"], known["time"], columns)
    table = without_summaries(table, roles)
    if table.cells.empty:
        raise Refusal.layout("The file has summaries only. Give each subject's own concentrations.")
    return table, roles


def _times(table: Table) -> list[str]:
    roles = (SAMPLE_ROLES["time"], SAMPLE_ROLES["nominal_time"])
    return table.named(*(name for role in roles for name in role.spellings), *SAMPLE_STAMPS)


def _subjects_across(table: Table) -> list[str]:
    """The columns of a table with a row for each time, which are numbered as subjects are."""
    if not _times(table) or table.named(*ROLES["subject"].spellings):
        return []
    numbered = (name for name in table.columns if re.search(r"\d", key(name)))
    families = grouped(numbered, lambda name: re.sub(r"\d+", "", key(name))).values()
    most = max(families, key=len, default=[])
    return most if len(most) >= _LEAST_SUBJECTS else []


def _one_row_per_subject(table: Table) -> Table:
    """Stack a column for each subject. One who has no value on a treatment did not take it."""
    cells, names = table.cells, _subjects_across(table)
    if twice := [name for name in names if name in table.repeated]:
        raise Refusal.layout(f"Several columns are named {quoted(twice)}. Give each subject one.")
    design = [c for role in ROLES.values() for c in table.named(*role.spellings)]
    rest, parts = cells.drop(columns=names), []
    for name in names:
        measured = pd.Series(~table.passing(name, is_missing), cells.index)
        taken = measured.groupby([cells[c] for c in design] or np.zeros(len(cells))).transform(
            "any"
        )
        parts.append(rest.assign(subject=split_unit(name)[0], concentration=cells[name])[taken])
    notice = note("wide", f"Each of {len(names)} columns was read as a subject's concentrations.")
    return replace(table, cells=pd.concat(parts).astype(object)).noting(notice)


def _is_wide(table: Table) -> bool:
    """Whether the samples lie side by side, with no finished metric beside them."""
    samples = max(len(_numbered(table, "c")), len(_headed_by_time(table)))
    return samples >= _LEAST_SAMPLES and not any(map(metric, table.columns))


def _one_row_per_sample(table: Table) -> Table:
    """Stack the columns C1…Cn with their times T1…Tn, or columns that are headed by a time."""
    cells, values, clocks = table.cells, _numbered(table, "c"), _numbered(table, "t")
    times: Mapping[str, pd.Series | str]
    if len(values) >= _LEAST_SAMPLES:
        if untimed := values.keys() - clocks.keys():
            raise Refusal.layout(
                f"The column {quote(values[min(untimed)])} has no column T{min(untimed)} with its "
                "times. Add it, or give one row per sample with a time and a concentration."
            )
        times = {column: cells[clocks[number]] for number, column in values.items()}
    else:
        times = _headed_by_time(table)
        _check_headings(table, times)
    rest = cells.drop(columns=[*times, *clocks.values()])
    parts = [rest.assign(time=time, concentration=cells[column]) for column, time in times.items()]
    stacked = pd.concat(parts).sort_index(kind="stable").astype(object)
    notice = note(
        "wide", f"Each row was read as a profile, with {len(times)} samples side by side."
    )
    return replace(table, cells=stacked).noting(notice)


def _numbered(table: Table, letter: str) -> dict[int, str]:
    matches = {column: re.fullmatch(rf"{letter}(\d+)", key(column)) for column in table.columns}
    return {int(match[1]): column for column, match in matches.items() if match}


def _headed_by_time(table: Table) -> dict[str, str]:
    """The time in each heading, which may go on to give the unit of concentration."""
    texts = {name: name if is_time(name) else split_unit(name)[0] for name in table.columns}
    return {column: text for column, text in texts.items() if is_time(text)}


def _check_headings(table: Table, times: Collection[str]) -> None:
    unread = [name for name in table.columns if name[0].isdigit() and name not in times]
    if unread := unread + [name for name in times if name in table.repeated]:
        raise Refusal.layout(
            f"The heading {quoted(unread)} does not give a time of its own. Head each column of "
            "concentrations with its time alone, such as 0.5 or 30 min."
        )
