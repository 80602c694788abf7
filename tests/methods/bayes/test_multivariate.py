import json
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import belib
from belib.resources import DATA
from belib.stats.bayes.gibbs import prior_sd
from tests.found import codes, refused
from tests.methods.bayes.studies import frame, study

QUICK = {"chains": 16, "draws": 300, "rng": 1}
# For what does not depend on the draws.
NO_POSTERIOR = {"chains": 2, "draws": 100}


def fit(table, endpoints=None, **options):
    return belib.multivariate_be(belib.read_study(table), endpoints, **QUICK | options)


@pytest.fixture(scope="module")
def example():
    return belib.multivariate_be(belib.load_example("crossover_2x2"), rng=1)


@pytest.mark.parametrize("method", ["normal", "mixture"])
def test_the_closed_form_case(method):
    """With huge subject effects and a flat prior, the log ratios are multivariate t."""
    n, names = 24, ["AUC", "AUCinf", "Cmax"]
    table = frame(n, endpoints=names, sd_between=20, delta=0.1)
    result = fit(table, method=method, prior_probability=0.002, chains=32, draws=400)

    logs = np.log(table.pivot(index=["sequence", "subject"], columns="treatment", values=names))
    differences = logs.xs("T", axis=1, level=1) - logs.xs("R", axis=1, level=1)
    residuals = differences - differences.groupby("sequence").transform("mean")
    squares = 0.1 * np.eye(3) + residuals.to_numpy().T @ residuals.to_numpy() / 2
    exact = stats.multivariate_t(differences.mean(), squares * 2 / n / (n - 1), df=n - 1, seed=1)
    limit = np.full(3, np.log(1.25))
    joint = exact.cdf(limit, lower_limit=-limit, maxpts=100_000)
    assert result.probability == pytest.approx(joint, abs=4 * result.probability_mcse)
    assert result.probability_mcse < 0.005
    for index, name in enumerate(names):
        marginal = stats.t(n - 1, exact.loc[index], np.sqrt(exact.shape[index, index]))
        row = result.marginals.loc[name]
        tails = marginal.cdf(np.log(row[["low", "high"]]))
        assert tails == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / row["ess"]))


def test_the_defaults_converge_on_the_example(example):
    assert example.converged
    assert example.rhat < 1.01
    assert example.ess > 10_000
    assert example.notices == ()


def test_the_joint_probability_obeys_the_bounds_of_its_marginals(example):
    marginal = example.marginals["probability"]
    assert marginal.sum() - 1 <= example.probability <= marginal.min()


def test_a_high_probability_is_never_worded_as_a_pass(example):
    assert example.probability > 0.9
    assert not example.iut_passed
    assert not re.search("pass|fail|shown", example.conclusion() + repr(example.summary()))
    assert "not a regulatory verdict" in example.conclusion()
    record = json.loads(json.dumps(example.to_dict(), allow_nan=False))
    assert not {"passed", "samples"} & set(record)
    assert record["iut_p"] == example.tost[0].p_upper


def test_the_intersection_union_test_passes_when_every_endpoint_does():
    result = fit(frame(40, sd_within=0.2, delta=0), **NO_POSTERIOR)
    assert result.iut_passed
    assert result.iut_p < 0.05


@pytest.mark.parametrize("limits", [(0.8, 1.25), (0.8, 1.2), (0.5, 1.01)])
@pytest.mark.parametrize("probability", [0.01, 0.5, 0.99])
def test_the_prior_gives_the_limits_the_stated_probability(probability, limits):
    ends = stats.norm.cdf(np.log(limits), scale=prior_sd(probability, limits))
    assert ends[1] - ends[0] == pytest.approx(probability)


def test_the_sweep_agrees_with_fresh_runs():
    table = frame(24)
    table.loc[table["treatment"] == "T", "Cmax"] *= 1.25
    result = fit(table, draws=600)
    # The first is reached by reweighting, and the second is too far for that.
    swept = result.sweep([0.3, 0.8, 0.999])
    assert swept.loc[0.3, ("joint", "probability")] == pytest.approx(result.probability)
    for correlation in (0.8, 0.999):
        fresh = fit(table, prior_correlation=correlation, draws=600, rng=2)
        row = swept.loc[correlation]
        assert row["joint"].item() == pytest.approx(fresh.probability, abs=0.03)
        assert list(row["ratio"]) == pytest.approx(list(fresh.marginals["ratio"]), rel=0.005)
    assert np.all(np.diff(swept["ratio"]["Cmax"] - swept["ratio"]["AUC"]) < 0)


def test_two_kinds_of_subject_favour_the_mixture_but_barely_move_the_ratio():
    table = frame(40, sd_between=0.2, apart=2.5)
    normal, mixture = (fit(table, method=method) for method in ("normal", "mixture"))
    assert mixture.dic < normal.dic - 20
    assert mixture.lpml > normal.lpml + 10
    assert normal.clusters == 1 < mixture.clusters
    assert mixture.probability == pytest.approx(normal.probability, abs=0.03)


@pytest.mark.parametrize("method", ["normal", "mixture"])
def test_a_seed_fixes_the_draws_whatever_the_units_and_row_order(method):
    table = frame(missing=0.15)
    changed = table.assign(AUC=table["AUC"] * 1e9).sample(frac=1, random_state=1)
    first, second = (fit(each, method=method, chains=12, draws=100) for each in (table, changed))
    assert second.samples == pytest.approx(first.samples, abs=1e-8)
    assert second.dic == pytest.approx(first.dic)


