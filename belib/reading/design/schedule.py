"""One study's doses take their treatment codes, and then their place in their subject's plan.

A plan is spelt out, coded, observed, or one treatment alone.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from statistics import mode

import numpy as np
import pandas as pd

from belib.errors import Refusal, listing, quote, quoted
from belib.findings import reservation, warning
from belib.reading.columns.labels import Coding, code_treatments, identity, spell
from belib.reading.columns.layouts import Dose, grouped, labels_of, rows_of
from belib.reading.context import Reading
from belib.reading.design.periods import ask_for_sequences, settle_periods
from belib.reading.design.subjects import refuse_repeats, require, settle_subjects
from belib.reading.files.text import MAX_PERIODS, MAX_SEQUENCES
from belib.stats.design import REFERENCE, sequence_name
from belib.study.cells import same_partition
from belib.study.names import key, kind_of

Plan = tuple[str, ...]

_ORDER_UNKNOWN = warning(
    "order-unknown",
    "The file has neither periods nor sequences, so each subject's values are compared as paired, "
    "and any period effect stays in the result. The periods shown are nominal. If this was a "
    "crossover, add the period or the sequence; if the groups were parallel, give distinct IDs.",
)
_TIMING = re.compile(
    r".*(?:period|visit|occasion|order|seq|phase|session|date|day|week).*|occ|p|group"
)
_DATE = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}.*|\d\d[a-z]{3}\d+", re.I)


def schedule(doses: list[Dose], others: pd.DataFrame, reading: Reading) -> Coding:
    """Fill in each dose's ``code``, ``planned`` and ``period_no``, and give the coding.

    ``others`` has the unused columns, by row of the file.
    """
    request, noun = reading.request, reading.noun
    with reading.problems:
        doses = settle_subjects(doses, reading)
        refuse_repeats(doses, reading)
        settle_periods(doses, reading)
        treatments = labels_of(doses, "treatment")
        coding = code_treatments(treatments, request.test, request.reference, noun)
    for dose in doses:
        dose.code = coding.codes.get(dose.treatment, "")
    with reading.problems:
        plans = _subject_plans(doses, coding, reading)
        _place(doses, plans, coding, reading)
    if stray := [dose for dose in doses if dose.measured and not dose.period_no]:
        raise Refusal.data(f"The period of {rows_of(stray)} cannot be told. Fill it in.")
    if unused := sorted(coding.labels.keys() - {code for plan in plans.values() for code in plan}):
        raise Refusal.too_few(
            f"No subject has a value for the {noun} {quote(coding.labels[unused[0]])}."
        )
    doses = [dose for dose in doses if dose.period_no]
    _check_design(doses, set(plans.values()), reading)
    # Rows with an empty period or treatment have only now found their place.
    with reading.problems:
        refuse_repeats(doses, reading)
    if reading.notices.has("order-unknown") and not request.columns.keys() & {"period", "sequence"}:
        _refuse_hidden_order(doses, others, coding, reading)
    _drop_idle_groups(doses, reading)
    return coding


def _subject_plans(doses: list[Dose], coding: Coding, reading: Reading) -> Mapping[str, Plan]:
    """The planned treatments of each subject. A subject with no values may be left without."""
    labels, periods = labels_of(doses, "sequence"), max(dose.period_no for dose in doses)
    by_label = _spelt_plans(labels, coding)
    if not by_label and (periods == 1 or (not periods and _one_each(doses))):
        return _parallel_plans(doses, reading)
    if not labels and not periods:
        # A wide table of parallel groups has an empty cell for the treatment not given.
        if _one_each(measured := [dose for dose in doses if dose.measured]):
            return _parallel_plans(measured, reading)
        return _paired_plans(doses, coding, reading)
    dated = [dose for dose in doses if dose.period_no]
    if not labels:
        reading.note(
            "sequences-inferred", "The sequences were told from the periods and treatments."
        )
        return _observed_plans(dated, periods, reading)
    if by_label:
        by_label = _of_usual_length(doses, by_label, coding, reading)
        if not periods:
            reading.note(
                "periods-inferred", "The periods were told from the sequences and treatments."
            )
    elif periods:
        by_label = _coded_plans([dose for dose in dated if dose.sequence], periods, reading)
        meanings = listing(f"{quote(k)} is {sequence_name(plan)}" for k, plan in by_label.items())
        reading.note(
            "sequences-decoded", f"By the treatments given in each period, sequence {meanings}."
        )
    else:
        raise Refusal.layout(
            f"No column is recognised as the period, and the sequences {quoted(labels)} do not "
            f"spell out the treatments {quoted(coding.labels.values())}. "
            + ask_for_sequences(labels, len(coding.labels))
        )
    require(doses, "sequence", reading.problems)
    return {dose.subject: by_label[dose.sequence] for dose in doses if dose.sequence in by_label}


def _one_each(doses: list[Dose]) -> bool:
    """Whether no subject has two of these doses."""
    return len(labels_of(doses, "subject")) == len(doses)


def _parallel_plans(doses: list[Dose], reading: Reading) -> dict[str, Plan]:
    require(doses, "treatment", reading.problems)
    given = [dose for dose in doses if dose.code]
    arms = grouped(given, lambda dose: dose.sequence)
    usual = {label: mode(dose.code for dose in own) for label, own in arms.items()}
    if odd := [dose for dose in given if dose.sequence and dose.code != usual[dose.sequence]]:
        reading.problems.add(
            f"The treatment in {rows_of(odd)} is not that of the rest of its sequence. "
            f"Correct it, or ignore the sequences with {reading.naming(sequence=None)}."
        )
    return {dose.subject: (dose.code,) for dose in given}


def _paired_plans(doses: list[Dose], coding: Coding, reading: Reading) -> dict[str, Plan]:
    subjects = labels_of(doses, "subject")
    measured = grouped((dose for dose in doses if dose.measured), lambda dose: dose.subject)
    twice = {subject: own for subject, own in measured.items() if len(own) > 1}
    if len(twice) <= len(subjects) / 2:
        raise Refusal.layout(
            f"Most subjects have one row, as in parallel groups, but subject "
            f"{quoted(twice, most=5)} has more ({rows_of(d for s in twice for d in twice[s])}). "
            "Give each subject a distinct ID, or add the period of each row."
        )
    reading.notices.append(_ORDER_UNKNOWN)
    return dict.fromkeys(subjects, (REFERENCE, *sorted(coding.labels.keys() - {REFERENCE})))


def _spelt_plans(labels: list[str], coding: Coding) -> dict[str, Plan]:
    """The codes of each sequence whose label lists the file's own treatments."""
    known = {identity(text): code for text, code in coding.codes.items()}
    # Sequences may be written in T and R beside treatments A and B.
    if not known.keys() & {"T", "R"} or known.get("R") == "R" or known.get("T") == "T":
        known = {code: code for code in ("T", "R") if code in coding.labels} | known
    plans = {}
    for label in labels:
        names = [identity(part) for part in spell(label)]
        if len(names) > 1 and all(name in known for name in names):
            plans[label] = tuple(known[name] for name in names)
    return plans


