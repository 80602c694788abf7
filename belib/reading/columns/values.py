"""A column of measurements as numbers on the raw scale, and whether they are plausible."""

import math
from typing import Any

import numpy as np
import pandas as pd

from belib.errors import option, quote, quoted, rows
from belib.findings import Finding, Other, objection, warning
from belib.reading.context import BASES, Reading, Table
from belib.reading.names import OWN_UNITS, UNITS, logged
from belib.results import Array
from belib.study.cells import Problems, is_below_limit, is_missing
from belib.study.names import key, spelling
from belib.study.study import places

_SCALE_BY_NAME = {"ln": "log", "log10": "log10"}
# Beyond these no unit would put a measurement. pandas reads a SAS zero as 5e-79.
_SMALLEST, _LARGEST = 1e-30, 1e30
# The natural log of any value below 500 million.
LARGEST_LOG = 20
# Pharmacokinetic metrics vary by more than this between subjects, and within them.
_LEAST_TOTAL_SD, _LEAST_WITHIN_SD = 0.12, 0.03
_SLIP, _SURE_SLIP, _GROSS_RATIO = 7, 500, 5
_NINES = (999, 9999, 99999, 999999)


def raw_values(table: Table, column: str, name: str, scale: str, problems: Problems) -> Array:
    """A column of the endpoint ``name`` with any logarithm undone. Below the limit is zero."""
    numbers = table.numbers(column, problems, below_limit=math.nan)
    base, lines = BASES[scale], numbers.index
    _check_name(name, scale, problems)
    if base is None:
        raw = possible(numbers.rename(name), problems).to_numpy(copy=True)
        if (wrong := raw < 0).any():
            logs = np.nanmax(np.abs(raw)) <= LARGEST_LOG
            problems.add(
                f"{quote(name)} is negative in {rows(lines[wrong])}, and a ratio needs positive "
                f"values. Correct it{f'; if they are logarithms, {_either_log()}' if logs else ''}."
            )
    else:
        with np.errstate(over="ignore"):
            raw = base ** numbers.to_numpy()
        if (wrong := (raw < _SMALLEST) | (raw > _LARGEST)).any():
            problems.add(
                f"The values of {quote(name)} in {rows(lines[wrong])} are too far from zero to "
                f"be logarithms. If they are not, use {option('scale', 'raw')}."
            )
    raw[wrong] = math.nan
    raw[table.passing(column, is_below_limit)] = 0.0
    return raw


def possible(values: pd.Series, problems: Problems) -> pd.Series:
    """The values with any that is vanishingly small as zero. A vast one is a problem."""
    size = np.abs(values.to_numpy())
    if (vast := size > _LARGEST).any():
        problems.add(
            f"{quote(values.name)} is impossibly large in {rows(values.index[vast])}. Correct it."
        )
    kept = np.select([vast, size < _SMALLEST], [math.nan, 0.0], values.to_numpy())
    return pd.Series(kept, values.index, name=values.name)


def _either_log() -> str:
    return f"give {option('scale', 'log')} for natural ones or {option('scale', 'log10')}"


def _check_name(name: str, scale: str, problems: Problems) -> None:
    stated = logged(name)
    needed = _SCALE_BY_NAME.get(stated[0]) if stated else None
    if needed and BASES[needed] != BASES[scale]:
        problems.add(
            f"By its name, {quote(name)} needs {option('scale', needed)}. "
            "Use that, or rename the column."
        )
    elif stated and scale == "raw":
        problems.add(f"By its name, {quote(name)} holds logarithms. If so, {_either_log()}.")


def one_unit(table: Table, values: str, what: str, problems: Problems) -> str | None:
    """The unit that a column of units gives to the column ``values``. Several are a problem."""
    own = OWN_UNITS.get(key(values), "?")
    others = {unit for name, unit in OWN_UNITS.items() if table.named(name)}
    for column in table.named(own, *(name for name in UNITS if name not in others))[:1]:
        cells = table.cells[column]
        units = {text.casefold(): text for text in cells.unique() if not is_missing(text)}
        if len(units) > 1:
            rarest = cells[cells.isin(units.values())].value_counts().index[-1]
            problems.add(
                f"The column {quote(column)} gives {what} in {quoted(units.values())} "
                f"(see {rows(cells.index[cells == rarest])}). Convert them to one unit."
            )
        return next(iter(units.values()), None)
    return None