@pytest.mark.parametrize(
    "options",
    [
        {"sequences": ("TRTR", "RTRT"), "missing": 0.1},
        {"sequences": ("TRR", "RTR", "RRT")},
        {"sequences": ("RT",)},
        {"groups": 3},
    ],
    ids=str,
)
def test_other_designs_agree_with_the_quadrature_of_each_endpoint(options):
    data = study(36, **options)
    vague = {"prior_probability": 0.01, "covariance_scale": 0.002}
    result = belib.multivariate_be(data, **vague, chains=40, draws=120, rng=1)
    for name, row in result.marginals.iterrows():
        alone = belib.bayes_be(data, name)
        # Not the same model: gaps are filled from the other endpoint, and sequences have effects.
        assert row["estimate"] == pytest.approx(alone.estimate, abs=0.3 * alone.se)
        assert row["se"] == pytest.approx(alone.se, rel=0.1)


@pytest.mark.parametrize("scale", [0.1, 1e-6])
def test_the_mixture_survives_nearly_collinear_endpoints_in_one_cluster(scale):
    table = frame(24, endpoints=["AUC", "AUCinf", "Cmax"])
    table["AUCinf"] = table["AUC"] * table["AUCinf"] ** 0.02
    result = fit(table, method="mixture", covariance_scale=scale, chains=32, draws=400)
    assert np.isfinite([result.dic, result.lpml]).all()
    assert (result.within_correlation.loc["AUC", "AUCinf"] > 0.99) == (scale < 0.1)


def test_short_chains_get_a_plain_warning():
    result = fit(frame(), chains=2, draws=100)
    assert not result.converged
    assert result.warnings[0].code == "not-converged"
    assert "too short to trust" in result.conclusion()


def test_priors_that_are_not_vague_are_pointed_out():
    quiet = frame(sd_within=0.03)
    loose, tight = fit(quiet), fit(quiet, covariance_scale=1e-5)
    assert codes(loose.notices).count("prior-not-vague") == 2
    assert not tight.warnings
    assert (loose.marginals["se"] > 2 * tight.marginals["se"]).all()
    small = fit(frame(8, sd_within=0.8), **NO_POSTERIOR)
    assert "prior-informative" in codes(small.notices)


def halves(table):
    """Each subject has one endpoint only."""
    first = table["subject"] <= 8
    return table.assign(AUC=table["AUC"].where(first), Cmax=table["Cmax"].mask(first))


def without_last_period(table):
    return table.assign(Cmax=table["Cmax"].mask(table["period"] == 4))


@pytest.mark.parametrize(
    ("table", "options", "code", "message"),
    [
        (frame(sequences=("R", "T")), {}, "design", "parallel groups.* multivariate_be"),
        (frame(endpoints=["AUC"]), {}, "option", "bayes_be"),
        (frame(), {"endpoints": "AUC"}, "option", "AUC.* bayes_be"),
        (frame(), {"endpoints": ["AUC", "AUC"]}, "option", "different endpoints"),
        (frame(4), {}, "too-few", "together"),
        (halves(frame()), {}, "too-few", "AUC and Cmax together"),
        (without_last_period(frame(8, ("TRTR", "RTRT"))), {}, "too-few", "Cmax .*period"),
        (frame().assign(Cmax=5.0), {}, "data", "no random variation|same|constant"),
        (frame().eval("AUCinf = 1.1 * AUC").round(3), {}, "data", "AUC and AUCinf .*collinear"),
        (frame(), {"method": "dirichlet"}, "option", "normal and mixture"),
        (frame(), {"prior_correlation": 1}, "option", "^prior_correlation "),
        (
            frame(endpoints=["AUC", "AUCinf", "Cmax"]),
            {"prior_correlation": -0.6},
            "option",
            "-0.5 and 1",
        ),
        (frame(), {"prior_probability": 50}, "option", "^prior_probability "),
        (frame(), {"covariance_scale": 0}, "option", "^covariance_scale "),
        (frame(), {"rng": -1}, "option", "^rng "),
        (frame(), {"chains": 1}, "option", "^chains "),
        (frame(), {"draws": 10**9}, "option", "^draws "),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_input_is_refused(table, options, code, message):
    with refused(code, message):
        fit(table, **options)


def test_a_ratio_of_two_other_endpoints_is_collinear():
    names = ["AUC", "Cmax", "rate"]
    table = frame().eval("rate = Cmax / AUC")
    with refused("data", "AUC, Cmax and rate .*collinear"):
        belib.multivariate_be(belib.read_study(table, endpoints=names))


def test_a_long_run_shows_its_progress_where_asked(monkeypatch, capsys):
    for module in ("stats.bayes.gibbs", "methods.multivariate"):
        monkeypatch.setattr(f"belib.{module}.PATIENCE", 0)
    belib.multivariate_be(study(), draws=100, rng=1)
    assert capsys.readouterr() == ("", "")
    belib.multivariate_be(study(), draws=100, rng=1, progress=True)
    shown = capsys.readouterr().err
    assert "/125" in shown
    assert "/16" in shown


def test_the_lessons_example_is_what_its_script_makes():
    made = runpy.run_path(str(DATA / "make" / "two_endpoints_simulated.py"))["simulate"]()
    stored = belib.load_example("two_endpoints_simulated", as_frame=True)
    pd.testing.assert_frame_equal(made, stored, check_dtype=False)
