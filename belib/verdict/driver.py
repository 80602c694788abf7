"""From a claim to its verdict. Every verdict is made here, so that none can miss a check."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from belib.agencies import Agency, replaces_infinity
from belib.errors import DataError, listing, option
from belib.findings import (
    NOTE,
    OBJECTION,
    RESERVATION,
    WARNING,
    Finding,
    concerned,
    note,
    objection,
    warning,
)
from belib.methods.losses import Basis, losses, named_exclusions
from belib.methods.trial import Analysis, Findings, Trial
from belib.results import Estimated, Judged, Result
from belib.study.study import Study
from belib.verdict.checklist import BELIB, checklist, row_of, source
from belib.verdict.options import (
    ADJUSTS,
    CLASSES,
    Choice,
    chosen_in_reading,
    failing,
    own_analysis,
    titled,
    undone,
)
from belib.verdict.requirements import PIVOTAL
from belib.verdict.safeguards import copies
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
    trial : Trial or None
        How to repeat the analysis. It is a ``Basis`` if there is a study to examine.
    scopes : sequence of str
        The kinds of claim in ``requirements.toml`` that this is, with its governing text first.
        A ``pivotal`` one needs AUC, Cmax and twelve subjects; a ``staged`` one allows for stages.
    choices : sequence
        The options of the analysis that differ from the rule's.
    official : bool
        Whether the rule is an agency's or a published one, and not just a method.
    findings : sequence
        What the rule itself has found.
    """

    subject: str = "Bioequivalence"
    rule: str
    test: str
    results: Sequence[Judged]
    primary: Sequence[str]
    trial: Trial | None = None
    scopes: Sequence[str] = ()
    choices: Sequence[Choice] = ()
    official: bool = True
    findings: Sequence[Finding] = ()

    @property
    def study(self) -> Study | None:
        return self.trial.study if self.trial else None


def claim_on(
    study: Study,
    results: Sequence[Estimated],
    agency: Agency,
    analyse: Analysis,
    choices: Sequence[Choice] = (),
    scope: str = "",
    *,
    primary: Sequence[str] | None = None,
    **claimed: Any,
) -> Claim:
    """A claim on a study. ``analyse`` repeats the analysis, with other data or other options."""
    primary = agency.primary(study) if primary is None else primary
    test = claimed.pop("test", None) or results[0].products[0]
    basis = Basis(study, [r for r in results if r.endpoint in primary], analyse, test, agency)
    scopes = [scope, agency.text, "study"]
    if scope != "bridging":
        scopes += ["pivotal", study.design.kind]
    choices = [*choices, *chosen_in_reading(study, primary)]
    claim = Claim(test=test, results=results, primary=primary, trial=basis, **claimed)
    return replace(claim, scopes=scopes, choices=choices)


def examined(claim: Claim) -> list[Finding]:
    """All that the study and the options have against a claim, with each doubt tried."""
    trial, found = claim.trial, list[Finding]()
    if trial is None or not trial.results:
        return found
    if isinstance(trial, Basis):
        found += [*losses(trial, staged="staged" in claim.scopes), *named_exclusions(trial)]
        for check in (*PIVOTAL, copies) if "pivotal" in claim.scopes else [copies]:
            found += check(trial)
        found += [
            n.but(other=None) if n.other and n.other.option else n for n in trial.study.notices
        ]
    found = [*trial.settled(found), *own_analysis(trial, claim.rule, claim.choices, claim.official)]
    reasons = (notice.reason for notice in found if notice.reason)
    found += [r for r in reasons if not r.endpoints or set(r.endpoints) & set(claim.primary)]
    # A notice that is itself a reason is for lone results. The verdict has given its own.
    notices = trial.study.notices if trial.study else ()
    return [finding for finding in found if not (finding.is_reason and finding in notices)]


