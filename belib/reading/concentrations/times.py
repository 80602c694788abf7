"""The times of the samples in a concentration file, on one clock and in one unit."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from belib.errors import quote, quoted, rows
from belib.findings import NOTE
from belib.reading.columns.values import possible
from belib.reading.context import Columns, Reading, Table, naming
from belib.reading.names import DOSE_STAMPS
from belib.results import Array
from belib.study.cells import Problems, as_text, is_missing
from belib.study.names import key

_HOURS_IN = {"min": 1 / 60, "h": 1.0, "d": 24.0}
_UNIT = re.compile(r"(min)(?:ute)?s?|(h)(?:r|our)?s?|(d)(?:ay)?s?", re.I)
_TIME = re.compile(r"([-+−]?[\d.,]*\d) ?\(?([a-z]+)?\.?\)?(?: ?post[- ]?dose)?", re.I)
_PREDOSE = re.compile(r"pre(?:[- ]?dose)?", re.I)
_PREDOSE_LABEL = re.compile(r"(?:.*\W)?pre[- ]?dose(?:\W.*)?", re.I)
_LABELS_WITHIN = 200
_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_DURATION = re.compile(
    rf"(-)?P(?=.*\d)(?:{_AMOUNT}D)?(?:T(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?", re.I
)
_HOURS_AND_MINUTES = re.compile(r"(-)?()(\d+):([0-5]\d)(?::([0-5]\d))?")
_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*")
_SECONDS_IN = (86_400, 3_600, 60, 1)
UNIT_COLUMNS = ("timeunit", "timeunits", "timeu", "rrltu", "frltu")
# These hold hours in some files, and the number of the sample in others.
_MAY_COUNT = ("pctptnum", "timepoint")
# A deviation of less than this share of the whole schedule hardly moves an area.
_SLIP = 0.02


def is_time(text: str) -> bool:
    """Whether a text is a time after the dose: ``0.5``, ``30 min`` or ``Pre-dose``."""
    match = _TIME.fullmatch(text)
    return bool(not match[2] or _unit(match[2])) if match else bool(_PREDOSE.fullmatch(text))


def with_times(records: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, str]:
    """The records with their actual and nominal times, and the unit of time."""
    table, roles = reading.table, reading.roles
    role = "time" if "time" in roles else "nominal_time"
    with Problems() as unread:  # what follows would report the same rows again
        time, unit = read_times(table, roles[role], unread)
        if key(roles[role]) in _MAY_COUNT and not unit and role not in reading.request.columns:
            _refuse_counter(time, roles[role], reading.request.columns, unread)
    if "time" not in roles:
        reading.note(
            "nominal-times", "The file has no actual sampling times, so the nominal ones are used."
        )
    both = roles.keys() >= {"time", "nominal_time"}
    nominal = _nominal_times(time, reading) if both else time
    time = _before_dose_as_labelled(time, nominal, records["profile"], reading)
    nominal = nominal if both else time
    used = records["concentration"].notna() & ~records["unobserved"] & (records["reason"] == "")
    untimed = ((records["sample"] & used) | records["dose"]) & np.isnan(time)
    if (lost := untimed & np.isnan(nominal)).any():
        reading.problems.add(
            f"No time can be read in {rows(records['row'][lost])}. Give the time after dose."
        )
    if untimed.any():
        where = rows(records["row"][untimed])
        reading.note(
            "nominal-time-used", f"The nominal time stands in for a missing actual time ({where})."
        )
    time = np.where(np.isnan(time), nominal, time)
    return records.assign(time=time, nominal_time=np.where(np.isnan(nominal), time, nominal)), unit


def _before_dose_as_labelled(
    time: Array, nominal: Array, profile: pd.Series, reading: Reading
) -> Array:
    """A profile's only pre-dose sample is at time 0, if it has no time or the previous dose's."""
    table, labelled = reading.table, nominal == 0
    for column in table.columns:
        if any(map(_PREDOSE_LABEL.fullmatch, table.cells[column].iloc[:_LABELS_WITHIN].unique())):
            labelled |= table.passing(column, _PREDOSE_LABEL.fullmatch)
    others = pd.Series(np.where(labelled, np.nan, time)).groupby(profile)
    first, last = (others.transform(end).to_numpy() for end in ("min", "max"))
    alone = (np.bincount(profile, labelled)[profile] == 1) & (first > 0)
    # The last trough of a dosing interval may be called pre-dose too, but it ends its curve.
    late = (time > last) & (~profile.duplicated().to_numpy() | (time > 2 * last))
    moved = labelled & alone & (late | np.isnan(time))
    text = "The pre-dose sample is taken to be at time 0, as the file labels it ({})."
    reading.point_to(table.cells.index[moved], "labelled-pre-dose", text, NOTE)
    return np.where(moved, 0, time)


def dose_stamps(table: Table, column: str) -> str | None:
    """If a column has dates with times, the other such column that has those of the dose."""

    def stamped(name: str) -> bool:
        first = next((cell for cell in table.cells[name] if not is_missing(cell)), "")
        return _STAMP.fullmatch(first) is not None

    others = [name for name in table.columns if name != column] if stamped(column) else []
    known = [name for name in table.named(*DOSE_STAMPS) if name in others and stamped(name)]
    if known:
        return known[0]
    counts = {name: table.cells[name].nunique() for name in others if stamped(name)}
    fewer = [name for name, count in counts.items() if count < table.cells[column].nunique() / 3]
    # Of the start of the study and that of each period, the second varies more.
    return max(fewer, key=counts.__getitem__, default=None)


def _hours_since(table: Table, column: str, start: str) -> Array:
    taken, given = (
        pd.to_datetime(
            table.cells[name].where(table.passing(name, _STAMP.fullmatch)),
            format="ISO8601",
            errors="coerce",
        )
        for name in (column, start)
    )
    return ((taken - given) / pd.Timedelta(hours=1)).to_numpy()


def _nominal_times(actual: Array, reading: Reading) -> Array:
    """The nominal times if they agree with the actual ones, and otherwise those."""
    table, roles = reading.table, reading.roles
    nominal, _ = read_times(table, roles["nominal_time"], Problems())
    both = (actual > 0) & (nominal > 0)
    apart = np.abs(np.log(actual[both] / nominal[both])) > np.log(1.5)
    if apart.sum() > len(apart) / 5:
        far = f"{quote(roles['nominal_time'])} are far from those in {quote(roles['time'])}"
        reading.note("nominal-times-unused", f"The times in {far}, and are not used.")
        return actual
    # Early samples are often late by half their time, and a running clock is no schedule.
    slips = apart & (np.abs(actual - nominal)[both] > _SLIP * nominal[both].max(initial=0))
    if key(roles["time"]) != "tad" and key(roles["nominal_time"]) != "nfrlt":
        reading.point_to(
            table.cells.index[both][slips],
            "time-slip",
            "The actual time is far from the nominal one in {}. Check it, since areas are "
            "computed from the actual times.",
        )
    return nominal


def _refuse_counter(times: Array, column: str, columns: Columns, problems: Problems) -> None:
    distinct = np.unique(times[~np.isnan(times)])
    whole = len(distinct) > 3 and not (distinct % 1).any()
    if whole and (distinct[0] > 0 or np.ptp(np.diff(distinct)) == 0):
        problems.add(
            f"The column {quote(column)} seems to number the samples, not to time them. Name the "
            f"column of times with {naming(columns, time='COLUMN')}, even if it is this one."
        )


def _refuse_times_of_day(table: Table, column: str, problems: Problems) -> None:
    """1:30 is the time since the dose only where the column starts at 0:00, or passes 24:00."""
    cells = table.cells[column].unique()
    hours = [
        float(_number_and_unit(cell)[0]) for cell in filter(_HOURS_AND_MINUTES.fullmatch, cells)
    ]
    if (hours and hours[0] > 0 and max(hours) < 24) or any(map(_STAMP.fullmatch, cells[:1])):
        problems.add(
            f"The column {quote(column)} has {quoted(cells, most=2)}, which could be times of day. "
            "Give the hours since the dose, or the date and time of each sample and of its dose."
        )


def _unit(text: str) -> str:
    match = _UNIT.fullmatch(text)
    return match[match.lastindex or 0].casefold() if match else ""


def _number_and_unit(cell: str) -> tuple[str, str]:
    # ISO 8601, as in PT1H30M; or 1:30.
    if duration := _DURATION.fullmatch(cell) or _HOURS_AND_MINUTES.fullmatch(cell):
        sign, *amounts = duration.groups("0")
        parts = zip(amounts, _SECONDS_IN, strict=True)
        hours = sum(float(amount.replace(",", ".") or 0) * size for amount, size in parts) / 3_600
        return as_text(-hours if sign == "-" else hours), "h"
    match = _TIME.fullmatch(cell)
    if not is_time(cell) or (match and match[1] == cell):
        return cell, ""
    return (match[1], _unit(match[2] or "")) if match else ("0", "")


def read_times(table: Table, column: str, problems: Problems) -> tuple[Array, str]:
    """Each row's time, and the unit in the cells, beside them or above. Several become h."""
    if column in table.time_formats:  # SAS stores every time in seconds
        return table.numbers(column, problems).to_numpy() / 3_600, "h"
    if start := dose_stamps(table, column):
        return _hours_since(table, column, start), "h"
    _refuse_times_of_day(table, column, problems)
    split = lru_cache(maxsize=None, typed=True)(_number_and_unit)
    numerals, stated = zip(*map(split, table.cells[column].tolist()), strict=True)
    numbers = table.with_column(column, numerals).numbers(column, problems)
    numbers = possible(numbers, problems)
    heading = table.units.get(column, "")
    units = np.array(stated, dtype=object)
    for beside in table.named(*UNIT_COLUMNS)[: 0 if heading else 1]:
        spelt = ["" if is_missing(cell) else _unit(cell) or cell for cell in table.cells[beside]]
        units = np.where(units == "", np.array(spelt, dtype=object), units)
    timed = (numbers.abs() > 0).to_numpy()
    if not units[timed].any():
        return numbers.to_numpy(), heading
    units[units == ""] = _unit(heading)
    if len(found := set(units[timed])) == 1:
        return numbers.to_numpy(), found.pop()
    hours = pd.Series(units).map(_HOURS_IN).to_numpy(dtype=float)
    if (unknown := timed & np.isnan(hours)).any():
        problems.add(
            f"The times are in {quoted(sorted(found & _HOURS_IN.keys()))}, but not in "
            f"{rows(table.cells.index[unknown])}. Give every time a unit, or none."
        )
    return numbers.to_numpy() * np.nan_to_num(hours, nan=1), "h"
