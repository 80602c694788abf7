"""Checks of the numeric options that many analyses share, and the ceilings on their work."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from belib.errors import Refusal, listing, option
from belib.results import Interval, Seed

MOST_SUBJECTS = 1_000_000
MAX_RUNS = 100_000_000
MAX_RESAMPLES = 1_000_000
MOST_CV = 5

# Each number's open range and an example. The ceilings catch percentages given for fractions.
RANGES = {
    "cv": (1e-6, MOST_CV, 0.3),
    "cv_test": (1e-6, MOST_CV, 0.3),
    "cv_between": (0, MOST_CV, 0.4),
    "cv_df": (1, MOST_SUBJECTS, 22),
    "df": (1, MOST_SUBJECTS, 22),
    "var_d": (0, 5, 0.0225),
    "ratio": (0, 10, 0.95),
    "planned_ratio": (0, 10, 0.95),
    "low": (0, 10, 0.88),
    "high": (0, 10, 1.09),
    "alpha": (0, 0.5, 0.05),
    "power": (0.1, 0.99999, 0.8),
    "dropout": (0, 1, 0.1),
    "n": (1, MOST_SUBJECTS + 1, 24),
    "n1": (3, MOST_SUBJECTS, 12),
    "n2": (1, MOST_SUBJECTS, 24),
    "n_per_sequence": (0, MOST_SUBJECTS, 12),
}
FLOOR_INCLUDED = ("cv_between", "cv_df", "df", "var_d", "dropout")


def check_number(
    name: str, value: Any, low: float, high: float, *, example: float, end: float | None = None
) -> float:
    """Return a number strictly between ``low`` and ``high``, or on the ``end`` that is allowed."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and (low < value < high or value == end)):
        span = f"above {low:g}" if high == float("inf") else f"between {low:g} and {high:g}"
        raise Refusal.option(
            f"{name} must be a number {span}, not {value!r}. For example: {option(name, example)}."
        )
    return float(value)


def check_option(name: str, value: Any) -> float:
    """Return a number within the range that ``RANGES`` has for its name, or refuse it."""
    low, high, example = RANGES[name]
    end = low if name in FLOOR_INCLUDED else None
    return check_number(name, value, low, high, example=example, end=end)


def check_count(name: str, value: Any, low: int, high: int) -> int:
    """Return a whole number from ``low`` to ``high``, or refuse it."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= int(value) <= high:
        raise Refusal.option(
            f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}."
        )
    return int(value)


def check_sizes(
    n: Any, sequences: Sequence[str], *, least_each: int, least_total: int
) -> list[int]:
    """Return the subjects in each sequence, given those or a total to share evenly."""
    if not isinstance(n, list | tuple | range) and np.ndim(n) != 1:
        each, spare = divmod(check_count("n", n, least_total, MOST_SUBJECTS), len(sequences))
        return [each + (place < spare) for place in range(len(sequences))]
    if len(n) != len(sequences):
        raise Refusal.option(f"n must be a total, or one number for each of {listing(sequences)}.")
    return [check_count("Each sequence's n", size, least_each, MOST_SUBJECTS) for size in n]


def check_alpha(alpha: Any) -> float:
    """Return the level of each one-sided test, or refuse it."""
    return check_option("alpha", alpha)


def check_limits(limits: Any, name: str = "limits", example: Any = (0.8, 1.25)) -> Interval:
    """Return acceptance limits for a ratio, given as two fractions either side of 1."""
    try:
        low, high = (float(limit) for limit in limits)
    except (TypeError, ValueError):
        low = high = float("nan")
    # The ceiling catches a half-converted pair such as (0.8, 125), which would pass anything.
    if not 0 < low < 1 < high <= 10:
        raise Refusal.option(
            f"{name} must be two fractions either side of 1, and at most 10, not {limits!r}. "
            f"For example: {option(name, list(example))}."
        )
    return Interval(low, high)


def check_flag(name: str, value: Any) -> bool:
    """Return True or False, or refuse: the text "no" would otherwise count as true."""
    if value not in (True, False):
        raise Refusal.option(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def check_rng(rng: Seed) -> np.random.Generator:
    """Return the Generator of a seed, or a Generator itself, or refuse it."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise Refusal.option(
            f"rng must be a whole number from 0 up, or a NumPy Generator, not {rng!r}. "
            f"For example: {option('rng', 1)}."
        ) from None


def check_seed(rng: Seed) -> int:
    """Draw one large seed, for work that must replay the same random numbers."""
    return int(check_rng(rng).integers(2**63))
