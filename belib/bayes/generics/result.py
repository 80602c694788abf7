"""The results of comparing two generics, and every pair of many."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from belib.bayes.distributions import NormalMixture
from belib.bayes.generics.summary import StudySummary
from belib.bayes.notices import probability_text
from belib.errors import check_choice, listing
from belib.results import (
    Estimated,
    Interval,
    Judged,
    interval_level,
    number,
    percent,
    percent_range,
)
from belib.study.endpoint import Endpoint
from belib.study.study import Study


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GenericsResult(Estimated):
    """The first generic against the second, through the original that both were compared with.

    Attributes
    ----------
    method : str
        ``equal-variances`` or ``unequal-variances``.
    studies : tuple of StudySummary
        What each study contributed.
    n : int
        The subjects of both.
    estimate, ratio : float
        The difference between the studies' log ratios, and the ratio of first to second.
    ci : Interval
        The ratio's 1 − 2·``alpha`` highest posterior density interval, found on the log scale.
    probability : float
        The posterior probability that the ratio lies within ``limits``.
    passed : bool
        Whether ``ci`` and ``welch_ci`` both lie within ``limits``, and neither study left out a
        profile with no drug unasked.
    restricted : bool
        Whether the posterior uses the fact that a between-subject variance cannot be negative.
    classical_ci, se, df
        The t interval, with a pooled variance or by Welch's method, and its standard error and
        degrees of freedom on the log scale.
    welch_ci : Interval
        Welch's interval, which holds whether or not the studies share their variances.
    posterior
        The posterior of the log ratio, with ``density``, ``cdf`` and ``quantile``.
    """

    analysis = "compare_generics"

    studies: tuple[StudySummary, StudySummary]
    estimate: float
    probability: float
    limits: Interval
    restricted: bool
    classical_ci: Interval
    welch_ci: Interval
    se: float
    df: float
    posterior: NormalMixture = field(metadata={"export": False})

    @property
    def label(self) -> str:
        """The two names, as a ratio."""
        return " / ".join(study.name for study in self.studies)

    @property
    def deciding_ci(self) -> Interval:
        """The wider of the HPD interval and Welch's. They share a centre, so it decides."""
        return max(self.ci, self.welch_ci, key=lambda interval: interval.high)

    def summary(self) -> dict[str, str]:
        level = interval_level(self.alpha)
        return {
            "Generics": self.label,
            "Ratio": percent(self.ratio),
            f"{level} HPD interval": percent_range(self.ci),
            f"{level} classical interval": percent_range(self.classical_ci),
            f"{level} Welch interval": percent_range(self.welch_ci),
            "Probability within limits": probability_text(self.probability),
            "Equivalence": self.outcome.removeprefix("is "),
            "Limits": percent_range(self.limits),
            "Degrees of freedom": number(self.df, ".4g" if self.df < 1000 else ".0f"),
            "Variances": self.method.removesuffix("-variances"),
            "Variance restriction": "used" if self.restricted else "not used",
        }

    def conclusion(self) -> str:
        first, second = (study.name for study in self.studies)
        both = "both" if self.met else "do not both"
        return (
            f"For {self.endpoint}, {first} against {second} {self.outcome}. The ratio is "
            f"{percent(self.ratio)}. Its {interval_level(self.alpha)} HPD interval, "
            f"{percent_range(self.ci)}, and Welch's interval, {percent_range(self.welch_ci)}, "
            f"{both} lie within {percent_range(self.limits)}."
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GenericPairs(Judged):
    """Every pair of several generics. Each comparison uses its own two studies only.

    Attributes
    ----------
    studies : tuple of StudySummary
    pairs : tuple of GenericsResult
        Each generic against every later one; ``pair`` finds one by name.
    passed : bool
        Whether every pair passes. That claim needs no adjustment for the number of pairs, but
        picking out the pairs that pass does.
    limits : Interval
    alpha : float
    """

    analysis = "compare_generics"

    studies: tuple[StudySummary, ...]
    pairs: tuple[GenericsResult, ...]
    limits: Interval
    alpha: float
    # The studies that came as data, by name, and what the endpoint is.
    data: Mapping[str, Study] = field(metadata={"export": False})
    meaning: Endpoint = field(metadata={"export": False})

    def without_pass(self) -> Self:
        pairs = tuple(pair.without_pass() for pair in self.pairs)
        return replace(super().without_pass(), pairs=pairs)

    def pair(self, first: str, second: str) -> GenericsResult:
        """The comparison of two generics, which has the earlier study on top whatever the order."""
        names = [study.name for study in self.studies]
        check_choice("generic", first, names)
        check_choice("other generic", second, [name for name in names if name != first])
        return next(p for p in self.pairs if {s.name for s in p.studies} == {first, second})

    def summary(self) -> dict[str, str]:
        return {
            "Generics": listing(study.name for study in self.studies),
            "Limits": percent_range(self.limits),
            "Pairs that pass": f"{sum(p.passed for p in self.pairs)} of {len(self.pairs)}",
        }

    def to_frame(self) -> pd.DataFrame:
        """A rounded row for each pair."""
        table = pd.DataFrame([pair.summary() for pair in self.pairs]).set_index("Generics")
        return table.loc[:, :"Equivalence"].rename_axis(self.endpoint)

    def conclusion(self) -> str:
        if len(self.pairs) == 1:
            return self.pairs[0].conclusion()
        failing = [pair.label for pair in self.pairs if not pair.met]
        meeting = len(self.pairs) - len(failing)
        count = "all" if self.met else f"{meeting or 'none'} of the"
        finding = (
            f"{self.endpoint} {self.outcome}: the intervals lie within "
            f"{percent_range(self.limits)} for {count} {len(self.pairs)} pairs of generics."
        )
        if failing and meeting:
            return f"{finding} They do not for {listing(failing)}."
        return finding
