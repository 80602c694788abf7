import numpy as np
import pytest
from scipy import integrate, linalg, stats

import belib
from belib.methods.simulation.analyses import scaled_verdicts
from belib.stats.criteria import scaled as scaled_rules
from belib.stats.criteria.aggregate import INDIVIDUAL, POPULATION, hyslop_bound
from belib.stats.criteria.scaled import SCALING
from belib.stats.criteria.tost import ratio_interval, within_limits
from belib.stats.models.anova import fit_anova, only_treatment
from belib.stats.models.anova_table import fit_parallel
from belib.stats.models.moments import Moments
from belib.stats.models.patterns import summarise
from belib.stats.models.precision import variance_from_cv
from belib.stats.models.sampling import Parameters, complete_counts, draw_stats, draw_values
from belib.stats.power import scaled
from belib.stats.power.designs import DESIGNS
from tests.found import refused

RUNS = 100_000


def truth_of(cv, cv_test, ratio, var_d=0.0, between=0.2):
    var_wt, var_wr = variance_from_cv([cv_test, cv])
    subjects = {"var_bt": between, "var_br": between, "cov_b": between - var_d / 2}
    return Parameters(delta=np.log(ratio), var_wt=var_wt, var_wr=var_wr, **subjects)


def verdicts(studies, design, rule, method):
    """Analyse simulated studies with the code that analyses real ones."""
    moments = Moments(studies)
    if rule == "ibe":
        return hyslop_bound(INDIVIDUAL, moments).passed
    if design == "parallel":
        fit = fit_parallel(studies, equal_variances=True)
    else:
        fit = fit_anova(studies) if method == "anova" else moments.delta
    if rule == "abe":
        return within_limits(*ratio_interval(fit.estimate, fit.se, fit.df[0]))
    if method == "anova":
        reference = fit_anova(only_treatment(studies, "R"))
        variances = reference.variance, reference.df[0]
    else:
        test, reference = moments.var_wt, moments.var_wr
        variances = reference.value, reference.df[0], test.value, test.df[0]
    spread = scaled_rules.ScaledEstimates(fit.se, fit.df[0], *variances)
    return scaled_rules.passes(scaled_rules.SCALING[rule], fit.estimate, spread)


def assert_within_monte_carlo_error(passed, power):
    assert abs(passed.mean() - power) < 4 * np.sqrt(power * (1 - power) / len(passed))


@pytest.mark.parametrize(
    ("design", "sizes", "rule", "method", "cv", "cv_test", "ratio", "var_d"),
    [
        ("parallel", [9, 25], "abe", "anova", 0.15, 0.3, 0.95, 0),
        ("2x2", [14, 5], "abe", "anova", 0.2, 0.3, 1.03, 0.02),
        ("3x3", [4, 4, 4], "abe", "anova", 0.2, 0.2, 0.95, 0),
        ("4x4", [3, 3, 3, 3], "abe", "anova", 0.2, 0.2, 0.95, 0),
        ("2x2x3", [14, 4], "abe", "anova", 0.25, 0.25, 0.95, 0),
        ("2x2x4", [8, 5], "abe", "anova", 0.2, 0.35, 1.25, 0.06),
        ("2x2x4", [8, 5], "abe", "moments", 0.2, 0.35, 0.95, 0.02),
        ("2x2x3", [12, 5], "abe", "moments", 0.35, 0.1, 0.95, 0.01),
        ("2x3x3", [5, 5, 5], "abe", "anova", 0.15, 0.35, 0.95, 0.02),
        ("2x2x4", [4, 4], "ema", "anova", 0.5, 0.2, 0.9, 0.03),
        ("2x2x3", [21, 9], "ema", "anova", 0.3, 0.5, 0.9, 0),
        ("2x3x3", [8, 8, 8], "ema", "anova", 0.3, 0.3, 1.25, 0),
        ("2x3x3", [9, 6, 7], "canada", "moments", 0.6, 0.4, 0.9, 0.03),
        ("2x2x3", [6, 15], "fda", "moments", 0.33, 0.2, 0.88, 0.02),
        ("2x2x3", [21, 14], "fda-nti", "moments", 0.12, 0.07, 0.94, 0),
        ("2x2x4", [7, 6], "fda-nti", "moments", 0.28, 0.3, 0.97, 0.005),
        ("2x2x4", [12, 10], "ibe", "hyslop", 0.21, 0.23, 0.95, 0.01),
        ("2x2x3", [22, 14], "ibe", "hyslop", 0.5, 0.4, 0.87, 0.02),
        ("2x3x3", [6, 8, 7], "ibe", "hyslop", 0.15, 0.2, 1.05, 0.01),
    ],
)
def test_power_is_the_pass_rate_of_the_analysis(
    design, sizes, rule, method, cv, cv_test, ratio, var_d
):
    truth = truth_of(cv, cv_test, ratio, var_d, between=0 if design == "parallel" else 0.2)
    counts = complete_counts(DESIGNS[design].sequences, sizes)
    studies = draw_stats(truth, counts, RUNS, np.random.default_rng(1))
    options = {"design": design, "rule": rule, "method": method, "ratio": ratio, "var_d": var_d}
    power = belib.power(cv, cv_test=cv_test, n_per_sequence=sizes, **options)
    assert_within_monte_carlo_error(verdicts(studies, design, rule, method), power)


