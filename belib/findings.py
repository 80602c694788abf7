"""What belib has to say about a study or a result: every notice, and every reason of a verdict."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

from belib.errors import advice_in, shown, spelt

# Routine; could change the conclusion; qualifies a pass in its headline; withholds it.
NOTE, WARNING, RESERVATION, OBJECTION = "note", "warning", "reservation", "objection"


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
    about : str
        The words that were put before it to say what it concerns, such as ``In study A:``.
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
        about: str = "",
    ) -> None:
        self.template, self.code, self.severity = text, code, severity
        self.endpoints, self.rows = tuple(endpoints), tuple(sorted(set(map(int, rows))))
        self.remedy, self.reason, self.about = remedy, reason, about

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

    def bare(self) -> str:
        """As it is shown, without the words that were put before it."""
        return shown(self.template.removeprefix(self.about))

    def but(self, before: str = "", **changes: Any) -> "Finding":
        """The same finding with some words put before it, or with other attributes."""
        kept: dict[str, Any] = vars(self) | changes | {"about": before + self.about}
        return Finding(before + kept.pop("template"), **kept)

    def as_notice(self) -> "Finding":
        """A reason as a sentence, for a lone result, which has no headline to give it."""
        text = f"{self.template[0].upper()}{self.template[1:]}."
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
    opening = reservation(code, clause).as_notice()
    return opening.but(template=f"{opening.template} {detail}", severity=WARNING)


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


def concerned(findings: Mapping[str, Iterable[Finding]]) -> dict[Finding, list[str]]:
    """Each finding once, with the names (of endpoints or studies, say) under which it stands."""
    found: dict[Finding, list[str]] = {}
    for name, own in findings.items():
        for finding in dict.fromkeys(own):
            found.setdefault(finding, []).append(name)
    return found
