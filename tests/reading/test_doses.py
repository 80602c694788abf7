"""Steady state, baselines, and the rows that are no samples."""

import numpy as np
import pandas as pd
import pytest

import belib
from tests.found import codes, refused, the
from tests.reading.files import refused_with
from tests.studies import case

RICH = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24])
TIME, CURVE = [0, 1, 2, 4, 6, 8], [0, 6, 10, 4, 2, 1]


def frame(conc=CURVE, time=TIME, **more):
    return pd.DataFrame({"subject": "a", "time": time, "conc": conc, **more})


def one(data, **options):
    return belib.nca(data, **options).table.iloc[0]


def model(time, doses=(0,), ka=1.0, k=0.1):
    since = np.maximum(np.subtract.outer(time, doses), 0)
    return 100 * (np.exp(-k * since) - np.exp(-ka * since)).sum(axis=1)


def repeated(time, doses=range(0, 144, 24)):
    return frame(model(time, doses), time)


LAST_DAY = np.trapezoid(model(120 + RICH, range(0, 144, 24)), RICH)


def test_a_dosing_interval_worked_by_hand():
    row = one(
        frame([0, 1.5, 2, 6, 10, 4, 3, 1], [0, 6, 12, 13, 14, 16, 18, 24]), dose_time=12, tau=6
    )
    names = ["AUCtau", "Cmax", "Tmax", "Ctau", "Cmin", "Cavg", "fluctuation", "swing"]
    assert row[names].tolist() == pytest.approx([33, 10, 2, 3, 2, 5.5, 8 / 5.5, 4])
    assert (row["excluded"], "AUC0-inf" in row) == ("", False)


def test_the_troughs_are_those_of_every_dose_but_the_first():
    troughs = belib.nca(repeated(np.r_[0, 71.9, 96, 120 + RICH]), dose_time=120, tau=24).troughs
    assert troughs["time"].tolist() == [-48, -24, 0, 24]
    expected = model([71.9, 96, 120, 144], range(0, 144, 24))
    assert troughs["concentration"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    "time",
    [np.r_[0, 72, 96, 120 + RICH], np.r_[0, 120 + RICH], np.r_[RICH, 120 + RICH]],
    ids=["troughs", "no troughs", "two rich days"],
)
def test_curves_of_several_doses_are_refused_until_one_is_chosen(time):
    with refused_with("layout", {"dose_time": 120, "tau": 24}):
        belib.nca(repeated(time))
    assert one(repeated(time), dose_time=120, tau=24)["AUCtau"] == pytest.approx(LAST_DAY)
    assert "read-as-one-dose" in codes(belib.nca(repeated(time), dose_time=0).warnings)


def test_the_next_dose_does_not_reach_into_the_interval():
    row = one(repeated(np.r_[RICH, 24 + RICH[1:]], [0, 24]), dose_time=0, tau=24)
    assert row["half_life"] == pytest.approx(np.log(2) / 0.1, rel=0.01)
    assert row["Cmax"] == model(RICH).max()


def test_a_single_dose_with_a_second_peak_a_lag_or_a_sparse_tail_is_read():
    rng = np.random.default_rng(2)
    schedules = [
        RICH,
        np.r_[RICH, 48, 96, 168, 336],
        np.r_[0, 4:9:0.5, 12, 24],
        np.r_[0:2:0.5, 2, 4:8:0.5, 12, 24],
    ]
    for time in schedules:
        curves = []
        for subject in range(30):
            lag = rng.uniform(0, 4)
            level = model(time, [lag, lag + rng.uniform(2, 10)]) * rng.lognormal(0, 0.2, len(time))
            curves.append(frame(level, time, subject=subject))
        expected = [np.trapezoid(curve["conc"], time) for curve in curves]
        assert belib.nca(pd.concat(curves)).table["AUC0-t"].tolist() == pytest.approx(expected)


def with_doses(samples, times, **more):
    doses = frame(".", times, EVID=1, AMT=100, **more)
    return pd.concat([samples.assign(EVID=0, AMT=0), doses]).sort_values("time", kind="stable")


