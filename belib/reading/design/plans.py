"""The treatments planned for each subject: spelt out, coded, observed, or one alone."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from belib.errors import Refusal, listing, quote, quoted
from belib.findings import Notices, warning
from belib.reading.columns.labels import Coding, ask_for_sequences, identity, spell
from belib.reading.columns.layouts import Dose
from belib.reading.columns.roles import naming
from belib.reading.design.subjects import grouped, labels_of, require, rows_of
from belib.reading.files.table import Columns
from belib.reading.files.text import MAX_SEQUENCES
from belib.stats.design import REFERENCE, sequence_name
from belib.study.cells import Problems

Plan = tuple[str, ...]

ORDER_UNKNOWN = warning(
    "order-unknown",
    "The file has neither periods nor sequences, so each subject's values are compared as paired, "
    "and any period effect stays in the result. The periods shown are nominal. If this was a "
    "crossover, add the period or the sequence; if the groups were parallel, give distinct IDs.",
)


def subject_plans(
    doses: list[Dose], coding: Coding, columns: Columns, notices: Notices, problems: Problems
) -> Mapping[str, Plan]:
    """The planned treatments of each subject. A subject with no values may be left without."""
    labels, periods = labels_of(doses, "sequence"), max(dose.period_no for dose in doses)
    by_label = _spelt_plans(labels, coding)
    if not by_label and (periods == 1 or (not periods and one_each(doses))):
        return _parallel_plans(doses, columns, problems)
    if not labels and not periods:
        # A wide table of parallel groups has an empty cell for the treatment not given.
        if one_each(measured := [dose for dose in doses if dose.measured]):
            return _parallel_plans(measured, columns, problems)
        return _paired_plans(doses, coding, notices)
    dated = [dose for dose in doses if dose.period_no]
    if not labels:
        notices.note(
            "sequences-inferred", "The sequences were told from the periods and treatments."
        )
        return _observed_plans(dated, periods, notices, problems)
    if by_label:
        by_label = _of_usual_length(doses, by_label, coding, problems)
        if not periods:
            notices.note(
                "periods-inferred", "The periods were told from the sequences and treatments."
            )
    elif periods:
        by_label = _coded_plans([dose for dose in dated if dose.sequence], periods, problems)
        meanings = listing(f"{quote(k)} is {sequence_name(plan)}" for k, plan in by_label.items())
        notices.note(
            "sequences-decoded", f"By the treatments given in each period, sequence {meanings}."
        )
    else:
        raise Refusal.layout(
            f"No column is recognised as the period, and the sequences {quoted(labels)} do not "
            f"spell out the treatments {quoted(coding.labels.values())}. "
            + ask_for_sequences(labels, len(coding.labels))
        )
    require(doses, "sequence", problems)
    return {dose.subject: by_label[dose.sequence] for dose in doses if dose.sequence in by_label}


def one_each(doses: list[Dose]) -> bool:
    """Whether no subject has two of these doses."""
    return len(labels_of(doses, "subject")) == len(doses)


def _commonest(codes: list[str]) -> str:
    return Counter(codes).most_common(1)[0][0]


def _parallel_plans(doses: list[Dose], columns: Columns, problems: Problems) -> dict[str, Plan]:
    require(doses, "treatment", problems)
    given = [dose for dose in doses if dose.code]
    arms = grouped(given, lambda dose: dose.sequence)
    usual = {label: _commonest([dose.code for dose in own]) for label, own in arms.items()}
    if odd := [dose for dose in given if dose.sequence and dose.code != usual[dose.sequence]]:
        problems.add(
            f"The treatment in {rows_of(odd)} is not that of the rest of its sequence. "
            f"Correct it, or ignore the sequences with {naming(columns, sequence=None)}."
        )
    return {dose.subject: (dose.code,) for dose in given}


def _paired_plans(doses: list[Dose], coding: Coding, notices: Notices) -> dict[str, Plan]:
    subjects = labels_of(doses, "subject")
    measured = grouped((dose for dose in doses if dose.measured), lambda dose: dose.subject)
    twice = {subject: own for subject, own in measured.items() if len(own) > 1}
    if len(twice) <= len(subjects) / 2:
        raise Refusal.layout(
            f"Most subjects have one row, as in parallel groups, but subject "
            f"{quoted(twice, most=5)} has more ({rows_of(d for s in twice for d in twice[s])}). "
            "Give each subject a distinct ID, or add the period of each row."
        )
    notices.append(ORDER_UNKNOWN)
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
    doses: list[Dose], plans: dict[str, Plan], coding: Coding, problems: Problems
) -> dict[str, Plan]:
    lengths = Counter(len(plans[dose.sequence]) for dose in doses if dose.sequence in plans)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    plans = {label: plan for label, plan in plans.items() if len(plan) == usual}
    if odd := [dose for dose in doses if dose.sequence and dose.sequence not in plans]:
        problems.add(
            f"The sequence {quoted(labels_of(odd, 'sequence'))} in {rows_of(odd)} does not list "
            f"{usual} of the treatments {quoted(coding.labels.values())}, as the others do. "
            "Give a dropout the whole planned sequence."
        )
    return plans


def _coded_plans(doses: list[Dose], periods: int, problems: Problems) -> dict[str, Plan]:
    """What sequences labelled 1 and 2, or ABAB, stand for: what their subjects were given."""
    sequences = grouped(doses, lambda dose: dose.sequence)
    if spelt := _in_other_letters(doses, list(sequences), periods):
        return spelt
    plans = {}
    for label, own in sequences.items():
        given = [[d.code for d in own if d.code and d.period_no == at + 1] for at in range(periods)]
        if all(given):
            plans[label] = tuple(map(_commonest, given))
        else:
            problems.add(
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
    given = grouped(
        (dose for dose in doses if dose.code), lambda d: spelt[d.sequence][d.period_no - 1]
    )
    meaning = {letter: _commonest([dose.code for dose in own]) for letter, own in given.items()}
    if len(set(meaning.values())) < len(set().union(*spelt.values())):
        return {}
    return {label: tuple(meaning[letter] for letter in spelt[label]) for label in labels}


def _observed_plans(
    doses: list[Dose], periods: int, notices: Notices, problems: Problems
) -> dict[str, Plan]:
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
    _check_rare_orders(doses, plans, notices, problems)
    if untold := [dose for dose in doses if dose.measured and dose.subject not in plans]:
        seen = ", ".join(map(sequence_name, complete[:8])) or "none"
        problems.add(
            f"The sequence of subject {quoted(labels_of(untold, 'subject'), most=5)} "
            f"({rows_of(untold)}) cannot be told from the periods present (complete sequences: "
            f"{seen}). Add a sequence column, or a row with the treatment for each missed period."
        )
    return plans


def _check_rare_orders(
    doses: list[Dose], plans: Mapping[str, Plan], notices: Notices, problems: Problems
) -> None:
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
            notices.warn("rare-order", text, rows=(dose.row for dose in own))
        else:
            problems.add(text)