def check_values(
    keys: pd.DataFrame, values: pd.Series, scale: str | None, reading: Reading, beside_raw: bool
) -> None:
    """Warn of values that look like logarithms, like a code, or like a slip of units.

    ``scale`` is None for values that belib computed. ``beside_raw`` says that another endpoint
    is plainly no logarithm, so that no one ``scale`` could suit both.
    """
    present = values.notna().to_numpy()
    if present.sum() < 4:
        return
    raw, lines = values.to_numpy()[present], keys["row"].to_numpy()[present]
    logs, subjects = np.log(raw), pd.factorize(keys["subject"].to_numpy()[present])[0]
    name, endpoint = quote(values.name), str(values.name)
    at = pd.Series(places(keys), dtype=object)[present]

    def without(marked: Array) -> dict[str, Any]:
        other = Other("without those values", {endpoint: dict.fromkeys(at[marked], math.nan)})
        return {"rows": lines[marked], "other": other}

    # The peak of a curve of logarithms is one too.
    peak = reading.request.computed and spelling(endpoint).metric == "cmax"
    if (scale == "raw" or (peak and not reading.request.scale_stated)) and _looks_logged(
        logs, subjects, endpoint
    ):
        reading.notices.append(_logged(endpoint, reading.request.scale_stated, beside_raw))
    if (base := BASES[scale or "raw"]) and logs.min() > 0 and np.median(logs) < 1:
        stated = {endpoint: dict(zip(at, (logs / math.log(base)).tolist(), strict=True))}
        text = f"The values of {name} are so small that they could be raw ones."
        reading.notices.note("may-be-raw", text, other=Other("if they are", stated))
    if scale not in ("raw", None) and logs.std(ddof=1) > 3:
        reading.warn(
            "looks-raw",
            f"The values of {name} vary too widely for logarithms. If they are not, give "
            f"{option('scale', 'raw')}.",
        )
    nines = np.isin(raw, _NINES)
    if scale == "raw" and (nines.sum() > 1 or raw.max() in _NINES):
        reading.warn(
            "all-nines",
            f"{name} is all nines in {rows(lines[nines])}. "
            "If that is a code for a missing value, write NA instead.",
            **without(nines),
        )
    for role in (role for role in ("treatment", "period", "group") if role in keys):
        typical = pd.Series(logs).groupby(keys[role].to_numpy()[present]).median()
        if (gap := np.exp(np.ptp(typical.to_numpy()))) > _GROSS_RATIO:
            reading.warn(
                "gross-difference",
                f"The values of {name} are about {gap:,.0f} times as high in {role} "
                f"{typical.idxmax()} as in {role} {typical.idxmin()}. Check their units.",
            )
            return
    if (slips := _slips(logs, subjects)).any():
        reading.warn(
            "far-values",
            f"Check the units and the decimal mark of {name} in {rows(lines[slips])}: "
            f"comparable values differ more than {_SLIP}-fold. All are kept.",
            **without(slips),
        )


def _logged(endpoint: str, stated: bool, beside_raw: bool) -> Finding:
    """Logarithms of logarithms hardly differ, so that mistake always favours a pass."""
    fact = f"values of {quote(endpoint)} look like logarithms"
    remedy = "put every endpoint on one scale" if beside_raw else _either_log()
    remedy = f"If they are, this analysis is wrong and too lenient: {remedy}."
    if stated:
        return warning("looks-logged", f"The {fact}. {remedy}")
    remedy += f" If they are not, give {option('scale', 'raw')}."
    return objection("looks-logged", f"the {fact}", remedy, endpoints=[endpoint]).as_notice()


def _looks_logged(logs: Array, subjects: Array, name: str) -> bool:
    values, total = np.exp(logs), logs.std(ddof=1)
    if values.max() > LARGEST_LOG or total < 1e-12:
        return False
    within = np.sqrt(pd.Series(logs).groupby(subjects).var().mean())
    # The log-likelihood by which a normal distribution of the values beats a lognormal one.
    evidence = len(logs) * (np.log(total / values.std(ddof=1)) + logs.mean())
    # So small an area is unusual in itself, which a small Cmax is not.
    needed = 0 if spelling(name).metric in ("auc", "partial-auc") else 3
    return bool(total < _LEAST_TOTAL_SD or within < _LEAST_WITHIN_SD or evidence > needed)


def _slips(logs: Array, subjects: Array) -> Array:
    """Which values are far from the subject's others or, if there are none, from everyone's."""
    by_subject = pd.Series(logs).groupby(subjects)
    spans = (by_subject.max().to_numpy() - by_subject.min().to_numpy())[subjects]
    alone = np.bincount(subjects)[subjects] == 1
    distances = np.abs(logs - np.median(logs))
    if alone.all():
        return distances > _threshold(distances)
    return np.where(alone, distances > _threshold(distances), spans > _threshold(spans[~alone]))


def _threshold(distances: Array) -> float:
    """Seven median distances are nearly five SDs, which chance seldom gives."""
    return float(np.clip(7 * np.median(distances), np.log(_SLIP), np.log(_SURE_SLIP)))
