"""The posterior of the ratio of test to reference in a crossover, for one endpoint."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from belib.bayes.crossover.pilot import checked_pilot, pilot_doubts, variance_notices
from belib.bayes.crossover.quadrature import (
    GAMMA_RATE,
    VARIANCE_PRIORS,
    Marginal,
    Prior,
    StudyFit,
    integrate,
)
from belib.bayes.crossover.result import BayesResult
from belib.bayes.distributions import NormalMixture
from belib.bayes.layout import DELTA, DESIGNS, checked_layout
from belib.bayes.notices import (
    design_notices,
    for_comparison,
    prior_scale_notices,
    probability_text,
    study_notices,
)
from belib.checks import check_number
from belib.criteria.average.analysis import average_of
from belib.criteria.average.result import AverageResult
from belib.criteria.comparison import Comparison
from belib.criteria.tost import ALPHA, LIMITS, within_limits
from belib.errors import Refusal, check_choice, option
from belib.findings import Finding, warning
from belib.models.lognormal import cv_from_variance
from belib.results import Interval, p_value, percent
from belib.study.study import Study, require_design


def bayes_be(
    study: Study,
    endpoint: str | None = None,
    *,
    limits: tuple[float, float] = LIMITS,
    alpha: float = ALPHA,
    variance_prior: str = "gamma",
    prior_ratio: float = 1.0,
    prior_sd: float | None = None,
    pilot: Study | None = None,
    pilot_weight: float = 1.0,
    test: str | None = None,
) -> BayesResult:
    """Find the posterior of the ratio, and the probability that it lies within the limits.

    The model is that of the BUGS example Equiv: log value = mean + period + treatment + subject
    + error, with normal subject effects and errors, and flat priors for the fixed effects. The
    two variances are integrated by quadrature, so there is no Monte Carlo error and no seed.

    Like Equiv, and unlike the ANOVA, the model has no sequence effect. With dropouts, or in a
    design such as TRT/RTR, it therefore also compares different subjects, and its ratio can
    differ from that of ``tost``. A warning says so if the gap is half a standard error or more.

    The probability is no verdict: ``assess`` gives that.

    Parameters
    ----------
    study : Study
        Any crossover, or a paired study. Subjects with one value are used. Each dosing group has
        its own mean and period effects. Of three or more treatments, only the two being compared
        are used.
    endpoint : str, optional
        Needed if the study has several.
    limits : (float, float)
        The limits of the ratio, as fractions.
    alpha : float
        The probability in each tail of a credible interval, and the level of the one-sided tests.
    variance_prior : str
        ``gamma``: Gamma(0.001, 0.001) for both precisions. ``jeffreys``: proportional to
        1/(σ²W·(σ²W + kσ²B)) for k periods, which has no scale and so suits any variability.
        ``half-cauchy``: with scale 1, for both standard deviations.
    prior_ratio, prior_sd : float
        With ``prior_sd``, the log ratio has a normal prior centred on ln(``prior_ratio``).
    pilot : Study, optional
        An earlier crossover of the same two products. It shares the ratio and both variances
        with the study, but has its own mean and period effects.
    pilot_weight : float
        The power, above 0 and at most 1, to which the pilot's likelihood is raised.
    test : str, optional
        Which test treatment to compare with the reference, if the study has several.

    Returns
    -------
    BayesResult

    Examples
    --------
    >>> import belib
    >>> result = belib.bayes_be(belib.load_example("crossover_2x2"), "AUC")
    >>> round(result.probability, 3), round(result.probability_above, 3), result.tost.passed
    (0.906, 0.094, False)
    """
    require_design(study, "bayes_be", DESIGNS)
    prior = _stated_prior(variance_prior, prior_ratio, prior_sd)
    comparison = Comparison.of(study, endpoint, test)
    tost = average_of(comparison, limits=limits, alpha=alpha)
    layout = checked_layout([comparison], sequence_effects=False)
    likelihood = StudyFit(layout)

    notices = study_notices(study, tost)
    if variance_prior == "gamma":
        remedy = option("variance_prior", "jeffreys")
        notices += prior_scale_notices(tost.label, 2 * GAMMA_RATE, layout, remedy)
    if prior.sd:
        notices += _conflict_notices("The prior", prior.mean, prior.sd, tost)
    if pilot is not None:
        earlier, earlier_tost = checked_pilot(pilot, comparison)
        weight = check_number("pilot_weight", pilot_weight, 0, 1, example=0.5, end=1)
        prior = replace(prior, pilot=earlier, pilot_weight=weight)
        notices += pilot_doubts(pilot, earlier_tost)
        notices += _conflict_notices("The pilot", earlier_tost.estimate, earlier_tost.se, tost)
        notices += variance_notices(earlier, likelihood)
    elif pilot_weight != 1:
        raise Refusal.conflict(
            "pilot_weight needs a pilot study. Give one as pilot, or omit the weight."
        )
    delta, marginals = integrate(likelihood, Prior(variance_prior))
    notices += _between_subject_notices(delta, tost)
    if prior.sd or prior.pilot:
        alone = probability_text(delta.chances(tost.limits).within)
        notices.append(
            warning(
                "outside-information",
                "The posterior includes information from outside this study. From this study "
                f"alone, the probability within the limits is {alone}.",
            )
        )
        delta, marginals = integrate(likelihood, prior)

    parameters = pd.DataFrame({name: _described(m, tost.alpha) for name, m in marginals.items()}).T
    medians = parameters["median"]
    ci = Interval(*np.exp(parameters.loc[DELTA, ["low", "high"]]).tolist())
    if within_limits(*ci, tost.limits) and not tost.met:
        notices.append(
            warning(
                "intervals-disagree",
                "The credible interval lies within the limits, but the confidence interval does "
                "not. The difference comes from the prior, or from comparing different subjects, "
                "and it is the confidence interval that decides.",
            )
        )
    chances = delta.chances(tost.limits)
    return BayesResult(
        endpoint=tost.endpoint,
        method="quadrature",
        probability=chances.within,
        probability_below=chances.below,
        probability_above=chances.above,
        ratio=float(np.exp(medians[DELTA])),
        ci=ci,
        limits=tost.limits,
        alpha=tost.alpha,
        estimate=float(medians[DELTA]),
        se=delta.sd,
        cv_within=float(cv_from_variance(medians["sd_within"] ** 2)),
        cv_between=float(cv_from_variance(medians["sd_between"] ** 2)),
        n=comparison.analysed.n,
        parameters=parameters.rename_axis("parameter"),
        posterior=marginals,
        prior=str(prior),
        tost=tost,
        notices=(*for_comparison(notices, tost, study), *design_notices(comparison)),
        exclusions=comparison.analysed.exclusions,
    )


def _stated_prior(variances: str, ratio: float, sd: float | None) -> Prior:
    check_choice("variance_prior", variances, VARIANCE_PRIORS)
    ratio = check_number("prior_ratio", ratio, 0.1, 10, example=0.95)
    if sd is not None:
        return Prior(variances, np.log(ratio), check_number("prior_sd", sd, 1e-4, 1e4, example=0.1))
    if ratio != 1:
        raise Refusal.conflict(
            "prior_ratio needs prior_sd, the standard deviation of the log ratio. "
            f"For example: {option('prior_sd', 0.1)}."
        )
    return Prior(variances)


def _conflict_notices(source: str, centre: float, sd: float, tost: AverageResult) -> list[Finding]:
    p = 2 * special.stdtr(tost.df, -abs(centre - tost.estimate) / np.hypot(sd, tost.se))
    if p >= ALPHA:
        return []
    return [
        warning(
            "prior-conflict",
            f"{source} puts the ratio at {percent(np.exp(centre), 1)} and this study at "
            f"{percent(tost.ratio, 1)}, further apart than chance explains (p-value {p_value(p)}). "
            "The posterior is a compromise that neither may support.",
        )
    ]


def _between_subject_notices(delta: NormalMixture, tost: AverageResult) -> list[Finding]:
    """A notice if comparisons between subjects move the ratio by half a standard error or more."""
    if abs(delta.mean - tost.estimate) < tost.se / 2:
        return []
    return [
        warning(
            "between-subject-information",
            f"Comparisons within subjects put the ratio at {percent(tost.ratio, 1)}. The model "
            "also compares different subjects, which moves it to "
            f"{percent(np.exp(delta.mean), 1)}. That is sound only if the sequences are alike, and "
            "subjects dropped out at random.",
        )
    ]


def _described(marginal: Marginal, alpha: float) -> dict[str, float]:
    low, median, high = map(marginal.quantile, (alpha, 0.5, 1 - alpha))
    return {"mean": marginal.mean, "sd": marginal.sd, "median": median, "low": low, "high": high}
