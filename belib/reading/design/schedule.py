"""One study's doses take their treatment codes, then their periods, then their place in a plan."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from belib.errors import Refusal, listing, quote, quoted
from belib.findings import Notices, reservation
from belib.reading.columns.labels import (
    Coding,
    ask_for_sequences,
    code_treatments,
    identity,
    period_number,
    spell,
    spoken_code,
)
from belib.reading.columns.layouts import Dose, Request
from belib.reading.columns.roles import naming
from belib.reading.design.plans import Plan, one_each, subject_plans
from belib.reading.design.subjects import (
    grouped,
    labels_of,
    refuse_repeats,
    rows_of,
    settle_subjects,
)
from belib.reading.files.table import Columns
from belib.reading.files.text import MAX_PERIODS
from belib.stats.design import REFERENCE, sequence_name
from belib.study.cells import Problems, same_partition
from belib.study.names import key, kind_of

_TIMING = re.compile(
    r".*(?:period|visit|occasion|order|seq|phase|session|date|day|week).*|occ|p|group"
)
_DATE = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}.*|\d\d[a-z]{3}\d+", re.I)


def schedule(
    doses: list[Dose], others: pd.DataFrame, request: Request, noun: str, notices: Notices
) -> Coding:
    """Fill in each dose's ``code``, ``plan`` and ``turn``, and say how treatments were coded.

    ``others`` has the unused columns, by row of the file. ``noun`` is what is compared.
    """
    columns = request.columns
    with Problems() as problems:
        doses = settle_subjects(doses, notices, problems)
        refuse_repeats(doses, others, noun, problems)
        _number_repeats(doses, notices)
        if not labels_of(doses, "treatment"):
            _treatments_from_sequences(doses, columns, notices)
        with problems.gather():
            _number_periods(doses, _planned_periods(doses), notices)
        coding = code_treatments(
            (d.treatment for d in doses), request.test, request.reference, noun
        )
    for dose in doses:
        dose.code = coding.codes.get(dose.treatment, "")
    with Problems() as problems:
        plans = subject_plans(doses, coding, columns, notices, problems)
        _place(doses, plans, coding, columns, problems)
    if stray := [dose for dose in doses if dose.measured and not dose.period_no]:
        raise Refusal.data(f"The period of {rows_of(stray)} cannot be told. Fill it in.")
    if unused := sorted(coding.labels.keys() - {code for plan in plans.values() for code in plan}):
        raise Refusal.too_few(
            f"No subject has a value for the {noun} {quote(coding.labels[unused[0]])}."
        )
    doses = [dose for dose in doses if dose.period_no]
    _check_design(doses, set(plans.values()), columns, notices)
    # Rows with an empty period or treatment have only now found their place.
    with Problems() as problems:
        refuse_repeats(doses, others, noun, problems)
    if notices.has("order-unknown") and not columns.keys() & {"period", "sequence"}:
        _refuse_hidden_order(doses, others, coding, columns)
    _drop_idle_groups(doses, notices)
    return coding


def _number_repeats(doses: list[Dose], notices: Notices) -> None:
    """Beside sequences such as TRTR, the labels T1 and T2 are one product's two doses."""
    codes = {text: spoken_code(text) or "?" for text in labels_of(doses, "treatment")}
    orders = {text: "".join(map(identity, spell(text))) for text in {d.sequence for d in doses}}
    if not (
        any(len(code) > 1 for code in codes.values())
        and all(re.fullmatch("[TR][1-9]?", code) for code in codes.values())
        and all(re.fullmatch("[TR]{3,}", order) for order in orders.values())
    ):
        return
    periods = []
    for dose in doses:
        code = codes.get(dose.treatment, "?")
        turns = [at for at, given in enumerate(orders[dose.sequence], 1) if given == code[0]]
        repeat = int(code[1:] or 1)
        periods.append(str(turns[repeat - 1]) if repeat <= len(turns) else "")
    if labels_of(doses, "period") and [str(period_number(d.period)) for d in doses] != periods:
        return
    notices.note(
        "repeats-numbered",
        f"{quoted(codes)} were read as each product's doses, in the order given.",
    )
    for dose, period in zip(doses, periods, strict=True):
        dose.treatment, dose.period = codes.get(dose.treatment, "")[:1], period


