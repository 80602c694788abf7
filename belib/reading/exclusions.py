"""Fourth stage: each dose's values as numbers, with those that are left out, and why."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from belib.errors import Refusal, check_choice, listing, option, quote, quoted
from belib.methods.nca.flags import CAUSE, cause_of_gap
from belib.reading.columns.labels import identity
from belib.reading.columns.layouts import Cells, Dose, Layout, grouped
from belib.reading.columns.rows import exclusion_reasons
from belib.reading.columns.values import raw_values
from belib.reading.context import Reading, Table
from belib.results import CARRY_OVER, MISSING, NAMED, NO_DRUG, UNMEASURABLE, Array, Exclusion
from belib.study.cells import Problems, as_text, is_nd
from belib.study.profiles import starts_high

_ZERO = "no drug: zero or below the limit of quantification"
_UNDETECTED = "no drug, if ND means not detected"
_PREDOSE_FRACTION = "predose_fraction"
# Tables saved by belib 0.2.0 and before have these words in place of causes. The first decides.
_SAVED = {
    "no quantifiable concentration after the dose": NO_DRUG,
    "no concentration above the baseline after the dose": NO_DRUG,
    "no rise above the pre-dose concentration": NO_DRUG,
    "an area of zero, which has no logarithm": NO_DRUG,
    "a concentration of zero, which has no logarithm": NO_DRUG,
    "pre-dose concentration above 5% of Cmax": CARRY_OVER,
    "no sample after the dose": UNMEASURABLE,
    "no sample to take the baseline from": UNMEASURABLE,
    "no terminal phase to extrapolate by": UNMEASURABLE,
}


class Values(NamedTuple):
    """Arrays with a row for each dose and a column for each endpoint.

    A value is left out where it has a reason, and then it has a cause too.
    """

    numbers: Array
    reasons: Array
    causes: Array

    @property
    def kept(self) -> Array:
        """The numbers, with NaN for those that are left out."""
        return np.where(self.reasons == "", self.numbers, np.nan)


def named_exclusions(exclude: object, doses: list[Dose]) -> list[Exclusion]:
    """The subjects, and the periods of subjects, that ``exclude`` names."""
    if exclude is None:
        return []
    subjects = grouped((dose for dose in doses if dose.subject), lambda dose: dose.subject)
    asked = stated_reasons(exclude, "subject, or subject/period,", next(iter(subjects)))
    named = {}
    with Problems() as problems:
        for entry, reason in asked.items():
            name = "/".join(map(as_text, entry)) if isinstance(entry, tuple) else as_text(entry)
            subject, _, occasion = (name, "", "") if name in subjects else name.rpartition("/")
            with problems.gather("In exclude: "):
                if (subject := subject.strip() or name) not in subjects:
                    check_choice("subject", subject, subjects)
                period = None if name in subjects else _period(occasion.strip(), subjects[subject])
                named[subject, period] = Exclusion.of(NAMED, subject, as_text(reason), period)
    return [e for e in named.values() if not e.period or (e.subject, None) not in named]


def stated_reasons(exclude: object, what: str, example: str) -> Mapping[Any, str]:
    """The option ``exclude``, which must give a reason for all that it names."""
    if isinstance(exclude, Mapping) and all(
        isinstance(reason, str) and reason.strip().upper() not in ("", "REASON")
        for reason in exclude.values()
    ):
        return exclude
    raise Refusal.option(
        f"Give each {what} a reason: {option('exclude', {example: 'REASON'})}, with the "
        "protocol's ground in place of REASON."
    )


def _period(occasion: str, doses: list[Dose]) -> int:
    """A period as the study numbers it, or else the one in which this treatment was given."""
    periods = [str(at + 1) for at in range(len(doses[0].planned))]
    turns = [
        d.period_no for d in doses if d.period_no and identity(d.treatment) == identity(occasion)
    ]
    if occasion in periods:
        return int(occasion)
    if len(turns) == 1 and not occasion.isdecimal():
        return turns[0]
    raise Refusal.option(
        f"Subject {quote(doses[0].subject)} has no period {quote(occasion)}. "
        f"The periods are {listing(periods) or 'unknown'}."
    )


def read_dose_values(layout: Layout, named: list[Exclusion], reading: Reading) -> Values:
    """Read the numbers. A fault in one that is excluded anyway is no problem."""
    doses, shape = layout.doses, (len(layout.doses), len(layout.endpoints))
    asked = {(entry.subject, entry.period): entry.reason for entry in named}
    by_name = [
        asked.get((d.subject, None)) or asked.get((d.subject, d.period_no), "") for d in doses
    ]
    reasons = np.array(by_name, dtype=object)[:, None].repeat(shape[1], axis=1)
    causes = np.where(reasons == "", "", NAMED).astype(object)
    numbers, doubtful = np.full(shape, np.nan), np.full(shape, False)
    for cells in (cells for cells in layout.cells if cells.name in layout.endpoints):
        column = layout.endpoints.index(cells.name)
        doubtful[cells.at, column] = cells.table.passing(cells.column, is_nd)
        marked = (cells.reasons != "") & (reasons[cells.at, column] == "")
        reasons[cells.at[marked], column] = cells.reasons[marked]
        excused = reasons[cells.at, column] != ""
        name = cells.column if cells.name in cells.column else cells.name
        for chosen, faults in ((~excused, reading.problems), (excused, Problems())):
            if chosen.any():
                part = cells.table if chosen.all() else cells.table.keep(chosen)
                numbers[cells.at[chosen], column] = raw_values(
                    part, cells.column, name, reading.request.scale, faults
                )
        if marked.any():
            found = _causes(
                cells, numbers[cells.at, column], trusted=bool(reading.request.computed)
            )
            causes[cells.at[marked], column] = found[marked]
    values = Values(numbers, reasons, causes)
    _mark_no_drug(values, doubtful, doses, reading)
    return values


def without_empty(
    names: list[str], values: Values, reading: Reading, *, named: bool
) -> tuple[list[str], Values]:
    """The endpoints that have any value, and their values. One that the user ``named`` must."""
    filled = [not np.isnan(column).all() for column in values.kept.T]
    empty = [name for name, any_value in zip(names, filled, strict=True) if not any_value]
    if empty == names or (empty and named):
        raise Refusal.too_few(
            f"There are no values of {quoted(empty)} to analyse: all are missing, zero or excluded."
        )
    if empty:
        reading.warn(
            "empty-endpoint",
            f"There are no values of {quoted(empty)}, which is not analysed.",
            endpoints=empty,
        )
    return [n for n in names if n not in empty], Values(*(array[:, filled] for array in values))


def is_nca_table(table: Table) -> bool:
    """Whether ``nca`` made this table, which is known even from a saved copy."""
    return _PREDOSE_FRACTION in table.columns


def _causes(cells: Cells, values: Array, *, trusted: bool) -> Array:
    """The cause of each exclusion that a table marks.

    Anyone can type in a file. So unless ``nca`` has just made the table, a cause counts only where
    the numbers bear it out, and any other exclusion is the user's own.
    """
    table = cells.table
    if CAUSE in table.columns:
        claimed = table.cells[CAUSE].to_numpy(dtype=object)
        alone = exclusion_reasons(table) == ""  # the profile is kept, but not this metric
        claimed = np.where(alone, list(map(cause_of_gap, values)), claimed)
    else:
        parts = (reason.split("; ") for reason in cells.reasons)
        earlier = (next((c for text, c in _SAVED.items() if text in own), "") for own in parts)
        claimed = np.array(list(earlier), dtype=object)
    if trusted:
        return claimed
    high = np.zeros(len(values), bool)
    if is_nca_table(table):
        high = starts_high(table.numbers(_PREDOSE_FRACTION)).to_numpy()
    borne_out = {NO_DRUG: ~(values > 0) | high, CARRY_OVER: high, UNMEASURABLE: np.isnan(values)}
    holds = np.any([(claimed == cause) & found for cause, found in borne_out.items()], axis=0)
    return np.where(holds, claimed, NAMED)


def _mark_no_drug(values: Values, doubtful: Array, doses: list[Dose], reading: Reading) -> None:
    """Zero has no logarithm. Where a dose has nothing above zero, its gaps are no drug as well."""
    numbers, reasons, causes = values
    barren = np.asarray(~(numbers > 0).any(axis=1, keepdims=True))
    zero = (numbers == 0) | (barren & (numbers == 0).any(axis=1, keepdims=True))
    # ND is "not done" where a subject never came, and could be "not detected" where one did.
    came = {dose.subject for dose, none in zip(doses, barren[:, 0], strict=True) if not none}
    dosed = np.array([[dose.subject in came or len(dose.planned) == 1] for dose in doses])
    undetected = barren & dosed & doubtful.any(axis=1, keepdims=True)
    for reason, found in ((_ZERO, zero), (_UNDETECTED, undetected)):
        found = found & (reasons == "")
        reasons[found], causes[found] = reason, NO_DRUG
    for found, meaning, other in (
        (reasons == _UNDETECTED, "no drug", "not done, write NA"),
        (doubtful & dosed & (reasons == ""), "missing", "not detected, write 0"),
    ):
        lines = [doses[at].row for at in np.flatnonzero(found.any(axis=1))]
        text = f"ND is read as {meaning} in {{}}. If it means {other}."
        reading.point_to(lines, "unclear-nd", text)


def listed_exclusions(
    doses: list[Dose], endpoints: list[str], values: Values, named: list[Exclusion]
) -> tuple[tuple[Exclusion, ...], list[tuple[object, ...]]]:
    """What was left out, each thing once, and then a row of ``Study.left_out`` for each value."""
    asked = {(entry.subject, entry.period) for entry in named}
    planned = {dose.subject: dose.planned for dose in doses if dose.period_no}
    lost = dict.fromkeys(d.subject for d in doses if d.subject and d.subject not in planned)
    exclusions = named + [
        Exclusion.of(MISSING, subject, "no values, and no sequence that can be told")
        for subject in lost
        if (subject, None) not in asked
    ]
    left_out: list[tuple[object, ...]] = []
    for at in np.flatnonzero((values.reasons != "").any(axis=1)):
        if not (dose := doses[at]).period_no:
            continue
        found = list(zip(endpoints, *(array[at] for array in values), strict=True))
        place = (dose.subject, dose.period_no, dose.code)
        left_out += [(*place, name, value, cause) for name, value, why, cause in found if why]
        if asked & {(dose.subject, None), (dose.subject, dose.period_no)}:
            continue
        own = [
            Exclusion.of(c, dose.subject, why, dose.period_no, n) for n, _, why, c in found if why
        ]
        whole = len(set(values.reasons[at])) == 1
        exclusions += [own[0]._replace(endpoint=None)] if whole else own
    # A period that has no row can be named too.
    present = {(dose.subject, dose.period_no) for dose in doses}
    for subject, _, period, _ in named:
        for turn, code in enumerate(planned.get(subject, ()), 1):
            if period in (None, turn) and (subject, turn) not in present:
                left_out += [(subject, turn, code, name, np.nan, NAMED) for name in endpoints]
    return tuple(exclusions), left_out
