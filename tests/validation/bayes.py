"""The Bayesian analyses against the BUGS example, the thesis, and JAGS."""

import numpy as np

import belib
from belib.methods.multivariate import mean_mcse
from tests import outside
from tests.outside import Case, comparison

QUANTILES = {"q025": 0.025, "q05": 0.05, "median": 0.5, "q95": 0.95, "q975": 0.975}
# A sampled 2.5% point of a t distribution errs up to this many times as much as the mean does.
QUANTILE_ERROR = 4


def summaries(marginal, *, exponentiate=False, sign=1):
    change = np.exp if exponentiate else np.positive
    points = {
        k: change(sign * marginal.quantile(0.5 + sign * (p - 0.5))) for k, p in QUANTILES.items()
    }
    if not exponentiate:
        return {"mean": sign * marginal.mean, "sd": marginal.sd, **points}
    # The exponential of a t variable has no mean, so stop beyond the furthest likely draw.
    x = np.linspace(marginal.quantile(1e-7), marginal.quantile(1 - 1e-7), 400)
    density = marginal.density(x)
    mean = np.average(np.exp(x), weights=density)
    return {
        "mean": mean,
        "sd": np.average((np.exp(x) - mean) ** 2, weights=density) ** 0.5,
        **points,
    }


def equiv(source):
    study = outside.study("other/gelfand_equiv", test="A", reference="B", scale="log")
    result = belib.bayes_be(study, limits=(0.8, 1.2))
    ours = {
        "equiv": {"mean": result.probability},
        "mu": summaries(result.posterior["mean"]),
        "phi": summaries(result.posterior["delta"]),
        "theta": summaries(result.posterior["delta"], exponentiate=True),
        "pi": summaries(result.posterior["period 2 − 1"], sign=-1),
        "sigma1": summaries(result.posterior["sd_within"]),
        "sigma2": summaries(result.posterior["sd_between"]),
    }
    expected = outside.table("other/expected").set_index("parameter")
    for name, row in expected[expected["source"].str.startswith(source)].iterrows():
        for figure in sorted(ours[name].keys() & set(row.index)):
            error = row["mc_error"] * (QUANTILE_ERROR if figure.startswith("q") else 1)
            yield Case(f"{name} {figure}", ours[name][figure], row[figure], 3 * error)


@comparison(
    method="Bayesian crossover",
    quantity="posterior means, SDs and quantiles",
    source="OpenBUGS example Equiv (10,000 draws)",
)
def equiv_as_published():
    return equiv("published")


@comparison(
    method="Bayesian crossover",
    quantity="posterior means, SDs and quantiles",
    source="JAGS on the example Equiv (200,000 draws)",
)
def equiv_by_jags():
    return equiv("computed")


@comparison(
    method="Bayesian crossover",
    quantity="posterior means, SDs and quantiles",
    source="Patterson's thesis, Tables 5 and 6 (100,000 draws)",
)
def thesis_tables():
    study = belib.load_example("crossover_2x2")
    table = belib.load_example("crossover_2x2_posteriors", as_frame=True).set_index(
        ["endpoint", "parameter"]
    )
    for (endpoint, parameter), row in table.iterrows():
        delta = belib.bayes_be(study, endpoint).posterior["delta"]
        ours = summaries(delta, exponentiate=parameter == "ratio")
        for figure, printed in row.dropna().items():
            # The 5% point of normal draws has 2.1 times the standard error of their mean.
            error = row["sd"] / np.sqrt(100_000) * (2.1 if figure.startswith("q") else 1)
            yield Case(
                f"{endpoint} {parameter} {figure}", ours[figure], printed, 0.0005 + 3 * error
            )


# Posterior means with their Monte Carlo SEs, from JAGS 4.3.1:
# python benchmarks/multivariate_jags.py 20000
JAGS = {
    "normal": [(0.08880, 0.00033), (0.03336, 0.00029), (0.01610, 0.00007), (0.93018, 0.00091)],
    "mixture": [(0.08909, 0.00032), (0.03374, 0.00029), (0.01636, 0.00007), (0.92636, 0.00094)],
}


@comparison(
    method="Bayesian analysis of several endpoints",
    quantity="posterior moments and joint probability",
    source="JAGS on our transcription of the same models (80,000 draws)",
)
def several_endpoints_by_jags():
    study = belib.read_study(belib.load_example("crossover_2x2").data.dropna(subset="AUC"))
    for method, figures in JAGS.items():
        result = belib.multivariate_be(study, method=method, chains=32, draws=600, rng=1)
        auc, cmax = np.moveaxis(result.samples, 2, 0)
        joint = (np.abs(result.samples) < np.log(1.25)).all(axis=2)
        ours = {"AUC": auc, "Cmax": cmax, "AUC squared": auc**2, "joint probability": joint}
        for (name, draws), (theirs, error) in zip(ours.items(), figures, strict=True):
            tolerance = 3.5 * np.hypot(error, mean_mcse(draws))
            yield Case(f"{method} {name}", draws.mean(), theirs, tolerance)
