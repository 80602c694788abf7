import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import belib
from belib.methods.bayes import probability_text
from tests.found import codes, refused, the
from tests.methods.bayes.studies import frame, study

LOG_PRIORS = {
    "gamma": lambda w, b: sum(stats.invgamma.logpdf(v, 0.001, scale=0.001) for v in (w, b)),
    "half-cauchy": lambda w, b: sum(
        stats.halfcauchy.logpdf(v**0.5) - np.log(v) / 2 for v in (w, b)
    ),
}


def dense_posterior(table, variance_prior="gamma", prior=(0, np.inf)):
    """The same posterior from whole covariance matrices on a fixed grid: mean, SD and means."""
    table = table.dropna(subset="AUC")
    cell = table["period"].astype(str) + "/" + table.get("group", 0 * table["period"]).astype(str)
    x = np.column_stack([pd.get_dummies(cell), table["treatment"] == "T"]).astype(float)
    subjects = table["subject"].to_numpy()
    shared, basis = np.linalg.eigh((subjects[:, None] == subjects).astype(float))
    x, y = basis.T @ x, basis.T @ (np.log(table["AUC"].to_numpy()) - prior[0] * x[:, -1])
    w, b = np.exp(np.meshgrid(np.arange(-9, 3, 0.1), np.arange(-22, 6, 0.15))).reshape(2, -1)
    variances = w[:, None] + b[:, None] * shared.round()
    information = np.einsum("ij,gi,ik->gjk", x, 1 / variances, x, optimize=True)
    information[:, -1, -1] += prior[1] ** -2.0
    covariance, score = np.linalg.inv(information), (y / variances) @ x
    beta = np.einsum("gjk,gk->gj", covariance, score)
    deviance = (np.log(variances) + y**2 / variances).sum(axis=1) - (beta * score).sum(axis=1)
    deviance += np.linalg.slogdet(information)[1]
    weights = special.softmax(LOG_PRIORS[variance_prior](w, b) + np.log(w * b) - deviance / 2)
    means, sds = beta[:, -1] + prior[0], np.sqrt(covariance[:, -1, -1])
    return {
        "mean": weights @ means,
        "above": weights @ stats.norm.sf(np.log(1.25), means, sds),
        "below": weights @ stats.norm.cdf(np.log(0.8), means, sds),
        "sd_within": weights @ np.sqrt(w),
        "sd_between": weights @ np.sqrt(b),
    }


def figures(result):
    means = result.parameters["mean"]
    tails = {"above": result.probability_above, "below": result.probability_below}
    return {"mean": means["delta"], **tails, **means[["sd_within", "sd_between"]]}


@pytest.mark.parametrize("variance_prior", LOG_PRIORS)
@pytest.mark.parametrize(
    "options",
    [
        {"missing": 0.2},
        {"sd_between": 0},
        {"groups": 2, "missing": 0.1, "n": 20},
        {"sequences": ("TRT", "RTR"), "missing": 0.2},
        {"sequences": ("TRR", "RTR", "RRT"), "n": 12},
    ],
    ids=str,
)
def test_agrees_with_a_dense_second_implementation(options, variance_prior):
    table = frame(**options)
    result = belib.bayes_be(belib.read_study(table), "AUC", variance_prior=variance_prior)
    # The fixed grid stops at a between-subject SD of exp(-11), which costs it the fifth digit.
    assert figures(result) == pytest.approx(dense_posterior(table, variance_prior), rel=1e-4)


@pytest.mark.parametrize(("ratio", "sd"), [(0.9, 0.1), (1.6, 0.02)])
def test_a_normal_prior_agrees_with_the_second_implementation(ratio, sd):
    table = frame(missing=0.1)
    result = belib.bayes_be(belib.read_study(table), "AUC", prior_ratio=ratio, prior_sd=sd)
    expected = dense_posterior(table, prior=(np.log(ratio), sd))
    assert figures(result) == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert ("prior-conflict" in codes(result.notices)) == (ratio == 1.6)


@pytest.mark.parametrize(("n", "sd_between"), [(4, 0.5), (6, 0), (24, 0.1), (200, 0)])
def test_jeffreys_prior_gives_the_closed_form(n, sd_between):
    """A t density, times the probability that σ²W + 2σ²B exceeds σ²W given δ."""
    table = frame(n, sd_between=sd_between)
    result = belib.bayes_be(belib.read_study(table), "AUC", variance_prior="jeffreys")
    tost = result.tost
    between = 2 * np.log(table["AUC"]).groupby(table["subject"]).mean().var()

    def density(delta):
        within = tost.se**2 * n / 2 * (n - 2 + ((delta - tost.estimate) / tost.se) ** 2) / (n - 1)
        ordered = stats.f.cdf(between / within, n - 1, n - 1)
        return stats.t.pdf(delta, n - 2, tost.estimate, tost.se) * ordered

    half = integrate.quad(density, tost.estimate, np.inf, epsabs=1e-11)[0]
    tail = integrate.quad(density, np.log(result.ci.high), np.inf, epsabs=1e-11)[0]
    assert tail / (2 * half) == pytest.approx(0.05, abs=1e-7)


