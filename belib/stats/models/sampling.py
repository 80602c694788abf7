"""Random studies: drawn from true parameters, or resampled from a real study's subjects.

The mean vector of a pattern is normal and its scatter matrix is Wishart, independently. Drawing
those two directly costs the same for 16 subjects as for 4,000.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from belib.results import Array, Seed
from belib.stats.design import TEST, sequence_codes
from belib.stats.models.patterns import Block, Pattern, PatternStats, Subjects

# The subjects of each pattern: one number for all runs, or an array with one for each run.
Counts = Mapping[Pattern, int | Array]

# A chunk holds at most this many resamples, and this many draws of a subject.
_CHUNK_RESAMPLES = 10_000
_CHUNK_DRAWS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The true parameters on the log scale. Every treatment but ``T`` behaves as the reference.

    The defaults have no subject effects, which suits any analysis within subjects.
    """

    delta: float
    var_wt: float
    var_wr: float
    var_bt: float = 0.0
    var_br: float = 0.0
    cov_b: float = 0.0
    period_effects: tuple[float, ...] = ()

    @property
    def var_d(self) -> float:
        """The subject-by-formulation variance."""
        return self.var_bt + self.var_br - 2 * self.cov_b

    def mean(self, pattern: Pattern) -> Array:
        """The expected log value in each observed period."""
        effects = np.take(self.period_effects, pattern.periods) if self.period_effects else 0.0
        return self.delta * _on_test(pattern) + effects

    def covariance(self, pattern: Pattern) -> Array:
        """The covariance matrix of one subject's observed periods."""
        product = _on_test(pattern)
        between = np.array([[self.var_br, self.cov_b], [self.cov_b, self.var_bt]])
        within = np.array([self.var_wr, self.var_wt])
        return between[np.ix_(product, product)] + np.diag(within[product])


def _on_test(pattern: Pattern) -> Array:
    return np.array([code == TEST for code in pattern.treatments], dtype=int)


def complete_counts(sequences: Sequence[str], n: int | Sequence[int]) -> dict[Pattern, int]:
    """Complete subjects: a total shared as evenly as possible, or a number for each sequence."""
    if not isinstance(n, Sequence):
        each, spare = divmod(n, len(sequences))
        n = [each + (place < spare) for place in range(len(sequences))]
    return {
        Pattern(name, tuple(range(len(sequence_codes(name))))): size
        for name, size in zip(sequences, n, strict=True)
    }


def draw_dropouts(
    counts: Mapping[Pattern, int], rate: float, runs: int, rng: np.random.Generator
) -> dict[Pattern, Array]:
    """Let each subject leave early with probability ``rate``, whatever their values.

    A dropout is equally likely to leave after any period but the last. In a study of one period
    a dropout gives no value.
    """
    drawn: dict[Pattern, Array] = {}
    for pattern, count in counts.items():
        planned = len(sequence_codes(pattern.sequence))
        stays = [*range(1, planned)] or [0]
        chances = [rate / len(stays)] * len(stays) + [1 - rate]
        sizes = rng.multinomial(count, chances, size=runs).T
        for stay, size in zip([*stays, planned], sizes, strict=True):
            if periods := tuple(period for period in pattern.periods if period < stay):
                shorter = pattern._replace(periods=periods)
                drawn[shorter] = drawn.get(shorter, 0) + size
    return drawn


def draw_stats(
    truth: Parameters, counts: Counts, runs: int, rng: np.random.Generator
) -> PatternStats:
    """The pattern statistics of ``runs`` independent studies."""
    return tuple(
        _draw_block(truth, pattern, np.atleast_1d(counts[pattern]), runs, rng)
        for pattern in sorted(counts)
        if np.any(counts[pattern])
    )


def draw_values(
    truth: Parameters, pattern: Pattern, size: int | tuple[int, ...], rng: np.random.Generator
) -> Array:
    """The log values of independent subjects of one pattern, with shape (*size, periods)."""
    root = np.linalg.cholesky(truth.covariance(pattern))
    return truth.mean(pattern) + rng.standard_normal((*np.atleast_1d(size), len(root))) @ root.T