@pytest.mark.parametrize(
    ("design", "each", "cv", "ratio"), [("2x2x3", 6, 0.4, 1), ("2x3x3", 8, 0.3, 1.25)]
)
def test_expanding_limits_against_least_squares_on_subjects(design, each, cv, ratio):
    """Where PowerTOST's fast simulation is furthest from us, with none of belib's analysis."""
    on_test = np.array([[c == "T" for c in s] for s in DESIGNS[design].sequences * each])
    (n, periods), on_test = on_test.shape, on_test.ravel()
    nuisance = np.c_[np.repeat(np.eye(n), periods, axis=0), np.tile(np.eye(periods), (n, 1))]
    model = np.c_[on_test, nuisance]
    weights, residuals = np.linalg.pinv(model)[0], linalg.null_space(model.T)
    errors = np.random.default_rng(5).normal(0, np.sqrt(np.log1p(cv**2)), (2 * RUNS, n * periods))
    size = abs(errors @ weights + np.log(ratio))
    se = np.sqrt(((errors @ residuals) ** 2).mean(axis=1) * (weights @ weights))
    var_wr = ((errors[:, ~on_test] @ linalg.null_space(nuisance[~on_test].T)) ** 2).mean(axis=1)
    widened = 0.76 * np.sqrt(np.minimum(var_wr, np.log1p(0.5**2)))
    margin = np.where(var_wr > np.log1p(0.3**2), widened, np.log(1.25))
    passed = size <= np.minimum(margin - stats.t.isf(0.05, residuals.shape[1]) * se, np.log(1.25))
    power = belib.power(cv, n, ratio=ratio, design=design, rule="ema")
    assert_within_monte_carlo_error(passed, power)


def test_population_power_is_the_pass_rate_of_simulated_subjects():
    truth, rng = truth_of(0.25, 0.3, 0.92, 0.03, variance_from_cv(0.4)), np.random.default_rng(2)
    patterns = complete_counts(("TR", "RT"), 24)
    studies = tuple(summarise(p, draw_values(truth, p, (20_000, 12), rng)) for p in patterns)
    options = {"cv_test": 0.3, "ratio": 0.92, "var_d": 0.03, "cv_between": 0.4, "rule": "pbe"}
    power = belib.power(0.25, 24, runs=400_000, **options)
    assert_within_monte_carlo_error(hyslop_bound(POPULATION, Moments(studies)).passed, power)
    assert belib.power(0.25, 24, method="correlated", **options) > power + 0.05


@pytest.mark.parametrize(
    ("rule", "method", "cv", "n", "most"),
    [("canada", "anova", 0.4, 24, 0.01), ("fda", "moments", 0.2, 12, 0.045)],
)
def test_the_nearest_analysis_stands_in_for_a_mixed_model(rule, method, cv, n, most):
    counts = complete_counts(DESIGNS["2x2x4"].sequences, n)
    studies = draw_stats(truth_of(cv, cv, 0.9), counts, 6000, np.random.default_rng(6))
    # Judging the same studies both ways cancels most of the Monte Carlo error.
    planned = verdicts(studies, "2x2x4", rule, method).mean()
    assert planned == pytest.approx(scaled_verdicts(studies, rule).passed.mean(), abs=most)


def test_simulated_power_follows_its_seed():
    def power(rng):
        return belib.power(0.4, 30, rule="pbe", design="parallel", runs=2000, rng=rng)

    assert power(1) == power(np.random.default_rng(1)) != power(2)


