"""Write data/two_stage_simulated.csv: a 2×2 crossover run in two stages, by Potvin's method B.

Both true ratios are 0.95, and the within-subject CVs are 18% for AUC and 28% for Cmax. The seed was
chosen for teaching: AUC passes at the interim look, Cmax asks for a second stage, and that has
just the size asked for.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from belib.stats.models.precision import variance_from_cv

SEED = 77
STAGES = (16, 20)
RATIO = 0.95
LEVELS = {"AUC": 420, "Cmax": 65}
WITHIN_CV = np.array([0.18, 0.28])
BETWEEN_SD = 0.35
ENDPOINT_CORRELATION = 0.6


def simulate(seed: int = SEED) -> pd.DataFrame:
    """One row for each subject and period."""
    rng = np.random.default_rng(seed)
    correlation = [[1, ENDPOINT_CORRELATION], [ENDPOINT_CORRELATION, 1]]
    mixing = np.sqrt(variance_from_cv(WITHIN_CV))[:, None] * np.linalg.cholesky(correlation)
    rows, subject = [], 0
    for stage, size in enumerate(STAGES, 1):
        for sequence in rng.permutation(["TR", "RT"] * (size // 2)):
            subject += 1
            levels = np.array(list(LEVELS.values())) * rng.lognormal(0, BETWEEN_SD)
            for period, treatment in enumerate(sequence, 1):
                values = levels * RATIO ** (treatment == "T") * np.exp(mixing @ rng.normal(size=2))
                rows.append((subject, stage, sequence, period, treatment, *values.round(1)))
    keys = ["subject", "stage", "sequence", "period", "treatment"]
    return pd.DataFrame(rows, columns=[*keys, *LEVELS])


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parents[1] / "two_stage_simulated.csv", index=False)