def _treatments_from_sequences(doses: list[Dose], columns: Columns, notices: Notices) -> None:
    orders = {label: spell(label) for label in labels_of(doses, "sequence")}
    periods = labels_of(doses, "period")
    if not orders:
        raise Refusal.layout(
            "Nothing says which treatment was given when. Add a sequence column, as in TR and RT, "
            f"or name it with {naming(columns, sequence='COLUMN')}."
        )
    notices.note("treatments-inferred", "The treatments were told from the sequences.")
    if all(spoken_code(label) for label in {dose.sequence for dose in doses}):
        for dose in doses:
            dose.treatment = dose.sequence
        return
    if not periods:
        raise Refusal.layout(
            "No column is recognised as the treatment, nor as the period. Name one with "
            f"{naming(columns, treatment='COLUMN')}, or add it from the randomisation."
        )
    spelt = orders.values()
    numbered = any(plan[0].isdigit() for plan in spelt) and len(set(map(frozenset, spelt))) > 1
    if numbered or min(map(len, spelt)) < 2:
        raise Refusal.layout(
            f"No column is recognised as the treatment, and the sequences {quoted(orders)} do not "
            f"spell the treatments out. {ask_for_sequences(list(orders), len(periods))}"
        )
    _number_periods(doses, max(map(len, spelt)), Notices())
    for dose in doses:
        order = orders.get(dose.sequence, ())
        dose.treatment = order[dose.period_no - 1] if 0 < dose.period_no <= len(order) else ""


def _planned_periods(doses: list[Dose]) -> int:
    """The number of periods that the sequences spell out, or 0."""
    spelt = [spell(label) for label in labels_of(doses, "sequence")]
    known = {*map(identity, labels_of(doses, "treatment")), "T", "R"}
    if not all(len(plan) > 1 and known.issuperset(map(identity, plan)) for plan in spelt):
        return 0
    return max((len(plan) for plan in spelt if not all(map(str.isdigit, plan))), default=0)


def _number_periods(doses: list[Dose], planned: int, notices: Notices) -> None:
    doses = [dose for dose in doses if dose.period]
    numbers = {text: period_number(text) for text in labels_of(doses, "period")}
    if unread := [dose for dose in doses if numbers[dose.period] is None]:
        raise Refusal.data(
            f"The period is {quoted(labels_of(unread, 'period'), most=4)} in {rows_of(unread)}. "
            "Write periods as 1, P1 or I."
        )
    for dose in doses:
        dose.period_no = numbers[dose.period] or 0
    if any(dose.period_no > planned for dose in doses):
        _restart_in_cohorts(doses, notices)
    present = sorted({dose.period_no for dose in doses})
    last = planned or len(present)
    if last > MAX_PERIODS:
        raise Refusal.too_large(
            f"There are {last} periods; the limit is {MAX_PERIODS}. Check the column."
        )
    if present and present[0] != 1 and present == list(range(present[0], present[0] + last)):
        notices.note("periods-renumbered", f"Period {present[0]} of the file is shown as period 1.")
        for dose in doses:
            dose.period_no += 1 - present[0]
    elif outside := [dose for dose in doses if not 1 <= dose.period_no <= last]:
        raise Refusal.data(
            f"The period in {rows_of(outside)} is outside 1 to {last} (the file has periods "
            f"{listing(present)}). Number the periods in order from 1; if they run on from one "
            "cohort to the next, add a group column."
        )


def _restart_in_cohorts(doses: list[Dose], notices: Notices) -> None:
    """Groups or stages dosed one after another may have periods 1 and 2, then 3 and 4."""
    cohorts = grouped(doses, lambda dose: (dose.stage, dose.group))
    turns = {name: [dose.period_no for dose in own] for name, own in cohorts.items()}
    spans = sorted((min(own), max(own)) for own in turns.values())
    equal = len({last - first for first, last in spans}) == 1
    following = all(later[0] == earlier[1] + 1 for earlier, later in pairwise(spans))
    if spans[0][0] != spans[-1][0] and (equal or following):
        notices.note(
            "periods-restarted",
            "The periods run on from cohort to cohort, and each is shown from 1.",
        )
        for name, own in cohorts.items():
            before = min(turns[name]) - 1
            for dose in own:
                dose.period_no -= before


