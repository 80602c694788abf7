import json
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import belib
from belib.resources import DATA
from tests.found import codes, refused, the

TABLE_26 = {"n": (8, 53), "mean_log": (8.3785, 7.9053), "var_log": (0.0769, 0.0632)}


@pytest.fixture
def frame():
    return pd.read_csv(DATA / "bridging_simulated.csv")


def bridge(frame, reference="Western", resamples=0, **options):
    study = belib.read_study(frame, reference=reference)
    return belib.bridge(study, "AUC", resamples=resamples, **options)


def test_kld_is_the_sum_of_the_two_directed_divergences():
    test, reference = stats.norm(8.3785, 0.0769**0.5), stats.norm(7.9053, 0.0632**0.5)

    def integrand(y):
        return (test.pdf(y) - reference.pdf(y)) * (test.logpdf(y) - reference.logpdf(y))

    ours = belib.bridge_from_stats(**TABLE_26).kld_metric
    assert ours == pytest.approx(integrate.quad(integrand, 4, 12)[0])


def test_pivotal_bounds_match_plain_random_draws():
    rng = np.random.default_rng(1)
    var_t, var_r = (df * v / rng.chisquare(df, 10**6) for df, v in ((7, 0.0769), (52, 0.0632)))
    delta = rng.normal(0.4732, np.sqrt(var_t / 8 + var_r / 53))
    fda = (delta**2 + var_t - var_r) / var_r
    kld = (delta**2 + var_t + var_r) * (1 / var_t + 1 / var_r) / 2 - 2
    result = belib.bridge_from_stats(**TABLE_26)
    expected = np.quantile([fda, kld], 0.95, axis=1)
    assert [result.fda_bound, result.kld_bound] == pytest.approx(expected, rel=0.005)


def test_summary_statistics_give_what_the_subjects_give(frame):
    logs = np.log(frame["AUC"]).groupby(frame["population"]).agg(["size", "mean", "var"])
    raw = bridge(frame)
    by_logs = belib.bridge_from_stats(n=logs["size"], mean_log=logs["mean"], var_log=logs["var"])
    by_cv = belib.bridge_from_stats(
        n=logs["size"], geometric_mean=np.exp(logs["mean"]), cv=np.sqrt(np.expm1(logs["var"]))
    )
    for result in (by_logs, by_cv):
        assert result.intervals().to_numpy().tolist() == raw.intervals().to_numpy().tolist()
    assert raw.ci == pytest.approx(
        belib.average_be(belib.load_example("bridging_simulated"), "AUC").ci
    )


def test_swapping_the_populations(frame):
    forward, back = (bridge(frame, name, covariates="weight") for name in ("Western", "Korean"))
    assert back.ci == pytest.approx((1 / forward.ci.high, 1 / forward.ci.low))
    assert back.variance_ratio_ci.low == pytest.approx(1 / forward.variance_ratio_ci.high)
    assert back.kld_metric == pytest.approx((forward.fda_metric + back.fda_metric) / 2)
    assert back.kld_metric_unbiased == pytest.approx(forward.kld_metric_unbiased)


def test_units_and_row_order_change_nothing(frame):
    options = {"covariates": ["weight"], "resamples": 200, "rng": 3}
    other = frame.assign(AUC=frame["AUC"] * 1e-6, weight=frame["weight"] * 1e6 + 1e9)[::-1]
    first, second = bridge(frame, **options), bridge(other, **options)
    assert first.intervals().equals(second.intervals())
    assert second.slopes[0].common == pytest.approx(first.slopes[0].common / 1e6)


def test_there_is_a_verdict_only_against_a_goalpost(frame):
    plain = bridge(frame)
    assert plain.passed is None
    assert (plain.outcome, plain.warnings) == ("", ())
    assert "without a verdict" in plain.conclusion()
    edges = {
        "limits": lambda slack: (0.5, plain.ci.high * slack),
        "variance_limits": lambda slack: (0.2, plain.variance_ratio_ci.high * slack),
        "fda_goalpost": lambda slack: plain.fda_bound * slack,
        "kld_goalpost": lambda slack: plain.kld_bound * slack,
    }
    wide = {name: edge(1.001) for name, edge in edges.items()}
    assert bridge(frame, **wide).passed is True
    for name, edge in edges.items():
        result = bridge(frame, **wide | {name: edge(0.999)})
        assert result.passed is False
        assert list(result.goalposts_met.values()) == [other != name for other in edges]
        assert result.conclusion().count("is not within") == 1


def test_a_subject_with_no_drug_withholds_a_pass_until_named(frame):
    frame.loc[0, "AUC"] = 0
    result = bridge(frame, limits=(0.4, 2.5))
    assert (result.passed, result.withheld) == (False, True)
    assert result.summary()["Goalposts"] == "withheld"
    assert "is withheld" in result.conclusion()
    estimate = bridge(frame)
    assert estimate.passed is None
    assert "no-drug" in codes(estimate.warnings)
    named = belib.read_study(frame, reference="Western", exclude={"1": "did not swallow it"})
    assert belib.bridge(named, "AUC", limits=(0.4, 2.5), resamples=0).passed is True


