"""Small made-up studies for tests, drawn without belib's own simulator."""

from pathlib import Path

import numpy as np
import pandas as pd


def made_up(sequences, sizes=8, *, ratio=1.0, sd=0.15, seed=0, groups=1, missing=0.0):
    """A long table with AUC and Cmax. Every treatment but R has the same true ratio."""
    rng = np.random.default_rng(seed)
    rows = []
    for sequence, size in zip(sequences, np.broadcast_to(sizes, len(sequences)), strict=True):
        for member in range(size):
            subject, level = f"s{len(rows)}", rng.normal(4, 0.5)
            group = member % groups
            for period, code in enumerate(sequence, 1):
                mean = level + 0.05 * period * (1 + group) + np.log(ratio) * (code != "R")
                auc, cmax = np.exp(mean + rng.normal(0, sd, 2) - [0, 2])
                if rng.random() >= missing:
                    rows.append((subject, sequence, period, code, f"g{group}", auc, cmax))
    columns = ["subject", "sequence", "period", "treatment", "group", "AUC", "Cmax"]
    frame = pd.DataFrame(rows, columns=columns)
    return frame if groups > 1 else frame.drop(columns="group")


def case(name):
    """The path of a made-up file on which an earlier belib went wrong."""
    return next(Path(__file__).with_name("cases").rglob(f"{name}.*"))
