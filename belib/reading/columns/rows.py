"""What each row is: whose it is, and whether it is a summary, a duplicate or marked as excluded."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from belib.errors import option, quote, quoted, rows
from belib.findings import warning
from belib.reading.context import Columns, Table, naming
from belib.reading.names import CDISC_FLAGS, CDISC_REASON, EXCLUDING, EXCLUSIONS, metric
from belib.results import Array
from belib.study.cells import Problems, is_missing, is_numeral
from belib.study.names import key

_SUMMARY = re.compile(
    r"(?:geo|geometric|g|arithmetic|arith|ls|overall|grand|harmonic)?"
    r"(?:means?|median|average|avg|total|sum|stdev|stddev|standarddeviation|minimum|maximum|count)"
    r"(?:t|r|test|ref|reference)?|(?:geo|geometric)?(?:cvpct|pctcv|cvpercent)"
)
# These could also be a subject's initials, so they count only beside one of the above.
_SHORT_SUMMARY = re.compile(r"n|sd|se|sem|cv|gm|min|max|range|var|variance|q[13]|geo(?:cv|sd)")
# So many rising numbers for one dose are the times of its samples.
_LEAST_TIMES = 5
_NO = re.compile(r"no?|0|0[.,]0|f|false|included?|keep|ok|not excluded", re.I)
YES = re.compile(r"y|yes|1|1[.,]0|t|true|x|excluded?", re.I)


def refuse_blanks(keys: pd.DataFrame, roles: Iterable[str], problems: Problems) -> None:
    """Every row of ``Table.role_cells`` must have a label for these roles."""
    for role in roles:
        if len(blank := keys["row"][keys[role] == ""]):
            problems.add(f"The {role} is missing in {rows(blank)}. Fill it in.")


def without_summaries(table: Table, roles: Mapping[str, str]) -> Table:
    """Drop the rows of means and totals that spreadsheets carry below the data."""
    design = [roles[role] for role in ("sequence", "period", "treatment") if role in roles]
    # Without a subject, a row is known by its first word: its numbers may be totals.
    labels = table.cells[roles["subject"]]
    for name in (*design, table.columns[0]):
        labels = labels.mask((labels == "") & ~table.passing(name, is_numeral), table.cells[name])
    words = [label for label in labels.unique() if not label.isdecimal()]
    sure = {label for label in words if _SUMMARY.fullmatch(key(label))}
    if not sure:
        return table
    short = labels.isin([label for label in words if _SHORT_SUMMARY.fullmatch(key(label))])
    summary = labels.isin(sure) | short
    notice = f"Skipped as summaries: {quoted(labels[summary])} in {rows(labels.index[summary])}."
    if len(alike := labels[short & bool(design) & (table.cells[design] != "").all(axis=1)]):
        notice += f" If {quoted(alike)} is a subject, change the ID."
    skipped = warning("summary-rows", notice, serious=len(alike) > 0, rows=labels.index[summary])
    return table.keep(~summary).noting(skipped)


def exclusion_columns(table: Table, *names: str) -> list[str]:
    """The columns that exclude rows, or the values of these names. Reasons come before flags."""
    own = (stem + word for stem in filter(None, map(key, names)) for word in EXCLUDING)
    reasons = [column for column in table.columns if CDISC_REASON.fullmatch(key(column))]
    return [*table.named(*EXCLUSIONS, *own), *reasons, *table.named(*CDISC_FLAGS)]


def exclusion_reasons(table: Table, *names: str) -> Array:
    """Why the file excludes each row, or its value of this name; empty where it does not."""
    reasons = np.full(len(table.cells), "", dtype=object)
    for column in exclusion_columns(table, *names):
        table.require_saved(column)
        cells = table.cells[column]
        stated = cells.map({cell: _reason(cell) for cell in cells.unique()})
        reasons = np.where(reasons == "", stated.to_numpy(dtype=object), reasons)
    return reasons


def _reason(cell: str) -> str:
    if is_missing(cell) or _NO.fullmatch(cell):
        return ""
    return "marked as excluded in the file" if YES.fullmatch(cell) else str(cell)


def refuse_duplicates(
    keys: pd.DataFrame,
    slots: pd.Series,
    others: pd.DataFrame,
    problems: Problems,
    what: str,
    columns: Columns | None = None,
) -> None:
    """Refuse rows that share a slot, and point to a column that tells them apart."""
    twice = slots.duplicated(keep=False)
    if not twice.any():
        return
    first = keys[slots == slots[twice].iloc[0]]
    more = slots[twice].nunique() - 1
    remedy = "Keep one, or correct the subject or the period."
    if "period" not in keys and "period" in what:
        remedy = f"Keep one, or name the periods with {option('columns', {'period': 'COLUMN'})}."
    for column in others:
        cells = others.loc[slots.index, column]
        if not pd.DataFrame({"slot": slots, "cell": cells}).duplicated().any() and (
            choice := _told_apart(str(column), cells, slots, "period" in keys, columns)
        ):
            remedy = f"The column {quote(column)} tells them apart: {choice}."
            break
    problems.add(
        f"Subject {quote(first['subject'].iloc[0])} has a duplicate {what}, in "
        f"{rows(first['row'])}{f'; there are {more} more such cases' if more else ''}. {remedy}"
    )


def _told_apart(
    name: str, cells: pd.Series, slots: pd.Series, has_periods: bool, columns: Columns | None
) -> str:
    """What to do about a column that differs within every slot. Its values say what it is."""
    own = cells[slots == slots.mode()[0]]
    times = pd.to_numeric(own.str.replace(",", "."), errors="coerce")
    rising = len(own) >= _LEAST_TIMES and times.is_monotonic_increasing
    if columns is not None and rising and times.diff().nunique() > 1:
        return f"for samples, give {naming(columns, time=name, concentration='COLUMN')}"
    if columns is not None and any(map(metric, own)):
        return f"for a row of each metric, give {naming(columns, parameter=name, value='COLUMN')}"
    if cells.nunique() > min(10, len(own) + 1):
        return ""
    choice = f"choose with {option('where', {name: str(cells.iloc[0])})}"
    return choice if has_periods else f"{choice}, or use {naming(columns or {}, period=name)}"
