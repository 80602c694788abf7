"""Average bioequivalence by a mixed model or by moments: the estimate and the variances."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from belib.errors import Refusal, check_choice, listing
from belib.findings import Finding, Notices, note, warning
from belib.methods.abe.result import AverageResult
from belib.results import Array, Interval, number
from belib.stats.models.precision import cv_from_variance, variance_ratio_interval
from belib.stats.models.reml.fit import DF_METHODS, RemlFit
from belib.stats.models.reml.structures import COMPONENTS, NO_NOISE, STRUCTURES
from belib.study.comparison import Comparison


def choose_df_method(method: str, df_method: str | None) -> str | None:
    """The degrees of freedom that regulators pair with a mixed model, or those asked for."""
    if method not in STRUCTURES:
        if df_method is not None:
            raise Refusal.conflict(
                f"The method {method} has its own degrees of freedom. Omit df_method, or choose "
                f"a mixed model: {listing(STRUCTURES, last='or')}."
            )
        return None
    if df_method is None:
        return "containment" if method == "random-subject" else "satterthwaite"
    check_choice("df_method", df_method, DF_METHODS)
    return df_method


def with_reml(result: AverageResult, comparison: Comparison, fit: RemlFit) -> AverageResult:
    """Add the variances and the figures of merit of a REML fit."""
    boundaries = np.compress(fit.binding[:, 0], STRUCTURES[result.method].boundaries).tolist()
    notices = Notices([_boundary_notice(boundaries, result.df_method)] if boundaries else [])
    components = fit.components()
    assumed = comparison.kind != "full-replicate" and not np.isnan(components["var_d"][0])
    if result.method == "ris" and assumed:
        notices.note(
            "interaction-assumed",
            "A treatment is given only once, so the subject-by-formulation variance is "
            "estimable only because this model assumes equal between-subject variances.",
        )
    names = pd.Index(list(COMPONENTS))
    result = replace(
        result,
        minus2_reml=float(fit.minus2_reml[0]),
        aic=float(fit.aic[0]),
        bic=float(fit.bic[0]),
        component_covariance=pd.DataFrame(fit.covariance()[0], names.rename("component"), names),
        boundary=bool(boundaries),
        notices=tuple(notices),
    )
    return _with_components(result, components, comparison.kind)


def with_moments(result: AverageResult, comparison: Comparison) -> AverageResult:
    """Add the variances by the method of moments."""
    moments = comparison.moments
    if abs(moments.sequence_average.estimate[0] - result.estimate) > 1e-9:
        unbalanced = note(
            "periods-unbalanced",
            "The sequences that subjects completed do not balance the periods, so the plain "
            "average of their differences would hold period effects. Contrasts that cancel the "
            "periods are used instead.",
        )
        result = replace(result, notices=(unbalanced,))
    test, reference = moments.var_wt, moments.var_wr
    if test.df[0] > 0 and reference.df[0] > 0:
        ratio = test.value[0] / reference.value[0]
        ends = variance_ratio_interval(ratio, test.df[0], reference.df[0], result.alpha)
        result = replace(result, sd_ratio_ci=Interval(*map(math.sqrt, ends)))
    return _with_components(result, moments.components(), comparison.kind)


def _with_components(result: AverageResult, batch: Mapping[str, Array], kind: str) -> AverageResult:
    components = {name: float(values[0]) for name, values in batch.items()}
    cv = dict(zip(components, cv_from_variance([*components.values()]).tolist(), strict=True))
    result = replace(
        result,
        components=components,
        not_estimable=tuple(name for name, value in components.items() if math.isnan(value)),
        notices=(*result.notices, *_negative_notices(components)),
    )
    if result.method != "random-subject":
        return replace(result, cv_wt=cv["var_wt"], cv_wr=cv["var_wr"])
    if kind == "parallel":
        return replace(result, cv_total=cv["var_total_r"])
    return replace(result, cv_within=cv["var_wr"], cv_between=cv["var_br"])


def _boundary_notice(boundaries: list[str], df_method: str | None) -> Finding:
    effect = "the variances' standard errors can be too small"
    if df_method == "satterthwaite":
        effect += ", and Satterthwaite's degrees of freedom too many"
    notice = (
        f"The best fit lies on a boundary of the model, where {listing(boundaries)}. That is then "
        f"taken as known, so {effect}."
    )
    # Other boundaries are met every day. No real product is free of within-subject variation.
    return warning("boundary", notice, serious=any(edge in NO_NOISE for edge in boundaries))


def _negative_notices(components: Mapping[str, float]) -> Iterator[Finding]:
    variances = {
        "var_d": "subject-by-formulation variance",
        "var_bt": "between-subject variance of T",
        "var_br": "between-subject variance of R",
    }
    for name, title in variances.items():
        if components[name] < -1e-12:
            yield note(
                "negative-variance",
                f"The {title} is estimated below zero ({number(components[name], '.2g')}), which "
                "chance often brings about when a variance is small.",
            )