def _of_usual_length(
    doses: list[Dose], plans: dict[str, Plan], coding: Coding, reading: Reading
) -> dict[str, Plan]:
    lengths = Counter(len(plans[dose.sequence]) for dose in doses if dose.sequence in plans)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    plans = {label: plan for label, plan in plans.items() if len(plan) == usual}
    if odd := [dose for dose in doses if dose.sequence and dose.sequence not in plans]:
        reading.problems.add(
            f"The sequence {quoted(labels_of(odd, 'sequence'))} in {rows_of(odd)} does not list "
            f"{usual} of the treatments {quoted(coding.labels.values())}, as the others do. "
            "Give a dropout the whole planned sequence."
        )
    return plans


def _coded_plans(doses: list[Dose], periods: int, reading: Reading) -> dict[str, Plan]:
    """What sequences labelled 1 and 2, or ABAB, stand for: what their subjects were given."""
    sequences = grouped(doses, lambda dose: dose.sequence)
    if spelt := _in_other_letters(doses, list(sequences), periods):
        return spelt
    plans = {}
    for label, own in sequences.items():
        given = [[d.code for d in own if d.code and d.period_no == at + 1] for at in range(periods)]
        if all(given):
            plans[label] = tuple(map(mode, given))
        else:
            reading.problems.add(
                f"The sequence {quote(label)} ({rows_of(own)}) has no treatment in period "
                f"{given.index([]) + 1}, so its order cannot be told. Correct it, if it is a slip. "
                + ask_for_sequences(list(sequences), periods)
            )
    return plans


def _in_other_letters(doses: list[Dose], labels: list[str], periods: int) -> dict[str, Plan]:
    """The plans, if the labels spell the orders in an alphabet of their own."""
    spelt = {label: spell(label.casefold()) for label in labels}
    if not all(label.isalpha() and len(spelt[label]) == periods for label in labels):
        return {}
    coded = [dose for dose in doses if dose.code]
    given = grouped(coded, lambda dose: spelt[dose.sequence][dose.period_no - 1])
    meaning = {letter: mode(dose.code for dose in own) for letter, own in given.items()}
    if len(set(meaning.values())) < len(set().union(*spelt.values())):
        return {}
    return {label: tuple(meaning[letter] for letter in spelt[label]) for label in labels}


