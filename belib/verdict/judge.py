"""The claim that each kind of result makes, for the methods that no agency's table covers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from belib.agencies import FDA, ICH
from belib.errors import Refusal, listing
from belib.findings import Finding, concerned, objection, reservation
from belib.methods.abe.analysis import average_be
from belib.methods.abe.result import AverageResult
from belib.methods.aggregate.bounds import analyse
from belib.methods.aggregate.result import AggregateResult, IndividualResult, PopulationResult
from belib.methods.bridging.analysis import Goalposts, bridge
from belib.methods.bridging.result import BridgingResult
from belib.methods.generics.analysis import GenericPairs
from belib.methods.generics.studies import StudySummary, unlike_original
from belib.methods.in_vitro import InVitroResult, unexplained_containers
from belib.methods.losses import Findings
from belib.methods.sequential.analysis import TITLES, TwoStageResult, going_on, two_stage_be
from belib.results import Estimated, Judged, percent, percent_range
from belib.stats.criteria.aggregate import RESAMPLES
from belib.stats.criteria.tost import ALPHA, LIMITS, MINIMUM_SUBJECTS
from belib.stats.design import KINDS
from belib.study.comparison import Comparison
from belib.study.study import Study, require_design
from belib.verdict.assess import departures, titled
from belib.verdict.driver import Claim, analyse_each, claim_on, decide, validity_checks
from belib.verdict.requirements import coverage
from belib.verdict.verdict import Verdict

Shared = TypeVar("Shared")


def generics_claim(results: Sequence[GenericPairs]) -> Claim:
    """That every pair of generics is equivalent on every primary endpoint.

    Whatever would withhold the verdict on one of the studies withholds this one.
    """
    studies = {name: study for result in results for name, study in result.data.items()}
    primary = [endpoint for study in studies.values() for endpoint in ICH.primary(study)]
    deciding = [result for result in results if result.endpoint in primary or not studies]
    summaries = [summary for result in results for summary in result.studies]
    names = list(dict.fromkeys(summary.name for summary in summaries))
    whom = listing(names) if len(names) == 2 else f"all {len(names)} generics"
    analysed = [result.endpoint for result in results]
    changed = {r.endpoint: r.limits for r in results if r.limits != LIMITS}
    return Claim(
        subject=f"Equivalence of {whom} to each other",
        rule=titled("an indirect comparison", departures(changed, analysed, results[0].alpha)),
        test=listing(names, most=len(names)),
        results=results,
        primary=list(dict.fromkeys(primary or analysed)),
        findings=[
            *_pairs_that_pass(deciding),
            *_against_original(deciding, len(names)),
            *_of_studies(studies, [result.endpoint for result in deciding]),
            *_too_small([summary for summary in summaries if summary.name not in studies]),
            *_incomplete(deciding, names),
            *(() if studies else coverage([result.meaning for result in results], ICH)),
        ],
    )


def _pairs_that_pass(results: Sequence[GenericPairs]) -> Findings:
    """How many pairs pass throughout, if some do and others fail."""
    passed: dict[frozenset[str], bool] = {}
    for pair in (pair for result in results for pair in result.pairs):
        key = frozenset(study.name for study in pair.studies)
        passed[key] = passed.get(key, True) and pair.passed
    if any(passed.values()) and not all(result.met for result in results):
        yield reservation(
            "some-pairs-pass", f"{sum(passed.values())} of the {len(passed)} pairs would pass alone"
        )


def _against_original(results: Sequence[GenericPairs], count: int) -> Findings:
    ratios: dict[str, list[str]] = {}
    for result in results:
        for study in unlike_original(result.studies):
            ratio = percent(np.exp(study.estimate), 0)
            ratios.setdefault(study.name, []).append(f"{result.endpoint} {ratio}")
    if len(ratios) == 1:
        ((name, own),) = ratios.items()
        yield reservation(
            "unlike-original", f"{name} fails against the original ({', '.join(own)})"
        )
    elif ratios:
        who = "both" if len(ratios) == count == 2 else f"{len(ratios)} of them"
        each = "; ".join(f"{name}: {', '.join(own)}" for name, own in ratios.items())
        yield reservation("unlike-original", f"{who} fail against the original ({each})")


def _of_studies(studies: Mapping[str, Study], primary: Sequence[str]) -> Findings:
    """What stands against each study, once for all the studies that it concerns."""
    found = {}
    for name, study in studies.items():
        own = [average_be(study, endpoint) for endpoint in primary]
        claim = claim_on(study, own, ICH, average_be, rule="", primary=primary)
        found[name] = [*validity_checks(claim), *(n for n in study.notices if not n.is_reason)]
    for finding, names in concerned(found).items():
        where = f"study {names[0]}" if len(names) == 1 else f"studies {listing(names)}"
        if finding.is_reason:
            yield finding.but(f"in {where}, ")
        else:
            yield finding if len(names) == len(studies) else finding.but(f"In {where}: ")


def _too_small(published: Sequence[StudySummary]) -> Findings:
    if small := dict.fromkeys(study.name for study in published if study.n < MINIMUM_SUBJECTS):
        yield objection(
            "few-subjects",
            f"fewer than {MINIMUM_SUBJECTS} subjects were evaluable for {listing(small)}",
            "Use a pivotal study of each generic.",
        )


def _incomplete(results: Sequence[GenericPairs], names: Sequence[str]) -> Findings:
    """Published results may cover fewer endpoints than the claim needs."""
    for result in results:
        if absent := [name for name in names if name not in {s.name for s in result.studies}]:
            yield objection(
                "no-result",
                f"{result.endpoint} is not given for {listing(absent)}",
                "Give a summary of every endpoint for each generic, under the same name.",
            )


def judge(
    study: Study | None,
    results: Sequence[Judged] | Callable[..., Estimated],
    *,
    average: Sequence[AverageResult] | None = None,
    **options: Any,
) -> Verdict:
    """Weigh one test product's results against the study behind them.

    It makes the checks that ``assess`` makes, for the methods that ``assess`` does not offer.

    Parameters
    ----------
    study : Study or None
        The study that gave the results. None for those of ``in_vitro_be``, ``bridge_from_stats``
        and ``compare_generics``.
    results : list of results, or a function
        A result for each endpoint, from one of those functions or from ``two_stage_be``,
        ``individual_be``, ``population_be``, ``bridge`` or ``average_be``. Given one of the last
        five itself, ``judge`` calls it for each endpoint, with the ``options``.
    average : list of results, optional
        For the individual and population criteria: the results of ``average_be`` whose failure
        the headline must report. By default, those of its usual method.

    Returns
    -------
    Verdict

    Examples
    --------
    >>> import belib
    >>> study = belib.load_example("two_stage_simulated", where={"stage": 1})
    >>> verdict = belib.judge(study, belib.two_stage_be, method="potvin-b")
    >>> verdict.status, verdict.reasons[0].code
    ('withheld', 'goes-on')
    """
    notes: list[Finding] = []
    if callable(results):
        study = _needed(study)
        results, notes = analyse_each(study, ICH.primary(study), partial(results, **options))
    elif options:
        raise Refusal.conflict(
            f"Results that are made already take no {listing(options)}. Leave that out."
        )
    claim = _claim(study, list(results), average)
    return decide(replace(claim, findings=[*notes, *claim.findings]))


def _claim(
    study: Study | None, results: list[Any], average: Sequence[AverageResult] | None
) -> Claim:
    kinds = {(type(r), r.products) if isinstance(r, Judged) else None for r in results}
    if len(kinds) != 1 or None in kinds or len({r.endpoint for r in results}) < len(results):
        raise Refusal.option(
            "Give one result for each endpoint, all of one method and one test product."
        )
    if average and not isinstance(results[0], IndividualResult | PopulationResult):
        raise Refusal.conflict(
            "Only the individual and population criteria use average. Leave it out."
        )
    match results[0]:
        case GenericPairs():
            return generics_claim(results)
        case InVitroResult():
            return _containers(results)
        case BridgingResult():
            return _similarity(_needed(study) if results[0].samples else None, results)
        case AggregateResult():
            return _aggregate(_needed(study), results, average)
        case TwoStageResult():
            return _two_stages(_needed(study), results)
        case AverageResult():
            return _average(_needed(study), results)
    raise Refusal.conflict(f"judge does not take results of {results[0].analysis}. Use assess.")


def _needed(study: Any) -> Study:
    require_design(study, "judge", KINDS)
    return study


def _shared(settings: Iterable[Shared]) -> Shared:
    """The one setting of all the results. A verdict names a single rule."""
    if len(distinct := set(settings)) > 1:
        raise Refusal.conflict("The results were made with different options. Give all the same.")
    return distinct.pop()


def _average(study: Study, results: Sequence[AverageResult]) -> Claim:
    """One model's results. The rule is named for the model, and for no agency."""
    method, alpha = _shared((result.method, result.alpha) for result in results)
    fda = method == FDA.replicate_method
    agency, limits = FDA if fda else ICH, {result.endpoint: result.limits for result in results}
    changed = {name: own for name, own in limits.items() if own != LIMITS}
    title = "the FDA's mixed model" if fda else f"the method {method}"
    rule = titled(title, departures(changed, agency.primary(study), alpha))
    same: dict[str, Any] = {"method": method, "alpha": alpha, "test": results[0].test}

    def repeat(study: Study, endpoint: str) -> AverageResult:
        return average_be(study, endpoint, limits=limits[endpoint], **same)

    return claim_on(study, results, agency, repeat, subject="Average bioequivalence", rule=rule)


