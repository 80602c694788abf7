"""From a claim to its verdict. Every verdict is made here, so that none can miss a check."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from belib.agencies import Agency
from belib.errors import DataError, listing, option
from belib.findings import (
    NOTE,
    OBJECTION,
    RESERVATION,
    Finding,
    concerned,
    note,
    objection,
    warning,
)
from belib.methods.losses import Analysis, Basis, Findings, losses
from belib.results import Estimated, Judged, Result
from belib.study.study import Study
from belib.verdict.requirements import PIVOTAL
from belib.verdict.verdict import NOT_SHOWN, SHOWN, WITHHELD, Verdict


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What is claimed of one test product's results, one for each endpoint.

    Attributes
    ----------
    subject, rule : str
        They fill "{subject} is shown under {rule}", as "Bioequivalence" and "ICH M13A" do.
    test : str
        The file's name for the test product.
    primary : sequence of str
        The endpoints that decide.
    basis : Basis or None
        The study behind the results. Summary statistics offer none to examine.
    findings : sequence
        What the rule itself has found.
    pivotal : bool
        Whether the claim needs AUC and Cmax, and twelve subjects.
    staged : bool
        Whether the results allow for the study's having two stages.
    """

    subject: str = "Bioequivalence"
    rule: str
    test: str
    results: Sequence[Judged]
    primary: Sequence[str]
    basis: Basis | None = None
    findings: Sequence[Finding] = ()
    pivotal: bool = True
    staged: bool = False


def claim_on(
    study: Study,
    results: Sequence[Estimated],
    agency: Agency,
    analyse: Analysis,
    *,
    primary: Sequence[str] | None = None,
    **claimed: Any,
) -> Claim:
    """A claim on a study. ``analyse`` repeats the analysis, to see what a lost value would do."""
    primary = agency.primary(study) if primary is None else primary
    test = results[0].products[0]
    basis = Basis(study, test, [r for r in results if r.endpoint in primary], agency, analyse)
    return Claim(test=test, results=results, primary=primary, basis=basis, **claimed)


def validity_checks(claim: Claim) -> Findings:
    """All that the study behind a claim has against it."""
    if claim.basis is not None:
        yield from losses(claim.basis, staged=claim.staged)
        for check in PIVOTAL if claim.pivotal and claim.basis.results else ():
            yield from check(claim.basis)


def decide(claim: Claim) -> Verdict:
    """Weigh the results against the study behind them."""
    deciding = [result for result in claim.results if result.endpoint in claim.primary]
    primary = tuple(result.endpoint for result in deciding)
    found = [*validity_checks(claim), *claim.findings]
    found += _reasons_in(deciding, but={finding.code for finding in found if finding.is_reason})
    objections = [finding for finding in found if finding.severity == OBJECTION]
    if failed := [r.endpoint for r in deciding if not (r.met or r.undecided)]:
        status = NOT_SHOWN
        objections.insert(0, objection("fails", failing(failed), endpoints=failed))
    else:
        objections = objections or list(_unexplained(claim, deciding))
        status = WITHHELD if objections else SHOWN
    reasons = (*objections, *(finding for finding in found if finding.severity == RESERVATION))

    subject, study = claim.subject, claim.basis and claim.basis.study
    if study and len(study.design.treatments) > 2:
        subject = f"{subject} of {claim.test}"
    if status == SHOWN:
        found += _supportive_failures(claim, primary)
    found += [*by_endpoint(claim.results, primary), *(study.notices if study else ())]
    return Verdict(
        status=status,
        test=claim.test,
        rule=claim.rule,
        primary=primary,
        reasons=reasons,
        remedies=tuple(o.remedy for o in objections if o.remedy and status == WITHHELD),
        results=tuple(claim.results),
        headline=_headline(status, subject, claim.rule, primary, reasons),
        notices=tuple(dict.fromkeys(finding for finding in found if not finding.is_reason)),
    )


def analyse_each(
    study: Study, primary: Sequence[str], analyse: Analysis
) -> tuple[list[Any], list[Finding]]:
    """Every endpoint's result. A supportive one that cannot be analysed gets a note instead."""
    results, notes = [], []
    for endpoint in study.endpoints:
        try:
            results.append(analyse(study, endpoint))
        except DataError as error:
            if endpoint in primary:
                raise
            text = f"{endpoint} is supportive only, and has no result. {error.template}"
            notes.append(note("no-result", text, endpoints=[endpoint]))
    return results, notes


def failing(endpoints: Sequence[str]) -> str:
    """``AUC fails``, or ``AUC and Cmax fail``."""
    return f"{listing(endpoints)} {'fails' if len(endpoints) == 1 else 'fail'}"


def by_endpoint(results: Sequence[Result], primary: Sequence[str]) -> Findings:
    """Each notice once, with the endpoints that it concerns unless it concerns them all."""
    notices: dict[str, list[Finding]] = {}
    for result in results:
        notices.setdefault(result.endpoint, []).extend(result.notices)
    for notice, endpoints in concerned(notices).items():
        # What concerns only supportive endpoints cannot change the verdict.
        weighty = notice.is_reason or set(endpoints) & set(primary)
        before = "" if len(endpoints) == len(notices) else f"{listing(endpoints)}: "
        yield notice.but(before, endpoints=endpoints, severity=notice.severity if weighty else NOTE)


def _reasons_in(deciding: Sequence[Judged], but: Collection[str]) -> Findings:
    """The reasons that the results themselves carry, but for those that a check has given."""
    own = {r.endpoint: [notice.reason for notice in r.notices if notice.reason] for r in deciding}
    for reason, endpoints in concerned(own).items():
        if reason.code not in but:
            before = "" if len(endpoints) == len(own) else f"for {listing(endpoints)} "
            yield reason.but(before, endpoints=endpoints)


def _unexplained(claim: Claim, deciding: Sequence[Judged]) -> Findings:
    """Where there is no pass and no other check has said why, so that a reason is always given."""
    lacking = [name for name in claim.primary if name not in {r.endpoint for r in deciding}]
    if lacking or not deciding:
        fact = f"there is no result for {listing(lacking) or 'a primary endpoint'}"
        yield objection("no-result", fact, "Analyse every primary endpoint.", endpoints=lacking)
    for result in (result for result in deciding if not result.passed):
        remedy = " ".join(notice.template for notice in result.warnings)
        yield objection("no-pass", f"no pass can be given for {result.endpoint}", remedy)


def _headline(
    status: str, subject: str, rule: str, primary: Sequence[str], reasons: Sequence[str]
) -> str:
    against = "; ".join(reasons)
    if status == SHOWN:
        claimed = f"{subject} is shown under {rule}, for {listing(primary)}"
        return f"{claimed}, but {against}." if reasons else f"{claimed}."
    if status == NOT_SHOWN:
        return f"{subject} is not shown under {rule}: {against}."
    return f"The verdict on {subject[0].lower()}{subject[1:]} is withheld under {rule}: {against}."


def _supportive_failures(claim: Claim, primary: Sequence[str]) -> Findings:
    if failed := [r.endpoint for r in claim.results if r.endpoint not in primary and not r.met]:
        extents = [claim.basis.study.meaning[name].extent for name in failed if claim.basis]
        fda = " The FDA also judges AUC0-inf." if "infinity" in extents else ""
        yield warning(
            "supportive-fails",
            f"{listing(failed)} would fail, but this rule does not decide on it.{fda} If the "
            f"protocol does, give {option('endpoints', [*primary, *failed])}.",
            endpoints=failed,
        )
