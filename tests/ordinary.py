"""Well-run studies, as files of metrics or of concentrations. They are drawn without belib."""

import numpy as np
import pandas as pd

TIMES = np.array([0, 0.33, 0.67, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 16, 24, 36])
CROSSOVER, PARALLEL = ("TR", "RT"), ("T", "R")
PARTIAL, FULL = ("TRR", "RTR", "RRT"), ("TRTR", "RTRT")


def doses(rng, sequences, n, *, ratio=1.0, sd=0.2, leaving=0):
    """A row for each dose, with the ``amount`` absorbed. Some subjects leave before their last."""
    rows = []
    gone = set(rng.choice(n, leaving, replace=False))
    for subject in range(n):
        sequence, level = sequences[subject % len(sequences)], rng.normal(0, 0.25)
        for period, code in enumerate(sequence[:-1] if subject in gone else sequence, 1):
            amount = np.exp(level + rng.normal(0, sd)) * (ratio if code == "T" else 1)
            rows.append((subject + 1, sequence, period, code, amount))
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment", "amount"])


def metrics(rng, given):
    """AUC0-t, AUC0-inf and Cmax, to four figures."""
    area, noise = 900 * given["amount"], np.exp(rng.normal(0, [[0.02], [0.1]], (2, len(given))))
    values = {
        "AUC0-t": area,
        "AUC0-inf": area * (1 + 0.06 * noise[0] ** 10),
        "Cmax": area / 9 * noise[1],
    }
    rounded = {name: own.map("{:.4g}".format).astype(float) for name, own in values.items()}
    return given.drop(columns="amount").assign(**rounded)


def samples(rng, given, *, lost=0.003):
    """One compartment, with an assay's error. Zero is below its limit, and NaN a lost sample."""
    out, into = np.exp(rng.normal(np.log([0.14, 1.0]), [0.15, 0.2], (len(given), 2))).T[..., None]
    curves = (
        150 * given["amount"].to_numpy()[:, None] * (np.exp(-out * TIMES) - np.exp(-into * TIMES))
    )
    curves *= np.exp(rng.normal(0, 0.06, curves.shape))
    curves = np.where(rng.random(curves.shape) < lost, np.nan, curves * (curves >= 1)).round(2)
    rows = given.drop(columns="amount").loc[given.index.repeat(len(TIMES))].reset_index(drop=True)
    return rows.assign(time=np.tile(TIMES, len(given)), conc=curves.ravel())
