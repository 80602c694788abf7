import json

import numpy as np
import pandas as pd
import pytest

import belib
from tests.found import codes, refused, the
from tests.stats.models.random_studies import random_frame

METHODS = ["random-subject", "fda", "unstructured", "ris", "moments"]
every_method = pytest.mark.parametrize("method", METHODS)


def analyse(frame, method, **options):
    return belib.average_be(belib.read_study(frame), "AUC", method=method, **options)


def figures(result):
    return [*result.ci, result.df, result.minus2_reml, *result.components.values()]


@every_method
@pytest.mark.parametrize(("design", "groups"), [("TRTR/RTRT", 2), ("TRR/RTR", 1), ("T/R", 2)])
def test_row_order_units_and_period_effects_change_nothing(method, design, groups):
    frame = random_frame(design, 1, n=32, groups=groups)
    occasion = frame.groupby(["period", "group"] if groups > 1 else "period").ngroup()
    changed = frame.assign(AUC=frame["AUC"] * 1e4 * 1.7**occasion, subject=99 - frame["subject"])
    before, after = analyse(frame, method), analyse(changed.sample(frac=1, random_state=2), method)
    assert figures(after) == pytest.approx(figures(before), rel=1e-6, abs=1e-9, nan_ok=True)
    assert np.isnan(before.group_by_treatment_p) == (groups == 1)


@every_method
def test_swapping_the_treatments_inverts_the_interval(method):
    frame = random_frame("TRR/RTR/RRT", 2)
    result = analyse(frame, method)
    swapped = belib.average_be(belib.read_study(frame, test="R", reference="T"), method=method)
    assert swapped.ci == pytest.approx((1 / result.ci.high, 1 / result.ci.low))
    assert swapped.components["var_wt"] == pytest.approx(result.components["var_wr"], rel=1e-5)


def test_a_boundary_fit_says_so_and_exports_everything():
    result = belib.average_be(belib.load_example("replicate_simulated"), "Cmax", method="fda")
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (record["boundary"], record["df_method"]) == (True, "satterthwaite")
    assert record["notices"][0] == the("boundary", result.notices)
    assert "perfectly correlated" in record["notices"][0]
    g = record["components"]
    assert g["cov_b"] ** 2 == pytest.approx(g["var_bt"] * g["var_br"], rel=1e-12)
    assert record["aic"] == pytest.approx(record["minus2_reml"] + 10)
    se = result.variance_table().loc["Within-subject variance, reference", "Standard error"]
    (row,) = [row for row in record["component_covariance"] if row["component"] == "var_wr"]
    assert row["var_wr"] == pytest.approx(se**2)


@pytest.mark.parametrize("method", ["unstructured", "moments"])
def test_a_negative_interaction_is_reported_as_it_is(method):
    result = belib.average_be(belib.load_example("replicate_simulated"), "Cmax", method=method)
    assert result.components["var_d"] < 0
    assert not result.boundary
    assert "subject-by-formulation" in the("negative-variance", result.notices)


def test_a_partial_replicate_names_what_it_cannot_estimate():
    result = analyse(random_frame("TRR/RTR/RRT", 3), "fda")
    assert result.not_estimable == ("var_bt", "var_wt", "var_d")
    assert result.summary()["Within-subject variance, test"] == "not estimable"
    assert result.to_dict()["components"]["var_wt"] is None
    assert result.to_dict()["cv_wt"] is None


def test_an_interaction_that_rests_on_an_assumption_says_so():
    for design, expected in ("TRR/RTR/RRT", True), ("TRTR/RTRT", False):
        notices = analyse(random_frame(design, 3), "ris").notices
        assert ("interaction-assumed" in codes(notices)) == expected


def test_reml_keeps_the_subjects_whom_moments_list_as_left_out():
    study = belib.load_example("replicate_simulated")
    reml, moments = (belib.average_be(study, "AUC", method=m) for m in ("fda", "moments"))
    incomplete = set(study.data.groupby("subject").filter(lambda rows: len(rows) < 4)["subject"])
    assert (reml.n, moments.n) == (study.n, study.n - len(incomplete))
    assert {entry.subject for entry in moments.exclusions if entry.period is None} == incomplete


@pytest.mark.parametrize("groups", [1, 2])
def test_method_b_on_complete_data_is_the_anova(groups):
    frame = random_frame("TRTR/RTRT", 4, missing=0, groups=groups)
    mixed, fixed = analyse(frame, "random-subject"), analyse(frame, "anova")
    assert mixed.df_method == "containment"
    for name in ("ci", "df", "cv_within", "cv_between", "geometric_means"):
        assert getattr(mixed, name) == pytest.approx(getattr(fixed, name), rel=1e-5)


@pytest.mark.parametrize(("method", "twin"), [("random-subject", "pooled"), ("fda", "welch")])
def test_parallel_groups_give_the_t_intervals(method, twin):
    frame = random_frame("T/R", 5)
    assert analyse(frame, method).ci == pytest.approx(analyse(frame, twin).ci)


@every_method
def test_a_third_treatment_takes_no_part(method):
    rng = np.random.default_rng(6)
    rows = [
        (subject, period, code, np.exp(level + period + rng.normal(0, 0.2)))
        for subject, level in enumerate(rng.normal(size=18))
        for period, code in enumerate(np.roll(["A", "B", "R"], subject), 1)
    ]
    frame = pd.DataFrame(rows, columns=["subject", "period", "treatment", "AUC"])
    spoilt = frame.assign(AUC=frame["AUC"] ** np.where(frame["treatment"] == "B", 3, 1))

    def interval(data, method):
        study = belib.read_study(data, reference="R", test=["A", "B"])
        return belib.average_be(study, method=method, test="A").ci

    assert interval(spoilt, method) == pytest.approx(interval(frame, method))
    assert interval(frame, method) == pytest.approx(interval(frame, "anova"), rel=0.02)


@every_method
def test_data_without_an_answer_are_refused(method):
    frame = random_frame("TRTR/RTRT", 7, missing=0)
    with refused("data", "constant"):
        analyse(frame.assign(AUC=frame["subject"] + 1.0), method)
    lost = frame.assign(AUC=frame["AUC"].where(frame["sequence"] == "TRTR"))
    with refused("too-few", "(?i)too few"):
        analyse(lost, method)
    with refused("design", method):
        analyse(random_frame("TR", 7, missing=0), method)


def test_df_method_is_checked():
    frame = random_frame("TRTR/RTRT", 8)
    with refused("option", "'kenward-roger'"):
        analyse(frame, "fda", df_method="kenward_roger")
    with refused("conflict", "df_method"):
        analyse(frame, None, df_method="satterthwaite")


def test_the_interval_of_the_sd_ratio_turns_over_when_the_treatments_are_swapped():
    frame = belib.load_example("replicate_simulated", as_frame=True).drop(columns="sequence")
    frame = frame.groupby("subject").filter(lambda rows: len(rows) == 4)
    usual, swapped = (
        belib.average_be(belib.read_study(frame, test=t, reference=r), "AUC", method="moments")
        for t, r in ("TR", "RT")
    )
    low, high = usual.sd_ratio_ci
    assert low < (usual.components["var_wt"] / usual.components["var_wr"]) ** 0.5 < high
    assert swapped.sd_ratio_ci == pytest.approx((1 / high, 1 / low))
