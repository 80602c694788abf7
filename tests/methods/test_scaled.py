import json
import runpy

import numpy as np
import pandas as pd
import pytest

import belib
from belib.methods.simulation.analyses import scaled_verdicts
from belib.resources import DATA
from belib.results import UNUSABLE
from belib.stats.criteria.scaled import SCALING
from belib.stats.models.precision import variance_from_cv
from belib.study.comparison import Comparison
from belib.study.endpoint import Endpoint
from tests.found import codes, refused, the
from tests.studies import made_up

FULL, PARTIAL = ("TRTR", "RTRT"), ("TRR", "RTR", "RRT")


def draw(cv, ratio=1.0, *, n=24, sequences=FULL, cv_test=None, name="Cmax", seed=1, periods=0.1):
    rng = np.random.default_rng(seed)
    sd = {"R": variance_from_cv(cv) ** 0.5, "T": variance_from_cv(cv_test or cv) ** 0.5}
    rows = []
    for subject in range(n):
        sequence, level = sequences[subject % len(sequences)], rng.normal(5, 0.4)
        for period, code in enumerate(sequence, 1):
            log = level + periods * period + rng.normal(np.log(ratio) * (code == "T"), sd[code])
            rows.append((subject, sequence, period, code, np.exp(log)))
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment", name])


def analyse(frame, **options):
    return belib.scaled_be(belib.read_study(frame), **options)


def with_interval_end(frame, high, **options):
    """The same study with the test values multiplied so that the interval ends at ``high``."""
    factor = high / analyse(frame, **options).ci.high
    name = frame.columns[-1]
    return frame.assign(**{name: frame[name] * np.where(frame["treatment"] == "T", factor, 1)})


@pytest.mark.parametrize(
    ("metric", "names"),
    {
        "auc": "AUC AUClast AUC0-t AUC0-72 AUC_0_72h AUCINF_pred AUCall AUCtau lnAUC AUC0-∞ ASC",
        "cmax": "Cmax CMAX Cmax,ss log_cmax Cmax_parent",
        "partial-auc": "AUC0-4 pAUC AUC4-12 AUC0-0.5 AUC12-t",
        "ctau": "Ctau Cτ,ss Ctrough Cmin C24",
        "other": "Tmax half_life Cavg Cmax/AUC",
        None: "response PK y",
    }.items(),
)
def test_names_tell_the_metric(metric, names):
    assert {name: Endpoint.named(name).metric for name in names.split()} == dict.fromkeys(
        names.split(), metric
    )


@pytest.mark.parametrize(
    ("rule", "name", "options", "scales"),
    [
        ("ema", "Cmax", {}, True),
        ("ema", "AUC", {}, False),
        ("ema", "AUC0-4", {}, False),
        ("ema", "AUC0-4", {"modified_release": True}, True),
        ("ema", "AUC0-72", {"modified_release": True}, False),
        ("ema", "response", {"metric": "auc"}, False),
        ("canada", "AUC", {}, True),
        ("canada", "Cmax", {}, False),
        ("fda", "AUC", {}, True),
        ("fda", "response", {}, True),
    ],
)
def test_each_rule_scales_only_its_own_metrics(rule, name, options, scales):
    result = analyse(draw(0.5, name=name), rule=rule, **options)
    assert (result.scaling == "reference", result.limits.high > 1.25) == (scales, scales)
    assert not result.assumption
    assert result.scalable == scales
    assert result.basis.shown() in result.conclusion()


@pytest.mark.parametrize("rule", ["ema", "canada"])
def test_a_silent_name_is_scaled_and_the_conclusion_says_so(rule):
    result = analyse(draw(0.5, name="response"), rule=rule)
    assert result.scaling == "reference"
    assert result.assumption.options == ({"metric": result.metric},)
    assert result.assumption in result.conclusion()
    assert not analyse(draw(0.5, name="response"), rule=rule, metric=result.metric).assumption


def test_a_metric_that_contradicts_the_name_is_stated():
    result = analyse(draw(0.5, name="AUC"), metric="cmax")
    assert "total AUC" in result.assumption and not result.assumption.options
    assert result.assumption in result.conclusion()


@pytest.mark.parametrize("rule", ["ema", "fda"])
def test_the_ratio_alone_can_fail_a_large_study(rule):
    result = analyse(draw(0.6, 1.3, n=400), rule=rule)
    assert (result.passed, result.decided_by) == (False, ("ratio",))


def test_the_fda_falls_back_on_the_mixed_model():
    study = belib.read_study(draw(0.2, sequences=PARTIAL).iloc[:-1])
    result = belib.scaled_be(study, rule="fda")
    assert (result.scaling, result.method) == ("constant", "fda")
    assert result.ci == belib.average_be(study, method="fda").ci


@pytest.mark.parametrize(
    ("study", "failed"),
    [
        ({"cv": 0.05, "ratio": 1.08}, "scaled bound"),
        ({"cv": 0.35, "ratio": 1.2, "n": 60}, "unscaled 90% interval"),
        ({"cv": 0.08, "cv_test": 0.2, "n": 80}, "bound of the SD ratio"),
    ],
)
def test_each_narrow_index_condition_can_decide(study, failed):
    result = analyse(draw(**study), rule="fda-nti")
    assert (result.passed, result.decided_by) == (False, (failed,))


def test_fixed_narrow_limits_replace_scaling():
    result = analyse(draw(0.5), limits=(0.9, 1.1111))
    assert (result.limits, result.scaling, result.passed) == ((0.9, 1.1111), "constant", False)


