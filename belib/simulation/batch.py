"""A batch of simulated studies, with the fits and bootstraps that its analyses share."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from belib.criteria.aggregate.criterion import Bound, Criterion
from belib.criteria.aggregate.likelihood_bounds import FREE, fitted_value, percentile_limit
from belib.criteria.average.mixed import choose_df_method
from belib.models.moments import Moments
from belib.models.patterns import Pattern, PatternStats, Subjects, some_runs
from belib.models.reml.fit import RemlFit, fit_reml, fit_structures
from belib.models.resampling import bootstrap
from belib.models.sampling import Parameters, draw_values_given
from belib.results import Interval
from belib.simulation.thesis_estimators import ThesisMoments

# The fractions of the resamples after which a certain failure is looked for.
_LOOKS = (0, 1 / 8, 1 / 4, 1 / 2, 1)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of the analyses, and the REML structures that they need between them."""

    alpha: float
    limits: Interval
    df_method: str | None
    scaling: str
    resamples: int
    structures: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Batch:
    """Some runs of one chunk, numbered from ``first``. ``seed`` is the chunk's."""

    stats: PatternStats
    truth: Parameters
    options: Options
    seed: np.random.SeedSequence
    first: int

    def __len__(self) -> int:
        return len(self.stats[0].mean)

    @cached_property
    def moments(self) -> Moments:
        """The moment estimates."""
        return Moments(self.stats)

    @cached_property
    def thesis_moments(self) -> ThesisMoments:
        """The moment estimates as the thesis computes them."""
        return ThesisMoments(self.stats)

    @cached_property
    def fits(self) -> dict[str, RemlFit]:
        """The REML fits by structure, with Satterthwaite's degrees of freedom."""
        return fit_structures(self.stats, self.options.structures, "satterthwaite")

    def fit_for_interval(self, structure: str) -> RemlFit:
        """A fit with the standard error and degrees of freedom that ``average_be`` would use."""
        df_method = choose_df_method(structure, self.options.df_method)
        if df_method == "satterthwaite":
            return self.fits[structure]
        return fit_reml(self.stats, structure, df_method)

    def subjects(self, run: int) -> tuple[dict[Pattern, Subjects], np.random.Generator]:
        """Subjects who have one run's statistics, and that run's own random stream."""
        key = (*self.seed.spawn_key, self.first + run)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))
        blocks = some_runs(self.stats, slice(run, run + 1))
        values = {b.pattern: draw_values_given(b, rng) for b in blocks if b.count[0]}
        return {pattern: Subjects((), rows) for pattern, rows in values.items()}, rng

    def bootstrap_bounds(self, criterion: Criterion) -> Bound:
        """Each study's ``bootstrap_bound``, or infinity where it is sure to lie above 0."""
        fit = self.fits[FREE]
        value = fitted_value(criterion, fit, self.options.scaling)
        limits = np.full(len(self), np.nan)
        for run in np.flatnonzero(~np.isnan(value.linearised)):
            limits[run] = self._bootstrap_limit(criterion, int(run), value.scaled[run])
        return Bound(value, fit.se, limits)

    def _bootstrap_limit(self, criterion: Criterion, run: int, scaled: bool) -> float:
        """Stop once more than alpha of all the resamples lie above 0, or cannot be fitted.

        At a criterion's limit that settles most studies within the first few hundred.
        """
        options, (subjects, rng) = self.options, self.subjects(run)
        decisive = options.alpha * options.resamples + 1
        draws = np.empty(0)
        for chunk in bootstrap(subjects, options.resamples, rng):
            ends = dict.fromkeys(int(look * len(chunk[0].mean)) for look in _LOOKS)
            for start, end in pairwise(ends):
                fit = fit_reml(some_runs(chunk, slice(start, end)), FREE, df_method=None)
                draws = np.append(draws, fitted_value(criterion, fit).rescaled(scaled).linearised)
                unfitted = np.isnan(draws).sum()
                if unfitted >= decisive:
                    return np.nan
                # Once a fit has failed, the study may yet end with no verdict at all.
                if (draws > 0).sum() >= decisive and not unfitted:
                    return np.inf
        return percentile_limit(draws, options.alpha)
