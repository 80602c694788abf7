"""Sufficient statistics of a study, by pattern, with a leading batch axis.

Subjects with the same sequence and the same observed periods share a design matrix, so their
count, mean vector and scatter matrix carry all that a normal model needs. One study is a batch
of one; a bootstrap or a simulation is a longer batch through the same functions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from belib.results import Array
from belib.stats.design import sequence_codes

# What depends on a pattern alone is worked out once, and remembered for this many.
PATTERNS_KEPT = 4096


class Pattern(NamedTuple):
    """A planned sequence, the periods observed (counted from 0), and the dosing group."""

    sequence: str
    periods: tuple[int, ...]
    group: str = ""

    @property
    @lru_cache(maxsize=PATTERNS_KEPT)  # noqa: B019 (a pattern is a small immutable value)
    def treatments(self) -> tuple[str, ...]:
        """The treatment code of each observed period."""
        codes = sequence_codes(self.sequence)
        return tuple(codes[period] for period in self.periods)


@dataclass(frozen=True, eq=False)
class Block:
    """The statistics of one pattern with k observed periods, in each of B studies.

    ``count`` has shape (B,), or (1,) when every study has the same count; it may be 0, and the
    mean and scatter are then 0. ``mean`` is (B, k). ``scatter`` is (B, k, k): the sums of
    squares and products about that mean.
    """

    pattern: Pattern
    count: Array
    mean: Array
    scatter: Array


PatternStats = tuple[Block, ...]


class Subjects(NamedTuple):
    """The subjects of one pattern: their names, and their log values with shape (n, k)."""

    names: tuple[str, ...]
    values: Array


def summarise(pattern: Pattern, values: Array) -> Block:
    """Reduce log values with shape (B, n, k) to the pattern's statistics."""
    mean = values.mean(axis=1)
    centred = values - mean[:, None, :]
    return Block(pattern, np.array([values.shape[1]]), mean, centred.mT @ centred)


def pattern_stats(subjects: Mapping[Pattern, Subjects]) -> PatternStats:
    """The statistics of one study, as a batch of one."""
    return tuple(summarise(pattern, group.values[None]) for pattern, group in subjects.items())


def leave_one_out(subjects: Mapping[Pattern, Subjects]) -> tuple[list[str], PatternStats]:
    """The subjects' names, and a batch that holds the study without each of them in turn."""
    names = [name for group in subjects.values() for name in group.names]
    blocks, start = [], 0
    for pattern, (_, values) in subjects.items():
        whole, n = summarise(pattern, values[None]), len(values)
        count, mean, scatter = (
            np.repeat(part, len(names), axis=0) for part in (whole.count, whole.mean, whole.scatter)
        )
        own, away = slice(start, start + n), values - whole.mean
        count[own] -= 1
        mean[own] = whole.mean - away / (n - 1) if n > 1 else 0
        scatter[own] -= away[:, :, None] * away[:, None, :] * n / max(n - 1, 1)
        blocks.append(Block(pattern, count, mean, scatter))
        start += n
    return names, tuple(blocks)


def some_runs(stats: PatternStats, runs: slice) -> PatternStats:
    """The statistics of some of the studies in a batch."""
    return tuple(
        Block(
            b.pattern, b.count[runs] if len(b.count) > 1 else b.count, b.mean[runs], b.scatter[runs]
        )
        for b in stats
    )