@pytest.mark.parametrize("sd_within", [1e-4, 0.03])
@pytest.mark.parametrize("sequences", [("RT", "TR"), ("RT",), ("TRTR", "RTRT")], ids=str)
def test_with_large_subject_effects_the_posterior_is_the_t_interval(sd_within, sequences):
    data = study(12, sequences, sd_within=sd_within, sd_between=2, delta=np.log(1.25) - sd_within)
    result = belib.bayes_be(data, "AUC", variance_prior="jeffreys")
    tost = result.tost
    assert np.log(result.ci) == pytest.approx(np.log(tost.ci), abs=1e-5 * tost.se)
    assert result.probability_above == pytest.approx(tost.p_upper, rel=1e-5)
    # The within-subject variance is then scaled inverse chi-square.
    sd = np.sqrt(np.log1p(tost.cv_within**2) * tost.df / stats.chi2.ppf([0.95, 0.05], tost.df))
    assert list(result.parameters.loc["sd_within", ["low", "high"]]) == pytest.approx(sd, rel=1e-4)


@pytest.mark.parametrize("sd_between", [0, 1])
def test_a_huge_study_gives_the_confidence_interval(sd_between):
    result = belib.bayes_be(study(2000, sd_between=sd_between), "AUC")
    assert result.ci == pytest.approx(result.tost.ci, abs=3e-4)


def test_every_marginal_density_integrates_to_its_distribution_function():
    result = belib.bayes_be(study(6), "AUC")
    for name, marginal in result.posterior.items():
        x = np.linspace(*result.parameters.loc[name, ["low", "high"]], 401)
        assert integrate.simpson(marginal.density(x), x=x) == pytest.approx(0.9, abs=1e-4)
        assert marginal.cdf(x[[0, -1]]) == pytest.approx([0.05, 0.95])


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_units_and_row_order_do_not_matter(factor):
    table = frame(missing=0.15)
    changed = table.assign(AUC=table["AUC"] * factor).sample(frac=1, random_state=1)
    first, second = (belib.bayes_be(belib.read_study(t), "AUC") for t in (table, changed))
    assert figures(second) == pytest.approx(figures(first), rel=1e-8)


def test_swapping_the_treatments_mirrors_the_posterior():
    table = frame(missing=0.15).drop(columns="sequence")
    table["treatment"] = table["treatment"].map({"T": "A", "R": "B"})
    first, second = (
        belib.bayes_be(belib.read_study(table, test=t, reference=r), "AUC") for t, r in ("AB", "BA")
    )
    assert second.ratio == pytest.approx(1 / first.ratio)
    assert second.probability_below == pytest.approx(first.probability_above)


def test_subjects_with_one_period_are_used():
    table = frame(30, sd_between=0.1)
    table.loc[(table["subject"] > 10) & (table["period"] == 2), "AUC"] = np.nan
    everyone = belib.bayes_be(belib.read_study(table), "AUC")
    completers = belib.bayes_be(belib.read_study(table.query("subject <= 10")), "AUC")
    assert (everyone.n, everyone.tost.n) == (30, 10)
    assert everyone.parameters["sd"]["mean"] < completers.parameters["sd"]["mean"]
    assert {entry.period for entry in everyone.exclusions} == {2}


def test_a_credible_interval_that_passes_beside_failed_tests_is_pointed_out():
    def warned(endpoint, **prior):
        result = belib.bayes_be(belib.load_example("crossover_2x2"), endpoint, **prior)
        return "intervals-disagree" in codes(result.notices)

    assert warned("AUC", prior_sd=0.1)
    assert not warned("AUC")
    assert not warned("Cmax", prior_sd=0.1)


def test_a_sequence_effect_that_leaks_into_the_ratio_is_pointed_out():
    def warned(factor):
        table = frame(200, ("TRT", "RTR"), sd_between=0.1)
        table.loc[table["sequence"] == "TRT", "AUC"] *= factor
        notices = belib.bayes_be(belib.read_study(table), "AUC").notices
        return "between-subject-information" in codes(notices)

    assert warned(1.5)
    assert not warned(1)


def test_a_third_treatment_takes_no_part():
    table = frame(18, ("TRX", "RXT", "XTR")).drop(columns="sequence")
    result = belib.bayes_be(belib.read_study(table, reference="R"), "AUC", test="T")
    expected = dense_posterior(table.query("treatment != 'X'"))
    assert figures(result) == pytest.approx(expected, rel=1e-6)


