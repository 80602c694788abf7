"""A study as arrays, for models with fixed effects and one random effect per subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from belib.criteria.comparison import Comparison
from belib.errors import Refusal
from belib.results import Array
from belib.study.design import KINDS, REFERENCE

DELTA = "delta"
# Parallel groups cannot tell the within-subject variance from the between-subject one.
DESIGNS = tuple(kind for kind in KINDS if kind != "parallel")

# With fewer, the posterior of the treatment effect has no standard deviation.
_LEAST_DF = 2


@dataclass(frozen=True, eq=False)
class Visits:
    """One row for each observed period of each subject.

    ``x`` has a column for each of ``effects``, with the treatment last. ``y`` has a column of
    log values for each endpoint, NaN where missing. ``subject`` counts from 0. A subject's rows
    are adjacent, and subjects with fewer rows come first.
    """

    effects: tuple[str, ...]
    x: Array
    y: Array
    subject: Array

    @cached_property
    def visits(self) -> Array:
        """The number of rows of each subject."""
        return np.bincount(self.subject)

    @cached_property
    def first_rows(self) -> Array:
        """The first row of each subject."""
        return np.cumsum(self.visits) - self.visits

    def subject_means(self, values: Array) -> Array:
        """Average an array of shape (..., rows, columns) within each subject."""
        return np.add.reduceat(values, self.first_rows, axis=-2) / self.visits[:, None]

    def within(self, values: Array) -> Array:
        """Subtract each subject's mean from an array of shape (rows, columns)."""
        return values - self.subject_means(values)[self.subject]

    def observed(self, endpoints: Sequence[int]) -> "Visits":
        """The rows that hold all of these endpoints, and only those endpoints."""
        y = self.y[:, list(endpoints)]
        kept = ~np.isnan(y).any(axis=1)
        return ordered_layout(self.effects, self.x[kept], y[kept], self.subject[kept])

    def within_residuals(self) -> tuple[Array, int]:
        """The residuals of the fit with a fixed effect for each subject, and their df."""
        x, y = self.within(self.x), self.within(self.y)
        coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        return y - x @ coefficients, len(y) - len(self.visits) - int(rank)


def checked_layout(comparisons: Sequence[Comparison], *, sequence_effects: bool) -> Visits:
    """Lay out one comparison for each endpoint, using every value that any of them has."""
    tables = [comparison.analysed.data for comparison in comparisons]
    rows = pd.concat(tables)
    rows = rows[~rows.index.duplicated()]
    values = np.column_stack([table["log_value"].reindex(rows.index) for table in tables])
    terms = ["period"] if "period" in comparisons[0].terms else []
    layout = lay_out(rows, values, [*terms, "sequence"] if sequence_effects else terms)
    for index, comparison in enumerate(comparisons):
        name, own = comparison.analysed.endpoint, layout.observed([index])
        if own.within_residuals()[1] < _LEAST_DF:
            raise Refusal.too_few(
                f"{name} has too few subjects with values on both treatments "
                f"({comparison.evaluable}). A posterior needs at least {_LEAST_DF} degrees of "
                "freedom within subjects, which in a 2×2 crossover takes four subjects."
            )
        if np.linalg.matrix_rank(own.x) < len(layout.effects):
            raise Refusal.too_few(
                f"{name} is missing for a whole period, sequence or group in which another "
                "endpoint has values. Leave it out, or analyse it alone with bayes_be."
            )
    return layout


def lay_out(data: pd.DataFrame, log_values: Array, terms: Sequence[str]) -> Visits:
    """Arrange rows with the columns of an analysis set, and their log values (rows, endpoints).

    ``terms`` holds "period", "sequence", both or neither. Each dosing group has its own mean
    and its own effects of these. The columns are centred, so that "mean" is the overall mean.
    """
    order = np.lexsort((data["period"], pd.factorize(data["subject"], sort=True)[0]))
    data = data.iloc[order]
    columns: dict[str, Array] = {}
    groups = sorted(data["group"].unique())
    for group in groups:
        member = (data["group"] == group).to_numpy()
        suffix = f", group {group}" if len(groups) > 1 else ""
        columns[f"mean{suffix}"] = member.astype(float)
        for term in terms:
            first, *later = sorted(data.loc[member, term].unique())
            for level in later:
                centred = (data[term] == level).to_numpy() - 1 / (len(later) + 1)
                _add_unless_aliased(columns, f"{term} {level} − {first}{suffix}", member * centred)
    columns[DELTA] = np.where(data["treatment"] == REFERENCE, -0.5, 0.5)
    x = np.column_stack(list(columns.values()))
    return ordered_layout(tuple(columns), x, log_values[order], pd.factorize(data["subject"])[0])


def _add_unless_aliased(columns: dict[str, Array], name: str, column: Array) -> None:
    if np.linalg.matrix_rank(np.column_stack([*columns.values(), column])) > len(columns):
        columns[name] = column


def ordered_layout(effects: tuple[str, ...], x: Array, y: Array, subject: Array) -> Visits:
    """These rows in the order that a layout has, with their subjects counted from 0."""
    order = np.lexsort((subject, np.bincount(subject, minlength=1)[subject]))
    subject = subject[order]
    return Visits(
        effects, x[order], y[order], np.cumsum(np.diff(subject, prepend=subject[:1]) != 0)
    )