def _place(
    doses: list[Dose],
    plans: Mapping[str, Plan],
    coding: Coding,
    columns: Columns,
    problems: Problems,
) -> None:
    """Fill in what each dose's plan determines, and refuse the doses that contradict it."""
    contrary = []
    for dose in doses:
        dose.planned = plan = plans.get(dose.subject, ())
        if not dose.period_no and plan.count(dose.code) == 1:
            dose.period_no = plan.index(dose.code) + 1
        if not 0 < dose.period_no <= len(plan):
            dose.period_no = 0
        elif dose.code in ("", plan[dose.period_no - 1]) or len(plan) == 1:
            dose.code = plan[dose.period_no - 1]
        else:
            contrary.append(dose)
    if unplaced := [
        dose for dose in doses if dose.planned and dose.measured and not dose.period_no
    ]:
        problems.add(
            f"The period of {rows_of(unplaced)} is not given, and the sequence and treatment do "
            "not determine it. Add it, or name its column with "
            f"{naming(columns, period='COLUMN')}."
        )
    if contrary:
        first, swapped = contrary[0], len(contrary) > len(doses) / 2
        doubt = f"Is {quote(coding.labels[REFERENCE])} the reference? " if swapped else ""
        problems.add(
            f"The treatment contradicts the sequence in {rows_of(contrary)}: subject "
            f"{quote(first.subject)} of sequence {sequence_name(first.planned)} has "
            f"{quote(coding.labels[first.code])} in period {first.period_no}. "
            f"{doubt}Correct the sequence, the period or the treatment."
        )


def _check_design(doses: list[Dose], plans: set[Plan], columns: Columns, notices: Notices) -> None:
    sizes = Counter(code for code, _ in {(dose.code, dose.subject) for dose in doses})
    lone = [dose for dose in doses if sizes[dose.code] == 1]
    if lone and max(sizes.values()) > 4:
        notices.warn(
            "lone-treatment",
            f"No other subject has the treatment of {rows_of(lone)}. Check its spelling.",
            rows=(dose.row for dose in lone),
        )
    periods = max(map(len, plans), default=1)
    if periods == 1:
        return
    names = listing(sorted(map(sequence_name, plans)))
    if periods > MAX_PERIODS:
        raise Refusal.too_large(
            f"The sequences have {periods} periods; the limit is {MAX_PERIODS}."
        )
    if all(len(set(plan)) == 1 for plan in plans):
        raise Refusal.design(
            f"No subject has more than one treatment (the sequences are {names}). Check the "
            "treatment column; for parallel groups, give one row per subject."
        )
    if one_each(doses):
        raise Refusal.design(
            f"The sequences {names} are those of a crossover, but no subject has more than one "
            "row. Check that a subject keeps one ID throughout. To compare them as parallel "
            f"groups, use {naming(columns, sequence=None, period=None)}."
        )
    if len(plans) == 1 and not notices.has("order-unknown"):
        fact = f"Every subject has the sequence {names}, so a period effect cannot be told from"
        notices.append(reservation("one-order", f"{fact} a difference between the treatments."))


def _refuse_hidden_order(
    doses: list[Dose], others: pd.DataFrame, coding: Coding, columns: Columns
) -> None:
    """A crossover must not pass for paired because its order is in a column with an odd name."""
    others = others.loc[[dose.row for dose in doses]].assign(group=[dose.group for dose in doses])
    treatments = {"T", "R", *map(identity, coding.codes)}
    for column, cells in others.items():
        name, levels = str(column), [text for text in cells.unique() if text]
        if len(levels) < 2 or kind_of(name) == "kinetics" or key(name) == "flags":
            continue
        if same_partition(cells, (dose.code for dose in doses)):
            continue
        if cells.groupby(np.array([dose.subject for dose in doses])).nunique().mean() > 1.5:
            role = "period"
            telling = len(levels) == len(coding.labels) or bool(_DATE.fullmatch(levels[0]))
        else:
            role = "sequence"
            telling = all(treatments.issuperset(map(identity, spell(text))) for text in levels)
            telling = telling or len({"".join(sorted(text)) for text in levels}) == 1
        if telling or _TIMING.fullmatch(key(name)):
            raise Refusal.layout(
                f"No period or sequence column is recognised, but {quote(name)} "
                f"({quoted(levels, most=4)}) may give the order of treatments. If so, add the "
                f"periods, or use {naming(columns, **{role: name})}. To compare the values as "
                f"paired, use {naming(columns, period=None)}."
            )


def _drop_idle_groups(doses: list[Dose], notices: Notices) -> None:
    if len({dose.group for dose in doses}) > 1:
        if not same_partition((dose.group for dose in doses), (dose.planned for dose in doses)):
            return
        notices.note(
            "groups-are-sequences",
            "The groups are just the sequences, so no group effect is fitted.",
        )
    for dose in doses:
        dose.group = ""