@pytest.mark.parametrize("layout", ["rows", "no EVID", "ADDL", "TAD"])
def test_the_doses_are_taken_from_the_file(layout):
    samples = repeated(np.r_[RICH, 96, 120 + RICH])
    data = (
        with_doses(samples, [0], ADDL=5, II=24)
        if layout == "ADDL"
        else with_doses(samples, range(0, 144, 24))
    )
    if layout == "no EVID":
        data = data.drop(columns="EVID")
    if layout == "TAD":
        data["TAD"] = data["time"] - data["time"].where(data["EVID"] == 1).ffill().fillna(0)
    with refused_with("layout", "6 doses", {"tau": 24}, {"dose_time": 120, "tau": 24}):
        belib.nca(data)
    assert one(data, tau=24)["AUCtau"] == pytest.approx(LAST_DAY)
    first = belib.nca(data, dose_time=0)
    assert first.table["AUC0-t"].item() == pytest.approx(np.trapezoid(model(RICH), RICH))
    assert "after-next-dose" in codes(first.warnings)


def test_a_dropout_does_not_bring_a_first_day_to_steady_state():
    full = with_doses(repeated(np.r_[RICH, 120 + RICH]), range(0, 144, 24))
    data = pd.concat([full, full.assign(subject="b"), full[full["time"] <= 48].assign(subject="c")])
    table = belib.nca(data, tau=24).table
    assert table["nca_cause"].tolist() == ["", "", "unmeasurable"]
    assert "no sample after" in table["excluded"].iloc[2]


def test_a_predose_sample_timed_from_the_last_period_still_shows_carry_over():
    data = with_doses(frame([2, *CURVE[1:]], [167.5, *np.add(168, TIME[1:])]), [168])
    data["TAD"] = data["time"] - 168 * (data["time"] >= 168)
    assert one(data)["predose_fraction"] == 0.2


def test_a_product_taken_twice_in_the_interval_keeps_both_doses():
    time = np.r_[RICH[:-2], 12 + RICH[1:-2]]
    data = with_doses(repeated(120 + time, range(0, 144, 12)), range(0, 144, 12))
    expected = np.trapezoid(model(120 + time, range(0, 144, 12)), time)
    assert one(data, tau=24)["AUCtau"] == pytest.approx(expected)


def test_an_interval_may_end_a_little_after_a_tail_that_cannot_be_fitted():
    row = one(frame([2, 6, 10, 3], [0, 1, 4, 7.9]), tau=8)
    assert (row["AUCtau"], row["Ctau"]) == pytest.approx((4 + 24 + 3.9 * 6.5 + 0.3, 3))


def test_a_curve_that_still_accumulates_is_not_called_steady():
    assert "accumulation" in codes(belib.nca(repeated(RICH), tau=24).warnings)


def test_a_baseline_worked_by_hand():
    data = frame([9, 11, 16, 20, 14, 8, 11], [-1, 0, 1, 2, 4, 6, 8])
    row = one(data, baseline="mean")
    assert row[["baseline", "AUC0-t", "Cmax", "Cmax uncorrected"]].tolist() == [10, 30, 10, 20]
    assert row["excluded"] == ""


def test_the_baseline_at_steady_state_comes_before_the_first_dose():
    data = repeated(np.r_[-1, 0, 96, 120 + RICH])
    row = one(data.assign(conc=data["conc"] + 50), dose_time=120, tau=24, baseline="mean")
    assert row[["baseline", "AUCtau"]].tolist() == pytest.approx([50, LAST_DAY])


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (frame(["BLQ"] * 6), {}, "no drug"),
        (frame([0] + ["ND"] * 5), {}, "no drug"),
        (frame(0, MDV=1), {}, "no drug"),
        (frame(0, C="C"), {}, "no drug"),
        (frame(".", MDV=1, BLQ=1), {}, "no drug"),
        (frame(2, CENS=1), {}, "no drug"),
        (frame([1, 0.9, 0.8, 0.6, 0.5, 0.4]), {}, "no drug"),
        (frame([0.1] * 7, [-1, -0.5, *TIME[:5]]), {"baseline": "mean"}, "no drug"),
        (frame([1, *CURVE[1:]]), {}, "carry-over"),
        (frame([0] + ["NS"] * 5), {}, "unmeasurable"),
        (frame().iloc[1:], {"baseline": "mean"}, "unmeasurable"),
        (frame(C="C"), {}, "named"),
        (frame(NCAXFL="Y"), {}, "named"),
        (frame(0, excluded="vomited"), {}, "named"),
    ],
)
def test_why_a_profile_leaves(data, options, cause):
    both = pd.concat([data, frame(subject="b")])
    (left,) = belib.nca(both, **options).exclusions
    assert (left.subject, left.cause) == ("a", cause)


