"""The opening and the tables of the two Bayesian reports on one study."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from belib.bayes.crossover.analysis import bayes_be
from belib.bayes.crossover.result import BayesResult
from belib.bayes.layout import DELTA
from belib.bayes.multivariate.result import DECIMALS, MultivariateResult
from belib.bayes.notices import credible_name, probability_text
from belib.errors import listing
from belib.models.lognormal import cv_from_variance
from belib.plots.dispatch import plot
from belib.publish import write
from belib.publish.blocks import Figure, PageTable, Prose
from belib.results import Result
from belib.sections.opening import compare, finding
from belib.study.study import Study
from belib.verdict.verdict import Verdict

_ENDS = ("Median", "Lower", "Upper")
_CVS = {"sd_within": "Within-subject CV", "sd_between": "Between-subject CV"}
# A larger SD of logs would overflow as a CV.
_MOST_SD = 20
_OPINION_SD = 0.1
_CORRELATIONS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
# Smaller differences in DIC are commonly taken to show no real preference.
_CLEAR_DIC = 5

_sampled = partial(probability_text, decimals=DECIMALS)


def probabilities(results: Sequence[Result], verdicts: Sequence[Verdict]) -> Prose:
    """Whoever reads this line alone must not take a high probability for a pass."""
    statuses = listing(_status(verdict, named=len(verdicts) > 1) for verdict in verdicts)
    opening = "Posterior probabilities follow. The verdict does not rest on them, and is"
    return finding(results, f"{opening}: {statuses}.")


def _status(verdict: Verdict, *, named: bool) -> str:
    status = f"{verdict.status} for {verdict.test}" if named else verdict.status
    return f"{status} with a caveat" if verdict and verdict.reasons else status


def parameter_table(results: Sequence[BayesResult]) -> PageTable:
    """The ratio, the period effects and both CVs of each result."""
    rows = {}
    for result in results:
        for name, row in result.parameters[["median", "low", "high"]].iterrows():
            if name in _CVS:
                label, values = _CVS[name], cv_from_variance(np.minimum(row, _MOST_SD) ** 2)
            elif name == DELTA:
                label, values = "Test / reference", np.exp(row)
            elif str(name).startswith("period"):
                label, values = "P" + str(name)[1:].replace(" − ", " / period ", 1), np.exp(row)
            else:
                continue
            rows[result.tost.label, label] = dict(zip(_ENDS, values, strict=True))
    caption = f"Posterior medians, with the ends of each {credible_name(results[0].alpha)}"
    return write.table(rows, ".2%", keys=["Endpoint", "Quantity"], caption=caption)


def other_priors(study: Study, result: BayesResult, model: Mapping[str, Any]) -> Figure:
    """The credible interval under six priors. ``model`` holds the options behind ``result``."""
    flat = {"prior_ratio": 1, "prior_sd": None}
    priors: dict[str, dict[str, Any]] = {
        "Gamma": {**flat, "variance_prior": "gamma"},
        "Jeffreys": {**flat, "variance_prior": "jeffreys"},
        "Half-Cauchy": {**flat, "variance_prior": "half-cauchy"},
        "Optimist": {"prior_ratio": 1, "prior_sd": _OPINION_SD},
        "Sceptic, low": {"prior_ratio": result.limits.low, "prior_sd": _OPINION_SD},
        "Sceptic, high": {"prior_ratio": result.limits.high, "prior_sd": _OPINION_SD},
    }
    fits = {
        name: bayes_be(study, result.endpoint, test=result.tost.test, **{**model, **prior})
        for name, prior in priors.items()
    }
    chances = [fit.probability for fit in fits.values()]
    least, most = probability_text(min(chances)), probability_text(max(chances))
    span = f"is {least} under each" if least == most else f"runs from {least} to {most}"
    return write.figure(
        plot(fits),
        caption=f"{result.tost.label}: the posterior median and {credible_name(result.alpha)} "
        f"under six priors. The probability within the limits follows each name, and {span}.",
    )


def marginal_table(results: Sequence[MultivariateResult]) -> PageTable:
    """Each endpoint's own ratio and probability."""
    names = {"ratio": "Ratio", "low": "Lower", "high": "Upper", "probability": "Probability"}
    frame = pd.concat(r.marginals.set_axis([t.label for t in r.tost]) for r in results)
    return write.table(
        frame[list(names)].rename(columns=names).rename_axis("Endpoint"),
        {"Ratio": ".0%", "Lower": ".0%", "Upper": ".0%", "Probability": _sampled},
        caption=f"Each ratio's posterior median, the ends of its {credible_name(results[0].alpha)}"
        ", and its own probability of lying within the limits",
    )


def sweep_table(result: MultivariateResult) -> PageTable:
    """The posterior under each prior correlation, rounded to what the draws support."""
    sweep = result.sweep(_CORRELATIONS)
    ratios = sweep["ratio"].add_suffix(" ratio")
    chances = sweep["probability"].add_suffix(" probability")
    chances["Joint probability"] = sweep["joint", "probability"]
    formats: dict[str, write.Format] = dict.fromkeys(ratios.columns, ".0%")
    formats |= dict.fromkeys(chances.columns, _sampled)
    caption = f"{result.label} under other prior correlations"
    return write.table(ratios.join(chances), formats, caption=caption)


def compare_models(main: MultivariateResult, rival: MultivariateResult) -> list[Any]:
    """Which subject effects predict better, and whether that matters for the ratios."""
    normal, mixture = (main, rival) if main.method == "normal" else (rival, main)
    table = compare(
        {"Normal": normal, "Mixture": mixture},
        rows=["DIC", "LPML", "Joint probability", "Largest R-hat", "Least effective sample size"],
        caption=f"{main.label} under the two models of the subject effects",
    )
    gain = normal.dic - mixture.dic
    if abs(gain) < _CLEAR_DIC + 2 * np.hypot(normal.dic_mcse, mixture.dic_mcse):
        preferred = "DIC shows no clear preference between the two models."
    else:
        agreed = (gain > 0) == (mixture.lpml > normal.lpml)
        preferred = f"DIC prefers the {'mixture' if gain > 0 else 'normal model'}, "
        preferred += "and so does LPML." if agreed else "but LPML does not."
    # The opening carries the notices of the main model only.
    own = (notice for notice in rival.notices if notice not in main.notices)
    notices = [f"On the {rival.method} model: {notice.shown()}" for notice in own]
    return [table, write.paragraphs([preferred, *notices])]
