"""The probability that a planned study passes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.checks import MAX_RUNS, check_count, check_seed
from belib.criteria.scaled.rules import SCALING
from belib.criteria.tost import ALPHA, LIMITS
from belib.planning.aggregate import individual_power, population_power
from belib.planning.designs import Variances, estimator
from belib.planning.quadrature import ChiSquare
from belib.planning.scaled import scaled_power
from belib.planning.setting import Assumptions, check_setting
from belib.planning.tost import exact_power
from belib.results import Array, Seed

RUNS = 100_000
# Assurance integrates between these quantiles, closely where the true CV is large.
_ASSURANCE_QUANTILES = (1e-8, 1e-4, 0.002, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 0.97, 1 - 1e-8)
_ASSURANCE_ORDER = 8


def power(
    cv: ArrayLike,
    n: ArrayLike | None = None,
    *,
    ratio: ArrayLike = 0.95,
    design: str = "2x2",
    rule: str = "abe",
    alpha: ArrayLike = ALPHA,
    limits: tuple[float, float] = LIMITS,
    method: str | None = None,
    n_per_sequence: ArrayLike | None = None,
    dropout: ArrayLike = 0.0,
    cv_test: ArrayLike | None = None,
    var_d: ArrayLike = 0.0,
    cv_between: ArrayLike | None = None,
    cv_df: ArrayLike | None = None,
    runs: int = RUNS,
    rng: Seed = 0,
) -> Any:
    """The probability that a study of ``n`` subjects shows bioequivalence.

    Given the variance estimates, a study passes when δ̂ lies in an interval. Power is that normal
    probability, averaged over the variance estimates by quadrature. Only ``pbe``, whose estimates
    are correlated, is simulated. With ``ratio`` at a limit, the answer is the type I error.
    All the numbers broadcast against one another.

    Parameters
    ----------
    cv : float or array
        The true within-subject CV as a fraction; in parallel groups, the total CV.
    n : int or array
        The subjects in all, shared among the sequences as evenly as possible.
    ratio : float or array
        The true ratio of geometric means, test to reference.
    design : str
        ``parallel``; ``paired``, in which everyone takes the treatments in one order; ``2x2``;
        the Latin squares ``3x3`` and ``4x4``; or the replicates ``2x2x3`` (TRT/RTR), ``2x2x4``
        (TRTR/RTRT) and ``2x3x3`` (TRR/RTR/RRT).
    rule : str
        ``abe``; ``ema``, ``canada``, ``fda`` or ``fda-nti``, as in ``scaled_be``; ``ibe`` or
        ``pbe``, by the FDA's bound together with its condition on the ratio.
    alpha : float or array
        The level of each one-sided test.
    limits : pair of float
        The acceptance limits of ``abe``.
    method : str, optional
        The planned analysis. ``anova``, the default for ``abe`` and ``ema``, pools one residual
        variance. ``moments``, the default for ``canada`` and the FDA's rules, uses each subject's
        mean T − mean R, on n − sequences df, and allows for ``var_d`` in a replicate design.
        ``pbe`` takes ``hyslop`` or ``correlated``, as ``population_be`` does. The notes say which
        matches each of belib's analyses.
    n_per_sequence : sequence of int, optional
        In place of ``n``, the subjects in each sequence, in the order given under ``design``.
        The test group comes first in ``parallel``. Sequences are weighted equally, as in
        PowerTOST. That is exact for two of them. With three or more that are far from equal, it
        understates the power of ``anova``: in ``2x3x3``, by about one point at 10, 8 and 6
        subjects, and four at 13, 4 and 7. ``simulate`` fits the ANOVA itself.
    dropout : float or array
        The fraction lost. Power is that of the n·(1 − dropout) who complete, rounded down.
    cv_test : float or array, optional
        The test's CV, if it differs. ``cv`` is then the reference's.
    var_d : float or array
        The subject-by-formulation variance σ²D, on the log scale.
    cv_between : float or array, optional
        The between-subject CV of both products, which ``pbe`` needs in a crossover.
    cv_df : float or array, optional
        The degrees of freedom behind ``cv``, if it is an estimate. The answer is then the
        assurance: power averaged over σ² = cv_df·s²/χ², with all variances in proportion.
    runs, rng : int, and a seed or Generator
        The number of simulated studies, and their seed, for ``pbe``.

    Returns
    -------
    float or ndarray

    Notes
    -----
    With one variance, ``abe`` is Owen's (1965) exact power, as cited by Patterson's thesis
    (section 2.2). Where a standard error pools unequal variances, its distribution is matched to
    three moments. Parallel groups are planned for the pooled t test. A Latin square's ``anova``
    pools all its treatments; for two at a time, as ``average_be`` does by default, use
    ``moments``. Intervals are not rounded.

    A mixed model has no such distribution, so the nearest analysis stands in for it. The FDA's
    model, which decides below the switch of ``fda``, can have up to four points less power than
    ``moments`` in a small full replicate; ``simulate`` fits the model itself. For ``canada``,
    ``anova`` matches the random-subject model that ``scaled_be`` fits by default.

    Examples
    --------
    >>> import belib
    >>> round(belib.power(cv=0.3, n=40), 4)
    0.8158
    >>> belib.power(cv=0.45, n=[24, 36], ratio=0.9, design="2x2x4", rule="ema").round(2)
    array([0.76, 0.89])
    """
    truth = {"cv": cv, "ratio": ratio, "cv_test": cv_test, "var_d": var_d, "cv_between": cv_between}
    size = {"n": n, "n_per_sequence": n_per_sequence, "dropout": dropout}
    setting = check_setting(design, rule, method, limits, **truth, **size, alpha=alpha, cv_df=cv_df)
    return setting.shaped(pass_probability(setting, setting.counts(), runs, seed_for(rule, rng)))


def seed_for(rule: str, rng: Seed) -> int:
    """A seed, if the rule's power is simulated. Drawing one takes as long as an exact power."""
    return check_seed(rng) if rule == "pbe" or not (isinstance(rng, int) and rng >= 0) else 0