@pytest.mark.parametrize(
    "beside",
    [
        {"C": list("....C.")},
        {"C": [*"....", "C1", "."]},
        {"NCAXFL": list("NNNNYN")},
        {"NCA2XRS": ["", "", "", "", "late", ""]},
        {"EVID": [0, 0, 0, 0, 2, 0]},
    ],
)
def test_a_row_that_the_file_sets_aside_is_not_used(beside):
    result = belib.nca(frame([0, 6, 10, 4, 400, 1], **beside))
    assert result.table["AUC0-t"].item() == 3 + 8 + 14 + 10
    assert result.unused == ()
    of_columns = {"possible-flag", "unknown-mark", "zeros-bridged", "possible-dose", "out-of-scope"}
    assert of_columns.isdisjoint(codes(result.warnings))


@pytest.mark.parametrize("amounts", [100, [100, 0, 0, 0, 0, 0]])
@pytest.mark.parametrize("name", ["AMT", "DOSE"])
def test_an_amount_beside_the_samples_changes_nothing(name, amounts):
    assert one(frame(CURVE[1:], TIME[1:], **{name: np.resize(amounts, 5)}))["AUC0-t"] == 34


def test_a_study_lists_as_unused_only_the_columns_that_were():
    data = pd.read_csv(case("dose_rows")).assign(LLOQ=0.01, RRLTU="h", batch="A")
    study = belib.read_study(data)
    assert study.unused == ("batch",)
    assert set(study.profiles.table["LLOQ"]) == {"0.01"}


def test_an_unknown_column_that_marks_a_few_samples_is_named():
    result = belib.nca(frame(HAEM=["", "", "", "H", "", ""]))
    assert result.unused == ("HAEM",)
    warning = the("possible-flag", result.warnings)
    assert "'HAEM'" in warning and "row 4" in warning


def test_a_peak_that_may_have_been_missed_is_a_warning():
    assert not belib.nca(frame()).warnings
    assert not belib.nca(frame([0, 6, 10, 4, "NS", 1])).warnings
    assert "gap-at-peak" in codes(belib.nca(frame([0, 3, "NS", 4, 2, 1])).warnings)
    assert "peak-at-first-sample" in codes(belib.nca(frame([0, 10, 8, 4, 2, 1])).warnings)


@pytest.mark.parametrize("beside", [{"MDV": [0, 1, 0, 0, 0, 0]}, {"C": list(".C....")}])
def test_a_masked_zero_is_a_warning_until_it_is_flagged_as_censored(beside):
    data = frame([0, 0, 8, 10, 2, 1], **beside)
    assert the("zeros-bridged", belib.nca(data).warnings).rows == (2,)
    assert one(data)["AUC0-t"] - one(data.assign(CENS=[0, 1, 0, 0, 0, 0]))["AUC0-t"] == 4


def test_a_trough_that_is_usually_zero_is_described_and_not_compared():
    result = belib.nca(frame([0, 6, 10, 4, 2, 0]), tau=8)
    assert (result.metrics, result.table["Ctau"].item()) == (("AUCtau", "Cmax"), 0)
    assert not result.exclusions


def test_an_id_that_recurs_in_a_second_stage_is_another_subject():
    result = belib.nca(pd.concat([frame(stage=1), frame(stage=2)]))
    assert (result.n, result.table["AUC0-t"].tolist()) == (2, [34, 34])


def test_iso_durations():
    time = ["-PT30M", "PT60M", "PT1H60M", "P0DT4H", "PT21600S", "PT7,5H1800S"]
    result = belib.nca(frame(time=time))
    assert (result.samples["time"].tolist(), result.units["time"]) == (TIME, "h")


