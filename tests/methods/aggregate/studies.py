"""Simulated studies for the tests of the aggregate criteria."""

from dataclasses import replace

import numpy as np
import pandas as pd

from belib.stats.models.sampling import Parameters, complete_counts, draw_values

TRUTH = Parameters(
    delta=0.08,
    var_wt=0.07,
    var_wr=0.1,
    var_bt=0.3,
    var_br=0.25,
    cov_b=0.26,
    period_effects=(0, 0.3, -0.2, 0.5),
)


def frame(sequences="TRTR/RTRT", n=24, *, seed=1, missing=0, **changes):
    """A long table of AUC, with ``missing`` rows removed at random."""
    rng, truth, rows = np.random.default_rng(seed), replace(TRUTH, **changes), []
    for pattern, count in complete_counts(sequences.split("/"), n).items():
        for number, logs in enumerate(draw_values(truth, pattern, count, rng)):
            subject = (f"{pattern.sequence}{number}", pattern.sequence)
            rows += [
                (*subject, period + 1, pattern.sequence[period], 100 * np.exp(value))
                for period, value in enumerate(logs)
            ]
    table = pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment", "AUC"])
    return table.drop(rng.choice(len(table), missing, replace=False))