def draw_values_given(block: Block, rng: np.random.Generator) -> Array:
    """Log values (n, k) that have exactly the mean and scatter of a block of one study.

    Given those statistics, the residuals of normal subjects point in a uniformly random direction.
    So drawing the statistics and then these values is the same as drawing the values.
    """
    spread, axes = np.linalg.eigh(block.scatter[0])
    root = axes * np.sqrt(np.maximum(spread, 0)) @ axes.T
    noise = rng.standard_normal((block.count[0], len(root)))
    left, _, right = np.linalg.svd((noise - noise.mean(axis=0)) @ root, full_matrices=False)
    return block.mean[0] + left @ right @ root


def _draw_block(
    truth: Parameters, pattern: Pattern, count: Array, runs: int, rng: np.random.Generator
) -> Block:
    root = np.linalg.cholesky(truth.covariance(pattern))
    subjects = count[:, None]
    noise = rng.standard_normal((runs, len(root))) @ root.T
    mean = (truth.mean(pattern) + noise / np.sqrt(np.maximum(subjects, 1))) * (subjects > 0)
    factor = root @ _bartlett_factor(count - 1, len(root), runs, rng)
    return Block(pattern, count, mean, factor @ factor.mT)


def _bartlett_factor(df: Array, size: int, runs: int, rng: np.random.Generator) -> Array:
    """A triangular A for which AA′ is standard Wishart, even with fewer df than rows."""
    column_df = np.maximum(df[:, None] - np.arange(size), 0)
    factor = np.zeros((runs, size, size))
    rows, columns = np.tril_indices(size, -1)
    factor[:, rows, columns] = rng.standard_normal((runs, len(rows))) * (column_df > 0)[:, columns]
    diagonal = np.arange(size)
    factor[:, diagonal, diagonal] = np.sqrt(2 * rng.standard_gamma(column_df / 2, (runs, size)))
    return factor


def bootstrap(
    subjects: Mapping[Pattern, Subjects], resamples: int, rng: Seed = None
) -> Iterator[PatternStats]:
    """Yield the statistics of ``resamples`` bootstrap studies, a batch at a time.

    A subject is drawn whole, missing periods and all. So each sequence keeps its size, while the
    count of each of its patterns varies and may be 0.
    """
    generator = np.random.default_rng(rng)
    sequences: dict[tuple[str, str], dict[Pattern, Array]] = defaultdict(dict)
    for pattern, members in subjects.items():
        sequences[pattern.group, pattern.sequence][pattern] = members.values
    n = sum(len(members.values) for members in subjects.values())
    chunk = min(_CHUNK_RESAMPLES, max(_CHUNK_DRAWS // n, 1))
    for done in range(0, resamples, chunk):
        size = min(chunk, resamples - done)
        yield tuple(
            block
            for patterns in sequences.values()
            for block in _resample_sequence(patterns, size, generator)
        )


def _resample_sequence(
    patterns: dict[Pattern, Array], size: int, generator: np.random.Generator
) -> Iterator[Block]:
    ends = np.cumsum([len(values) for values in patterns.values()])
    n = ends[-1]
    drawn = times_drawn(n, size, generator)
    for (pattern, values), end in zip(patterns.items(), ends, strict=True):
        weights = drawn[:, end - len(values) : end]
        count = np.array([n]) if len(patterns) == 1 else weights.sum(axis=1).astype(int)
        yield Block(pattern, count, *weighted_moments(values, weights, count))


def times_drawn(n: int, resamples: int, generator: np.random.Generator) -> Array:
    """How often each of n subjects is in each resample, (resamples, n)."""
    drawn = generator.integers(n, size=(resamples, n)) + n * np.arange(resamples)[:, None]
    return np.bincount(drawn.ravel(), minlength=resamples * n).reshape(resamples, n).astype(float)


def weighted_moments(values: Array, weights: Array, count: Array) -> tuple[Array, Array]:
    """The mean and scatter of values (…, n, k) under each row of weights, which sums to count."""
    centre = values.mean(axis=-2, keepdims=True)
    centred = values - centre
    products = (centred[..., None] * centred[..., None, :]).reshape(*values.shape[:-1], -1)
    sums = weights @ centred
    shift = sums / np.maximum(count, 1)[:, None]
    scatter = (weights @ products).reshape(*sums.shape, -1)
    scatter -= sums[..., None] * shift[..., None, :]
    return (centre + shift) * (count > 0)[:, None], scatter