def test_a_pilot_of_full_weight_is_a_second_dosing_group():
    table = frame(24, groups=2, missing=0.1)
    pilot, main = (belib.read_study(rows) for _, rows in table.groupby("group"))
    together = belib.bayes_be(belib.read_study(table), "AUC")
    updated = belib.bayes_be(main, "AUC", pilot=pilot)
    assert figures(updated) == pytest.approx(figures(together), rel=1e-6)
    period = updated.parameters.loc["period 2 − 1"]
    assert list(period) == pytest.approx(list(together.parameters.loc["period 2 − 1, group 2"]))
    alone = belib.bayes_be(main, "AUC")
    assert updated.tost.ci == alone.tost.ci
    assert probability_text(alone.probability) in the("outside-information", updated.notices)


def test_two_copies_of_a_pilot_at_half_weight_are_the_pilot():
    main, pilot = study(seed=1), frame(8, seed=2)
    twice = pd.concat([pilot.assign(group=1), pilot.assign(group=2, subject=pilot["subject"] + 8)])
    whole = belib.bayes_be(main, "AUC", pilot=belib.read_study(pilot))
    halves = belib.bayes_be(main, "AUC", pilot=belib.read_study(twice), pilot_weight=0.5)
    assert figures(halves) == pytest.approx(figures(whole), rel=1e-6)


def test_a_pilot_that_disagrees_is_pointed_out():
    result = belib.bayes_be(study(), "AUC", pilot=study(8, delta=-0.6, seed=1))
    assert "pilot" in the("prior-conflict", result.notices)


def test_a_pilot_with_another_variance_is_pointed_out():
    def warned(sd_within):
        result = belib.bayes_be(study(), "AUC", pilot=study(12, sd_within=sd_within, seed=1))
        return "pilot-variance-differs" in codes(result.notices)

    assert [warned(sd) for sd in (0.08, 0.25, 0.8)] == [True, False, True]


def test_with_several_tests_each_notice_names_its_own():
    three = belib.read_study(frame(18, ("ABR", "BRA", "RAB")), reference="R")
    for code, name in zip(three.tests, "AB", strict=True):
        one = belib.bayes_be(three, "AUC", test=code, prior_sd=0.2)
        both = belib.multivariate_be(three, test=code, chains=2, draws=100, rng=1)
        for result in (one, both):
            assert result.notices
            assert all(f"{name} against R" in notice for notice in result.notices)


def test_a_variance_prior_that_is_not_vague_is_pointed_out():
    def warned(sd_within, **options):
        result = belib.bayes_be(study(sd_within=sd_within), "AUC", **options)
        return [n in result.warnings for n in result.notices if n.code == "prior-not-vague"]

    assert [warned(sd) for sd in (0.01, 0.025, 0.2)] == [[True], [False], []]
    assert not warned(0.01, variance_prior="jeffreys")


def test_a_high_probability_is_never_worded_as_a_pass():
    result = belib.bayes_be(belib.load_example("crossover_2x2"), "AUC", prior_sd=0.02)
    assert not re.search("pass|fail|shown", result.conclusion() + repr(result.summary()))
    assert "is >0.999" in result.conclusion()
    assert "not a regulatory verdict" in result.conclusion()
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert "passed" not in record
    assert record["tost"]["passed"] is False


@pytest.mark.parametrize(
    ("table", "options", "code", "message"),
    [
        (frame(sequences=("R", "T")), {}, "design", "parallel groups.* bayes_be"),
        (frame(3), {}, "too-few", "AUC"),
        (frame().assign(AUC=5.0), {}, "data", "no random variation|same|constant"),
        (frame(), {"variance_prior": "jefreys"}, "option", "'jeffreys'"),
        (frame(), {"prior_ratio": 0.9}, "conflict", "prior_sd"),
        (frame(), {"prior_ratio": 95, "prior_sd": 0.1}, "option", "^prior_ratio "),
        (frame(), {"prior_sd": 0}, "option", "^prior_sd "),
        (frame(), {"limits": (80, 125)}, "option", "^limits "),
        (frame(), {"pilot_weight": 0.5}, "conflict", "pilot_weight"),
        (frame(), {"pilot": "pilot.csv"}, "option", "read_study"),
        (frame(), {"pilot": study(8)}, "data", "twice"),
        (frame(), {"pilot": study(seed=1), "pilot_weight": 2}, "option", "^pilot_weight "),
        (frame(), {"pilot": study(endpoints=["Cmax"])}, "option", "pilot.* endpoint"),
        (frame(), {"pilot": study(sequences=["RT"])}, "design", "pilot.* paired"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_input_is_refused(table, options, code, message):
    with refused(code, message):
        belib.bayes_be(belib.read_study(table), "AUC", **options)


def test_a_pilot_read_the_other_way_round_is_refused():
    def lettered(table, test, reference):
        table = table.drop(columns="sequence").replace({"treatment": {"T": "A", "R": "B"}})
        return belib.read_study(table, test=test, reference=reference)

    with refused("conflict", "B with A.* A with B"):
        belib.bayes_be(lettered(frame(), "A", "B"), "AUC", pilot=lettered(frame(seed=1), "B", "A"))
