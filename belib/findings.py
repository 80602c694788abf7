"""What belib has to say about a study or a result: every notice, and every reason of a verdict."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Self

from belib.errors import advice_in, capitalised, shown, spelt

# Routine; could change the conclusion; qualifies a pass in its headline; withholds it.
NOTE, WARNING, RESERVATION, OBJECTION = "note", "warning", "reservation", "objection"

# For each endpoint, a value at each place: a subject and a period, or a row of NCA's table.
Values = Mapping[str, Mapping[Any, float]]


class Other(NamedTuple):
    """Another way to read or analyse a study, which a verdict tries.

    Attributes
    ----------
    way : str
        It opens a sentence on the outcome: ``without those profiles``.
    values : mapping
        What stands in place of some of the study's values. NaN leaves one out.
    study : Study or None
        The whole study, as it is read the other way.
    roles, options : mapping
        Unused columns that play a role, and options of the analysis that differ.
    further : tuple of str
        Columns that are judged as endpoints too.
    only : str
        It ends "AUC passes only …", if a pass that fails this way is to have a reservation.
    option : str
        The option that it undoes, if it is no doubt about the data. ``way`` then names the choice.
    """

    way: str
    values: Mapping[str, Mapping[Any, float]] = {}
    study: Any = None
    roles: Mapping[str, str] = {}
    options: Mapping[str, Any] = {}
    further: tuple[str, ...] = ()
    only: str = ""
    option: str = ""

    @property
    def places(self) -> set[Any]:
        """The profiles whose values differ."""
        return {place for own in self.values.values() for place in own}


# For a doubt that has nothing more to try, since a requirement's own check covers it.
EXAMINED = Other("")


class Finding(str):
    """A notice or a reason. It is text, whose wording may change, and it knows what it means.

    Attributes
    ----------
    code : str
        What was found, such as ``no-drug``. It stays the same when the wording changes.
    severity : str
        A ``note`` is routine, and a ``warning`` could change the conclusion. A ``reservation``
        qualifies a pass in its headline, and an ``objection`` stands against a pass.
    endpoints : tuple of str
        The endpoints that it concerns, unless it concerns the whole study or result.
    rows : tuple of int
        The rows of the file that it points to, if any.
    remedy : Finding or None
        What would settle an objection.
    reason : Finding or None
        For a result's notice, the clause in which a verdict on that result must give it.
    column : str
        The unused column of the file that it concerns, if any.
    other : Other or None
        For a doubt, the other way. A verdict that stands that way too makes the doubt a note.
    """

    def __new__(cls, text: str, *_: Any, **__: Any) -> Self:
        return super().__new__(cls, spelt(text))

    def __init__(
        self,
        text: str,
        code: str = "remark",
        severity: str = WARNING,
        *,
        endpoints: Iterable[str] = (),
        rows: Iterable[int] = (),
        remedy: "Finding | None" = None,
        reason: "Finding | None" = None,
        column: str = "",
        other: Other | None = None,
    ) -> None:
        self.template, self.code, self.severity = text, code, severity
        self.endpoints, self.rows = tuple(endpoints), tuple(sorted(set(map(int, rows))))
        self.remedy, self.reason, self.column, self.other = remedy, reason, column, other

    @property
    def options(self) -> tuple[dict[str, Any], ...]:
        """Each set of options that the text or its remedy advises, as keywords."""
        return advice_in(self.template) + (self.remedy.options if self.remedy else ())

    @property
    def is_reason(self) -> bool:
        """Whether a verdict gives this among its reasons, and so not among its notices."""
        return self.severity in (RESERVATION, OBJECTION)

    def shown(self) -> str:
        """The text with its options spelt for the reader. The string itself has Python's."""
        return shown(self.template)

    def but(self, before: str = "", **changes: Any) -> "Finding":
        """The same finding with some words put before it, or with other attributes."""
        kept: dict[str, Any] = vars(self) | changes
        return Finding(before + kept.pop("template"), **kept)

    def then(self, sentence: str, **changes: Any) -> "Finding":
        """The same finding with one more sentence."""
        return self.but(template=f"{self.template} {sentence}".strip(), **changes)

    def as_notice(self) -> "Finding":
        """A reason as a sentence, for a lone result, which has no headline to give it."""
        text = f"{capitalised(self.template)}."
        if self.remedy:
            text = f"No pass can be given: {self.template}. {self.remedy.template}"
        return self.but(template=text, remedy=None, reason=self)


def note(code: str, text: str, **concerns: Any) -> Finding:
    """A routine notice."""
    return Finding(text, code, NOTE, **concerns)


def warning(code: str, text: str, *, serious: bool = True, **concerns: Any) -> Finding:
    """A notice that could change the conclusion. Unless it is ``serious`` here, it is a note."""
    return Finding(text, code, WARNING if serious else NOTE, **concerns)


def reservation(code: str, clause: str, **concerns: Any) -> Finding:
    """What leaves a verdict's status alone, but must stand in its headline."""
    return Finding(clause, code, RESERVATION, **concerns)


def objection(code: str, clause: str, remedy: str = "", **concerns: Any) -> Finding:
    """Why no pass can be given, and a sentence on what would settle it."""
    settles = note(code, remedy) if remedy else None
    return Finding(clause, code, OBJECTION, remedy=settles, **concerns)


def caution(code: str, clause: str, detail: str) -> Finding:
    """A warning whose opening clause also stands in the headline of a verdict."""
    return reservation(code, clause).as_notice().then(detail, severity=WARNING)


class Notices(list[Finding]):
    """Findings as they are gathered."""

    def note(self, code: str, text: str, **concerns: Any) -> None:
        self.append(note(code, text, **concerns))

    def warn(self, code: str, text: str, **concerns: Any) -> None:
        self.append(warning(code, text, **concerns))

    def has(self, code: str) -> bool:
        return any(notice.code == code for notice in self)


def warnings_among(notices: Iterable[Finding]) -> tuple[Finding, ...]:
    """The notices that could change the conclusion."""
    return tuple(notice for notice in notices if notice.severity != NOTE)


def notes_among(notices: Iterable[Finding]) -> tuple[Finding, ...]:
    """The routine notices."""
    return tuple(notice for notice in notices if notice.severity == NOTE)


def notice_lines(notices: Collection[Finding]) -> list[str]:
    """The warnings and then the notes, each labelled as what it is."""
    warnings = [f"Warning: {notice.shown()}" for notice in warnings_among(notices)]
    return warnings + [f"Note: {notice.shown()}" for notice in notes_among(notices)]


def concerned(findings: Mapping[str, Iterable[Finding]]) -> list[tuple[Finding, list[str]]]:
    """Each finding once, with the names (of endpoints or studies, say) under which it stands."""
    found: dict[tuple[Finding, str, str], list[str]] = {}
    for name, own in findings.items():
        # Findings compare as text, but the same words may have another code or severity.
        for key in dict.fromkeys((finding, finding.code, finding.severity) for finding in own):
            found.setdefault(key, []).append(name)
    return [(key[0], names) for key, names in found.items()]