def _aggregate(
    study: Study, results: Sequence[AggregateResult], average: Sequence[AverageResult] | None
) -> Claim:
    """Approval rests on average bioequivalence, so no headline hides that, or a failure of it."""
    first, primary, asked = results[0], FDA.primary(study), _shared(r.asked for r in results)
    rule = "the FDA's withdrawn rule of 2001"
    if asked.method != "hyslop" or asked.alpha != ALPHA:
        rule += f" ({asked.method}, {first.bound_name})"
    average = average or [average_be(study, name, test=first.test) for name in primary]
    own = [r for r in average if r.endpoint in primary and r.test == first.test]
    findings = []
    if failed := [result.endpoint for result in own if not result.met]:
        clause = f"average bioequivalence fails for {listing(failed)}"
        findings.append(reservation("fails-on-average", clause, endpoints=failed))
    if all(result.met for result in results if result.endpoint in primary):
        clause = "no agency accepts this rule today for studies in people"
        findings.append(reservation("rule-replaced", clause))

    def repeat(study: Study, endpoint: str) -> AggregateResult:
        comparison = Comparison.of(study, endpoint, first.test)
        return analyse(type(first), asked, comparison, first.resamples or RESAMPLES, rng=0)

    subject = first.title.capitalize()
    return claim_on(study, results, FDA, repeat, subject=subject, rule=rule, findings=findings)


