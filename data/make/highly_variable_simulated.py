"""Write data/highly_variable_simulated.csv: a TRTR/RTRT study of a highly variable drug.

Both true ratios are 0.90, and the within-subject CVs are 35% for AUC and 42% for Cmax. Three
subjects drop out, and one reference dose gives a very low peak. The seed was chosen for teaching:
the regulators disagree about this study.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from belib.stats.models.precision import variance_from_cv

SEED = 159
SUBJECTS = 32
RATIO = 0.90
LEVELS = {"AUC": 850, "Cmax": 120}
WITHIN_CV = np.array([0.35, 0.42])
BETWEEN_SD = 0.5
ENDPOINT_CORRELATION = 0.6
LAST_PERIOD = {5: 3, 18: 2, 29: 3}
LOW_PEAK_SUBJECT, LOW_PEAK_FACTOR = 12, 0.15


def simulate(seed: int = SEED) -> pd.DataFrame:
    """One row for each period that a subject attended."""
    rng = np.random.default_rng(seed)
    correlation = [[1, ENDPOINT_CORRELATION], [ENDPOINT_CORRELATION, 1]]
    mixing = np.sqrt(variance_from_cv(WITHIN_CV))[:, None] * np.linalg.cholesky(correlation)
    rows = []
    for subject, sequence in enumerate(rng.permutation(["TRTR", "RTRT"] * (SUBJECTS // 2)), 1):
        levels = np.array(list(LEVELS.values())) * rng.lognormal(0, BETWEEN_SD)
        for period, treatment in enumerate(sequence[: LAST_PERIOD.get(subject, 4)], 1):
            auc, cmax = levels * RATIO ** (treatment == "T") * np.exp(mixing @ rng.normal(size=2))
            if (subject, period) == (LOW_PEAK_SUBJECT, sequence.index("R") + 1):
                cmax *= LOW_PEAK_FACTOR
            rows.append((subject, sequence, period, treatment, round(auc, 1), round(cmax, 1)))
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment", *LEVELS])


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parents[1] / "highly_variable_simulated.csv", index=False)
