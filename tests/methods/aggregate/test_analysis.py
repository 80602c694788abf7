"""individual_be and population_be, from a study and from its summary statistics."""

import json

import numpy as np
import pytest
from scipy import stats

import belib
from belib.stats.models.moments import Moments
from belib.stats.models.patterns import pattern_stats
from belib.study.comparison import split_by_pattern
from tests.methods.aggregate.studies import frame
from tests.validation.aggregate import printed_bounds, recomputed

ANALYSES = [(belib.individual_be, m) for m in ("hyslop", "asymptotic", "bootstrap")]
ANALYSES += [(belib.population_be, m) for m in ("hyslop", "correlated", "asymptotic", "bootstrap")]
every_analysis = pytest.mark.parametrize(
    ("analysis", "method"), ANALYSES, ids=lambda x: getattr(x, "__name__", x)
)


def run(analysis, table, method="hyslop", **options):
    return analysis(belib.read_study(table), method=method, resamples=200, rng=1, **options)


def guidance_bound(table, population, scaled):
    """The FDA's four-period recipe, written out plainly."""
    table = table.assign(y=np.log(table["AUC"])).sort_values("period")
    table["dose"] = table["treatment"] + (
        table.groupby(["subject", "treatment"]).cumcount() + 1
    ).astype(str)
    y = table.pivot(index=["sequence", "subject"], columns="dose", values="y")
    sizes = y.groupby("sequence").size()
    df = sizes.sum() - len(sizes)

    def pooled(contrast):
        return ((contrast - contrast.groupby("sequence").transform("mean")) ** 2).sum() / df

    t, r = (y.T1 + y.T2) / 2, (y.R1 + y.R2) / 2
    m_t, m_r = pooled(y.T1 - y.T2) / 2, pooled(y.R1 - y.R2) / 2
    d = (t - r).groupby("sequence").mean().mean()
    se = np.sqrt(pooled(t - r) * (1 / sizes).sum()) / len(sizes)
    theta = (np.log(1.25) ** 2 + (0.02 if population else 0.05)) / 0.04
    if population:
        k = 1 + theta * scaled
        positive, negative = [pooled(t), m_t / 2], [-k * pooled(r), -k * m_r / 2]
    else:
        positive, negative = [pooled(t - r), m_t / 2], [-(1.5 + theta * scaled) * m_r]
    pairs = [(d**2, (abs(d) + stats.t.ppf(0.95, df) * se) ** 2)]
    pairs += [(e, df * e / stats.chi2.ppf(0.05, df)) for e in positive]
    pairs += [(e, df * e / stats.chi2.ppf(0.95, df)) for e in negative]
    e, h = np.transpose(pairs)
    return e.sum() + np.linalg.norm(h - e) - theta * 0.04 * (not scaled)


@pytest.mark.parametrize(("sequences", "n"), [("TRTR/RTRT", [9, 14]), ("TTRR/RRTT/RTTR/TRRT", 22)])
def test_hyslop_is_the_recipe_of_the_guidance(sequences, n):
    table = frame(sequences, n)
    for population, analysis in enumerate((belib.individual_be, belib.population_be)):
        expected = {
            "reference": guidance_bound(table, population, True),
            "constant": guidance_bound(table, population, False),
        }
        assert run(analysis, table).bounds == pytest.approx(expected)


def test_bootstrap_agrees_with_resampling_the_table_itself():
    table, rng = frame("TR/RT", 30), np.random.default_rng(3)
    logs = np.log(table.pivot(index=["sequence", "subject"], columns="treatment", values="AUC"))
    drawn = [
        arm.to_numpy()[rng.integers(15, size=(20_000, 15))] for _, arm in logs.groupby("sequence")
    ]
    (mean_r, mean_t), (var_r, var_t) = (
        np.mean([arm.mean(axis=1) for arm in drawn], axis=0).T,
        np.mean([arm.var(axis=1, ddof=1) for arm in drawn], axis=0).T,
    )
    result = belib.population_be(
        belib.read_study(table), method="bootstrap", resamples=20_000, rng=1
    )
    draws = (mean_t - mean_r) ** 2 + var_t - (1 + result.goalpost) * var_r
    assert result.upper_bound == pytest.approx(np.quantile(draws, 0.95), abs=0.05 * draws.std())


@every_analysis
@pytest.mark.parametrize("sequences", ["TRTR/RTRT", "TRR/RTR", "TRT/RTR"])
def test_row_order_units_and_period_effects_change_nothing(analysis, method, sequences):
    table = frame(sequences, 28, missing=6)
    changed = table.assign(AUC=table["AUC"] * 1000 * 1.7 ** table["period"] ** 1.3)
    before, after = (
        run(analysis, table, method),
        run(analysis, changed.sample(frac=1, random_state=1), method),
    )
    for name in ("bounds", "terms", "ratio", "linearised_variance", "unbiased", "n"):
        assert getattr(after, name) == pytest.approx(getattr(before, name), rel=1e-5, abs=1e-7)