def test_only_ema_rounds_and_both_say_when_it_matters():
    ema = analyse(with_interval_end(draw(0.1), 1.25004))
    assert ema.passed
    assert ema.notices[0].code == "turns-on-rounding"
    frame = with_interval_end(draw(0.1, name="AUC"), 1.2504, rule="canada")
    canada = analyse(frame, rule="canada")
    assert not canada.passed
    assert canada.notices[-1].code == "canada-rounding"
    widened = analyse(with_interval_end(draw(0.5), 1.25004))
    assert not {"turns-on-rounding", "canada-rounding"} & set(codes(widened.notices))


def test_canada_no_longer_accepts_cmax_on_its_ratio_alone():
    result = analyse(with_interval_end(draw(0.5), 1.3, rule="canada"), rule="canada")
    assert not result.passed
    assert "27 December 2025" in the("canada-ratio-only", result.notices)


def test_a_pass_that_rests_on_an_outlier_says_so():
    frame = draw(0.2, n=36)
    frame.loc[1, "Cmax"] /= 12
    result = analyse(with_interval_end(frame, 1.28))
    assert (result.passed, result.outliers.passed) == (True, False)
    assert "0" in result.outliers.subjects
    others = frame[~frame["subject"].astype(str).isin(result.outliers.subjects)]
    assert result.outliers.cv_wr == pytest.approx(analyse(others).cv_wr)
    assert "rests-on-outliers" in codes(result.warnings)
    assert "outliers" in result.conclusion()


def test_each_component_counts_its_own_subjects():
    # Subject 0 (TRTR) loses a reference, 1 (RTRT) a test, and 2 (TRTR) one of each.
    result = analyse(draw(0.5).drop([3, 7, 10, 11]), rule="fda")
    assert (result.n, result.n_wr, result.n_wt, result.df, result.df_wr) == (21, 22, 22, 19, 20)
    assert {e.subject for e in result.exclusions if e.cause == UNUSABLE} == {"0", "1", "2"}


@pytest.mark.parametrize("rule", ["ema", "canada", "fda"])
@pytest.mark.parametrize("sequences", [FULL, PARTIAL, ("TRT", "RTR")])
def test_period_effects_never_reach_the_result(rule, sequences):
    flat, steep = (
        analyse(draw(0.5, sequences=sequences, periods=slope).iloc[:-1], rule=rule)
        for slope in (0, 1)
    )
    assert (*flat.ci, flat.cv_wr) == pytest.approx((*steep.ci, steep.cv_wr))


def test_a_period_effect_cannot_buy_an_fda_pass_in_an_unbalanced_design():
    # In TRR/RTR the test comes early, so a rising period effect hides a true ratio of 160%.
    study = belib.read_study(draw(0.4, 1.6, n=100, sequences=("TRR", "RTR"), periods=0.6))
    result = belib.scaled_be(study, rule="fda")
    assert result.upper_bound < 0
    assert result.decided_by == ("period-free scaled bound", "period-free ratio")
    assert not result.passed
    assert not scaled_verdicts(Comparison.of(study, None, None).stats, "fda").passed[0]


@pytest.mark.parametrize("rule", SCALING)
def test_one_study_and_a_batch_agree(rule):
    verdicts = set()
    for seed, cv in enumerate(np.linspace(0.08, 0.6, 7)):
        study = belib.read_study(draw(cv, 1.1, seed=seed, name="response").iloc[:-2])
        single = belib.scaled_be(study, rule=rule)
        batch = scaled_verdicts(Comparison.of(study, None, None).stats, rule)
        assert (single.passed, single.estimate) == (
            batch.passed[0],
            pytest.approx(batch.estimate[0]),
        )
        assert json.dumps(single.to_dict(), allow_nan=False)
        verdicts.add(single.passed)
    assert verdicts == {True, False}


def test_too_few_subjects_are_pointed_out():
    three_periods = analyse(draw(0.6, n=20, sequences=("TRT", "RTR")))
    assert "12" in the("few-repeaters", three_periods.notices)
    assert "24" in the("fewer-than-recommended", analyse(draw(0.6, n=20), rule="fda").notices)


@pytest.mark.parametrize(
    ("frame", "options", "code", "message"),
    [
        (draw(0.3, sequences=("TR", "RT")), {}, "design", "full replicate or partial replicate"),
        (draw(0.3, sequences=PARTIAL), {"rule": "fda-nti"}, "design", "another: full replicate"),
        (draw(0.3, n=3, sequences=PARTIAL), {"rule": "fda"}, "too-few", "two values"),
        (draw(1e-9, cv_test=0.3), {}, "data", "between repeats"),
        (draw(0.3), {"rule": "EMA"}, "option", "'ema'"),
        (draw(0.3), {"method": "fda"}, "option", "anova and random-subject"),
        (draw(0.3), {"rule": "fda", "method": "A"}, "conflict", "method"),
        (draw(0.3), {"metric": "peak"}, "option", "metric 'peak'"),
        (draw(0.3), {"limits": (0.7, 1.43)}, "conflict", "average_be"),
        (draw(0.3), {"modified_release": "no"}, "option", "modified_release"),
    ],
)
def test_refusals(frame, options, code, message):
    with refused(code, message):
        analyse(frame, **options)


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(str(DATA / "make" / "highly_variable_simulated.py"))["simulate"]()
    pd.testing.assert_frame_equal(made, pd.read_csv(DATA / "highly_variable_simulated.csv"))


def test_a_narrow_index_run_has_no_error_if_its_mixed_model_has_no_fit():
    frame = made_up(["TRTR", "RTRT"], 6)
    on_test = frame["treatment"] == "T"
    frame.loc[on_test, "AUC"] = frame[on_test].groupby("subject")["AUC"].transform("first")
    found = scaled_verdicts(Comparison.of(belib.read_study(frame), "AUC", None).stats, "fda-nti")
    assert np.isnan(found.spread.se).all() and not found.passed.any()
