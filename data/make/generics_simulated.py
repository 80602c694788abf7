"""Write data/generics_simulated.csv: five generics, each in its own 2×2 study against one original.

All the settings are ours. The studies share their variances but not their average exposure, as if
run at different sites. The seed was chosen for teaching: every generic passes against the original.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from belib.stats.models.precision import variance_from_cv

SEED = 6
# Each generic's true ratio to the original, its subjects, and its site's level of exposure.
GENERICS = {
    "A": (0.90, 32, 1.15),
    "B": (0.96, 24, 0.85),
    "C": (1.00, 24, 1.00),
    "D": (1.04, 20, 1.25),
    "E": (1.10, 36, 0.90),
}
LEVELS = {"AUC": 1500, "Cmax": 210}
WITHIN_CV = {"AUC": 0.16, "Cmax": 0.20}
BETWEEN_CV = 0.30
ENDPOINT_CORRELATION = 0.7
PERIOD_EFFECT = 0.03


def simulate(seed: int = SEED) -> pd.DataFrame:
    """One row for each study, subject and period."""
    rng = np.random.default_rng(seed)
    correlation = [[1, ENDPOINT_CORRELATION], [ENDPOINT_CORRELATION, 1]]
    mixing = np.linalg.cholesky(correlation)
    studies = []
    for name, (ratio, n, site) in GENERICS.items():
        rows = pd.DataFrame(
            (name, f"{name}{subject:02}", sequence, period, treatment)
            for subject, sequence in enumerate(rng.permutation(["TR", "RT"] * (n // 2)), 1)
            for period, treatment in enumerate(sequence, 1)
        ).set_axis(["study", "subject", "sequence", "period", "treatment"], axis=1)
        fixed = np.log(ratio) * (rows["treatment"] == "T") + PERIOD_EFFECT * (rows["period"] == 2)
        between = np.sqrt(variance_from_cv(BETWEEN_CV)) * mixing @ rng.normal(size=(2, n))
        within = mixing @ rng.normal(size=(2, 2 * n))
        for endpoint, subject, noise in zip(LEVELS, between, within, strict=True):
            error = np.sqrt(variance_from_cv(WITHIN_CV[endpoint])) * noise
            logs = fixed + subject.repeat(2) + error
            rows[endpoint] = (site * LEVELS[endpoint] * np.exp(logs)).round(1)
        studies.append(rows)
    return pd.concat(studies)


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parents[1] / "generics_simulated.csv", index=False)
