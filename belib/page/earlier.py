"""Functions that notebooks saved by belib 0.2.0 call, in today's terms. See ``belib.moved``."""

from contextlib import suppress
from functools import partial
from typing import Any

from belib import page
from belib.agencies import AGENCIES, SCALED_RULES
from belib.errors import DataError
from belib.methods.abe.analysis import average_be
from belib.methods.scaled.result import ScaledResult
from belib.methods.sequential.analysis import two_stage_be
from belib.sections.opening import labelled
from belib.study.study import Study
from belib.verdict.assess import assess, assess_scaled
from belib.verdict.driver import claim_on, decide
from belib.verdict.judge import judge
from belib.verdict.verdict import Verdict, advised, as_shown


def judge_claim(
    study: Study, results: Any, *, claim: str, rule: str, agency: str = "ich"
) -> Verdict:
    repeat = partial(average_be, **results[0].settings)
    return decide(claim_on(study, results, AGENCIES[agency], repeat, subject=claim, rule=rule))


def judge_aggregate(study: Study, results: Any, average: Any) -> Verdict:
    return judge(study, results, average=average)


def judge_containers(results: Any) -> Verdict:
    return judge(None, results)


def two_stage_verdict(study: Study, **options: Any) -> Verdict:
    return judge(study, two_stage_be, **options)


def generics_verdict(results: Any, _sources: Any, second: str | None) -> Verdict:
    return advised(
        judge(None, results), "Options for the second file go in second_reading." * bool(second)
    )


def conclude_bayes(study: Study, results: Any, also: Any = ()) -> None:
    rule = {"limits": results[0].limits, "alpha": results[0].alpha}
    verdicts = [assess(study, test=code, **rule) for code in study.tests]
    page.section("probabilities", results, verdicts)
    page.record(also)
    page.conclude(verdicts)


def conclude_bridging(study: Study | None, results: Any, _covariates: Any) -> dict[str, Any]:
    if not results[0].goalposts_met:
        headline = "These are estimates of how the populations differ, and not a test."
        page.show(page.finding(results, headline))
        return labelled(results)
    pairs = dict.fromkeys(result.populations for result in results)
    verdicts = [judge(study, [r for r in results if r.populations == pair]) for pair in pairs]
    page.conclude(verdicts)
    return labelled(as_shown(verdicts, results))


def with_canada(study: Study, results: Any, *, modified_release: bool, **options: Any) -> list[Any]:
    results = list(results)
    if all(isinstance(result, ScaledResult) for result in results):
        with suppress(DataError):  # nobody asked for it, so it must not stop the report
            for verdict in assess_scaled(study, rules=["canada"], **options):
                results += verdict.results
        results.sort(key=lambda result: list(SCALED_RULES).index(result.rule))
    return results
