import json
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import belib
from tests.found import codes, refused, the
from tests.studies import made_up

LATIN = ["ABR", "BRA", "RAB"]


def least_squares(frame, *terms):
    """A plain second implementation: dummy columns for every term, and one dense fit."""
    labels = [frame[list(term)].astype(str).agg("/".join, axis=1) for term in terms]
    design = pd.concat([pd.get_dummies(x, prefix=str(i)) for i, x in enumerate(labels)], axis=1)
    x, y = design.to_numpy(float), np.log(frame["AUC"].to_numpy())
    inverse = np.linalg.pinv(x.T @ x, rcond=1e-10)
    beta = pd.Series(inverse @ x.T @ y, design.columns)
    return beta, inverse, ((y - x @ beta) ** 2).sum(), len(y) - np.linalg.matrix_rank(x)


def dense_comparison(frame, test, *terms):
    beta, inverse, ss, df = least_squares(frame, ["treatment"], *terms)
    contrast = (beta.index == f"0_{test}") * 1.0 - (beta.index == "0_R")
    return contrast @ beta, np.sqrt(ss / df * contrast @ inverse @ contrast), df


def fitted(result):
    return result.estimate, result.se, result.df


def analyse(frame, **options):
    return belib.average_be(belib.read_study(frame, reference="R"), "AUC", **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("sequences", [["TR", "RT"], ["TRTR", "RTRT"], ["TRR", "RTR", "RRT"]])
def test_anova_agrees_with_dense_least_squares(sequences, groups, seed):
    frame = made_up(sequences, [9, 14, 11][: len(sequences)], seed=seed, groups=groups, missing=0.1)
    result = analyse(frame)
    period = ["period", "group"] if groups > 1 else ["period"]
    assert fitted(result) == pytest.approx(dense_comparison(frame, "T", ["subject"], period))

    used = frame[frame.duplicated("subject", keep=False)]
    cell = ["sequence", "group"] if groups > 1 else ["sequence"]
    full = least_squares(used, ["subject"], period, ["treatment"])[2]
    reduced = [(cell, period, ["treatment"]), (["subject"], ["treatment"]), (["subject"], period)]
    extra = [least_squares(used, *terms)[2] - full for terms in reduced]
    assert result.anova["SS"].iloc[-4:].tolist() == pytest.approx([*extra, full])


def test_group_and_sequence_are_tested_on_subject_means():
    frame = made_up(["TR", "RT"], [7, 10], groups=2)
    means = frame.assign(y=np.log(frame["AUC"])).groupby(["subject", "group", "sequence"])["y"]
    means = means.mean().reset_index()
    group, sequence = (
        np.where(means["group"] == "g0", 1, -1),
        np.where(means["sequence"] == "TR", 1, -1),
    )
    x = np.column_stack([np.ones(len(means)), group, sequence, group * sequence])
    beta, ss, *_ = np.linalg.lstsq(x, means["y"])
    f = beta**2 / np.diag(np.linalg.inv(x.T @ x)) / (ss / (len(means) - 4))
    table = analyse(frame).anova
    assert table.loc[["Group", "Sequence", "Group × sequence"], "F"].tolist() == pytest.approx(
        f[1:]
    )


@pytest.mark.parametrize("sequences", [["TR", "RT"], ["T", "R"]])
def test_groups_that_disagree_get_a_notice(sequences):
    frame = made_up(sequences, 24, groups=2)
    frame.loc[(frame["group"] == "g1") & (frame["treatment"] == "T"), "AUC"] *= 4
    result = analyse(frame)
    rest = (["subject"], ["period", "group"]) if len(sequences[0]) > 1 else (["group"],)
    _, _, common, _ = least_squares(frame, ["treatment"], *rest)
    _, _, separate, df = least_squares(frame, ["treatment", "group"], *rest)
    expected = stats.f.sf((common - separate) / (separate / df), 1, df)
    assert result.group_by_treatment_p == pytest.approx(expected, rel=1e-6, abs=0)
    assert "groups-differ" in codes(result.notices)


def test_parallel_groups_dosed_in_cohorts():
    frame = made_up(["T", "R"], [13, 20], groups=3)
    pooled = analyse(frame, method="pooled")
    assert fitted(pooled) == pytest.approx(dense_comparison(frame, "T", ["group"]))
    frame.loc[frame["group"] == "g0", "AUC"] *= 3
    before, after = analyse(made_up(["T", "R"], [13, 20], groups=3)), analyse(frame)
    assert fitted(after) == pytest.approx(fitted(before))
    assert after.estimate == pytest.approx(pooled.estimate)


def test_a_paired_study_is_the_paired_t_test_and_says_what_it_confounds():
    frame = made_up(["RT"], 14)
    logs = np.log(frame.pivot(index="subject", columns="treatment", values="AUC"))
    result = analyse(frame)
    expected = stats.ttest_rel(logs["T"], logs["R"]).confidence_interval(0.9)
    assert result.ci == pytest.approx(np.exp(expected))
    assert "paired" in codes(result.notices)


@pytest.mark.parametrize("test", ["A", "B"])
def test_three_treatments_with_and_without_the_third(test):
    frame = made_up(LATIN, [5, 7, 6], missing=0.08, seed=2)
    pair = frame[frame["treatment"].isin([test, "R"])]
    terms = ["subject"], ["period"]
    assert fitted(analyse(frame, test=test)) == pytest.approx(dense_comparison(pair, test, *terms))
    together = analyse(frame, test=test, pool_treatments=True)
    assert fitted(together) == pytest.approx(dense_comparison(frame, test, *terms))
    assert (together.test, together.reference) == (test, "R")


def test_three_parallel_arms_compare_two_at_a_time():
    frame = made_up(["A", "B", "R"], [9, 12, 15])
    logs = np.log(frame.set_index("treatment")["AUC"])
    expected = stats.ttest_ind(logs["B"], logs["R"], equal_var=False).confidence_interval(0.9)
    result = analyse(frame, test="B")
    assert result.ci == pytest.approx(np.exp(expected))
    assert (result.n, result.exclusions) == (27, ())


def test_several_tests_are_never_chosen_between():
    with refused("option", "A and B") as caught:
        analyse(made_up(LATIN))
    assert caught.value.options == ({"test": "A"}, {"test": "B"})


@pytest.mark.parametrize("method", ["anova", "nonparametric"])
@pytest.mark.parametrize("seed", range(3))
def test_invariances(method, seed):
    frame = made_up(["TR", "RT"], [7, 12], ratio=1.1, seed=seed, missing=0.1)
    result = analyse(frame, method=method)
    shifted = frame.assign(AUC=frame["AUC"] * 1e6 * 1.7 ** frame["period"])
    assert analyse(shifted.sample(frac=1, random_state=seed), method=method).ci == pytest.approx(
        result.ci
    )
    swapped = belib.average_be(
        belib.read_study(frame, test="R", reference="T"), "AUC", method=method
    )
    assert swapped.ci == pytest.approx((1 / result.ci.high, 1 / result.ci.low))
    assert result.passed == (max(result.p_lower, result.p_upper) <= 0.05)


def ending_at(upper):
    frame = made_up(["TR", "RT"])
    frame.loc[frame["treatment"] == "T", "AUC"] *= upper / analyse(frame).ci.high
    return frame


def test_a_verdict_that_turns_on_rounding_says_so_and_names_the_rule():
    exact, rounded = (analyse(ending_at(1.25003), round_ci=rule) for rule in (False, True))
    assert (exact.passed, rounded.passed) == (False, True)
    of_exact, of_rounded = (the("turns-on-rounding", each.notices) for each in (exact, rounded))
    assert "125.00300%" in of_exact
    assert "unrounded" in of_exact and "EMA" not in of_exact
    assert "EMA" in of_rounded and "unrounded" not in of_rounded


@pytest.mark.parametrize(("upper", "passed"), [(1.24997, True), (1.25006, False)])
def test_no_notice_where_rounding_changes_nothing(upper, passed):
    result = analyse(ending_at(upper), round_ci=True)
    assert (result.passed, result.notices) == (passed, ())


@pytest.mark.parametrize(
    ("sequences", "sizes", "noticed"),
    [(["TR", "RT"], [5, 6], True), (["TR", "RT"], 6, False), (["T", "R"], [11, 30], True)],
)
def test_fewer_than_twelve_subjects(sequences, sizes, noticed):
    notices = analyse(made_up(sequences, sizes)).notices
    assert ("few-subjects" in codes(notices)) == noticed
    assert not noticed or "11" in the("few-subjects", notices)


def test_every_dropout_is_listed():
    frame = made_up(["TR", "RT"]).drop(index=1)
    result = analyse(frame)
    assert result.n == 15
    assert [(e.subject, e.period) for e in result.exclusions] == [("s0", 2), ("s0", None)]


@pytest.mark.parametrize("method", ["anova", "nonparametric"])
def test_data_that_cannot_give_an_interval_are_refused(method):
    frame = made_up(["TR", "RT"])
    one_order = frame[(frame["sequence"] == "TR") | (frame["period"] == 1)]
    with refused("too-few", "too few values"):
        analyse(one_order, method=method)
    copied = frame.assign(AUC=frame.groupby("subject")["AUC"].transform("first"))
    with refused("data", "no random variation"):
        analyse(copied, method=method)


@pytest.mark.parametrize(
    ("sequences", "options"),
    [
        (["T", "R"], {}),
        (["TR", "RT"], {"method": "nonparametric"}),
        (["TRTR", "RTRT"], {}),
        (["TAR", "ART", "RTA"], {"test": "T", "pool_treatments": True}),
    ],
)
def test_a_constant_or_copied_treatment_is_refused(sequences, options):
    frame = made_up(sequences)
    assert analyse(frame, **options).n == 8 * len(sequences)
    alike = ["subject", "treatment"] if len(sequences[0]) == 4 else "treatment"
    copied = frame.groupby(alike)["AUC"].transform("first")
    with refused("data", "between .* the test"):
        analyse(frame.assign(AUC=copied.where(frame["treatment"] == "T", frame["AUC"])), **options)


def test_ties_that_shrink_the_rank_interval_to_a_point_are_refused():
    frame = made_up(["TR", "RT"])
    copied = frame.groupby("subject")["AUC"].transform("first")
    with refused("data", "no random variation"):
        analyse(
            frame.assign(AUC=copied.where(frame.index > 1, frame["AUC"])), method="nonparametric"
        )


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"limits": (80, 125)}, "option", "limits"),
        ({"limits": (0.8, 125)}, "option", "limits"),
        ({"alpha": 5}, "option", "alpha .* 0 and 0.5"),
        ({"method": "anvoa"}, "option", "'anova'"),
        ({"method": "welch"}, "design", "welch"),
        ({"round_ci": "no"}, "option", "round_ci"),
    ],
)
def test_bad_options_are_refused(options, code, message):
    with refused(code, message):
        analyse(made_up(["TR", "RT"]), **options)


def test_a_result_is_frozen_and_converts_to_json():
    result = analyse(made_up(["TR", "RT"]))
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["ci"] == {"low": result.ci.low, "high": result.ci.high}
    assert (record["analysis"], record["cv_total"]) == ("average_be", None)
    with pytest.raises(FrozenInstanceError):
        result.passed = True