def test_the_figures_show_the_interval_and_the_fitted_lines(frame):
    result = bridge(frame, covariates="weight")
    ax = belib.plot(result)
    assert ax.get_xlabel() == "Korean / Western"
    assert tuple(ax.lines[0].get_xdata()) == pytest.approx(result.ci)
    _, western, _, korean = belib.plot(result, kind="covariates").lines
    assert korean.get_ydata() / western.get_ydata() == pytest.approx(result.ratio)
    with refused("option", "covariate"):
        belib.plot(bridge(frame), kind="covariates")
    plt.close("all")


def test_a_pass_that_the_bootstrap_doubts_has_a_notice(frame):
    result = bridge(frame, variance_limits=(0.5, 5), resamples=500, rng=1)
    assert result.passed
    assert result.warnings[0].code == "bootstrap-disagrees"


def test_the_bootstrap_matches_scipy(frame):
    logs = [np.log(rows["AUC"].to_numpy()) for _, rows in frame.groupby("population")]

    def statistic(test, reference, axis):
        squared = (test.mean(axis) - reference.mean(axis)) ** 2
        return (squared + test.var(axis, ddof=1)) / reference.var(axis, ddof=1) - 1

    options = {"confidence_level": 0.9, "method": "percentile", "n_resamples": 50_000}
    theirs = stats.bootstrap(logs, statistic, **options, random_state=1).confidence_interval
    ours = bridge(frame, resamples=50_000, rng=2).bootstrap["fda_metric"]
    assert ours == pytest.approx(theirs, abs=0.1)


def test_calibration_finds_the_quantiles_of_the_thesis(frame):
    result = bridge(frame, resamples=1000, calibrate=True, rng=1)
    assert result.calibrated_levels["variance_ratio"] == pytest.approx((0.13, 1), abs=0.02)
    assert result.calibrated["ratio"].low < result.bootstrap["ratio"].low
    assert "upper end for the ratio of variances" in the("calibration-spent", result.notices)
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_a_category_is_its_indicators_and_log_is_the_log(frame):
    site = np.resize([1, 2, 3], len(frame))
    frame = frame.assign(
        site=site, town=np.array(list("xabc"))[site], logged=np.log(frame["weight"])
    )
    frame = frame.assign(second=1 * (site == 2), third=1 * (site == 3))
    expected = bridge(frame, covariates=["logged", "second", "third"]).ci
    for category in ("town", "category(site)"):
        assert bridge(frame, covariates=["log(Weight)", category]).ci == pytest.approx(expected)


def test_a_decimal_comma_and_a_named_population_column(frame, tmp_path):
    frame.rename(columns={"population": "Herkunft"}).to_csv(
        tmp_path / "study.csv", sep=";", decimal=",", index=False
    )
    study = belib.read_study(
        tmp_path / "study.csv", {"population": "Herkunft"}, reference="Western"
    )
    result = belib.bridge(study, "AUC", covariates=["weight"], resamples=0)
    assert result.ci == pytest.approx(bridge(frame, covariates=["weight"]).ci)


def test_one_of_several_populations_and_missing_values(frame):
    third = frame.head(8).assign(subject=range(100, 108), population="Other", weight=np.nan)
    frame.loc[20, ["AUC", "weight"]] = np.nan
    result = bridge(pd.concat([frame, third]), test="Korean", covariates=["weight"])
    assert (result.n_test, result.n_reference) == (8, 52)
    assert [entry.subject for entry in result.exclusions] == ["21"]
    small = bridge(pd.concat([frame, third.head(3)]), test="Other")
    assert the("no-unbiased-metric", small.notices).startswith("Other / Western: ")


def korean(frame):
    return frame["population"] == "Korean"


@pytest.mark.parametrize(
    ("change", "options", "code", "fact"),
    [
        (lambda f: f[5:], {}, "no-unbiased-metric", "KLD"),
        (lambda f: f[4:], {"resamples": 200}, "no-bootstrap", "5 subjects"),
        (
            lambda f: f[3:].assign(age=np.arange(58) ** 2 % 17),
            {"resamples": 200, "covariates": ["weight", "age"]},
            "no-bootstrap",
            "resamples",
        ),
        (
            lambda f: f.assign(weight=f["weight"] - 20 * korean(f)),
            {"covariates": "weight"},
            "no-overlap",
            "weight",
        ),
        (
            lambda f: f.assign(AUC=f["AUC"] * np.exp(korean(f) * (f["weight"] - 65) / 5)),
            {"covariates": "weight"},
            "slopes-differ",
            "weight",
        ),
        (
            lambda f: f.assign(sex=np.where(f["subject"] > 59, "F", "M")),
            {"covariates": "sex", "resamples": 200},
            "slopes-untested",
            "sex (F against M)",
        ),
        (
            lambda f: f.rename(columns={"population": "treatment"}),
            {},
            "treatments-as-populations",
            "treatment",
        ),
        (lambda f: f.assign(cohort=f["subject"] % 2), {}, "groups-ignored", "['group']"),
    ],
)
def test_notices(frame, change, options, code, fact):
    result = bridge(change(frame), rng=1, **options)
    assert fact in the(code, result.notices)
    routine = ("no-unbiased-metric", "no-bootstrap", "slopes-untested")
    assert (code in codes(result.warnings)) != (code in routine)
    assert "nan" not in repr(result) + result.intervals().to_string()


