"""What each row of a concentration file is: a sample, a dose, or something to pass over."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from belib.errors import Refusal, option, quote, quoted, rows
from belib.findings import NOTE, WARNING
from belib.reading.columns.rows import exclusion_reasons
from belib.reading.columns.values import possible, raw_values
from belib.reading.context import Reading, Table
from belib.reading.names import logged
from belib.results import Array
from belib.study.cells import Problems, is_below_limit, is_missing, is_nd, is_positive
from belib.study.names import key


class Convention(NamedTuple):
    """In a column whose key matches ``columns``, a cell that passes ``test`` has this meaning."""

    meaning: str
    columns: str
    test: Callable[[str], object]


def _matches(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.I).fullmatch


_RAISED = _matches(r"y|yes|1([.,]0*)?|t|true")
# NONMEM adds 100 to MDV for a row that only its tables pass over. A copy of a sample is a sample.
_LOWERED = _matches(r"n|no|(10)?0([.,]0*)?|f|false|copy")
_BLQ_FLAGS = "blq|bql|blqfl|blqfn|cens|censored"
_CODED = f"evid|mdv|c|dtype|{_BLQ_FLAGS}"
CONVENTIONS = (
    # NONMEM, Monolix and Pumas
    Convention("event", "evid", is_positive),
    Convention("dose", "evid", _matches(r"[14]([.,]0*)?")),
    Convention("amount", "amt", is_positive),
    Convention("unobserved", "mdv", _RAISED),
    Convention("unobserved", "mdv", _matches(r"101([.,]0*)?")),
    Convention("comment", "c", _matches("c.*")),
    Convention("above", "cens", _matches(r"-1([.,]0*)?")),
    # Exports often leave the number empty or imputed, and say BLQ in another column.
    Convention("below", _BLQ_FLAGS, _RAISED),
    Convention("below", f"pcorres|pcstresc|avalc|{_BLQ_FLAGS}", is_below_limit),
    Convention("below", "dtype", _matches(r"(half|hlf)?l?loq|blq|bql|zero")),
    # Many files repeat the dose in every row. Some give it only where it was taken.
    Convention("dosing", "dose", is_positive),
)
_LIMITS = ("lloq", "alloq", "pclloq")
_ABOVE_RANGE = _matches(r"[>≥].*|a(?:lo?q|ul?o?q|ql)")
_COMMENTED = "commented out in the file"
# A negative value within this share of the highest may be the noise of an assay.
_SLIGHT = 0.05
# A sample that is marked BLQ is in doubt if its number is this many times the lowest that counts.
_WELL_ABOVE = 2
# The highest concentration of a study is so many times its lowest, at least and at most.
_SPANS = (3, 1e8)
_UNOBSERVED = "marked as missing in the file, though it has a value"
_NOTICES = {
    "samples-excluded": ("Samples that the file excludes are left out ({}).", NOTE),
    "samples-bridged": ("Missing samples are bridged by their neighbours ({}).", NOTE),
    "unclear-nd": ("ND is read as missing ({}). If it means not detected, write BLQ.", WARNING),
    "zeros-bridged": (
        "Values of zero that the file marks as missing, or comments out, are bridged ({}). "
        "If they are below the limit, that overstates the areas: flag them in a column CENS.",
        WARNING,
    ),
    "marked-below": ("Values that the file puts below the limit count as zero ({}).", NOTE),
    "samples-repeated": ("Repeated samples are counted once ({}).", NOTE),
}


def marking_columns(table: Table) -> list[str]:
    """The columns that ``read_rows`` takes into account."""
    names = "|".join([*(convention.columns for convention in CONVENTIONS[:-1]), *_LIMITS])
    # An amount in every row is the size of the dose, and marks nothing.
    sizes = [name for name in table.named("amt") if table.passing(name, is_positive).all()]
    return [name for name in table.columns if re.fullmatch(names, key(name)) and name not in sizes]


def read_rows(profile: Array, reading: Reading) -> pd.DataFrame:
    """The meaning of each row.

    ``sample`` and ``dose`` say what it records. ``concentration`` is 0 below the limit and NaN if
    there is none. A sample is to be passed over if it is ``unobserved``, or if the file gives a
    ``reason`` to exclude it; its value is read all the same. ``stated`` is the number in the
    file, whatever marks it.
    """
    table, column, problems = reading.table, reading.roles["concentration"], reading.problems
    marked = _marks(table, column, reading)
    # Modellers comment out what is censored, which is zero all the same. A profile that is
    # commented out as a whole keeps its dose, so that its values can be listed.
    whole = np.bincount(profile, ~marked["comment"] & ~table.events)[profile] == 0
    marked["comment"] &= whole | marked["event"] | ~marked["below"]
    reasons = exclusion_reasons(table, column)
    reasons[(reasons == "") & marked["comment"]] = _COMMENTED
    not_detected = table.passing(column, is_nd)
    idle = marked["event"] | marked["unobserved"] | (reasons != "")
    above = (marked["above"] | table.passing(column, _ABOVE_RANGE)) & ~idle
    values = np.full(len(idle), np.nan)
    for part, faults in ((~(idle | above), problems), (idle, Problems())):
        if part.any():
            values[part] = _concentrations(table.keep(part), column, reading.request.scale, faults)
    below = marked["below"] | _under_stated_limit(table, values, reading)
    if (negative := (values < 0) & ~idle & ~marked["below"]).any():
        _negative(values, negative, reading)
    if above.any():
        problems.add(
            f"The concentration is above the range of the assay in {rows(table.cells.index[above])}"
            ", so Cmax is not known. Give the result of the repeated assay."
        )
    stated, values = values, np.where(below | not_detected, 0, np.maximum(values, 0))
    dose, sample = _doses(table, marked, values, profile)
    dose &= whole | ~marked["comment"]
    columns = {"row": table.cells.index, "profile": profile, "sample": sample, "dose": dose}
    columns |= {"concentration": values, "reason": reasons, "not_detected": not_detected & ~below}
    columns |= {"stated": stated, "unobserved": (marked["unobserved"] | not_detected) & ~below}
    return pd.DataFrame(columns)


def _concentrations(table: Table, column: str, scale: str, problems: Problems) -> Array:
    if scale == "raw" and not logged(column):  # a negative one may be noise
        return possible(table.numbers(column, problems, below_limit=0.0), problems).to_numpy()
    values = raw_values(table, column, column, scale, problems)
    found = values[values > 0]
    if scale != "raw" and len(found) and not _SPANS[0] < found.max() / found.min() < _SPANS[1]:
        problems.add(
            f"As logarithms, the values of {quote(column)} make no curves. If they are none, give "
            f"{option('scale', 'raw')}."
        )
    return values


def usable(samples: pd.DataFrame, count: int, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """The samples, with NaN for any to pass over, and the file's reason to exclude each profile.

    One that is not used as ``stated`` has the code of that ``doubt``, and any ``reason``.
    """
    values, reasons = samples["concentration"], samples["reason"]
    dosed = (samples[["time", "nominal_time"]] > 0).all(axis=1) & values.notna()
    passed_over = samples["unobserved"] | (reasons != "")

    def in_profile(marked: pd.Series) -> pd.Series:
        return marked.groupby(samples["profile"]).transform("any")

    emptied = ~in_profile(dosed & ~passed_over)
    # Modellers mask their zeros, and ND may mean "not detected". If nothing else is left, the
    # profile had no drug, and must not pass for a dropout.
    masked = dosed & passed_over & reasons.isin(["", _COMMENTED])
    blank = emptied & masked & ~in_profile(dosed & (values > 0))
    # A profile that the file excludes as a whole is still measured, so that it can be listed.
    stated = emptied & dosed & (reasons != "") & ~blank
    named = reasons[stated].groupby(samples["profile"]).first().reindex(range(count), fill_value="")
    excluded = (reasons != "") & ~blank & ~in_profile(stated)
    hidden_zero = masked & (values == 0) & ~blank & ~samples["not_detected"]
    hidden = samples["unobserved"] & (values > 0) & ~excluded & ~in_profile(stated)
    reasons = reasons.where(excluded, "").mask(hidden, _UNOBSERVED)
    values = values.mask(excluded | (samples["unobserved"] & ~blank))
    if not (values > 0).any():
        column = reading.roles["concentration"]
        raise Refusal.data(f"The column {quote(column)} has no quantifiable value.")
    zeroed = (values == 0) & (samples["stated"] > _WELL_ABOVE * values[values > 0].min())
    doubts = {
        "unclear-nd": values.isna() & samples["not_detected"],
        "zeros-bridged": hidden_zero,
        "samples-excluded": excluded | hidden,
        "marked-below": zeroed,
    }
    samples = samples.assign(
        stated=samples["stated"].where(zeroed, samples["concentration"]),
        concentration=values,
        reason=reasons,
        doubt=np.select(list(doubts.values()), list(doubts), ""),
    )
    copies = samples.duplicated(["profile", "time", "concentration"]) & values.notna()
    found = doubts | {
        "samples-bridged": values.isna() & (reasons == ""),
        "samples-repeated": copies,
    }
    for code, (text, severity) in _NOTICES.items():
        reading.point_to(samples["row"][found[code]], code, text, severity)
    return samples[~copies], named.tolist()


def _marks(table: Table, values: str, reading: Reading) -> dict[str, Array]:
    marked = {c.meaning: np.zeros(len(table.cells), dtype=bool) for c in CONVENTIONS}
    for column in table.columns:
        known = np.zeros(len(table.cells), dtype=bool)
        for meaning, names, test in CONVENTIONS:
            if re.fullmatch(names, key(column)) and (column != values or meaning == "below"):
                passing = table.passing(table.find(column), test)
                marked[meaning] |= passing
                known |= passing
        if re.fullmatch(_CODED, key(column)) and column != values:
            known |= table.passing(column, is_missing) | table.passing(column, _LOWERED)
            if (known.any() or key(column) == "dtype") and len(odd := table.cells[column][~known]):
                reading.warn(
                    "unknown-mark",
                    f"The column {quote(column)} has {quoted(odd, most=3)} in {rows(odd.index)}, "
                    "which is no usual code, and is taken to mark nothing.",
                    rows=odd.index,
                )
    return marked


def _under_stated_limit(table: Table, values: Array, reading: Reading) -> Array:
    under = np.zeros(len(values), dtype=bool)
    for limit in table.named(*_LIMITS):
        under |= values < table.numbers(limit).to_numpy()
        # Imputed values are all alike. Many different ones suggest a limit in another unit.
        if len(np.unique(values[under & (values > 0)])) > max((values > 0).sum() / 3, 3):
            reading.warn(
                "mostly-under-limit",
                f"Over a third of the concentrations are under the limit in {quote(limit)}, and "
                "count as zero. Check that both are in one unit.",
            )
    return under


def _doses(
    table: Table, marked: dict[str, Array], values: Array, profile: Array
) -> tuple[Array, Array]:
    """Which rows record a dose, and which a sample."""
    if table.named("evid"):
        return marked["dose"], ~marked["event"]

    def count(mark: Array) -> Array:
        """How often a mark occurs in each row's profile; 0 if it describes the whole profile."""
        counts = np.bincount(profile, mark)
        return np.where(counts < np.bincount(profile) / 2, counts, 0)[profile]

    # Beside a measured value, a lone amount may only be a heading for its profile.
    bare = marked["amount"] & (count(marked["amount"]) > 0) & ~(values > 0)
    either = marked["amount"] | marked["dosing"]
    return bare | (either & (count(either) > 1)), ~bare


def _negative(values: Array, negative: Array, reading: Reading) -> None:
    lines, column, rules = reading.table.cells.index, reading.roles["concentration"], reading.rules
    gross = negative & (-values > _SLIGHT * np.nanmax(values))
    if rules.negative == "zero" and not gross.any():
        where = rows(lines[negative])
        reading.note(
            "negative-as-zero", f"Negative concentrations count as zero, as asked ({where})."
        )
        return
    remedy = (
        "That is too far below zero for noise. Give concentrations on their own scale, BLQ for any "
        "below the limit, and NA for any that is missing."
        if gross.any()
        else f"If that is noise about zero, give {rules.spell(negative='zero')}. If it is a code, "
        "write BLQ or NA."
    )
    concerned = gross if gross.any() else negative
    reading.problems.add(
        f"The column {quote(column)} is negative in {rows(lines[concerned])}, down to "
        f"{values[concerned].min():.3g}. {remedy}"
    )
