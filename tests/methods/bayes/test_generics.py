import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import belib
from belib import StudySummary, compare_generics
from belib.page.inputs import sources_by_endpoint
from belib.resources import DATA
from belib.stats.bayes.distributions import posterior
from tests.found import refused


@pytest.fixture(scope="module")
def frame():
    return pd.read_csv(DATA / "generics_simulated.csv")


@pytest.fixture(scope="module")
def parts():
    return belib.load_example("generics_simulated").parts()


def sums(estimate=0.0, n=24, within=0.5, between=None, name=""):
    return StudySummary.from_sums_of_squares(
        estimate=estimate, n=n, ss_within=within, ss_between=between, name=name
    )


@pytest.mark.parametrize(("n", "between"), [(3, 0.4), (6, 5), (24, 0.3), (24, 0.02), (400, 0.45)])
def test_the_density_is_ohs_equation_6(n, between):
    result = compare_generics(sums(0.1, n, 0.5, between), sums(0, n, 0.5, between))
    total, m, sse, ssp = 2 * n, 2 * (1 / (n // 2) + 1 / (n - n // 2)), 1.0, 2 * between
    scale = np.sqrt(m * sse / (2 * (total - 4)))
    f = 0.1 + scale * np.linspace(-4, 4, 9)
    q = sse + 2 * (f - 0.1) ** 2 / m
    restriction = stats.f.cdf((total - 3) / (total - 4) * ssp / q, total - 4, total - 3)
    expected = stats.t.pdf(f, total - 4, 0.1, scale) * restriction
    expected /= stats.f.cdf(ssp / sse, total - 4, total - 4)
    assert result.posterior.density(f) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("df", [1, 2, 22, 4000, 200_000])
def test_without_the_restriction_the_posterior_is_t(df):
    assert posterior(0.1, 0.05, df).quantile(0.05) == pytest.approx(
        stats.t.ppf(0.05, df, 0.1, 0.05)
    )


def test_an_overwhelming_restriction_pools_both_sums_of_squares():
    df, ratio = 4000, 0.01
    expected = stats.t.ppf(0.05, 2 * df, scale=np.sqrt((1 + ratio) / 2))
    assert posterior(0, 1, df, ratio).quantile(0.05) == pytest.approx(expected, rel=1e-3)


def test_unequal_variances_give_the_behrens_fisher_distribution():
    first, second = sums(0.1, 6, 0.2), sums(0, 30, 0.4)
    result = compare_generics(first, second, equal_variances=False)

    def below(x):
        def integrand(t):
            return stats.t.pdf(t, 28) * stats.t.cdf((x - 0.1 + second.se * t) / first.se, 4)

        return integrate.quad(integrand, -np.inf, np.inf)[0]

    assert below(np.log(result.ci.high)) == pytest.approx(0.95)
    assert result.probability == pytest.approx(below(np.log(1.25)) - below(np.log(0.8)))
    assert np.log(result.classical_ci.high) == pytest.approx(
        0.1 + stats.t.ppf(0.95, result.df) * result.se
    )
    assert 4 < result.df < 5


def test_unequal_variances_restrict_each_study_as_rejection_sampling_does():
    rng, draws = np.random.default_rng(1), []
    for estimate, n, within, between in ((0.1, 12, 0.5, 0.3), (0, 20, 0.4, 0.5)):
        var_w, var_a = np.array([[within], [between]]) / rng.chisquare(n - 2, (2, 2 * 10**6))
        draws.append(rng.normal(estimate, np.sqrt(2 / n * var_w[var_a > var_w][:400_000])))
    result = compare_generics(sums(0.1, 12, 0.5, 0.3), sums(0, 20, 0.4, 0.5), equal_variances=False)
    expected = np.quantile(draws[0] - draws[1], [0.05, 0.95])
    assert np.log(result.ci) == pytest.approx(expected, abs=0.001)


def test_the_classical_interval_is_that_of_one_linear_model(frame):
    rows = frame[frame["study"].isin(["A", "D"])].drop(index=[0, 5, 6])
    second_period, test, in_a = rows["period"] == 2, rows["treatment"] == "T", rows["study"] == "A"
    columns = [
        test & in_a,
        test,
        second_period & in_a,
        second_period,
        pd.get_dummies(rows["subject"]),
    ]
    x = np.column_stack(columns).astype(float)
    beta, (sse,), rank, _ = np.linalg.lstsq(x, np.log(rows["AUC"]))
    df = len(x) - rank
    se = np.sqrt(sse / df * np.linalg.inv(x.T @ x)[0, 0])
    (result,) = compare_generics(belib.read_study(rows), "AUC").pairs
    assert np.log(result.classical_ci) == pytest.approx(stats.t.interval(0.9, df, beta[0], se))


def test_the_three_routes_agree(parts):
    raw = compare_generics(parts["A"], parts["E"], "AUC")
    by_sums, by_interval = [], []
    for name in "AE":
        logs = parts[name].data.pivot(
            index=["sequence", "subject"], columns="treatment", values="AUC"
        )
        t, r = np.log(logs["T"]), np.log(logs["R"])
        within, between = (
            ((v - v.groupby("sequence").transform("mean")) ** 2).sum() / 2 for v in (t - r, t + r)
        )
        own = belib.average_be(parts[name], "AUC")
        by_sums.append(sums(own.estimate, own.n, within, between))
        by_interval.append(StudySummary.from_interval(ci=own.ci, n=own.n))
    assert [s.ss_between for s in raw.studies] == pytest.approx([s.ss_between for s in by_sums])
    assert compare_generics(*by_sums).ci == pytest.approx(raw.ci)
    published = compare_generics(*by_interval)
    assert published.ci == pytest.approx(raw.classical_ci)
    assert (raw.restricted, published.restricted) == (True, False)


@pytest.mark.parametrize(
    ("example", "periods"), [("bridging_simulated", 1), ("replicate_simulated", 4)]
)
def test_other_designs_keep_their_own_variances(parts, example, periods):
    study = belib.load_example(example)
    own, other = belib.average_be(study, "AUC"), belib.average_be(parts["A"], "AUC")
    result = compare_generics(study, parts["A"], "AUC")
    assert result.method == "unequal-variances"
    assert result.se == pytest.approx(np.hypot(own.se, other.se))
    published = StudySummary.from_interval(ci=own.ci, n=24, periods=periods)
    assert published.df == {1: 22, 4: 68}[periods]
    with refused("conflict") as caught:
        compare_generics(published, parts["A"], "AUC", equal_variances=True)
    assert caught.value.options == ({"equal_variances": False},)


@pytest.mark.parametrize("equal_variances", [True, False])
def test_swapping_the_generics_inverts_the_interval(parts, equal_variances):
    forward, back = (
        compare_generics(parts[a], parts[b], "Cmax", equal_variances=equal_variances)
        for a, b in ("AD", "DA")
    )
    assert back.ci == pytest.approx((1 / forward.ci.high, 1 / forward.ci.low))
    assert back.probability == pytest.approx(forward.probability)


def test_a_study_column_gives_every_pair(parts):
    every = compare_generics(belib.load_example("generics_simulated"), "AUC")
    assert len(every.pairs) == len(every.to_frame()) == 10
    assert every.pair("E", "B").ci == compare_generics(parts["B"], parts["E"], "AUC").ci
    assert every.passed is False
    assert "A / E" in every.conclusion()
    assert compare_generics(parts, endpoint="AUC", limits=(0.7, 1.43)).passed is True
    assert len(json.loads(json.dumps(every.to_dict(), allow_nan=False))["pairs"]) == 10


def test_generics_may_have_their_own_labels_and_dropouts(frame):
    rows = frame.assign(
        treatment=frame["treatment"].mask(frame["treatment"] == "T", "G" + frame["study"])
    )
    every = compare_generics(belib.read_study(rows.drop(index=1), reference="R"), "AUC")
    plain = compare_generics(belib.read_study(frame.drop(index=1)), "AUC")
    assert every.to_frame().equals(plain.to_frame())
    assert {entry.subject for entry in every.exclusions} == {"A01"}
    assert every.studies[0].n == 31


def test_exclusions_name_their_study_where_ids_repeat():
    study = belib.load_example("crossover_2x2")
    result = compare_generics({"X": study, "Y": study}, "AUC")
    assert {entry.subject[:3] for entry in result.exclusions} == {"X: ", "Y: "}


@pytest.mark.parametrize(
    ("sizes", "sds", "between_over_within"),
    [((12, 60), (0.2, 0.07), None), ((12, 12), (0.1, 0.1), 0.1)],
    ids=["small and noisy against large and quiet", "data that contradict the restriction"],
)
def test_a_pass_at_the_limit_is_no_commoner_than_alpha(sizes, sds, between_over_within):
    rng, runs = np.random.default_rng(2), 1500

    def drawn(delta, n, sd):
        within, between = sd**2 * rng.chisquare(n - 2, 2)
        between = between_over_within and between * between_over_within
        return sums(rng.normal(delta, sd * np.sqrt(2 / n)), n, within, between)

    results = [compare_generics(*map(drawn, (np.log(1.25), 0), sizes, sds)) for _ in range(runs)]
    most = stats.binom.ppf(0.995, runs, 0.05)
    assert 0 < sum(result.passed for result in results) <= most
    assert sum(result.ci.high <= 1.25 for result in results) > most, "the HPD interval alone"
    assert all(r.passed == (0.8 <= r.deciding_ci.low < r.deciding_ci.high <= 1.25) for r in results)


def test_welchs_interval_is_given_whatever_is_pooled():
    first, second = sums(0.05, 6, 0.2), sums(0, 60, 0.3)
    separate = compare_generics(first, second, equal_variances=False)
    for equal_variances in (None, True):
        pooled = compare_generics(first, second, equal_variances=equal_variances)
        assert pooled.welch_ci == separate.classical_ci
        assert (pooled.ci.high < 1.25, pooled.passed) == (True, False)
        assert "fails" in pooled.conclusion()


@pytest.mark.parametrize(
    ("first", "second", "code", "warns"),
    [
        (sums(0.125, between=0.1), sums(between=0.1), "welch-disagrees", False),
        (sums(within=0.05), sums(within=0.5), "variances-differ", False),
        (sums(), sums(), "identical-studies", True),
        (sums(-0.36), sums(-0.35), "unlike-original", True),
    ],
)
def test_notices(first, second, code, warns):
    result = compare_generics(first, second)
    (found,) = result.notices
    assert found.code == code
    assert bool(result.warnings) == warns
    assert found.count("generic 1") == found.count("generic 2") == 1
    assert code != "unlike-original" or found.count(" 70%") == 2


@pytest.mark.parametrize("decimals", [2, 3, 4])
def test_a_published_ratio_is_never_refused_for_its_rounding(decimals):
    rng = np.random.default_rng(decimals)
    for centre, half_width in rng.uniform((-0.3, 0.03), (0.3, 0.4), (2000, 2)):
        low, ratio, high = np.exp(centre + half_width * np.arange(-1, 2)).round(decimals).tolist()
        study = StudySummary.from_interval(ratio=ratio, ci=(low, high), n=24)
        assert study.estimate == pytest.approx(np.log(ratio))


def test_names_are_distinct():
    result = compare_generics([sums(0.01), sums(0.02, name="X"), sums(0.03, name="X")])
    assert [study.name for study in result.studies] == ["generic 1", "X 2", "X 3"]


def test_unusable_studies_are_refused(parts, frame):
    constant = belib.read_study(frame.assign(AUC=frame["AUC"].mask(frame["study"] == "B", 5)))
    whole = belib.load_example("generics_simulated")
    for arguments, code, message in [
        ((parts["A"], "AUC"), "option", "from 2 to"),
        (([sums()] * 41,), "option", "from 2 to"),
        ((parts["A"], parts["B"]), "option", "endpoint"),
        ((parts["A"], parts["B"], "Tmax"), "option", "Study A.* endpoint"),
        ((parts["A"], frame, "AUC"), "option", "read_study"),
        ((parts["A"], parts["B"], parts["C"]), "option", "one list"),
        ((whole, parts["A"], "AUC"), "design", "5 studies"),
        ((constant, "AUC"), "data", "Study B: AUC .*variation"),
    ]:
        with refused(code, message):
            compare_generics(*arguments)


@pytest.mark.parametrize(
    ("entry", "code", "message"),
    [
        ({"ci": [88, 102.5], "n": 24}, "option", "fractions"),
        ({"ci": [1.02, 0.88], "n": 24}, "option", "lower"),
        ({"ci": [0.88, 1.025], "n": 24, "ratio": 0.98}, "conflict", "centre"),
        ({"ci": [1.051, 1.119], "n": 24, "ratio": 1.075}, "conflict", "centre"),
        ({"estimate": 0.1, "n": 24, "ss_within": 1e6}, "option", "natural logs"),
        ({"ci": [0.88, 1.025], "n": 2}, "option", "n must"),
        ({"ci": [0.88, 1.025], "name": "X"}, "option", "X: .*field n"),
        ({"ci": [0.88, 1.025], "n": 24, "ratios": 1}, "option", "'ratio'"),
        ({"estimate": 0.1, "n": [12, 0], "ss_within": 1}, "option", "sequence"),
        ({"estimate": 0.1, "n": 24, "ss_within": 0}, "option", "ss_within"),
        ([0.88, 1.025], "option", "mapping"),
    ],
)
def test_bad_summaries_are_refused(entry, code, message):
    with refused(code, message):
        sources_by_endpoint([], [entry])


def test_the_example_is_what_its_script_makes(frame):
    made = runpy.run_path(str(DATA / "make" / "generics_simulated.py"))["simulate"]()
    pd.testing.assert_frame_equal(made.reset_index(drop=True), frame, check_dtype=False)