@every_analysis
@pytest.mark.parametrize("sequences", ["TRTR/RTRT", "TRR/RTR/RRT", "TR/RT/TT/RR"])
def test_a_result_is_consistent_and_accounts_for_every_subject(analysis, method, sequences):
    table = frame(sequences, 36, missing=8)
    result = run(analysis, table, method)
    assert sum(result.terms.values()) == pytest.approx(result.fda_metric)
    assert result.unbiased < result.linearised < result.upper_bound == result.bounds[result.scaling]
    whole = {entry.subject for entry in result.exclusions if entry.period is None}
    assert result.n + len(whole) == table["subject"].nunique()
    assert (
        json.loads(json.dumps(result.to_dict(), allow_nan=False))["analysis"] == analysis.__name__
    )


@every_analysis
def test_a_distant_ratio_fails_even_when_the_bound_passes(analysis, method):
    result = run(analysis, frame(n=60, delta=0.35, var_wr=0.4, var_wt=0.1), method)
    assert (result.bound_passed, result.ratio_passed, result.passed) == (True, False, False)
    assert "fails" in result.conclusion() and "ratio alone" in result.conclusion()
    assert result.summary()["Verdict"] == "fails"


@every_analysis
def test_an_erratic_test_product_fails_on_its_bound(analysis, method):
    result = run(analysis, frame(n=200, delta=0, var_wt=1.2), method)
    assert (result.bound_passed, result.ratio_passed, result.passed) == (False, True, False)


def test_what_a_partial_replicate_cannot_separate_is_one_term():
    for method in ("hyslop", "asymptotic"):
        result = run(belib.individual_be, frame("TRR/RTR/RRT"), method)
        assert list(result.terms) == ["mean", "variances"]
        assert result.to_dict()["variances"]["var_d"] is None


def test_balaams_design_separates_the_variances():
    result = run(belib.individual_be, frame("TR/RT/TT/RR", 40))
    assert (list(result.terms), result.n) == (["mean", "interaction", "within"], 40)


def test_near_the_changeover_both_bounds_are_stated():
    result = run(belib.individual_be, frame(n=200, var_wr=0.04))
    (notice,) = result.notices
    assert "near the changeover" in notice and "disagree" in result.warnings[0]
    agreed = run(belib.individual_be, frame(n=200, var_wr=0.04, var_wt=0.02))
    assert "near the changeover" in agreed.notices[0] and not agreed.warnings
    assert all(f"{abs(bound):.4f}" in notice for bound in result.bounds.values())
    assert not run(belib.individual_be, frame(n=200)).notices


def test_scaling_follows_the_reference_sd_unless_it_is_fixed():
    assert run(belib.individual_be, frame(var_wr=0.01)).scaling == "constant"
    assert run(belib.individual_be, frame()).scaling == "reference"
    forced = run(belib.individual_be, frame(), scaling="constant")
    assert forced.upper_bound == forced.bounds["constant"]
    assert "mixed rule would use reference" in forced.notices[0]


def test_a_large_sample_pass_says_whether_hyslop_agrees():
    study = belib.read_study(frame(n=16, var_wr=0.01, var_wt=0.01, cov_b=0.245, seed=0))
    assert not belib.individual_be(study).passed
    assert "does not pass" in belib.individual_be(study, method="asymptotic").notices[-1]


def test_a_correlated_pass_states_its_risk():
    study = belib.read_study(frame("TR/RT", var_bt=0.45, cov_b=0.335, var_wt=0.02, var_wr=0.02))
    results = [belib.population_be(study, method=name) for name in ("hyslop", "correlated")]
    assert [result.passed for result in results] == [False, True]
    assert "8%" in results[1].warnings[-1] and "does not pass" in results[1].warnings[-1]


def test_correlated_is_hyslop_in_parallel_groups():
    hyslop, correlated = (
        run(belib.population_be, frame("T/R", 40), m) for m in ("hyslop", "correlated")
    )
    assert correlated.bounds == hyslop.bounds


def test_each_arm_of_several_is_compared_with_the_reference_alone():
    table = frame("T/R", 60).drop(columns="sequence")
    other = (table["treatment"] == "T") & (table.index % 2 == 0)
    study = belib.read_study(
        table.assign(treatment=table["treatment"].mask(other, "U")), reference="R"
    )
    assert (
        belib.population_be(study, test="T").bounds
        == run(belib.population_be, table[~other]).bounds
    )
    with pytest.raises(belib.DataError, match="2 test treatments"):
        belib.population_be(study)


def test_dosing_groups_with_their_own_period_effects_change_nothing():
    table = frame(n=32)
    table["group"] = table["subject"].str[-1].astype(int) % 2 + 1
    shifted = table.assign(AUC=table["AUC"] * table["group"] ** table["period"])
    for analysis in (belib.individual_be, belib.population_be):
        assert run(analysis, shifted).bounds == pytest.approx(run(analysis, table).bounds)


def without_second_reference(table):
    return table[~(table["treatment"].eq("R") & table["period"].gt(2))]


