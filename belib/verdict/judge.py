"""The claim that each kind of result makes, for the methods that no agency's table covers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from belib.agencies import FDA, ICH
from belib.bayes.generics.result import GenericPairs
from belib.criteria.aggregate.analysis import analyse
from belib.criteria.aggregate.likelihood_bounds import RESAMPLES
from belib.criteria.aggregate.result import AggregateResult, IndividualResult, PopulationResult
from belib.criteria.average.analysis import average_be
from belib.criteria.average.result import AverageResult
from belib.criteria.bridging.analysis import bridge
from belib.criteria.bridging.metrics import Goalposts
from belib.criteria.bridging.result import BridgingResult
from belib.criteria.comparison import Comparison
from belib.criteria.in_vitro import InVitroResult, unexplained_containers
from belib.criteria.tost import ALPHA, LIMITS
from belib.errors import Refusal, listing
from belib.findings import Finding, reservation
from belib.planning.conduct import going_on
from belib.planning.two_stage_be import TITLES, TwoStageResult, two_stage_be
from belib.results import Estimated, Judged, percent_range
from belib.study.design import KINDS
from belib.study.study import Study, require_design
from belib.verdict.assess import departures, titled
from belib.verdict.driver import Claim, analyse_each, claim_on, decide
from belib.verdict.generics import generics_claim
from belib.verdict.verdict import Verdict

Shared = TypeVar("Shared")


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
    deciding = [result for result in results if result.endpoint in ICH.primary(study)]
    changes = [] if asked.limits == LIMITS else [f"limits of {percent_range(asked.limits)}"]
    rule, findings = titled(TITLES[asked.method], changes), []
    if len(first.n_per_stage) == 1:
        rule += " at the interim look"
        if first.study_n2:
            findings.append(going_on([r.endpoint for r in deciding if r.undecided], first.study_n2))
        elif not all(result.met for result in deciding):
            findings.append(reservation("must-stop", "the rule stops the study"))
    same: dict[str, Any] = {
        "method": asked.method,
        "alpha": asked.alpha,
        "limits": asked.limits,
        "test": first.test,
    }
    same |= {"planned_ratio": asked.planned_ratio, "power": asked.target, "n2": asked.n2 or None}
    repeat = partial(two_stage_be, **same)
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
