"""The tables of reports on individual, population and in-vitro bioequivalence."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from belib.criteria.aggregate.result import AggregateResult
from belib.criteria.average.result import AverageResult
from belib.errors import DataError, listing
from belib.publish import write
from belib.publish.blocks import PageTable
from belib.results import NOT_ESTIMABLE
from belib.sections.opening import labelled
from belib.verdict.verdict import Verdict, as_shown

Repeat = Callable[[AggregateResult, str], AggregateResult]

_OF_SUBJECTS = {
    "var_wt": "Within-subject, test",
    "var_wr": "Within-subject, reference",
    "var_d": "Subject-by-formulation",
    "var_total_t": "Total, test",
    "var_total_r": "Total, reference",
}
_OF_CONTAINERS = {
    "var_bt": "Between containers, test",
    "var_br": "Between containers, reference",
    "var_wt": "Between life stages, test",
    "var_wr": "Between life stages, reference",
    "var_total_t": "Total, test",
    "var_total_r": "Total, reference",
}


def variances(results: Sequence[AggregateResult]) -> PageTable:
    """The variances of logs behind each result, without those that the design cannot separate."""
    labels = _OF_CONTAINERS if results[0].units == "containers" else _OF_SUBJECTS
    columns = {r.label: {label: r.variances[n] for n, label in labels.items()} for r in results}
    frame = pd.DataFrame(columns).dropna(how="all")
    caption = "The variances of logs that the design can estimate."
    if (frame < 0).any(axis=None):
        caption += " One that is found by subtraction can be negative."
    return write.table(frame, missing=NOT_ESTIMABLE, caption=caption)


def on_average(average: Sequence[AverageResult], verdicts: Sequence[Verdict]) -> PageTable:
    """The ordinary test of the same endpoints."""
    rows = {
        label: {"Ratio": r.ratio, "Lower": r.ci.low, "Upper": r.ci.high, "Outcome": r.outcome}
        for label, r in labelled(as_shown(verdicts, average)).items()
    }
    caption = "Average bioequivalence, on which approval rests: 90% intervals against 80–125%."
    return write.table(rows, ".2%", keys=["Endpoint"], caption=caption)


def every_bound(
    results: Sequence[AggregateResult], analyse: Repeat, verdicts: Sequence[Verdict]
) -> list[Any]:
    """``other_bounds`` by all the methods of the results' criterion."""
    return other_bounds(results, results[0].methods, analyse, verdicts)


def other_bounds(
    results: Sequence[AggregateResult],
    methods: Sequence[str],
    analyse: Repeat,
    verdicts: Sequence[Verdict],
) -> list[Any]:
    """Repeat each result by every other method, record those, and say whether they agree."""
    found, split = [], []
    refusals: dict[str, list[str]] = {}
    for result in results:
        outcomes = set()
        for method in methods:
            try:
                found.append(result if method == result.method else analyse(result, method))
                outcomes.add(found[-1].met)
            except DataError as error:
                refusals.setdefault(f"no {method} bound. {error.cause}", []).append(result.label)
        if len(outcomes) > 1:
            split.append(result.label)
    write.record(other for other in found if other.method != results[0].method)
    rows = {
        (r.label, r.method): {
            "Subjects": r.n,
            "Ratio": r.ratio,
            "Scaling": r.scaling,
            "Bound": r.upper_bound,
            "Outcome": r.outcome,
        }
        for r in as_shown(verdicts, found)
    }
    caption = f"Each method's upper bound. Only {results[0].method} gives the verdict."
    remarks = [f"The methods disagree on {listing(split)}."] if split else []
    remarks += [f"For {listing(labels)} there is {what}" for what, labels in refusals.items()]
    remarks += [
        f"{r.label}: {r.failed_resamples:,} resamples could not be fitted, and count as failing."
        for r in found
        if r.failed_resamples
    ]
    table = write.table(rows, {"Ratio": ".2%"}, keys=["Endpoint", "Method"], caption=caption)
    return [table, write.paragraphs(remarks) if remarks else None]
