"""Write data/bridging_simulated.csv: subjects with the statistics of the thesis's Tables 25–27.

The real values were never published. Random ones are shifted and scaled until each population has
the printed summary of weight (Table 25) and the printed mean and variance of each log endpoint
(Table 26). That leaves each population's correlation of an endpoint with weight. The two are solved
from the adjusted difference and the adjusted Korean variance of Table 27, so the rest of that table
is free to disagree. The correlation of AUC with Cmax is ours.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize, root

from belib import load_example
from belib.stats.models.two_groups import GroupStats, fit_two_groups

SEED = 26
ENDPOINT_CORRELATION = 0.7
GROUPS = ("korean", "western")
WEIGHT = load_example("bridging_example_weight", as_frame=True).set_index("group")
MOMENTS = load_example("bridging_example_moments", as_frame=True).set_index(
    ["endpoint", "covariate", "group"]
)


def draw_weights(printed: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """The weights nearest to a random sample that have the printed summary."""
    start = np.sort(rng.normal(printed["mean"], printed["sd"], int(printed["n"])))
    target = printed[["mean", "sd", "min", "median", "max"]].to_numpy(float)

    def misfit(x: np.ndarray) -> np.ndarray:
        median = (x[(len(x) - 1) // 2] + x[len(x) // 2]) / 2
        return np.array([x.mean(), x.std(ddof=1), x[0], median, x[-1]]) - target

    constraints = [{"type": "eq", "fun": misfit}, {"type": "ineq", "fun": np.diff}]
    found = minimize(lambda x: ((x - start) ** 2).mean(), start, constraints=constraints, tol=1e-10)
    return rng.permutation(found.x.round(1))


def correlations(endpoint: str, weights: dict[str, np.ndarray]) -> np.ndarray:
    """Each population's correlation of the log endpoint with weight."""
    korean, western = (MOMENTS.loc[endpoint, "weight", group] for group in GROUPS)

    def stats(group: str, correlation: float) -> GroupStats:
        printed, x = MOMENTS.loc[endpoint, "none", group], weights[group]
        sds = np.array([np.sqrt(printed["var_log"]), x.std(ddof=1)])
        scatter = (len(x) - 1) * np.outer(sds, sds) * [[1, correlation], [correlation, 1]]
        return GroupStats(len(x), np.array([[printed["mean_log"], x.mean()]]), scatter[None])

    def misfit(values: np.ndarray) -> list[float]:
        fit = fit_two_groups(*map(stats, GROUPS, values))
        delta = korean["mean_log"] - western["mean_log"]
        return [fit.delta[0] - delta, fit.var_t[0] - korean["var_log"]]

    return root(misfit, [-0.4, -0.4]).x


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std(ddof=1)


def simulate(seed: int = SEED) -> pd.DataFrame:
    """One row for each subject."""
    rng = np.random.default_rng(seed)
    weights = {group: draw_weights(WEIGHT.loc[group], rng) for group in GROUPS}
    solved = {endpoint: correlations(endpoint, weights) for endpoint in ("AUC", "Cmax")}
    mixing = np.linalg.cholesky([[1, ENDPOINT_CORRELATION], [ENDPOINT_CORRELATION, 1]])
    populations = []
    for place, (group, weight) in enumerate(weights.items()):
        rows = pd.DataFrame({"population": group.capitalize(), "weight": weight})
        x = standardised(weight)
        for endpoint, noise in zip(solved, mixing @ rng.normal(size=(2, len(x))), strict=True):
            printed, r = MOMENTS.loc[endpoint, "none", group], solved[endpoint][place]
            unrelated = standardised(noise - x * (x @ noise) / (x @ x))
            scores = r * x + np.sqrt(1 - r**2) * unrelated
            logs = printed["mean_log"] + np.sqrt(printed["var_log"]) * scores
            rows[endpoint] = np.exp(logs).round(1)
        populations.append(rows)
    subjects = pd.concat(populations, ignore_index=True)
    subjects.insert(0, "subject", subjects.index + 1)
    return subjects


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parents[1] / "bridging_simulated.csv", index=False)
