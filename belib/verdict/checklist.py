"""The requirements of ``requirements.toml``, and the outcome of each for one verdict."""

import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from belib.errors import capitalised
from belib.findings import NOTE, Finding
from belib.methods.losses import LOW_EXPOSURE
from belib.methods.nca.flags import SHORT_PROFILES_LIMIT
from belib.stats.criteria.tost import MINIMUM_SUBJECTS
from belib.study.endpoint import COVERAGE_LIMIT
from belib.study.profiles import PREDOSE_LIMIT

OUTCOMES = MET, NOT_MET, NOT_CHECKABLE, NOT_APPLICABLE = (
    *("met", "not met", "not checkable", "not applicable"),
)
BELIB = "belib's own safeguard"
REQUIREMENTS: dict[str, dict[str, Any]] = tomllib.loads(
    Path(__file__).with_name("requirements.toml").read_text(encoding="utf-8")
)
_ROW_OF = {code: name for name, row in REQUIREMENTS.items() for code in row.get("findings", ())}
# The guidelines' figures that the methods need too, and so are not in the table.
_FIGURES = {
    "subjects": MINIMUM_SUBJECTS,
    "predose": PREDOSE_LIMIT,
    "coverage": COVERAGE_LIMIT,
    "short": SHORT_PROFILES_LIMIT,
    "low": LOW_EXPOSURE,
}


class Check(NamedTuple):
    """One requirement, whose it is, and whether the study meets it."""

    code: str
    requirement: str
    source: str
    outcome: str
    detail: str


def standing(row: str, outcome: str, detail: str = "") -> Finding:
    """How a requirement stands if nothing is found against it. It is no notice."""
    return Finding(detail, row, outcome)


def row_of(finding: Finding) -> str:
    """The requirement that a finding concerns. Any doubt that has no other is about the data."""
    return finding.code if finding.severity in OUTCOMES else _ROW_OF.get(finding.code, "doubts")


def requirement(code: str) -> str:
    """A requirement in words, with its thresholds."""
    return str(REQUIREMENTS[code]["requirement"].format(**_FIGURES, **REQUIREMENTS[code]))


def source(code: str, scopes: Iterable[str]) -> str:
    """The text that governs the claim, if it has this requirement, and else the first that does."""
    sources = REQUIREMENTS[code].get("sources", {})
    return str(next((sources[s] for s in (*scopes, *sources) if s in sources), BELIB))


def checklist(scopes: Sequence[str], findings: Iterable[Finding]) -> tuple[Check, ...]:
    """A row for each requirement in these scopes, and for any other that is not met."""
    found: dict[str, list[Finding]] = {code: [] for code in REQUIREMENTS}
    for finding in findings:
        found[row_of(finding)].append(finding)
    checks = []
    for code, row in REQUIREMENTS.items():
        outcome, details = _outcome(row, found[code])
        if outcome == NOT_MET or set(row["scopes"]) & set(scopes):
            sentences = (capitalised(text).removesuffix(".") + "." for text in details if text)
            detail = " ".join(dict.fromkeys(sentences))
            checks.append(Check(code, requirement(code), source(code, scopes), outcome, detail))
    return tuple(checks)


def _outcome(row: dict[str, Any], found: Sequence[Finding]) -> tuple[str, list[str]]:
    against = [finding for finding in found if finding.severity not in (NOTE, *OUTCOMES)]
    if against:
        return NOT_MET, [f.shown() for f in [f for f in against if f.is_reason] or against]
    stated = [finding for finding in found if finding.severity in OUTCOMES]
    # Of several studies, one that cannot be checked decides.
    outcome = next((o for o in (NOT_CHECKABLE, MET) if o in [f.severity for f in stated]), None)
    outcome = outcome or (NOT_APPLICABLE if stated else row.get("outcome", MET))
    details = [f.shown() for f in found if f.severity == outcome or f.code in row.get("quotes", ())]
    return outcome, details or [row.get("detail", "")]