@pytest.mark.parametrize(("cv", "n"), [(0.002, 3), (0.02, 4), (0.3, 7), (0.3, 40), (1.5, 900)])
@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.3])
def test_exact_power_agrees_with_adaptive_integration(cv, n, alpha):
    df, delta, limits = n - 2, np.log(0.97), np.log([0.85, 1.25])
    sd = np.sqrt(np.log1p(cv**2) / 2 * (1 / (n // 2) + 1 / (n - n // 2)))
    t = stats.t.isf(alpha, df)

    def passing_given_estimate(z):
        room = min(limits[1] - delta - z * sd, delta + z * sd - limits[0])
        return stats.norm.pdf(z) * stats.chi2.cdf(df * (room / t / sd) ** 2, df)

    low, middle, high = np.clip((np.r_[limits[0], limits.mean(), limits[1]] - delta) / sd, -9, 9)
    expected = integrate.quad(passing_given_estimate, low, high, points=[middle])[0]
    ours = belib.power(cv, n, ratio=0.97, alpha=alpha, limits=(0.85, 1.25))
    assert ours == pytest.approx(expected, abs=1e-7)


def test_a_large_study_has_the_power_of_the_noncentral_t():
    n = 14_250
    shift = np.log(1.25 / 1.2) / np.sqrt(4 * np.log(2) / n)
    expected = stats.nct.sf(stats.t.isf(0.05, n - 2), n - 2, shift)
    assert belib.power(1, n, ratio=1.2, design="parallel") == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("rule", ["ema", "canada", "fda", "fda-nti", "ibe"])
def test_quadrature_has_converged(rule, monkeypatch):
    rng, size = np.random.default_rng(3), 2 if rule == "ibe" else 40
    cv = np.exp(rng.uniform(np.log(0.08), np.log(1.2), size))
    options = {
        "n": np.exp(rng.uniform(np.log(8), np.log(500), size)).round(),
        "ratio": np.exp(rng.uniform(-0.7, 0.7, size) * np.minimum(cv, 0.35)),
        "cv_test": cv * rng.uniform(0.6, 1.6, size),
        "design": "2x2x4",
        "rule": rule,
    }
    usual = belib.power(cv, **options)
    monkeypatch.setattr(scaled, "_ORDER", 48)
    monkeypatch.setattr(scaled, "_TEST_ORDER", 24)
    assert usual == pytest.approx(belib.power(cv, **options), abs=2e-5)


@pytest.mark.parametrize("rule", ["abe", "ema", "fda", "fda-nti"])
def test_arrays_broadcast_and_reciprocal_ratios_agree(rule):
    cvs, sizes, options = [0.1, 0.3, 0.6], [13, 40], {"design": "2x2x3", "rule": rule}
    grid = belib.power(np.array(cvs)[:, None], sizes, ratio=0.93, **options)
    singly = [[belib.power(cv, n, ratio=1 / 0.93, **options) for n in sizes] for cv in cvs]
    assert type(singly[0][0]) is float
    assert grid == pytest.approx(np.array(singly), abs=1e-6)


@pytest.mark.parametrize("rule", [rule for rule in SCALING if rule != "pbe"])
def test_extreme_assumptions_give_probabilities(rule):
    cv, n, ratio = np.meshgrid([1e-4, 4.9], [4, 1_000_000], [0.01, 1])
    power = belib.power(cv, n, ratio=ratio, rule=rule, design="2x2x4")
    assert ((power >= 0) & (power <= 1)).all()
    assert power[1, :, 1] == pytest.approx(1, abs=1e-4)
    assert power[1, :, 0] == pytest.approx(0, abs=1e-9)


def test_tost_never_passes_more_often_than_alpha_on_a_limit():
    cv, n = np.meshgrid(np.geomspace(0.02, 2, 15), [3, 6, 12, 48, 500])
    size = belib.power(cv, n, ratio=0.8)
    assert size.max() == pytest.approx(0.05, abs=1e-7)


def test_a_replicate_of_two_subjects_can_share_a_batch_with_larger_ones():
    singly = [belib.power(0.05, n, design="2x2x4") for n in (2, 8)]
    assert belib.power(0.05, [2, 8], design="2x2x4") == pytest.approx(singly)


def test_dropouts_leave_the_completers():
    assert belib.power(0.3, 90, dropout=0.3) == belib.power(0.3, 63)
    assert belib.power(0.3, 45, dropout=0.1) == belib.power(0.3, n_per_sequence=[20, 20])
    uneven = belib.power(0.3, n_per_sequence=[[20, 10], [30, 15]], dropout=0.1)
    assert uneven[1] == belib.power(0.3, n_per_sequence=[27, 13])


def test_equal_weights_understate_the_anova_of_uneven_sequences():
    sizes = [13, 4, 7]
    counts = complete_counts(DESIGNS["2x3x3"].sequences, sizes)
    studies = draw_stats(truth_of(0.25, 0.25, 0.95), counts, RUNS, np.random.default_rng(4))
    rate = verdicts(studies, "2x3x3", "abe", "anova").mean()
    power = belib.power(0.25, n_per_sequence=sizes, design="2x3x3")
    assert rate - power == pytest.approx(0.04, abs=0.01)


# A large study's power meets zero at a sharp corner, which limits the rule's accuracy.
@pytest.mark.parametrize(("df", "n", "error"), [(1, 2000, 1e-4), (4, 60, 1e-5), (30, 40, 1e-5)])
def test_assurance_is_power_averaged_over_the_variance(df, n, error):
    chi2 = stats.chi2.ppf((np.arange(4000) + 0.5) / 4000, df)
    variance = variance_from_cv(0.3) * df / chi2
    possible = variance < 3  # a larger CV is refused, so scale the limits down instead
    powers = belib.power(np.sqrt(np.expm1(variance[possible])), n, ratio=1)
    shrunk = np.minimum(variance[~possible] / 1e4, 3)
    limits = np.exp(np.log([0.8, 1.25]) / 100)
    rest = belib.power(np.sqrt(np.expm1(np.r_[shrunk, 3])), n, ratio=1, limits=limits)
    expected = (powers.sum() + rest.sum()) / 4000
    assert belib.power(0.3, n, ratio=1, cv_df=df) == pytest.approx(expected, abs=error)


def test_assurance_tends_to_power():
    options = {"n": 30, "design": "2x2x4", "rule": "ema", "ratio": 0.9}
    assert belib.power(0.4, cv_df=1e5, **options) == pytest.approx(
        belib.power(0.4, **options), 1e-4
    )


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"cv": 30}, "option", "^cv .*between.* cv=0.3"),
        ({"cv": [0.3, np.nan]}, "option", "^cv .*between"),
        ({"cv": "0.3"}, "option", "^cv .*array"),
        ({"cv": None}, "option", "^cv .*array"),
        ({"cv": [[0.1], [0.2, 0.3]]}, "option", "^cv .*array"),
        ({"cv": []}, "option", "^cv .*array"),
        ({"ratio": 95}, "option", "^ratio .*between"),
        ({"n": 24.5}, "option", "^n .*whole"),
        ({"n": True}, "option", "^n .*True"),
        ({"n": 2}, "too-few", "smallest.* 4"),
        ({"n": 3, "rule": "fda", "design": "2x2x3"}, "too-few", "smallest"),
        ({"dropout": 0.95}, "too-few", "smallest"),
        ({"dropout": 10}, "option", "^dropout "),
        ({"var_d": -0.1}, "option", "^var_d "),
        ({"n": None}, "conflict", "n_per_sequence"),
        ({"n_per_sequence": [12, 12]}, "conflict", "n_per_sequence"),
        ({"n": None, "n_per_sequence": [8, 8, 8]}, "option", "n_per_sequence.* 2 "),
        ({"cv": [0.2, 0.3], "n": [12, 24, 36]}, "option", "broadcast"),
        ({"design": "2x2x2"}, "option", "'2x2x2'.* '2x2"),
        ({"rule": "ema"}, "design", "ema.* 2x2"),
        ({"rule": "fda-nti", "design": "2x3x3"}, "design", "2x2x4 or 2x2x3"),
        ({"rule": "ema", "design": "2x2x4", "limits": (0.9, 1.11)}, "conflict", "limits"),
        ({"rule": "fda", "design": "2x2x4", "method": "anova"}, "option", "'anova'.* moments"),
        ({"design": "parallel", "var_d": 0.01}, "conflict", "total CV"),
        ({"cv_between": 0.4}, "conflict", "abe.* cv_between"),
        ({"rule": "pbe"}, "conflict", "cv_between=0.4"),
        ({"rule": "pbe", "cv_between": 0.05, "var_d": 0.1}, "conflict", "^var_d "),
        ({"rule": "pbe", "cv_between": 0.4, "cv_df": 10}, "conflict", "cv_df"),
        ({"rule": "pbe", "cv_between": 0.4, "runs": 10**12}, "option", "^runs "),
        ({"rng": "seed"}, "option", "^rng "),
    ],
)
def test_unusable_options_are_refused(options, code, message):
    with refused(code, message):
        belib.power(**{"cv": 0.3, "n": 24} | options)