def _containers(results: Sequence[InVitroResult]) -> Claim:
    """One experiment, in which every endpoint must pass."""
    rule = "the FDA's rule for budesonide"
    if _shared(result.alpha for result in results) != ALPHA:
        rule += f", with a {results[0].bound_name}"
    lacking = tuple(dict.fromkeys(name for result in results for name in result.unexplained))
    return Claim(
        subject=results[0].title.capitalize(),
        rule=rule,
        test=results[0].test,
        results=results,
        primary=[result.endpoint for result in results],
        findings=[unexplained_containers(lacking)] if lacking else [],
    )


def _two_stages(study: Study, results: Sequence[TwoStageResult]) -> Claim:
    asked, first = _shared(result.asked for result in results), results[0]
    primary = ICH.primary(study)
    deciding = [result for result in results if result.endpoint in primary]
    changes = [] if asked.limits == LIMITS else [f"limits of {percent_range(asked.limits)}"]
    rule, findings = titled(TITLES[asked.method], changes), []
    if len(first.n_per_stage) == 1:
        rule += " at the interim look"
        if first.study_n2:
            findings.append(going_on([r.endpoint for r in deciding if r.undecided], first.study_n2))
        elif not all(result.met for result in deciding):
            findings.append(reservation("must-stop", "the rule stops the study"))
    repeat = partial(
        two_stage_be,
        method=asked.method,
        alpha=asked.alpha,
        limits=asked.limits,
        test=first.test,
        planned_ratio=asked.planned_ratio,
        power=asked.target,
        n2=asked.n2 or None,
    )
    return claim_on(study, results, ICH, repeat, rule=rule, findings=findings, staged=True)


def _similarity(study: Study | None, results: Sequence[BridgingResult]) -> Claim:
    """Two populations. The goalposts bind every endpoint that was analysed."""
    first, (test, reference) = results[0], results[0].populations
    rule = _shared(map(_goalposts, results))
    claimed: dict[str, Any] = {"rule": rule, "primary": [result.endpoint for result in results]}
    if study is None or first.samples is None:
        subject = f"Similarity of {test} to {reference}"
        return Claim(subject=subject, test=test, results=results, **claimed)
    if names := listing(slope.covariate for slope in first.slopes):
        # At the same dose, patients have the unadjusted exposure: the headline must not hide that.
        clause = f"the comparison is between people with the same {names}"
        claimed["findings"] = [reservation("adjusted", clause)]
    same = {name: getattr(first, name) for name in (*Goalposts._fields, "alpha")}
    repeat = partial(bridge, test=test, covariates=first.samples.asked, resamples=0, **same)
    return claim_on(study, results, ICH, repeat, subject="Similarity", pivotal=False, **claimed)


def _goalposts(result: BridgingResult) -> str:
    if not result.goalposts_met:
        raise Refusal.option(
            "Without a goalpost there is nothing to judge. Give one, such as limits."
        )
    goalposts = []
    if result.limits:
        goalposts.append(f"ratio {percent_range(result.limits)}")
    if result.variance_limits:
        goalposts.append("ratio of variances {:g}–{:g}".format(*result.variance_limits))
    if result.fda_goalpost:
        goalposts.append(f"FDA metric {result.fda_goalpost:g}")
    if result.kld_goalpost:
        goalposts.append(f"KLD metric {result.kld_goalpost:g}")
    return (
        f"the analyst's goalposts ({', '.join(goalposts)}; ICH E5 sets none, so even 80–125% is a "
        "convention here)"
    )
