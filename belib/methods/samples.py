"""The values and covariates of two parallel groups, checked: two arms, or two populations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from belib.errors import Refusal, listing, option
from belib.results import Array
from belib.stats.design import REFERENCE, TEST
from belib.stats.models.two_groups import NEGLIGIBLE, GroupStats, group_stats, separate_slopes
from belib.study.comparison import Comparison
from belib.study.covariates import covariate_columns
from belib.study.study import AnalysisSet


@dataclass(frozen=True, eq=False)
class Samples:
    """One endpoint in two groups. Pairs are in the order test, reference.

    ``asked`` is how the user named the ``covariates``, and ``noun`` is what a group is called.
    """

    analysed: AnalysisSet
    names: tuple[str, str]
    covariates: pd.DataFrame
    asked: str | Sequence[str]
    noun: str

    @classmethod
    def of(cls, comparison: Comparison, covariates: str | Sequence[str], noun: str) -> "Samples":
        """Gather and check the values."""
        analysed, names = comparison.analysed, (comparison.test, comparison.reference)
        for name, code in zip(names, (TEST, REFERENCE), strict=True):
            if (count := len(analysed.values_on(code))) < 2:
                raise Refusal.too_few(
                    f"The {name} {noun} has {'only one' if count else 'no'} value of "
                    f"{analysed.endpoint}, and its variance needs at least two. "
                    "Check the file for missing values."
                )
        columns = covariate_columns(comparison.study, covariates, analysed.data.index)
        samples = cls(analysed, names, columns, covariates, noun)
        if {analysed.endpoint, f"log({analysed.endpoint})"} & set(samples.covariates):
            raise Refusal.conflict(
                f"{analysed.endpoint} cannot be its own covariate. Do without it."
            )
        samples._require_distinct_covariates()
        for name, values in zip(names, samples.values, strict=True):
            samples._require_variation(name, values)
        return samples

    @property
    def in_test(self) -> pd.Series:
        """Whether each row belongs to the test group."""
        return self.analysed.data["treatment"] == TEST

    @cached_property
    def scales(self) -> Array:
        """The unit in which each covariate enters the fit."""
        spread = self.covariates.to_numpy().std(axis=0)
        return np.where(spread > 0, spread, 1)

    @cached_property
    def values(self) -> tuple[Array, Array]:
        """Each group's log responses and standardised covariates, (n, 1 + k)."""
        standard = (self.covariates - self.covariates.mean()).to_numpy() / self.scales
        both = np.column_stack([self.analysed.data["log_value"], standard])
        # Sorted, so that a seeded bootstrap does not depend on the order of the file's rows.
        order = np.lexsort(both.T[::-1])
        in_test = self.in_test.to_numpy()[order]
        return both[order][in_test], both[order][~in_test]

    @cached_property
    def stats(self) -> tuple[GroupStats, GroupStats]:
        """Each group's statistics, as a batch of one."""
        return group_stats(self.values[0][None]), group_stats(self.values[1][None])

    def slopes(self, common: Array) -> tuple["Slope", ...]:
        """Each covariate's slopes in its own unit, given the fit's ``common`` ones."""
        own_t, own_r, p = (value[0] for value in separate_slopes(*self.stats))
        slopes = np.array([common, own_t, own_r]) / self.scales
        return tuple(map(Slope, self.covariates.columns, *slopes.tolist(), p.tolist()))

    def without_overlap(self) -> list[str]:
        """The covariates whose ranges in the two groups do not meet."""
        test, reference = self.covariates[self.in_test], self.covariates[~self.in_test]
        apart = (test.min() > reference.max()) | (test.max() < reference.min())
        return list(self.covariates.columns[apart.to_numpy(dtype=bool)])

    def _require_distinct_covariates(self) -> None:
        within = np.vstack([values[:, 1:] - values[:, 1:].mean(axis=0) for values in self.values])
        for index, name in enumerate(self.covariates.columns):
            if _unexplained(within[:, index], within[:, :index]) > NEGLIGIBLE * len(within):
                continue
            earlier = self.covariates.columns[:index] if within[:, index].std() > 1e-5 else []
            raise Refusal.data(
                f"The covariate {name} is fixed by {listing([f'the {self.noun}', *earlier])}, so "
                "its effect cannot be told apart. Do without it."
            )

    def _require_variation(self, name: str, values: Array) -> None:
        endpoint, centred = self.analysed.endpoint, values - values.mean(axis=0)
        if centred[:, 0].var() < NEGLIGIBLE:
            raise Refusal.data(
                f"{endpoint} is constant in the {name} {self.noun}, so its variance is zero and "
                f"the {self.noun}s cannot be compared. Check that this is the right column."
            )
        if _unexplained(centred[:, 0], centred[:, 1:]) < NEGLIGIBLE * len(values):
            raise Refusal.too_few(
                f"The covariates ({listing(self.covariates.columns)}) fit the {len(values)} values "
                f"of {endpoint} in the {name} {self.noun} exactly, and leave nothing to estimate "
                f"its variance. It needs more subjects, or fewer terms: {option('covariates', [])}."
            )


def _unexplained(column: Array, others: Array) -> float:
    """The residual sum of squares of one centred column on others."""
    residuals = column - others @ np.linalg.lstsq(others, column)[0]
    return float(residuals @ residuals)


class Slope(NamedTuple):
    """A covariate's common slope, each group's own, and the p-value of their difference."""

    covariate: str
    common: float
    test: float
    reference: float
    p_equal: float
