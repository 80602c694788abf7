import numpy as np
import pytest
from scipy import stats as distributions

from belib.stats.models.moments import Moments
from belib.stats.models.sampling import Parameters, complete_counts, draw_dropouts, draw_stats
from tests.stats.models.random_studies import (
    DESIGNS,
    data_of,
    member,
    random_batch,
    random_frame,
    stats_of,
)

TRUTH = Parameters(
    delta=0.1,
    var_wt=0.05,
    var_wr=0.09,
    var_bt=0.3,
    var_br=0.25,
    cov_b=0.24,
    period_effects=(0, 1, 3, 7),
)


def pooled(values):
    """The variance within sequences, its df and n, of a series indexed by sequence and subject."""
    values = values.dropna()
    deviations = values - values.groupby("sequence").transform("mean")
    df = len(values) - values.groupby("sequence").ngroups
    return (deviations**2).sum() / df, df, len(values)


@pytest.mark.parametrize("design", ["TRTR/RTRT", "TTRR/RRTT/TRRT/RTTR"])
def test_agrees_with_contrasts_worked_subject_by_subject(design):
    frame = random_frame(design, 1, n=40)
    data = data_of(frame)
    data["dose"] = [
        code + str(sequence[:period].count(code))
        for sequence, period, code in data[["sequence", "period", "treatment"]].to_numpy()
    ]
    y = data.pivot(index=["sequence", "subject"], columns="dose", values="log_value")
    mean_t, mean_r = (y["T1"] + y["T2"]) / 2, (y["R1"] + y["R2"]) / 2
    moments = Moments(stats_of(frame))
    for ours, contrast in [
        (moments.var_i, mean_t - mean_r),
        (moments.var_wt, (y["T1"] - y["T2"]) / np.sqrt(2)),
        (moments.var_wr, (y["R1"] - y["R2"]) / np.sqrt(2)),
        (moments.var_mean_t, mean_t),
        (moments.var_mean_r, mean_r),
    ]:
        assert np.ravel(ours[:3]) == pytest.approx(pooled(contrast))
    assert len({moments.var_i.n[0], moments.var_wt.n[0], moments.var_wr.n[0]}) > 1

    by_sequence = (mean_t - mean_r).groupby("sequence").agg(["mean", "count"])
    variance, df, n = pooled(mean_t - mean_r)
    se = np.sqrt(variance * (1 / by_sequence["count"]).sum()) / len(by_sequence)
    for ours in moments.delta, moments.sequence_average:
        assert np.ravel(ours) == pytest.approx([by_sequence["mean"].mean(), se, df, n])
    covariance = (pooled(mean_t + mean_r)[0] - variance) / 4
    assert moments.means.value[0, 0, 1] == pytest.approx(covariance)


def test_parallel_groups_get_welchs_test():
    frame = random_frame("T/R", 2)
    welch = distributions.ttest_ind(
        *(np.log(frame["AUC"][frame["treatment"] == code]) for code in "TR"), equal_var=False
    )
    delta = Moments(stats_of(frame)).delta
    assert np.ravel([delta.estimate / delta.se, delta.df]) == pytest.approx(
        [welch.statistic, welch.df]
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_unbiased_despite_dropouts_and_period_effects(design):
    rng, runs = np.random.default_rng(3), 4000
    counts = draw_dropouts(complete_counts(design.split("/"), 31), 0.2, runs, rng)
    moments = Moments(draw_stats(TRUTH, counts, runs, rng))
    totals = {"var_total_t": 0.35, "var_total_r": 0.34}
    estimable = 0
    for name, values in {"delta": moments.delta.estimate, **moments.components()}.items():
        if not np.isnan(values).all():
            truth = totals.get(name) or getattr(TRUTH, name)
            assert abs(np.nanmean(values) - truth) < 4 * np.nanstd(values) / np.sqrt(runs), name
            estimable += 1
    assert estimable == {"TRR/RTR/RRT": 6, "TRR/RTR": 6, "TR/RT": 4, "T/R": 3}.get(design, 9)
    estimate, se, df, _ = moments.delta
    covered = abs(estimate - TRUTH.delta) < distributions.t.ppf(0.95, df) * se
    assert covered.mean() == pytest.approx(0.9, abs=0.02)


def test_the_plain_average_holds_period_effects_where_sequences_do_not_balance():
    counts = complete_counts(["TRR", "RTR"], 100_000)
    moments = Moments(draw_stats(TRUTH, counts, 1, np.random.default_rng(4)))
    assert moments.delta.estimate == pytest.approx(0.1, abs=0.01)
    assert moments.sequence_average.estimate == pytest.approx(0.1 + (0 + 1) / 4 - 3 / 2, abs=0.01)


def test_a_batch_in_which_sequences_vanish_equals_its_members():
    stats = random_batch("TTRR/RRTT/TRRT/RTTR", 8, 0.5, 30, np.random.default_rng(5))

    def figures(moments):
        return np.array([*moments.delta, *moments.sequence_average, *moments.components().values()])

    batch = figures(Moments(stats))
    assert 0 < np.isnan(batch[1]).mean() < 1
    for index in range(30):
        alone = figures(Moments(member(stats, index)))[:, 0]
        assert batch[:, index] == pytest.approx(alone, nan_ok=True)
