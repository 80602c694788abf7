"""The joint posterior of the ratios of several endpoints, after Ghosh and Gönen (2006)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from belib.bayes.layout import DESIGNS, Visits, checked_layout
from belib.bayes.multivariate import gibbs
from belib.bayes.multivariate.diagnostics import Fit, convergence, mean_mcse, predictive_fit
from belib.bayes.multivariate.prior import inside, prior_covariance, prior_sd
from belib.bayes.multivariate.result import MultivariateResult
from belib.bayes.notices import (
    concerning,
    design_notices,
    for_comparison,
    prior_scale_notices,
    study_notices,
)
from belib.checks import MAX_RESAMPLES, check_count, check_flag, check_number, check_seed
from belib.criteria.average.analysis import average_of
from belib.criteria.average.result import AverageResult
from belib.criteria.comparison import Comparison
from belib.criteria.tost import ALPHA, LIMITS
from belib.errors import Refusal, check_choice, listing, option
from belib.findings import Finding, note, warning
from belib.models.lognormal import cv_from_variance
from belib.results import Interval, Seed, percent
from belib.study.study import Study, require_design

METHODS = {"normal": 0, "mixture": gibbs.CLUSTERS}
MOST_RHAT, LEAST_ESS = 1.01, 1000
MOST_ENDPOINTS = 10
CHAINS, DRAWS = 16, 2000

_MOST_DEVIANCE_RHAT = 1.05
_NOTABLE_PRIOR_SHARE = 0.2
_LEAST_SCALE = 1e-6
# An eigenvalue of the correlation matrix this small is the rounding of a derived column.
_COLLINEAR = 1e-6


def multivariate_be(
    study: Study,
    endpoints: Sequence[str] | None = None,
    *,
    method: str = "normal",
    prior_correlation: float = 0.3,
    prior_probability: float = 0.5,
    covariance_scale: float = 0.1,
    limits: tuple[float, float] = LIMITS,
    alpha: float = ALPHA,
    test: str | None = None,
    chains: int = CHAINS,
    draws: int = DRAWS,
    rng: Seed = None,
    progress: bool | None = None,
) -> MultivariateResult:
    """Find the probability that the ratios of several endpoints are all within the limits.

    The vector of log values = mean + sequence + period + treatment + subject + error, with
    multivariate normal errors (Ghosh and Gönen 2006, with a mean added). The log ratios have a
    correlated normal prior centred on 0, and the other fixed effects a flat one. A Gibbs sampler
    draws from the posterior. The probability is no verdict: ``assess`` gives that.

    The mixture departs from the paper in two priors. Its concentration is exponential with mean 1.
    The inverse-Wishart prior for the covariance of its cluster means is cut off at a trace of
    1,000 on the log scale, far beyond any real study, where the arithmetic would otherwise fail.

    Parameters
    ----------
    study : Study
        Any design that ``bayes_be`` takes. Every value is used, even from a subject with one
        period, or from a period that lacks another endpoint.
    endpoints : list of str, optional
        Two to ten endpoints. By default, all of the study's.
    method : str
        The distribution of the subject effects: ``normal``, or a Dirichlet ``mixture`` of up to
        five normal clusters.
    prior_correlation : float
        The prior correlation between any two log ratios.
    prior_probability : float
        The prior probability that any one ratio is within the limits. It sets the prior SD.
    covariance_scale : float
        The diagonal of the inverse-Wishart scale matrix of each covariance. It acts like an
        addition to each sum of squares, so lower it for a drug of low variability.
    limits : (float, float)
        The limits of every ratio, as fractions.
    alpha : float
        The probability in each tail of a credible interval, and the level of the one-sided tests.
    test : str, optional
        Which test treatment to compare with the reference, if the study has several.
    chains, draws : int
        The number of chains, and of draws kept from each after a quarter as many of warm-up.
    rng : int or Generator, optional
        The seed.
    progress : bool, optional
        Whether a run of more than a few seconds shows a bar. By default it does in a terminal only.

    Returns
    -------
    MultivariateResult

    Examples
    --------
    >>> import belib
    >>> study = belib.load_example("crossover_2x2")
    >>> result = belib.multivariate_be(study, ["AUC", "Cmax"], draws=500, rng=1)
    >>> round(result.probability, 1), result.converged, result.iut_passed
    (0.9, True, False)
    """
    require_design(study, "multivariate_be", DESIGNS)
    names = _checked_endpoints(study, endpoints)
    check_choice("method", method, METHODS)
    check_number("prior_probability", prior_probability, 0.001, 0.999, example=0.5)
    scale = check_number("covariance_scale", covariance_scale, _LEAST_SCALE / 2, 10, example=0.01)
    chains = check_count("chains", chains, 2, 64)
    draws = check_count("draws", draws, 100, MAX_RESAMPLES // chains)
    show = None if progress is None else check_flag("progress", progress)
    comparisons = [Comparison.of(study, name, test) for name in names]
    tost = tuple(average_of(each, limits=limits, alpha=alpha) for each in comparisons)
    limits, alpha = tost[0].limits, tost[0].alpha
    layout = checked_layout(comparisons, sequence_effects=True)
    _require_distinct(layout, names)

    sd = prior_sd(prior_probability, limits)
    covariance = prior_covariance(sd, prior_correlation, len(names))
    prior = gibbs.JointPrior(covariance, scale, df=len(names), clusters=METHODS[method])
    run = gibbs.SamplerRun(layout, prior, chains, draws, check_seed(rng), show)
    drawn = run.sample()
    delta = drawn.delta.copy()
    marginals = _marginals(drawn, names, limits, alpha)
    jointly_inside = np.asarray(inside(delta, limits).all(axis=2))
    fit = predictive_fit(layout, drawn, show)
    rhat, ess = float(marginals["rhat"].max()), float(marginals["ess"].min())
    converged = rhat < MOST_RHAT and ess >= LEAST_ESS

    notices = _sampler_notices(converged, rhat, ess, fit, run)
    notices += _endpoint_notices(study, tost, layout, scale, sd)
    notices = for_comparison(notices, tost[0], study)
    exclusions = (entry for each in comparisons for entry in each.analysed.exclusions)
    return MultivariateResult(
        endpoint=listing(names),
        endpoints=names,
        method=method,
        probability=float(jointly_inside.mean()),
        probability_mcse=mean_mcse(jointly_inside),
        marginals=marginals,
        within_correlation=_correlations(drawn, names),
        limits=limits,
        alpha=alpha,
        n=len(layout.visits),
        iut_passed=all(result.passed for result in tost),
        iut_p=max(max(result.p_lower, result.p_upper) for result in tost),
        tost=tost,
        dic=fit.dic,
        dic_mcse=fit.dic_mcse,
        effective_parameters=fit.effective_parameters,
        lpml=fit.lpml,
        lpml_mcse=fit.lpml_mcse,
        clusters=float(drawn.occupied.mean()),
        rhat=rhat,
        ess=ess,
        converged=converged,
        prior_probability=float(prior_probability),
        prior_correlation=float(prior_correlation),
        prior_sd=sd,
        covariance_scale=scale,
        samples=delta,
        _run=run,
        notices=tuple(dict.fromkeys([*notices, *design_notices(comparisons[0])])),
        exclusions=tuple(dict.fromkeys(exclusions)),
    )


def _checked_endpoints(study: Study, endpoints: Sequence[str] | None) -> tuple[str, ...]:
    given = study.endpoints if endpoints is None else endpoints
    names = tuple(map(study.choose_endpoint, given if is_list_like(given) else [str(given)]))
    if len(set(names)) < max(len(names), 2) or len(names) > MOST_ENDPOINTS:
        raise Refusal.option(
            f"multivariate_be needs 2 to {MOST_ENDPOINTS} different endpoints, and has "
            f"{listing(names) or 'none'}. For one endpoint, use bayes_be."
        )
    return names


def _require_distinct(layout: Visits, names: tuple[str, ...]) -> None:
    """Refuse endpoints whose within-subject covariance matrix the data leave singular."""
    complete, df = layout.observed(range(len(names))), 0
    if len(complete.y):
        residuals, df = complete.within_residuals()
    if df <= len(names):
        raise Refusal.too_few(
            f"Too few subjects have {listing(names)} together in two periods. {len(names)} "
            f"endpoints need {len(names) + 1} degrees of freedom within subjects, and there are "
            f"{df}. Use fewer endpoints, or analyse each with bayes_be."
        )
    scaled = residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    if values[0] < _COLLINEAR:
        tied = [name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 0.01]
        raise Refusal.data(
            f"{listing(tied)} are perfectly collinear within subjects: one is a copy, multiple, "
            "product or ratio of the rest, and adds nothing. Leave one out of endpoints."
        )


def _marginals(
    drawn: gibbs.Draws, names: tuple[str, ...], limits: Interval, alpha: float
) -> pd.DataFrame:
    rows = []
    for index in range(len(names)):
        delta = drawn.delta[..., index]
        low, median, high = np.quantile(delta, [alpha, 0.5, 1 - alpha])
        rhat, ess = convergence(delta)
        rows.append(
            {
                "ratio": np.exp(median),
                "low": np.exp(low),
                "high": np.exp(high),
                "estimate": median,
                "se": delta.std(),
                "probability": inside(delta, limits).mean(),
                "probability_below": np.mean(delta <= np.log(limits.low)),
                "probability_above": np.mean(delta >= np.log(limits.high)),
                "cv_within": float(cv_from_variance(np.median(drawn.within[..., index, index]))),
                "rhat": rhat,
                "ess": ess,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(names, name="endpoint"))


def _correlations(drawn: gibbs.Draws, names: tuple[str, ...]) -> pd.DataFrame:
    sds = np.sqrt(np.diagonal(drawn.within, axis1=2, axis2=3))
    medians = np.median(drawn.within / sds[..., None] / sds[..., None, :], axis=(0, 1))
    return pd.DataFrame(medians, index=pd.Index(names, name="endpoint"), columns=list(names))


def _sampler_notices(
    converged: bool, rhat: float, ess: float, fit: Fit, run: gibbs.SamplerRun
) -> list[Finding]:
    longer = option("draws", min(4 * run.draws, MAX_RESAMPLES // run.chains))
    if not converged:
        return [
            warning(
                "not-converged",
                "Do not rely on this posterior: the chains are too short or disagree. R-hat is "
                f"{rhat:.3f} (it should be under {MOST_RHAT}) and the effective sample size "
                f"{ess:,.0f} (it should be at least {LEAST_ESS:,}). Run again with {longer}.",
            )
        ]
    if fit.rhat > _MOST_DEVIANCE_RHAT:
        return [
            note(
                "rough-dic",
                "The chains agree on the ratios but not on the distribution of the subject "
                f"effects, so DIC and LPML are rough. To compare models, run again with {longer}.",
            )
        ]
    return []


def _endpoint_notices(
    study: Study, tost: Sequence[AverageResult], layout: Visits, scale: float, sd: float
) -> list[Finding]:
    inherited = [study_notices(study, result) for result in tost]
    shared = set.intersection(*map(set, inherited))
    remedy = option("covariance_scale", float(f"{max(scale / 100, _LEAST_SCALE):.3g}"))
    notices = [notice for notice in inherited[0] if notice in shared]
    for index, result in enumerate(tost):
        name = result.label
        notices += concerning(name, (n for n in inherited[index] if n not in shared))
        notices += prior_scale_notices(name, scale, layout.observed([index]), remedy)
        if (share := result.se**2 / (result.se**2 + sd**2)) > _NOTABLE_PRIOR_SHARE:
            notices.append(
                warning(
                    "prior-informative",
                    "The prior, which is centred on equal products, supplies about "
                    f"{percent(share, 0)} of the information on the ratio of {name}.",
                )
            )
    return notices