def _observed_plans(doses: list[Dose], periods: int, reading: Reading) -> dict[str, Plan]:
    """Each subject's sequence: that of the only complete order which fits their rows."""
    given: dict[str, list[str]] = defaultdict(lambda: [""] * periods)
    for dose in doses:
        given[dose.subject][dose.period_no - 1] = dose.code
    orders = {tuple(codes) for codes in given.values()}
    complete = sorted(order for order in orders if all(order))
    if len(complete) > MAX_SEQUENCES:
        raise Refusal.design(
            f"The treatments come in {len(complete)} orders. Check the period column."
        )

    def fits(order: Plan, full: Plan) -> bool:
        return all(seen in ("", code) for seen, code in zip(order, full, strict=True))

    fitting = {order: [full for full in complete if fits(order, full)] for order in orders}
    choices = {subject: fitting[tuple(codes)] for subject, codes in given.items()}
    plans = {subject: found[0] for subject, found in choices.items() if len(found) == 1}
    _check_rare_orders(doses, plans, reading)
    if untold := [dose for dose in doses if dose.measured and dose.subject not in plans]:
        seen = ", ".join(map(sequence_name, complete[:8])) or "none"
        reading.problems.add(
            f"The sequence of subject {quoted(labels_of(untold, 'subject'), most=5)} "
            f"({rows_of(untold)}) cannot be told from the periods present (complete sequences: "
            f"{seen}). Add a sequence column, or a row with the treatment for each missed period."
        )
    return plans


def _check_rare_orders(doses: list[Dose], plans: Mapping[str, Plan], reading: Reading) -> None:
    """With no sequences to check it against, a mistyped treatment makes an order of its own."""
    counts = Counter(plans.values())
    most = max(counts.values(), default=0)
    rare = [plan for plan, count in counts.items() if count <= 2 and 3 * count < most]
    usual = [sorted(plan) for plan in counts if plan not in rare]
    for plan in rare:
        own = [dose for dose in doses if plans.get(dose.subject) == plan]
        text = (
            f"Only subject {quoted(labels_of(own, 'subject'))} ({rows_of(own)}) has the treatments "
            f"in the order {sequence_name(plan)}. Correct them, or confirm the order in a sequence "
            "column."
        )
        if sorted(plan) in usual:
            reading.warn("rare-order", text, rows=(dose.row for dose in own))
        else:
            reading.problems.add(text)


def _place(doses: list[Dose], plans: Mapping[str, Plan], coding: Coding, reading: Reading) -> None:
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
        reading.problems.add(
            f"The period of {rows_of(unplaced)} is not given, and the sequence and treatment do "
            "not determine it. Add it, or name its column with "
            f"{reading.naming(period='COLUMN')}."
        )
    if contrary:
        first, swapped = contrary[0], len(contrary) > len(doses) / 2
        doubt = f"Is {quote(coding.labels[REFERENCE])} the reference? " if swapped else ""
        reading.problems.add(
            f"The treatment contradicts the sequence in {rows_of(contrary)}: subject "
            f"{quote(first.subject)} of sequence {sequence_name(first.planned)} has "
            f"{quote(coding.labels[first.code])} in period {first.period_no}. "
            f"{doubt}Correct the sequence, the period or the treatment."
        )


def _check_design(doses: list[Dose], plans: set[Plan], reading: Reading) -> None:
    sizes = Counter(code for code, _ in {(dose.code, dose.subject) for dose in doses})
    lone = [dose for dose in doses if sizes[dose.code] == 1]
    if lone and max(sizes.values()) > 4:
        reading.warn(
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
    if _one_each(doses):
        raise Refusal.design(
            f"The sequences {names} are those of a crossover, but no subject has more than one "
            "row. Check that a subject keeps one ID throughout. To compare them as parallel "
            f"groups, use {reading.naming(sequence=None, period=None)}."
        )
    if len(plans) == 1 and not reading.notices.has("order-unknown"):
        fact = f"Every subject has the sequence {names}, so a period effect cannot be told from"
        reading.notices.append(
            reservation("one-order", f"{fact} a difference between the treatments.")
        )


def _refuse_hidden_order(
    doses: list[Dose], others: pd.DataFrame, coding: Coding, reading: Reading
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
                f"periods, or use {reading.naming(**{role: name})}. To compare the values as "
                f"paired, use {reading.naming(period=None)}."
            )


def _drop_idle_groups(doses: list[Dose], reading: Reading) -> None:
    if len({dose.group for dose in doses}) > 1:
        if not same_partition((dose.group for dose in doses), (dose.planned for dose in doses)):
            return
        reading.note(
            "groups-are-sequences",
            "The groups are just the sequences, so no group effect is fitted.",
        )
    for dose in doses:
        dose.group = ""
