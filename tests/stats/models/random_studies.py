"""Seeded studies of many designs, as frames and as batches."""

import numpy as np
import pandas as pd

import belib
from belib.stats.models.patterns import Block, Pattern, pattern_stats, some_runs
from belib.stats.models.sampling import (
    Parameters,
    complete_counts,
    draw_dropouts,
    draw_stats,
    draw_values,
)
from belib.study.comparison import split_by_pattern

DESIGNS = [
    "TRTR/RTRT",
    "TRRT/RTTR",
    "TTRR/RRTT/TRRT/RTTR",
    "TTRR/RRTT/TRRT/RTTR/TRTR",
    "TRT/RTR",
    "TRR/RTT",
    "TRR/RTR/RRT",
    "TRR/RTR",
    "TT/RR/TR/RT",
    "TRRR/RTTT",
    "TR/RT",
    "T/R",
]


def random_truth(rng):
    """Variances over a wide range, and often on the boundary."""
    var_wt, var_wr = 0.06 * np.exp(0.7 * rng.normal(size=2))
    var_bt, var_br = 0.15 * np.exp(1.3 * rng.normal() + 0.5 * rng.normal(size=2))
    return Parameters(
        delta=0.05,
        var_wt=var_wt,
        var_wr=var_wr,
        var_bt=var_bt,
        var_br=var_br,
        cov_b=rng.choice([1, 1, 0.9, 0.5, 0]) * np.sqrt(var_bt * var_br),
        period_effects=(0, 0.3, -0.2, 0.5),
    )


def random_frame(design, seed, *, n=24, missing=0.12, groups=1):
    """An unbalanced study with values missing at random."""
    rng = np.random.default_rng(seed)
    truth, sequences = random_truth(rng), design.split("/")
    rows = []
    for subject in range(n):
        sequence = sequences[subject % len(sequences) if subject < n - 3 else 0]
        values = draw_values(truth, Pattern(sequence, tuple(range(len(sequence)))), 1, rng)[0]
        group = subject // len(sequences) % groups
        rows += [
            (subject, sequence, period, code, np.exp(4 + value + group * period / 5), f"G{group}")
            for period, (code, value) in enumerate(zip(sequence, values, strict=True), 1)
            if rng.random() >= missing
        ]
    frame = pd.DataFrame(
        rows, columns=["subject", "sequence", "period", "treatment", "AUC", "group"]
    )
    return frame if groups > 1 else frame.drop(columns="group")


def data_of(frame):
    return belib.read_study(frame).analysis_set("AUC").data


def subjects_in(frame):
    return split_by_pattern(belib.read_study(frame).analysis_set("AUC").observations)


def stats_of(frame):
    return pattern_stats(subjects_in(frame))


def random_batch(design, n, dropout, size, rng, *, per_truth=10):
    """Studies with differing counts, and a new truth for every few."""
    counts = draw_dropouts(complete_counts(design.split("/"), n), dropout, size, rng)
    counts = {pattern: count for pattern, count in counts.items() if count.any()}
    parts = []
    for start in range(0, size, per_truth):
        part = {pattern: count[start : start + per_truth] for pattern, count in counts.items()}
        parts.append({b.pattern: b for b in draw_stats(random_truth(rng), part, per_truth, rng)})

    def joined(pattern, field, dimensions):
        absent = np.zeros((per_truth, *[len(pattern.periods)] * dimensions))
        return np.concatenate(
            [getattr(p[pattern], field) if pattern in p else absent for p in parts]
        )

    return tuple(
        Block(pattern, count, joined(pattern, "mean", 1), joined(pattern, "scatter", 2))
        for pattern, count in counts.items()
    )


def member(stats, index):
    """One study of a batch, without the patterns that it lacks."""
    return tuple(block for block in some_runs(stats, slice(index, index + 1)) if block.count[0])
