"""The result of a Bayesian analysis of several endpoints, and how it reads."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import pandas as pd

from belib.bayes.multivariate.gibbs import SamplerRun
from belib.bayes.multivariate.prior import under_correlation
from belib.bayes.notices import NOT_A_VERDICT, credible_name, probability_text
from belib.criteria.average.result import AverageResult
from belib.results import Array, Interval, Result, number, p_value, percent, percent_range

# The third decimal of a sampled probability is Monte Carlo error.
DECIMALS = 2


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MultivariateResult(Result):
    """The result of ``multivariate_be``. It has no ``passed``: ``assess`` gives the verdict.

    ``plot`` draws the joint posterior, or with ``traces=True`` the first draws of the chains.

    Attributes
    ----------
    probability, probability_mcse : float
        The posterior probability that every ratio is within ``limits``, and its Monte Carlo SE.
    marginals : DataFrame
        For each endpoint: the posterior median ``ratio`` with the ends ``low`` and ``high`` of its
        1 − 2·alpha credible interval; the median ``estimate`` and SD ``se`` of the log ratio;
        ``probability``, ``probability_below`` and ``probability_above``; the median
        ``cv_within``; and ``rhat`` and ``ess`` of the log ratio.
    within_correlation : DataFrame
        The posterior medians of the correlations between endpoints, within subjects.
    iut_passed, iut_p : bool, float
        The intersection–union test: whether every endpoint passes the two one-sided tests, and
        the largest of their p-values. It does not pass while any of them is withheld.
    tost : tuple of AverageResult
        Those tests, for each endpoint.
    dic, lpml : float
        The deviance information criterion (lower is better) and the log pseudo marginal
        likelihood (higher is better), of the log values of whole subjects. Each has a Monte
        Carlo SE, ``dic_mcse`` and ``lpml_mcse``; ``effective_parameters`` is DIC's penalty.
    clusters : float
        The posterior mean number of clusters that hold a subject.
    rhat, ess, converged : float, float, bool
        The worst R-hat and effective sample size among the log ratios, and whether they are
        under 1.01 and at least 1,000.
    prior_sd : float
        The prior SD of each log ratio, which follows from ``prior_probability``.
    samples : ndarray
        The draws of the log ratios, with the axes chain, draw and endpoint.
    """

    analysis: ClassVar[str] = "multivariate_be"

    endpoints: tuple[str, ...]
    probability: float
    probability_mcse: float
    marginals: pd.DataFrame
    within_correlation: pd.DataFrame
    limits: Interval
    alpha: float
    n: int
    iut_passed: bool
    iut_p: float
    tost: tuple[AverageResult, ...]
    dic: float
    dic_mcse: float
    effective_parameters: float
    lpml: float
    lpml_mcse: float
    clusters: float
    rhat: float
    ess: float
    converged: bool
    prior_probability: float
    prior_correlation: float
    prior_sd: float
    covariance_scale: float
    samples: Array = field(metadata={"export": False})
    _run: SamplerRun = field(metadata={"export": False})

    @property
    def label(self) -> str:
        """The endpoints, with the treatments if they are not simply T and R."""
        return replace(self.tost[0], endpoint=self.endpoint).label

    def sweep(self, correlations: Iterable[float] = (0, 0.1, 0.2, 0.3, 0.4, 0.5)) -> pd.DataFrame:
        """The posterior under other prior correlations, one to a row.

        The columns have two levels: ``ratio`` (the posterior median) and ``probability`` of each
        endpoint, and ``("joint", "probability")``. The draws are reweighted where that is
        accurate, and otherwise the sampler is run again.
        """
        rows = {c: under_correlation(self._run, self.samples, self.limits, c) for c in correlations}
        columns = [(figure, name) for figure in ("ratio", "probability") for name in self.endpoints]
        return pd.DataFrame(
            list(rows.values()),
            index=pd.Index(list(rows), dtype=float, name="prior correlation"),
            columns=pd.MultiIndex.from_tuples([*columns, ("joint", "probability")]),
        )

    def summary(self) -> dict[str, str]:
        lines = {"Subject effects": self.method, "Subjects": str(self.n)}
        for name, row in self.marginals.iterrows():
            lines[f"{name}: ratio, posterior median"] = percent(row["ratio"], 0)
            interval = percent_range((row["low"], row["high"]), 0)
            lines[f"{name}: {credible_name(self.alpha)}"] = interval
            chance = probability_text(row["probability"], DECIMALS)
            lines[f"{name}: probability within the limits"] = chance
        return lines | {
            "Joint probability": probability_text(self.probability, DECIMALS),
            "Largest one-sided p-value": p_value(self.iut_p),
            "DIC": number(self.dic, ".0f"),
            "LPML": number(self.lpml, ".0f"),
            "Largest R-hat": number(self.rhat, ".2f"),
            "Least effective sample size": _at_least(self.ess),
        }

    def conclusion(self) -> str:
        doubt = "" if self.converged else ", by chains too short to trust"
        return (
            f"With {self.method} subject effects, the posterior probability that the ratios of "
            f"{self.label} are {'both' if len(self.tost) == 2 else 'all'} within "
            f"{percent_range(self.limits)} is {probability_text(self.probability, DECIMALS)}"
            f"{doubt}. {NOT_A_VERDICT}"
        )


def _at_least(count: float) -> str:
    """Round down to one significant digit: the others are Monte Carlo error."""
    digits = str(int(count))
    return f"{int(digits[0].ljust(len(digits), '0')):,} or more"
