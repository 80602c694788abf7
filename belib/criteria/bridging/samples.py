"""The two populations' values and covariates, checked so that the model can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from belib.criteria.comparison import Comparison
from belib.errors import Refusal, listing, option
from belib.models.two_groups import NEGLIGIBLE, GroupStats, group_stats
from belib.reading.columns import same_partition
from belib.reading.covariates import covariate_columns
from belib.results import Array
from belib.study.analysis_set import AnalysisSet
from belib.study.design import TEST
from belib.study.names import key
from belib.study.study import Study, require_design


@dataclass(frozen=True, eq=False)
class Samples:
    """One endpoint in two populations. Pairs are in the order test, reference.

    ``asked`` is how the user named the ``covariates``.
    """

    analysed: AnalysisSet
    names: tuple[str, str]
    covariates: pd.DataFrame
    asked: str | Sequence[str]

    @classmethod
    def of(
        cls, study: Study, endpoint: str | None, covariates: str | Sequence[str], test: str | None
    ) -> "Samples":
        """Gather and check the values that ``bridge`` uses."""
        require_design(study, "bridge", ["parallel"])
        _refuse_other_populations(study)
        comparison = Comparison.of(study, endpoint, test)
        analysed, names = comparison.analysed, (comparison.test, comparison.reference)
        in_test = analysed.data["treatment"] == TEST
        for name, count in zip(names, (in_test.sum(), (~in_test).sum()), strict=True):
            if count < 2:
                raise Refusal.too_few(
                    f"The {name} population has {'only one' if count else 'no'} value of "
                    f"{analysed.endpoint}, and its variance needs at least two. "
                    "Check the file for missing values."
                )
        columns = covariate_columns(study, covariates, analysed.data.index)
        samples = cls(analysed, names, columns, covariates)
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
        """Whether each row belongs to the test population."""
        return self.analysed.data["treatment"] == TEST

    @cached_property
    def scales(self) -> Array:
        """The unit in which each covariate enters the fit."""
        spread = self.covariates.to_numpy().std(axis=0)
        return np.where(spread > 0, spread, 1)

    @cached_property
    def values(self) -> tuple[Array, Array]:
        """Each population's log responses and standardised covariates, (n, 1 + k)."""
        standard = (self.covariates - self.covariates.mean()).to_numpy() / self.scales
        both = np.column_stack([self.analysed.data["log_value"], standard])
        # Sorted, so that a seeded bootstrap does not depend on the order of the file's rows.
        order = np.lexsort(both.T[::-1])
        in_test = self.in_test.to_numpy()[order]
        return both[order][in_test], both[order][~in_test]

    @property
    def stats(self) -> tuple[GroupStats, GroupStats]:
        """Each population's statistics, as a batch of one."""
        return group_stats(self.values[0][None]), group_stats(self.values[1][None])

    def without_overlap(self) -> list[str]:
        """The covariates whose ranges in the two populations do not meet."""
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
                f"The covariate {name} is fixed by {listing(['the population', *earlier])}, so "
                "its effect cannot be told apart. Do without it."
            )

    def _require_variation(self, name: str, values: Array) -> None:
        endpoint, centred = self.analysed.endpoint, values - values.mean(axis=0)
        if centred[:, 0].var() < NEGLIGIBLE:
            raise Refusal.data(
                f"{endpoint} is constant in the {name} population, so its variance is zero and "
                "the populations cannot be compared. Check that this is the right column."
            )
        if _unexplained(centred[:, 0], centred[:, 1:]) < NEGLIGIBLE * len(values):
            raise Refusal.too_few(
                f"The covariates ({listing(self.covariates.columns)}) fit the {len(values)} values "
                f"of {endpoint} in the {name} population exactly, and leave nothing to estimate "
                f"its variance. It needs more subjects, or fewer terms: {option('covariates', [])}."
            )


def _refuse_other_populations(study: Study) -> None:
    """A file with treatments is read by treatment, even if it has populations too."""
    for column in (name for name in study.data if key(str(name)) == "population"):
        cells = study.data[column]
        if cells.nunique() > 1 and not same_partition(cells, study.data["treatment"]):
            raise Refusal.layout(
                "The study was read as a comparison of treatments, and not of the column "
                f"{column}. To compare populations, read it with "
                f"{option('columns', {'population': column})}."
            )


def _unexplained(column: Array, others: Array) -> float:
    """The residual sum of squares of one centred column on others."""
    residuals = column - others @ np.linalg.lstsq(others, column)[0]
    return float(residuals @ residuals)