@pytest.mark.parametrize(
    ("analysis", "table", "options", "message"),
    [
        (belib.individual_be, frame("TR/RT"), {}, "reference twice, as in TRTR/RTRT"),
        (belib.individual_be, frame("T/R"), {}, "reference twice"),
        (belib.individual_be, frame("TRT/RTT"), {}, "reference twice"),
        (belib.individual_be, frame("TRTR"), {}, "two sequences"),
        (belib.individual_be, frame(n=2), {}, "Too few subjects"),
        (belib.individual_be, frame("TRT/RTR", [9, 1]), {}, "two values on the reference"),
        (belib.individual_be, without_second_reference(frame()), {}, "Too few subjects"),
        (belib.individual_be, without_second_reference(frame()), {"method": "asymptotic"}, "twice"),
        (belib.individual_be, frame(n=10), {"method": "asymptotic"}, "needs 12 subjects"),
        (
            belib.individual_be,
            frame("TTRR/RRTT/RTTR/TRRT", 12),
            {"method": "bootstrap"},
            "average 4",
        ),
        (belib.individual_be, frame(), {"method": "correlated"}, "no method 'correlated'"),
        (belib.individual_be, frame(), {"scaling": "either"}, "no scaling"),
        (belib.individual_be, frame(), {"alpha": 5}, "alpha"),
        (belib.individual_be, frame().assign(AUC=7.5), {}, "no random variation"),
        (belib.population_be, frame("TR"), {}, "needs another"),
        (belib.population_be, frame("TR/RT", 5), {"method": "correlated"}, "degrees of freedom"),
    ],
)
def test_what_cannot_be_bounded_is_refused(analysis, table, options, message):
    with pytest.raises(belib.DataError, match=message):
        run(analysis, table, **options)


@pytest.mark.parametrize(
    ("sequences", "n"),
    [
        ("TRTR/RTRT", [9, 14]),
        ("TRT/RTR", [9, 14]),
        ("TRR/RTR/RRT", 20),
        ("TR/RT", 21),
        ("T/R", [9, 14]),
    ],
)
def test_summary_statistics_give_the_result_of_the_data(sequences, n):
    study = belib.read_study(frame(sequences, n))
    moments = Moments(pattern_stats(split_by_pattern(study.analysis_set().observations)))

    def reported(*names):
        values = {name: getattr(moments, name).value[0] for name in names}
        known = {name: value for name, value in values.items() if value > 0}
        return known | {"ratio": np.exp(moments.delta.estimate[0]), "n": n, "sequences": sequences}

    within = ("var_i", "var_wt", "var_wr")
    given = reported(*within, "var_mean_t", "var_mean_r")
    pairs = [
        (belib.population_be_from_stats(**given, method=m), belib.population_be(study, method=m))
        for m in ("hyslop", "correlated")
    ]
    if "var_wr" in given:
        pairs.append(
            (belib.individual_be_from_stats(**reported(*within)), belib.individual_be(study))
        )
    for summary, data in pairs:
        for name in ("bounds", "terms", "ci", "unbiased_variance", "n"):
            assert getattr(summary, name) == pytest.approx(getattr(data, name))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ratio": 95}, "ratio must be"),
        ({"var_wr": 30}, "var_wr must be"),
        ({"var_wt": None}, "also needs var_wt"),
        ({"n": 3}, "n must be"),
        ({"n": [8, 8, 8]}, "each of TRTR and RTRT"),
        ({"sequences": "2x2x4"}, "sequences must name"),
        ({"sequences": "TR/RT"}, "reference twice"),
        ({"sequences": "TRR/RTR"}, "do not balance the periods"),
        ({"sequences": "TT/RR"}, "do not compare"),
        ({"df": 1000}, "df must be"),
    ],
)
def test_unusable_summary_statistics_are_refused(change, message):
    given = {"ratio": 0.95, "var_i": 0.1, "var_wt": 0.08, "var_wr": 0.09, "n": 24}
    with pytest.raises(belib.DataError, match=message):
        belib.individual_be_from_stats(**given | change)


def test_summary_statistics_of_parallel_groups_count_the_smaller_arm():
    given = {"ratio": 1, "var_mean_t": 0.2, "var_mean_r": 0.2, "sequences": "T/R"}
    assert "smaller arm" in belib.population_be_from_stats(**given, n=[8, 30]).notices[-1]


def test_impossible_moments_are_refused():
    with pytest.raises(belib.DataError, match="correlation"):
        belib.population_be_from_stats(
            ratio=1, var_mean_t=0.1, var_mean_r=0.1, var_i=0.9, n=24, sequences="TR/RT"
        )


@pytest.mark.parametrize(("criterion", "reproducible"), [("IBE", 90), ("PBE", 87)])
def test_every_published_hyslop_verdict_is_recovered(criterion, reproducible):
    printed = printed_bounds(criterion)
    assert (len(printed), printed["reproduced"].sum()) == (102, reproducible)
    ours = recomputed(criterion).loc[printed.index]
    assert ours["bound_passed"].tolist() == printed["bound_passed"].tolist()