def test_single_points_of_the_terminal_fit_can_be_chosen_or_dropped():
    data = frame([0, 20, 16, 8, 7, 2, 1], [0, 1, 2, 4, 6.1, 8, 10], ntime=[0, 1, 2, 4, 6, 8, 10])
    for options in (
        {"lambda_z_drop": 6},
        {"lambda_z_drop": {"a": [6.1]}},
        {"lambda_z_times": {"a": [2, 4, 8, 10]}},
    ):
        result = belib.nca(data, **options)
        assert result.table["half_life"].item() == pytest.approx(2)
        assert result.samples.query("fitted")["time"].tolist() == [2, 4, 8, 10]
        assert result.table["AUC0-t"].item() == one(data)["AUC0-t"]


@pytest.mark.parametrize(
    ("data", "options", "code", "fact"),
    [
        (frame([-0.01, *CURVE[1:]]), {}, "data", {"negative": "zero"}),
        (frame([-99, *CURVE[1:]]), {"negative": "zero"}, "data", "too far below zero"),
        (frame(CENS=[0, 0, -1, 0, 0, 0]), {}, "data", "above the range"),
        (frame([0, 6, ">10", 4, 2, 1]), {}, "data", "^The concentration is above the range"),
        (frame(""), {}, "data", "'conc' is empty"),
        (frame(period=1, sequence=["TR"] * 5 + ["RT"]), {}, "data", "see row 6"),
        (frame(time=np.add(8, [0, 0.5, 1, 2, 4, 12])), {}, "data", {"dose_time": 8}),
        (frame(), {"dose_time": 6, "tau": 8}, "too-few", "fewer than 3 samples"),
        (frame(), {"dose_time": 60, "tau": 8}, "too-few", "fewer than 3 samples"),
        (frame(), {"dose_time": 60}, "too-few", "fewer than 3 samples"),
        (frame(), {"tau": 8, "baseline": "mean"}, "conflict", "no baseline"),
        (frame().iloc[1:], {"baseline": "mean"}, "too-few", "no baseline"),
        (frame(), {"tau": 4, "partial_areas": (0, 6)}, "conflict", "within tau"),
        (frame(MDV=1), {"tau": 8}, "data", "no quantifiable value"),
        (frame(), {"tau": 0}, "option", "tau must be"),
        (frame(), {"dose_time": "noon"}, "option", "dose_time must be"),
        (frame(), {"baseline": True}, "option", "baseline.*mean"),
        (frame(), {"lambda_z_r2": 80}, "option", "between 0 and 1"),
        (frame(), {"lambda_z_drop": {"a": [5]}}, "option", "no sample at time 5"),
        (frame(), {"lambda_z_drop": "last"}, "option", "times of samples"),
    ],
)
def test_refusals(data, options, code, fact):
    with refused_with(code, fact):
        belib.nca(data, **options)


def several(data, subjects=4):
    return pd.concat(
        [data.assign(subject=subject) for subject in range(subjects)], ignore_index=True
    )


@pytest.mark.parametrize(
    ("time", "tau"),
    [([0, 2, 4, 8, 12, 24], 24), ([0, 0.5, 1, 2, 3, 4, 6, 8, 10, 12], 12)],
    ids=["sparse days", "twice a day"],
)
def test_a_schedule_and_a_peak_that_both_recur_are_two_doses(time, tau):
    time = np.union1d(time, np.add(time, tau))
    with refused_with("layout", {"dose_time": tau, "tau": tau}):
        belib.nca(repeated(time, [0, tau]))
    assert one(repeated(time, [0]))["AUC0-t"] == pytest.approx(np.trapezoid(model(time), time))


def test_the_ordinary_columns_of_an_export_draw_no_warning():
    data = several(frame([0, 0, 6, 10, 4, 2, 1, 0.5, 0.25], [0, 0.25, 1, 2, 4, 6, 8, 12, 24]))
    lost = data.index == 7
    exported = data.assign(
        time=data["time"] * np.random.default_rng(1).uniform(0.99, 1.01, len(data)),
        conc=data["conc"].mask(lost),
        PCSTAT=np.where(lost, "NOT DONE", ""),
        ADY=1 + (data["time"] > 16),
        ABLFL=np.where(data["time"] == 0, "Y", ""),
        AVALCAT1=np.where(data["conc"] == 0, "<BLQ", ""),
        RACE=np.where(data["subject"] == 1, "ASIAN", "WHITE"),
        ETHNIC=np.where(data["subject"] == 2, "HISPANIC", "NOT HISPANIC"),
        CMT=2 + data["subject"] % 2,
    )
    result = belib.nca(exported)
    assert (result.unused, result.warnings) == (("PCSTAT", "ADY", "ABLFL", "AVALCAT1"), ())


