"""What a plan rests on: a pilot study, a published interval, or stated CVs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from belib.criteria.average.analysis import average_be
from belib.criteria.average.result import AverageResult
from belib.criteria.comparison import Comparison
from belib.errors import Refusal, option
from belib.models.lognormal import cv_from_variance, variance_from_cv
from belib.models.moments import Moments
from belib.planning.setting import check_numbers
from belib.planning.variability import cv_from_interval, pooled_cv
from belib.results import Interval, percent_range
from belib.study.study import Study

UNNAMED = "The endpoint"


@dataclass(frozen=True, kw_only=True)
class CvSource:
    """A CV for one endpoint, with its degrees of freedom if it is an estimate.

    ``origin`` says where it came from, as a phrase to follow "is". ``others`` holds any further
    variances, as options of ``power``. ``metric`` is what the endpoint is, if that is known.
    """

    label: str = UNNAMED
    cv: float
    df: float | None
    origin: str
    others: Mapping[str, float] = field(default_factory=dict)
    pilot: AverageResult | None = None
    metric: str | None = None
    why_not_scalable: str = ""


def stated(cv: Any, df: Any = None) -> CvSource:
    """One CV, or a list of them to pool by their degrees of freedom."""
    cvs = check_numbers("cv", cv)
    if cvs.ndim > 1 or (cvs.size > 1 and np.shape(df) != cvs.shape) or np.size(df) > cvs.size:
        raise Refusal.option(
            "Give one cv, or a list to pool with the degrees of freedom of each, such as "
            f"{option('cv', [0.22, 0.31])} with {option('cv_df', [22, 10])}."
        )
    if df is None:
        return CvSource(cv=cvs.item(), df=None, origin="assumed")
    pooled = pooled_cv(cvs, check_numbers("cv_df", df))
    origin = f"pooled from {cvs.size} studies" if cvs.size > 1 else "an earlier estimate"
    return CvSource(cv=pooled.cv, df=pooled.df, origin=origin)


def published(ci: Any, n: Any, its_design: str, design: str) -> CvSource:
    """The CV behind a 90% interval. ``n`` is a total, or a list with one for each sequence."""
    if n is None:
        raise Refusal.option(
            f"Give the evaluable subjects behind the interval: {option('ci_n', 24)}."
        )
    size = {"n_per_sequence" if isinstance(n, list) else "n": n}
    found = cv_from_interval(ci, design=its_design, **size)
    if np.ndim(found.cv):
        raise Refusal.option(f"Give one interval, such as {option('ci', [0.88, 1.09])}.")
    if (its_design == "parallel") != (design == "parallel"):
        raise Refusal.conflict(
            "A parallel study's interval gives a total CV, and a crossover's a within-subject CV. "
            f"Neither can plan the other design. Check ci_design ({its_design}) and design."
        )
    origin = (
        f"recovered from the 90% interval, {percent_range(Interval(*ci))}, of a {its_design} study "
        f"of {np.sum(n):g} subjects"
    )
    return CvSource(cv=found.cv, df=found.df, origin=origin)


def from_pilot(study: Study, endpoint: str, test: str, design: str, rule: str) -> CvSource:
    """The variances that this design and rule need, as far as the pilot study can tell them."""
    parallel_pilot = study.design.kind == "parallel"
    if parallel_pilot and design != "parallel":
        raise Refusal.design(
            "A parallel study gives only a total CV, from which a crossover cannot be planned. "
            "Plan parallel groups under the rule abe, or give a within-subject cv and no file."
        )
    pilot = average_be(study, endpoint, test=test, method="pooled" if parallel_pilot else None)
    kind = "simulated pilot study" if study.simulated else "pilot study"
    evidence = CvSource(
        label=pilot.label,
        cv=pilot.cv_total if parallel_pilot else pilot.cv_within,
        df=pilot.df,
        origin=f"estimated from a {kind} of {pilot.n:,} subjects",
        pilot=pilot,
    )
    if parallel_pilot:
        return evidence
    between = float(np.nan_to_num(pilot.cv_between))
    if design == "parallel":
        total = cv_from_variance(variance_from_cv([evidence.cv, between]).sum())
        # However many periods there were, the total variance rests mainly on the subjects.
        df = max(pilot.n - len(study.design.sequences), 1)
        return replace(evidence, cv=float(total), df=df)
    if rule == "pbe":
        return replace(evidence, others={"cv_between": between})
    if rule == "abe" or study.design.kind not in ("full-replicate", "partial-replicate"):
        return evidence
    return _by_treatment(evidence, Comparison.of(study, endpoint, test).moments)


def _by_treatment(evidence: CvSource, moments: Moments) -> CvSource:
    """A rule that scales needs the reference's own variance, and the test's beside it."""
    parts = {name: value.item() for name, value in moments.components().items()}
    if not parts["var_wr"] > 0:
        return evidence
    others = {}
    if parts["var_wt"] > 0:
        others["cv_test"] = float(cv_from_variance(parts["var_wt"]))
        if parts["var_d"] > 0:
            others["var_d"] = parts["var_d"]
    else:
        # Given once, the test shows its own variance and σ²D only as a sum.
        both = (moments.var_i.value - moments.var_i.share_r * parts["var_wr"]).item()
        if both > 0:
            others["cv_test"] = float(cv_from_variance(both))
    cv = float(cv_from_variance(parts["var_wr"]))
    return replace(evidence, cv=cv, df=float(moments.var_wr.df.item()), others=others)
