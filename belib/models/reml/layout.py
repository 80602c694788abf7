"""A study rotated so that its covariance matrix falls into 2×2 blocks.

A subject's mean on T and mean on R are independent of the contrasts among that subject's
replicates, and those contrasts are independent of each other. So every subject becomes a few
*pairs*: the two means, and then a T contrast with an R contrast. A missing half of a pair is padded
with a zero of variance 1, which adds nothing to the likelihood. A *cell* is one pair of one
pattern; a *stratum* gathers the cells with the same covariance matrix. That matrix is linear in

    θ = (σ²BT, σ²BR, σBTR, σ²WT, σ²WR).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np

from belib.models.contrasts import mean_contrast, replicate_contrasts
from belib.models.patterns import Pattern
from belib.results import Array
from belib.study.design import REFERENCE, TEST, sequence_codes

VAR_BT, VAR_BR, COV_B, VAR_WT, VAR_WR = range(5)

# Only studies dosed in several groups have more.
_MANY_EFFECTS = 16

Effect = tuple[str, str, str]


@dataclass(frozen=True, eq=False)
class Strata:
    """All that depends on the patterns alone, for C cells, S strata and p fixed effects.

    The last fixed effect is δ.
    """

    block: Array  # (C,) the pattern of each cell
    rotations: tuple[Array, ...]  # for each cell (k, 2): from periods to its pair
    stratum: Array  # (C,)
    design: Array  # (C, 2, p)
    reference_weights: Array  # (p,) from the fixed effects to the adjusted mean of R
    loadings: Array  # (S, 2, 2, 5) the derivatives of the covariance matrix by θ
    present: Array  # (S, 2) whether each half is real
    is_mean: Array  # (S,) whether the pair holds means, and not contrasts
    log_jacobian: Array  # (C,) what the rotation takes from a subject's log determinant

    @property
    def has_both(self) -> Array:
        """Whether each stratum pairs a mean on T with a mean on R."""
        return self.is_mean & self.present.all(axis=1)

    @property
    def wide(self) -> bool:
        """Whether the fixed effects are so many that each study is best multiplied out alone."""
        return self.design.shape[-1] > _MANY_EFFECTS

    @cached_property
    def products(self) -> Array:
        """The outer products of the design's rows, (C, 2, 2, p, p). Too large if ``wide``."""
        return np.einsum("cip,cjq->cijpq", self.design, self.design)

    @cached_property
    def padding(self) -> Array:
        """The variance of 1 that each absent half gets, (S, 2, 2, 1)."""
        return (np.eye(2) * ~self.present[:, None])[..., None]

    @cached_property
    def loading_products(self) -> Array:
        """The products of any two loadings of a stratum, (5·5, S·16)."""
        return np.einsum("sijm,skln->mnsijkl", self.loadings, self.loadings).reshape(25, -1)

    @cached_property
    def gather(self) -> Array:
        """The matrix (S, C) that sums cells into strata."""
        return np.equal.outer(np.arange(len(self.present)), self.stratum).astype(float)


@lru_cache(maxsize=16)
def layout_of(patterns: tuple[Pattern, ...]) -> Strata:
    """Lay out the patterns of a study of T and R."""
    designs, reference_weights = _fixed_effects(patterns)
    cells = [(i, pair) for i, pattern in enumerate(patterns) for pair in _pairs(pattern)]
    kinds = [_kind(patterns[i], pair) for i, pair in cells]
    strata = sorted(set(kinds))
    design = np.array([pair.T @ designs[i] for i, pair in cells])
    return Strata(
        block=np.array([i for i, _ in cells]),
        rotations=tuple(pair for _, pair in cells),
        stratum=np.array([strata.index(kind) for kind in kinds]),
        design=design,
        reference_weights=reference_weights,
        loadings=np.array([_loadings(*kind) for kind in strata]),
        present=np.array([kind[1:] for kind in strata]) > 0,
        is_mean=np.array([kind[0] for kind in strata]),
        log_jacobian=np.log(np.maximum([kind[1:] for kind in kinds], 1)).sum(axis=1),
    )


def _pairs(pattern: Pattern) -> list[Array]:
    means = mean_contrast(pattern, TEST), mean_contrast(pattern, REFERENCE)
    contrasts = zip_longest(
        replicate_contrasts(pattern, TEST).T,
        replicate_contrasts(pattern, REFERENCE).T,
        fillvalue=np.zeros(len(pattern.periods)),
    )
    return [np.column_stack(pair) for pair in (means, *contrasts)]


def _kind(pattern: Pattern, pair: Array) -> tuple[bool, int, int]:
    """Whether the pair holds means, and what divides σ²WT and σ²WR in its variances (0: absent)."""
    if (pair >= 0).all():
        return True, pattern.treatments.count(TEST), pattern.treatments.count(REFERENCE)
    return False, int(pair[:, 0].any()), int(pair[:, 1].any())


def _loadings(is_mean: bool, tests: int, references: int) -> Array:
    loadings = np.zeros((2, 2, 5))
    if tests:
        loadings[0, 0, [VAR_BT, VAR_WT]] = is_mean, 1 / tests
    if references:
        loadings[1, 1, [VAR_BR, VAR_WR]] = is_mean, 1 / references
    if tests and references:
        loadings[0, 1, COV_B] = loadings[1, 0, COV_B] = is_mean
    return loadings


def _fixed_effects(patterns: tuple[Pattern, ...]) -> tuple[list[Array], Array]:
    """Each pattern's design matrix, and the weights that give the adjusted mean of R.

    The columns are group × sequence, period within group, and treatment.
    """
    rows = [[_effects(pattern, period) for period in pattern.periods] for pattern in patterns]
    names = sorted({name for block in rows for row in block for name in row}, reverse=True)

    def design_row(effects: tuple[Effect, ...], treatment: str = REFERENCE) -> list[float]:
        return [*(float(name in effects) for name in names), float(treatment == TEST)]

    designs = [
        np.array(list(map(design_row, block, pattern.treatments)))
        for pattern, block in zip(patterns, rows, strict=True)
    ]
    periods = {(pattern.group, period) for pattern in patterns for period in pattern.periods}
    grid = {_effects(p, period) for p in patterns for group, period in periods if group == p.group}
    return designs, np.mean([design_row(effects) for effects in grid], axis=0)


def _effects(pattern: Pattern, period: int) -> tuple[Effect, ...]:
    # In parallel groups the sequence is the treatment.
    crossover = len(sequence_codes(pattern.sequence)) > 1
    sequence = ("sequence", pattern.group, pattern.sequence if crossover else "")
    return (sequence, ("period", pattern.group, str(period))) if period else (sequence,)
