"""Write data/replicate_simulated.csv: a TRTR/RTRT study with a few dropouts.

The true ratios and variances are the moment estimates of study ZE1 in Tables 38 and 39 of
Patterson's thesis. The sequences, levels, period effects, dropouts and the correlation of AUC with
Cmax are ours. The seed was chosen for teaching: only AUC shows average bioequivalence, and σ²D is
estimated above zero for AUC and below it for Cmax, although the truth is the same for both.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from belib.stats.models.patterns import Pattern
from belib.stats.models.sampling import Parameters

SEED = 211
SUBJECTS = 38
ENDPOINT_CORRELATION = 0.7
PERIOD_EFFECTS = (0, 0.04, -0.03, 0.06)
LEVELS = {"AUC": 1200, "Cmax": 150}
MISSED_PERIODS = {6: (4,), 13: (3, 4), 22: (2, 3, 4), 27: (4,), 34: (2,)}


def from_moments(
    ratio: float, mean_t: float, mean_r: float, difference: float, var_wt: float, var_wr: float
) -> Parameters:
    """The truth, from the variances of subjects' means on T and R and of their difference."""
    return Parameters(
        delta=np.log(ratio),
        var_wt=var_wt,
        var_wr=var_wr,
        var_bt=mean_t - var_wt / 2,
        var_br=mean_r - var_wr / 2,
        cov_b=(mean_t + mean_r - difference) / 2,
        period_effects=PERIOD_EFFECTS,
    )


TRUTHS = {
    "AUC": from_moments(0.958, 0.447, 0.395, 0.132, var_wt=0.098, var_wr=0.067),
    "Cmax": from_moments(0.900, 0.548, 0.537, 0.196, var_wt=0.171, var_wr=0.123),
}


def simulate(seed: int = SEED) -> pd.DataFrame:
    """One row for each period that a subject attended."""
    rng = np.random.default_rng(seed)
    mixing = np.linalg.cholesky([[1, ENDPOINT_CORRELATION], [ENDPOINT_CORRELATION, 1]])
    subjects = []
    for subject, sequence in enumerate(rng.permutation(["TRTR", "RTRT"] * (SUBJECTS // 2)), 1):
        pattern = Pattern(str(sequence), (0, 1, 2, 3))
        rows = pd.DataFrame({"subject": subject, "sequence": sequence, "period": [1, 2, 3, 4]})
        rows["treatment"] = pattern.treatments
        noises = mixing @ rng.normal(size=(2, 4))
        for (name, truth), noise in zip(TRUTHS.items(), noises, strict=True):
            logs = truth.mean(pattern) + np.linalg.cholesky(truth.covariance(pattern)) @ noise
            rows[name] = (LEVELS[name] * np.exp(logs)).round(1)
        subjects.append(rows[~rows["period"].isin(MISSED_PERIODS.get(subject, ()))])
    return pd.concat(subjects)


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parents[1] / "replicate_simulated.csv", index=False)
