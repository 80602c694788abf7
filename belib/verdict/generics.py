"""The verdict on a set of generics, which rests on every study behind the comparison."""

from collections.abc import Mapping, Sequence

import numpy as np

from belib.agencies import ICH
from belib.bayes.generics.result import GenericPairs
from belib.bayes.generics.sources import unlike_original
from belib.bayes.generics.summary import StudySummary
from belib.criteria.average.analysis import average_be
from belib.criteria.losses import Findings
from belib.criteria.tost import LIMITS, MINIMUM_SUBJECTS
from belib.errors import listing
from belib.findings import concerned, objection, reservation
from belib.results import percent
from belib.study.study import Study
from belib.verdict.assess import departures, titled
from belib.verdict.driver import Claim, claim_on, validity_checks
from belib.verdict.requirements import coverage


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
