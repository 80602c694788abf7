"""Who the doses belong to: IDs, and what must be unique or constant for each subject."""

import re
from collections.abc import Iterable

import pandas as pd

from belib.errors import Refusal, quote, quoted
from belib.reading.columns.labels import identity, period_number
from belib.reading.columns.layouts import Dose, grouped, labels_of, rows_of
from belib.reading.columns.rows import refuse_duplicates
from belib.reading.columns.unused import free_columns
from belib.reading.context import Reading
from belib.reading.files.text import MAX_STUDIES
from belib.reading.names import metric
from belib.study.cells import Problems

# Leading zeros, a whole number's point, and the mark of a footnote.
_SLIGHT = re.compile(r"(?<!\d)0+(?=\d)|\.0$|[*†‡]+$")


def require(doses: Iterable[Dose], role: str, problems: Problems) -> None:
    """Every dose that has a value must have a label for this role."""
    if blank := [dose for dose in doses if dose.measured and not getattr(dose, role)]:
        problems.add(f"The {role} is missing in {rows_of(blank)}. Fill it in.")


def by_study(doses: list[Dose], reading: Reading) -> dict[str, list[Dose]]:
    """The doses of each study. A file of one study does not name it."""
    names = labels_of(doses, "study")
    if len(names) < 2:
        for dose in doses:
            dose.study = ""
        return {"": doses}
    if len(names) > MAX_STUDIES:
        raise Refusal.too_large(f"The file names {len(names)} studies; the limit is {MAX_STUDIES}.")
    with Problems() as problems:
        require(doses, "study", problems)
    doses = [dose for dose in doses if dose.study]
    named = [dose for dose in doses if dose.subject]
    if len({(dose.study, dose.subject) for dose in named}) > len(labels_of(named, "subject")):
        reading.note(
            "ids-by-study", "IDs repeat between the studies, so each is shown after its study."
        )
        for dose in named:
            dose.subject = f"{dose.study}: {dose.subject}"
    return grouped(doses, lambda dose: dose.study)


def settle_subjects(doses: list[Dose], reading: Reading) -> list[Dose]:
    """Give each subject one stage, sequence and group, which need be stated in only one row."""
    require(doses, "subject", reading.problems)
    doses = [dose for dose in doses if dose.subject]
    if not doses:
        raise Refusal.too_few("No row has both a subject and a value.")
    if all(dose.subject.endswith(".0") for dose in doses):  # whole numbers as floats
        for dose in doses:
            dose.subject = dose.subject[:-2]
    _settle_stages(doses, reading)
    subjects = grouped(doses, lambda dose: dose.subject)
    for role in (role for role in ("stage", "sequence", "group") if labels_of(doses, role)):
        stated = {subject: labels_of(own, role) for subject, own in subjects.items()}
        if torn := [subject for subject, labels in stated.items() if len(labels) > 1]:
            more = f", and so are {len(torn) - 1} more" if torn[1:] else ""
            reading.problems.add(
                f"Subject {quote(torn[0])} is in more than one {role} ({quoted(stated[torn[0]])}; "
                f"{rows_of(subjects[torn[0]])}){more}. Correct the {role}, or give different "
                "subjects different IDs."
            )
        for dose in doses:
            setattr(dose, role, next(iter(stated[dose.subject]), ""))
        if role != "sequence":
            require(doses, role, reading.problems)
    return doses


def _settle_stages(doses: list[Dose], reading: Reading) -> None:
    """Number the stages as periods are numbered. Each may give its subjects IDs from 1."""
    labels = labels_of(doses, "stage")
    numbers = {label: period_number(re.sub(r"(?i)^s(?:tage|tg)?", "", label)) for label in labels}
    staged = [dose for dose in doses if dose.stage]
    if None not in numbers.values():
        for dose in staged:
            dose.stage = str(numbers[dose.stage])
    slots = grouped(staged, lambda dose: (dose.subject, dose.period or dose.treatment))
    if any(len(labels_of(own, "stage")) > 1 for own in slots.values()):
        reading.note(
            "ids-by-stage", "IDs repeat between the stages, so each is shown after its stage."
        )
        for dose in staged:
            dose.subject = f"stage {dose.stage}: {dose.subject}"


def refuse_repeats(doses: list[Dose], reading: Reading) -> None:
    """Refuse two rows for one dose."""
    if reading.noun == "population":
        role, what = "subject", "row"
    elif any(dose.period_no for dose in doses):
        role, what = "period_no", "period"
    elif labels_of(doses, "period"):
        role, what = "period", "period"
    else:
        role, what = "treatment", "treatment, and no period to tell the doses apart"
    same = period_number if role == "period" else identity
    turns = {label: same(str(label)) or label for label in labels_of(doses, role)}
    doses = [dose for dose in doses if getattr(dose, role)]
    slots = [f"{dose.subject}\n{turns[getattr(dose, role)]}" for dose in doses]
    if len(set(slots)) < len(slots):
        names = ("row", "subject", "period") if what == "period" else ("row", "subject")
        keys = pd.DataFrame({name: [getattr(dose, name) for dose in doses] for name in names})
        free = [name for name in free_columns(reading) if name not in reading.request.computed]
        others = reading.table.cells.loc[keys["row"], [name for name in free if not metric(name)]]
        others = others.reset_index(drop=True)
        refuse_duplicates(
            keys, pd.Series(slots), others, reading.problems, what, reading.request.columns
        )


def check_ids(keys: pd.DataFrame, others: pd.DataFrame, reading: Reading) -> None:
    """Warn of IDs that may not be what they seem."""
    names = keys["subject"].unique().tolist()
    spellings = grouped(names, lambda name: _SLIGHT.sub("", name.casefold().replace(" ", "")))
    if alike := [name for group in spellings.values() if len(group) > 1 for name in group]:
        reading.warn(
            "ids-alike", f"The IDs {quoted(alike)} look alike, and count as different subjects."
        )
    wordy = [name for name in names if not any(map(str.isdigit, name))]
    if 0 < len(wordy) <= len(names) / 3:
        reading.warn(
            "odd-id",
            f"Unlike the others, the ID {quoted(wordy)} has no digit. It counts as a subject: "
            "if it is a summary or a note, delete its row.",
        )
    if len(names) == len(keys) >= 8:
        for column in others:
            pairs = keys["treatment"].groupby(others[column]).agg(["size", "nunique"])
            if (pairs == 2).all(axis=None):
                reading.warn(
                    "possible-subject-column",
                    f"The groups are read as parallel, but each value of {quote(column)} occurs "
                    f"once on each treatment. If it names the subjects, give "
                    f"{reading.naming(subject=column)}.",
                )