@pytest.mark.parametrize("marked", [[23], [1, 8, 15, 22], [4, 10, 16], [0]])
def test_a_mark_that_does_not_follow_the_schedule_is_a_warning(marked):
    data = several(frame())
    (warning,) = belib.nca(data.assign(note=data.index.isin(marked) * 1)).warnings
    assert warning.code == "possible-flag" and f"'note' marks {len(marked)} row" in warning


def test_dose_rows_that_differ_in_their_amount_are_a_warning():
    data = several(with_doses(frame(), [0]))
    assert not belib.nca(data).warnings
    halved = data.assign(AMT=data["AMT"].mask(data["subject"] == 2, data["AMT"] // 2))
    assert all(
        fact in the("possible-dose", belib.nca(halved).warnings) for fact in ("AMT", "100", "50")
    )


def test_a_curve_whose_dose_row_is_lost_cannot_be_timed():
    data = several(with_doses(frame(time=np.add(TIME, 168)), [168]))
    lost = data[(data["subject"] != 2) | (data["EVID"] == 0)]
    with refused("data", "No dose.*row 15"):
        belib.nca(lost)
    dropout = lost[(lost["subject"] != 2) | (lost["time"] == 168)]
    assert belib.nca(dropout).table["AUC0-t"].tolist() == [34, 34, 0, 34]


def test_an_actual_time_far_from_the_nominal_one_is_a_warning():
    data = several(frame([0, 1, *CURVE[1:]], ntime=[0, 0.1, *TIME[1:]], time=[0, 0.2, *TIME[1:]]))
    data.loc[7:, "time"] = data["ntime"]
    assert not belib.nca(data).warnings
    data.loc[6, "time"] = 80
    assert the("time-slip", belib.nca(data).warnings).rows == (7,)


def test_a_zero_between_two_high_values_is_a_warning():
    assert "hole" in codes(belib.nca(frame([0, 6, 10, 0, 3, 1])).warnings)
    assert "high ones" not in one(frame([0, 6, 10, 4, 0, 1]))["flags"]


def test_a_clock_that_restarts_each_day_is_not_mended_by_dropping_a_day():
    data = frame([*CURVE, 0.1], [*TIME, 0], day=[1] * 6 + [2])
    with refused("data", "duplicate sample") as refusal:
        belib.nca(data)
    assert refusal.value.options == ()


def test_a_row_of_totals_with_no_subject_is_skipped():
    total = pd.DataFrame({"C": ["Total"], "period": 6, "time": 21, "conc": 23})
    data = pd.concat([frame(C=".", period=1), total])
    assert one(data[["C", "subject", "period", "time", "conc"]])["AUC0-t"] == 34


@pytest.mark.parametrize("dose", ["C", "."])
def test_a_profile_that_is_commented_out_is_not_called_empty_for_its_censored_tail(dose):
    late = frame([*CURVE[:-1], 0], np.add(TIME, 168), BLQ=[1, 0, 0, 0, 0, 1], C="C")
    both = pd.concat(
        [with_doses(late, [168], C=dose), with_doses(frame(), [0]).assign(subject="b")]
    )
    row = one(both)
    assert row[["excluded", "Tmax", "AUC0-t"]].tolist() == ["commented out in the file", 2, 31]


@pytest.mark.parametrize("beside", [{"C": list("....X.")}, {"MDV": [0, 0, 0, 0, 2, 0]}])
def test_an_unknown_code_in_a_known_flag_is_a_warning(beside):
    assert the("unknown-mark", belib.nca(frame(**beside)).warnings).rows == (5,)


def test_a_limit_that_takes_away_much_of_the_curve_is_a_warning():
    assert "mostly-under-limit" in codes(belib.nca(frame(LLOQ=7)).warnings)
    assert not belib.nca(frame([0.25, *CURVE[1:]], LLOQ=0.5)).warnings