@pytest.mark.parametrize(
    ("change", "covariates", "code", "message"),
    [
        (lambda f: f, ["age"], "option", "'age' is not a column"),
        (lambda f: f, [3], "option", "must list columns"),
        (
            lambda f: f.assign(weight=f["weight"].where(f["subject"] != 4)),
            ["weight"],
            "data",
            "missing in row",
        ),
        (
            lambda f: f.assign(weight=[*f["weight"][1:], "heavy"]),
            ["weight"],
            "data",
            "'heavy' in row",
        ),
        (lambda f: f.assign(dose=8), ["dose"], "data", "for every subject"),
        (lambda f: f.assign(dose=f["subject"] - 1), ["log(dose)"], "data", "not above zero"),
        (lambda f: f.assign(dose=4 + 4 * korean(f)), ["dose"], "data", "fixed by the population,"),
        (
            lambda f: f.assign(lb=f["weight"] * 2.2),
            ["weight", "lb"],
            "data",
            "population and weight",
        ),
        (lambda f: f, ["weight", "weight"], "data", "population and weight"),
        (lambda f: f, ["category(weight)"], "too-large", "too many for a category"),
        (lambda f: f.assign(sex=np.resize(["M", "m", "F"], 61)), ["sex"], "data", "only in case"),
        (lambda f: f, ["log(auc)"], "conflict", "its own covariate"),
        (lambda f: f[7:], [], "too-few", "Korean population has only one value"),
        (lambda f: f.drop(index=range(2, 8)), ["weight"], "too-few", "needs more subjects"),
        (
            lambda f: f.assign(AUC=f["AUC"].mask(korean(f), 900)),
            [],
            "data",
            "constant in the Korean",
        ),
        (
            lambda f: f.assign(treatment=np.resize(["Western", "Other"], 61)),
            [],
            "layout",
            "comparison of treatments",
        ),
        (lambda f: f.assign(AUC=900), [], "data", "constant"),
    ],
)
def test_unusable_data_are_refused(frame, change, covariates, code, message):
    with refused(code, message):
        bridge(change(frame), covariates=covariates)


@pytest.mark.parametrize(
    "options",
    [
        {"limits": (80, 125)},
        {"variance_limits": 2},
        {"fda_goalpost": -1},
        {"kld_goalpost": "1"},
        {"resamples": 10},
        {"resamples": 10**9},
        {"calibrate": "no"},
        {"alpha": 0.9},
        {"rng": -1},
    ],
)
def test_bad_options_are_refused_by_name(frame, options):
    with refused("option", next(iter(options))):
        bridge(frame, **options)


def test_a_crossover_is_refused():
    with refused("design", "parallel"):
        belib.bridge(belib.load_example("crossover_2x2"), "AUC")


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        ({"n": 61}, "option", "two values"),
        ({"n": (1, 53)}, "option", "Each n"),
        ({"var_log": (0, 0.1)}, "option", "var_log"),
        ({"mean_log": (4300, 2700)}, "option", "mean_log"),
        ({"cv": (0.2, 0.2)}, "conflict", "var_log or cv"),
        ({"var_log": None, "cv": (28, 25)}, "option", "cv"),
    ],
)
def test_bad_summaries_are_refused(change, code, message):
    with refused(code, message):
        belib.bridge_from_stats(**TABLE_26 | change)


def test_the_example_is_what_its_script_makes_and_has_the_printed_summaries(frame):
    made = runpy.run_path(str(DATA / "make" / "bridging_simulated.py"))["simulate"]()
    pd.testing.assert_frame_equal(made, frame, check_dtype=False, rtol=0.005)
    weights = frame.groupby("population")["weight"].agg(["mean", "std", "min", "median", "max"])
    printed = belib.load_example("bridging_example_weight", as_frame=True)[
        ["mean", "sd", "min", "median", "max"]
    ]
    assert weights.to_numpy() == pytest.approx(printed.to_numpy(), abs=0.005)
    logs = np.log(frame["AUC"]).groupby(frame["population"])
    assert [*logs.mean(), *logs.var()] == pytest.approx(
        [*TABLE_26["mean_log"], *TABLE_26["var_log"]], abs=0.00005
    )