def decide(claim: Claim) -> Verdict:
    """Weigh the results against the study behind them."""
    deciding = [result for result in claim.results if result.endpoint in claim.primary]
    primary = tuple(result.endpoint for result in deciding)
    found = [*examined(claim), *claim.findings]
    found += _reasons_in(deciding, but={finding.code for finding in found if finding.is_reason})
    objections = [finding for finding in found if finding.severity == OBJECTION]
    if failed := [r.endpoint for r in deciding if not (r.met or r.undecided)]:
        status = NOT_SHOWN
        objections.insert(0, objection("fails", failing(failed), endpoints=failed))
    else:
        objections = objections or list(_unexplained(claim, deciding))
        status = WITHHELD if objections else SHOWN
    reasons = (*objections, *(finding for finding in found if finding.severity == RESERVATION))

    subject, study = claim.subject, claim.study
    if study and len(study.design.treatments) > 2:
        subject = f"{subject} of {claim.test}"
    if status == SHOWN:
        found += _supportive_failures(claim, primary)
    found += (notice for notice in by_endpoint(claim.results, primary) if not notice.is_reason)
    remedies = (reason.remedy for reason in objections if reason.remedy)
    rule, scopes = titled(claim.rule, claim.choices, claim.official), (*claim.scopes, "any")
    notices = (finding for finding in found if finding.severity in (NOTE, WARNING))
    return Verdict(
        status=status,
        test=claim.test,
        rule=rule,
        primary=primary,
        reasons=reasons,
        remedies=tuple(dict.fromkeys(remedies)) if status == WITHHELD else (),
        results=tuple(claim.results),
        headline=_headline(status, subject, rule, primary, [_whose(r, scopes) for r in reasons]),
        notices=tuple(dict.fromkeys(notices)),
        checks=checklist(scopes, [*reasons, *found]),
        unadjusted=_unadjusted(claim),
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


def by_endpoint(results: Sequence[Result], primary: Sequence[str]) -> Findings:
    """Each notice once, with the endpoints that it concerns unless it concerns them all."""
    notices: dict[str, list[Finding]] = {}
    for result in results:
        notices.setdefault(result.endpoint, []).extend(result.notices)
    for notice, endpoints in concerned(notices):
        # What concerns only supportive endpoints cannot change the verdict.
        weighty = notice.is_reason or set(endpoints) & set(primary)
        before = "" if len(endpoints) == len(notices) else f"{listing(endpoints)}: "
        yield notice.but(before, endpoints=endpoints, severity=notice.severity if weighty else NOTE)


def _reasons_in(deciding: Sequence[Judged], but: Collection[str]) -> Findings:
    """The reasons that the results themselves carry, but for those that a check has given."""
    own = {r.endpoint: [notice.reason for notice in r.notices if notice.reason] for r in deciding}
    for reason, endpoints in concerned(own):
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


def _unadjusted(claim: Claim) -> tuple[Any, ...]:
    """The primary results without a correction for content, and without covariates."""
    adjusting = [c for c in claim.choices if c.other and CLASSES.get(c.other.option) == ADJUSTS]
    with suppress(DataError):  # the reasons then say so
        if claim.trial and adjusting:
            return tuple(claim.trial.repeated(undone(claim.trial, adjusting)))
    return ()


def _whose(reason: Finding, scopes: Sequence[str]) -> str:
    """An agency must not seem to withhold a pass on a ground that is belib's."""
    ours = reason.severity == OBJECTION and "belib" in source(row_of(reason), scopes)
    return f"by {BELIB}, {reason}" if ours else reason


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
        meaning = claim.study.meaning if claim.study else {}
        extents = {meaning[name].extent for name in failed if name in meaning}
        replaced = "infinity" in extents and claim.study and replaces_infinity(claim.study)
        fda = " The FDA also judges AUC0-inf." * ("infinity" in extents and not replaced)
        yield warning(
            "supportive-fails",
            f"{listing(failed)} would fail, but this rule does not decide on it.{fda} If the "
            f"protocol does, give {option('endpoints', [*primary, *failed])}.",
            endpoints=failed,
            serious=not (replaced and extents == {"infinity"}),
        )
