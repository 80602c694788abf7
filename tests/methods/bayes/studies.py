"""Simulated crossovers with correlated endpoints, for the tests of the Bayesian analyses."""

import numpy as np
import pandas as pd

import belib


def frame(
    n=16,
    sequences=("RT", "TR"),
    *,
    delta=0.05,
    sd_within=0.25,
    sd_between=0.5,
    endpoints=("AUC", "Cmax"),
    missing=0.0,
    groups=1,
    apart=0.0,
    seed=0,
):
    """``missing`` is the chance of losing a value; ``apart`` splits the subjects in two kinds."""
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(0.6 + 0.4 * np.eye(len(endpoints)))
    rows = []
    for subject in range(n):
        sequence = sequences[subject % len(sequences)]
        group = subject * groups // n
        level = 4 + sd_between * root @ rng.normal(size=len(root)) + apart * (subject % 3 == 0)
        for period, treatment in enumerate(sequence, 1):
            logs = level + 0.1 * period * (1 + 3 * group) + delta * (treatment == "T")
            logs = logs + sd_within * root @ rng.normal(size=len(root))
            values = np.where(rng.random(len(root)) < missing, np.nan, np.exp(logs))
            rows.append([subject + 1, sequence, period, treatment, group + 1, *values])
    columns = ["subject", "sequence", "period", "treatment", "group", *endpoints]
    table = pd.DataFrame(rows, columns=columns)
    return table if groups > 1 else table.drop(columns="group")


def study(*arguments, **options):
    return belib.read_study(frame(*arguments, **options))
