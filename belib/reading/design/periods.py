"""Each dose's period and treatment, as far as the labels of the file and its sequences tell."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from belib.errors import Refusal, listing, option, quote, quoted
from belib.findings import note
from belib.reading.columns.labels import identity, period_number, spell, spoken_code
from belib.reading.columns.layouts import Dose, grouped, labels_of, rows_of
from belib.reading.context import Reading, Table
from belib.reading.files.text import MAX_PERIODS, MAX_TREATMENTS
from belib.study.cells import as_text, as_texts, is_missing


def spelt_sequences(table: Table, roles: Mapping[str, str], sequences: object) -> Table:
    """The table with each coded sequence replaced by the order that ``sequences`` gives it."""
    if sequences is None or (isinstance(sequences, Mapping) and not sequences):
        return table
    if "sequence" not in roles:
        raise Refusal.conflict(
            "No column is recognised as the sequence, so there are no codes to spell out. "
            f"Name it with {option('columns', {'sequence': 'COLUMN'})}."
        )
    cells = table.cells[roles["sequence"]]
    labels = sorted(label for label in cells.unique() if not is_missing(label))
    given = sequences.items() if isinstance(sequences, Mapping) else ()
    orders = {identity(as_text(code)): "-".join(as_texts(order)) for code, order in given}
    if orders.keys() != set(map(identity, labels)) or not all(orders.values()):
        raise Refusal.layout(f"The sequences are {quoted(labels)}. {ask_for_sequences(labels)}")
    spelt = {label: orders[identity(label)] for label in labels}
    meanings = listing(f"{quote(label)} is {quote(order)}" for label, order in spelt.items())
    table = table.with_column(roles["sequence"], (spelt.get(cell, "") for cell in cells))
    return table.noting(note("sequences-stated", f"As stated, sequence {meanings}."))


def ask_for_sequences(labels: Sequence[str], periods: int | None = None) -> str:
    """How to say what coded sequences stand for. Programs differ, so no order is favoured."""
    labels = sorted(labels)
    if len(labels) == periods == 2:
        choices = [dict(zip(labels, pair, strict=True)) for pair in (("RT", "TR"), ("TR", "RT"))]
    else:
        choices = [dict.fromkeys(labels[:MAX_TREATMENTS], "ORDER")]
    offers = " or ".join(option("sequences", choice) for choice in choices)
    return f"Take the order of treatments in each from the randomisation, and give {offers}."


def settle_periods(doses: list[Dose], reading: Reading) -> None:
    """Number the periods, and take from the sequences any treatments that the file leaves out."""
    _number_repeats(doses, reading)
    if not labels_of(doses, "treatment"):
        _treatments_from_sequences(doses, reading)
    with reading.problems.gather():
        _number_periods(doses, _planned_periods(doses), reading)


def _number_repeats(doses: list[Dose], reading: Reading) -> None:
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
    reading.note(
        "repeats-numbered",
        f"{quoted(codes)} were read as each product's doses, in the order given.",
    )
    for dose, period in zip(doses, periods, strict=True):
        dose.treatment, dose.period = codes.get(dose.treatment, "")[:1], period


def _treatments_from_sequences(doses: list[Dose], reading: Reading) -> None:
    orders = {label: spell(label) for label in labels_of(doses, "sequence")}
    periods = labels_of(doses, "period")
    if not orders:
        raise Refusal.layout(
            "Nothing says which treatment was given when. Add a sequence column, as in TR and RT, "
            f"or name it with {reading.naming(sequence='COLUMN')}."
        )
    reading.note("treatments-inferred", "The treatments were told from the sequences.")
    if all(spoken_code(label) for label in {dose.sequence for dose in doses}):
        for dose in doses:
            dose.treatment = dose.sequence
        return
    if not periods:
        raise Refusal.layout(
            "No column is recognised as the treatment, nor as the period. Name one with "
            f"{reading.naming(treatment='COLUMN')}, or add it from the randomisation."
        )
    spelt = orders.values()
    numbered = any(plan[0].isdigit() for plan in spelt) and len(set(map(frozenset, spelt))) > 1
    if numbered or min(map(len, spelt)) < 2:
        raise Refusal.layout(
            f"No column is recognised as the treatment, and the sequences {quoted(orders)} do not "
            f"spell the treatments out. {ask_for_sequences(list(orders), len(periods))}"
        )
    _number_periods(doses, max(map(len, spelt)), reading.apart())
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


def _number_periods(doses: list[Dose], planned: int, reading: Reading) -> None:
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
        _restart_in_cohorts(doses, reading)
    present = sorted({dose.period_no for dose in doses})
    last = planned or len(present)
    if last > MAX_PERIODS:
        raise Refusal.too_large(
            f"There are {last} periods; the limit is {MAX_PERIODS}. Check the column."
        )
    if present and present[0] != 1 and present == list(range(present[0], present[0] + last)):
        reading.note("periods-renumbered", f"Period {present[0]} of the file is shown as period 1.")
        for dose in doses:
            dose.period_no += 1 - present[0]
    elif outside := [dose for dose in doses if not 1 <= dose.period_no <= last]:
        raise Refusal.data(
            f"The period in {rows_of(outside)} is outside 1 to {last} (the file has periods "
            f"{listing(present)}). Number the periods in order from 1; if they run on from one "
            "cohort to the next, add a group column."
        )


def _restart_in_cohorts(doses: list[Dose], reading: Reading) -> None:
    """Groups or stages dosed one after another may have periods 1 and 2, then 3 and 4."""
    cohorts = grouped(doses, lambda dose: (dose.stage, dose.group))
    turns = {name: [dose.period_no for dose in own] for name, own in cohorts.items()}
    spans = sorted((min(own), max(own)) for own in turns.values())
    equal = len({last - first for first, last in spans}) == 1
    following = all(later[0] == earlier[1] + 1 for earlier, later in pairwise(spans))
    if spans[0][0] != spans[-1][0] and (equal or following):
        reading.note(
            "periods-restarted",
            "The periods run on from cohort to cohort, and each is shown from 1.",
        )
        for name, own in cohorts.items():
            before = min(turns[name]) - 1
            for dose in own:
                dose.period_no -= before