def pass_probability(setting: Assumptions, counts: Array, runs: int = RUNS, seed: int = 0) -> Array:
    """The power, or the assurance, of each set of numbers in a checked setting."""
    if setting.rule == "pbe":
        runs = check_count("runs", runs, 1, MAX_RUNS // len(setting))
        return population_power(setting, counts, runs, seed)
    calculate = _assurance if "cv_df" in setting.numbers else _known_variances
    size = {"abe": 2000, "ibe": 2}.get(setting.rule, 16)
    if len(setting) > size:  # bound the memory
        parts = [slice(start, start + size) for start in range(0, len(setting), size)]
        return np.concatenate([pass_probability(setting.take(p), counts[:, p]) for p in parts])
    return calculate(setting, counts, setting.variances)


def _known_variances(setting: Assumptions, counts: Array, variances: Variances) -> Array:
    planned = estimator(setting.design, counts, variances, setting.method)
    delta, alpha = setting.delta, setting["alpha"]
    if setting.rule in SCALING:
        return scaled_power(SCALING[setting.rule], delta, variances, planned, alpha)
    if setting.rule == "ibe":
        return individual_power(setting.design, counts, delta, variances, planned, alpha)
    squared_se = planned.squared_se(variances.var_wr)
    return exact_power(delta, planned.sd, squared_se, planned.df, np.log(setting.limits), alpha)


def _assurance(setting: Assumptions, counts: Array, variances: Variances) -> Array:
    df = setting["cv_df"]
    edges = [np.sqrt(special.chdtri(df, 1 - quantile)) for quantile in _ASSURANCE_QUANTILES]
    shrinkage, weights = ChiSquare.of_estimate(np.ones_like(df), df).nodes(edges, _ASSURANCE_ORDER)
    powers = [
        _known_variances(setting, counts, Variances(*(part / factor for part in variances)))
        for factor in shrinkage
    ]
    return np.average(powers, weights=weights, axis=0)
