"""Parallel groups, compared between subjects who are alike in some covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from belib.errors import Refusal, quoted
from belib.methods.abe.result import anova_frame
from belib.methods.samples import Samples
from belib.stats.models.anova_table import ParallelFit, ancova
from belib.stats.models.precision import cv_from_variance
from belib.stats.models.two_groups import fit_two_groups
from belib.study.comparison import Comparison


def adjusted_fit(
    comparison: Comparison, covariates: Sequence[str], method: str
) -> tuple[ParallelFit, float, dict[str, Any]]:
    """The fit, the reference's mean log at the average covariates, and the model's own figures."""
    study = comparison.study
    if method not in ("pooled", "welch") or comparison.kind != "parallel":
        raise Refusal.conflict(
            "covariates need parallel groups, and the method pooled or welch. In a crossover, "
            "each subject is compared with themselves. Leave out covariates, or the method."
        )
    samples = Samples.of(comparison, covariates, "arm")
    exposures = [e.name for e in study.measures.values() if e.follows_dose and not e.describes]
    if outcomes := [e for e in exposures if {e, f"log({e})"} & set(samples.covariates)]:
        raise Refusal.conflict(
            f"{quoted(outcomes)} is measured after the dose, so adjusting for it would hide a "
            "difference between the products. Name only what was known before the dose."
        )
    if comparison.grouped and "group" not in covariates:
        samples = Samples.of(comparison, [*covariates, "group"], "arm")
    fit, table, reference_mean = ancova(*samples.values, samples.covariates.columns)
    figures = {"anova": anova_frame(table), "cv_total": float(cv_from_variance(fit.variance[0]))}
    if method == "welch":
        own, reference = fit_two_groups(*samples.stats), samples.stats[1].mean[0]
        fit = ParallelFit(own.delta, own.se, own.df, fit.variance)
        reference_mean = reference[0] - np.dot(own.slopes[0], reference[1:])
    comparison.require_estimate(fit.estimate[0], fit.se[0])
    return fit, reference_mean, figures
