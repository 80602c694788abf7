import json
import runpy

import numpy as np
import pandas as pd
import pytest

import belib
from belib.resources import DATA
from tests.found import codes, the
from tests.reading.files import refused_with

EXAMPLE = DATA / "concentrations_simulated.csv"
TIME = [0, 1, 2, 4, 6, 8]
LATER = [0, 1.1, 2.1, 4.1, 6.1, 8.1]
CURVE = [0, 10, 8, 4, 2, 1]


def frame(conc=CURVE, time=TIME, **more):
    return pd.DataFrame({"subject": "a", "time": time, "conc": conc, **more})


def one(data, **options):
    return belib.nca(data, **options).table.iloc[0]


@pytest.fixture(scope="module")
def example():
    return pd.read_csv(EXAMPLE, dtype=str, keep_default_na=False).set_axis(
        ["subject", "sequence", "period", "treatment", "nominal_time", "time", "conc"], axis=1
    )


def test_a_profile_worked_by_hand():
    row = one(frame(), partial_areas=[(0, 3), (3, 8)])
    assert row[["Cmax", "Tmax", "AUC0-t", "AUC0-3", "AUC3-8"]].tolist() == [10, 1, 35, 21, 14]
    assert one(frame(), partial_areas=(0, 3))["AUC0-3"] == 21
    assert row["half_life"] == pytest.approx(2)
    assert row["AUC0-inf"] == pytest.approx(35 + 2 / np.log(2))


@pytest.mark.parametrize("text", ["BLQ", "bql", "<BLQ", "<LLOQ", "< 1.25", "BDL", "BLOQ", "0"])
def test_spellings_of_below_the_limit(text):
    data = frame([text, 10, 8, text, 2, 1, 0.5, text], [*TIME, 10, 12])
    zero, skip = one(data), one(data, blq="skip")
    assert (zero["AUC0-t"], skip["AUC0-t"]) == (5 + 9 + 8 + 2 + 3 + 1.5, 5 + 9 + 20 + 3 + 1.5)
    assert zero["half_life"] == skip["half_life"] == pytest.approx(2)
    assert zero["Tlast"] == 10


def test_a_lag_stays_zero_when_values_below_the_limit_are_skipped():
    assert one(frame(["BLQ", "BLQ", 8, 4, 2, 1]), blq="skip")["AUC0-t"] == 4 + 12 + 6 + 3


@pytest.mark.parametrize(
    ("value", "beside"),
    [
        ("", {"PCORRES": ["<BLQ", "<BLQ", 8, 4, 2, 1]}),
        (0.25, {"BLQFL": list("YYNNNN")}),
        (0.25, {"ALLOQ": 0.5}),
    ],
)
def test_another_column_may_say_that_a_value_is_below_the_limit(value, beside):
    assert one(frame([value, value, 8, 4, 2, 1], **beside))["AUC0-t"] == 25


@pytest.mark.parametrize("text", ["NS", "", ".", "ND"])
def test_a_missing_sample_is_bridged_and_named(text):
    result = belib.nca(frame([0, 10, 8, text, 2, 1]))
    assert result.table["AUC0-t"].item() == 5 + 9 + 20 + 3
    assert the("samples-bridged", result.notices).rows == (4,)
    assert ("unclear-nd" in codes(result.notices)) == (text == "ND")


@pytest.mark.parametrize("flag", ["exclude", "Exclusion reason", "conc excluded", "MDV"])
def test_a_sample_that_the_file_excludes_is_not_used(flag):
    result = belib.nca(frame([0, 10, 8, 400, 2, 1], **{flag: [0, 0, 0, 1, 0, 0]}))
    assert result.table["Cmax"].item() == 10
    assert the("samples-excluded", result.notices).rows == (4,)
    assert [(entry.endpoint, entry.cause) for entry in result.exclusions] == [("samples", "named")]


def test_a_flag_that_is_not_applied_is_named():
    result = belib.nca(frame(ANL01FL=list("YYYNYY")))
    assert the("possible-flag", result.notices).options == ({"where": {"ANL01FL": "Y"}},)


def test_times_in_several_units_become_hours():
    texts = ["Pre-dose", "60 min", "120 Min Post-dose", "4 h", "6hr", "8 (hours)"]
    for data in (
        frame(time=texts),
        frame(time=[0, 60, 120, 4, 6, 8], time_unit=["h", "min", "min", "h", "h", "h"]),
        frame(time=[0, "60 min", 2, 4, 6, 8]).rename(columns={"time": "time (h)"}),
        pd.DataFrame([["a", *CURVE]], columns=["subject", *texts]),
    ):
        result = belib.nca(data)
        assert (result.table["AUC0-t"].item(), result.units["time"]) == (35, "h")
        assert not {"no-predose-sample", "predose"} & set(codes(result.notices))


def test_nominal_times_on_another_clock_are_not_used():
    result = belib.nca(frame(time=[60 * t for t in TIME], nominal_time=TIME))
    assert result.mean_curves().index[-1] == 480
    assert "nominal-times-unused" in codes(result.notices)


def test_the_zero_that_pandas_makes_of_a_sas_zero_is_zero():
    row = one(frame([1, *CURVE[1:], 5.4e-79], [5.4e-79, *TIME[1:], 12]))
    assert (row["Tlast"], row["predose_fraction"]) == (8, 0.1)


def test_a_row_of_means_or_of_dashes_is_no_subject():
    assert (
        belib.nca(pd.concat([frame(), frame(subject="Mean"), frame("NA", ["-"], subject="-")])).n
        == 1
    )


def test_a_study_says_what_its_concentrations_lack(example):
    with refused_with("layout", {"columns": {"concentration": "COLUMN"}}):
        belib.read_study(example.rename(columns={"conc": "Drug X"}))
    with refused_with("too-few", "No profile", {"nca": {"tau": 72}}):
        belib.read_study(example.replace({"conc": {"BLQ": "50"}}))


def test_time_zero_may_be_missing_negative_or_a_word():
    absent = belib.nca(frame().iloc[1:])
    assert absent.table["AUC0-t"].item() == 35
    assert "zero" in the("no-predose-sample", absent.notices)
    for start in (-0.5, "Pre-dose"):
        row = one(frame([0.4, *CURVE[1:]], [start, *TIME[1:]]))
        assert (row["AUC0-t"], row["predose_fraction"]) == pytest.approx((35.2, 0.04))


@pytest.mark.parametrize(("predose", "left_out"), [(0.035, False), (0.036, True)])
def test_the_predose_rule_starts_above_five_percent(predose, left_out):
    data = frame([predose, 0.7, 0.5, 0.3, 0.2, 0.1])
    assert bool(belib.nca(data).exclusions) == left_out
    kept = belib.nca(data, predose="keep")
    assert not kept.exclusions
    assert ("pre-dose" in kept.table["flags"].item()) == left_out


def test_low_coverage_is_flagged_but_excludes_nothing():
    result = belib.nca(frame([0, 10, 9.5, 9, 8.5, 8]))
    assert "under 80%" in result.table["flags"].item()
    assert "1 of 1 profile." in the("low-coverage", result.notices)
    assert not result.exclusions


def test_the_terminal_span_can_be_chosen_or_declined():
    data = frame([0, 10, 8, 4, 2, 1.9], period=2)
    for choice in ((2, 6), {"a/2": [2, 6]}, {("a", 2): (2, 6)}):
        row = one(data, lambda_z_times=choice)
        assert (row["half_life"], row["lambda_z_points"]) == (pytest.approx(2), 3)
    declined = belib.nca(data, lambda_z_times={"a/2": None})
    assert [(entry.period, entry.endpoint) for entry in declined.exclusions] == [(2, "AUC0-inf")]


def test_auc_0_72_comes_only_with_72_hours_of_sampling():
    long = frame(time=[0, 9, 18, 36, 54, 71.5])
    assert one(long)["AUC0-72"] > one(long)["AUC0-t"]
    assert "AUC0-72" not in one(frame())
    assert "AUC0-72" not in one(long.rename(columns={"time": "time (min)"}))
    assert "area-extrapolated" in codes(belib.nca(frame(), partial_areas=[(0, 72)]).warnings)


def test_row_order_and_repeated_rows_change_nothing(example):
    def figures(data):
        return belib.nca(data).table.set_index(["subject", "period"]).sort_index()

    shuffled = pd.concat([example, example.head(3)]).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(figures(shuffled.reset_index(drop=True)), figures(example))


def test_samples_may_lie_side_by_side(tmp_path):
    numbered = {f"C{i}": c for i, c in enumerate(CURVE, 1)}
    numbered |= {f"T{i}": t for i, t in enumerate(TIME, 1)}
    headed = {f"{t} h": c for t, c in zip(TIME, CURVE, strict=True)}
    for columns in (numbered, headed, dict(zip(TIME, CURVE, strict=True))):
        pd.DataFrame({"SUB": [1, 2], "TRT": ["T", "R"], **columns}).to_csv(
            tmp_path / "wide.csv", index=False
        )
        assert belib.nca(tmp_path / "wide.csv").table["AUC0-t"].tolist() == [35, 35]


def test_exclusions_reach_the_study_by_every_route(tmp_path):
    result = belib.nca(EXAMPLE)
    result.table.to_csv(tmp_path / "metrics.csv", index=False)
    for source in (EXAMPLE, result, result.table, tmp_path / "metrics.csv"):
        study = belib.read_study(source)
        assert set(study.endpoints) == set(result.metrics)
        assert [(entry.subject, entry.period) for entry in study.exclusions] == [("7", 2)]
        assert belib.average_be(study, "Cmax").n == 23
    assert belib.read_study(EXAMPLE).from_concentrations
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_a_dose_that_gives_no_drug_is_not_dropped_quietly(example):
    failed = (example["subject"] == "3") & (example["period"] == "2")
    study = belib.read_study(example.assign(conc=example["conc"].mask(failed, "BLQ")))
    assert "subject 3 (period 2)" in the("no-drug", study.notices)
    assert belib.average_be(study, "AUC0-t").n == 22


def test_mean_curves_average_the_kept_profiles(example):
    means = belib.nca(example).mean_curves()
    rows = example.query("nominal_time == '2' and treatment == 'T' and subject != '7'")
    assert means.loc[2, "T"] == pytest.approx(rows["conc"].astype(float).mean())


@pytest.mark.parametrize(
    ("data", "options", "code", "fact"),
    [
        (frame([0, 10, -8, 4, 2, 1]), {}, "data", "negative in row"),
        (frame([0, 10, "8x", 4, 2, 1]), {}, "data", "'8x'"),
        (frame(time=[0, 1, 2, 2, 6, 8]), {}, "data", "duplicate sample at time 2"),
        (pd.concat([frame(day=1), frame(CURVE[::-1], day=7)]), {}, "data", {"where": {"day": "1"}}),
        (frame(PCSTRESU=["ng/mL"] * 5 + ["pg/mL"]), {}, "data", "one unit"),
        (frame(time=[0, "15 min", "30 min", 1, 2, 4]), {}, "data", "Give every time a unit"),
        (
            frame().drop(columns="time").assign(PCTPTNUM=range(1, 7)),
            {},
            "data",
            "number the samples",
        ),
        (pd.concat([frame(), frame(time=LATER)]), {}, "layout", "two curves"),
        (
            pd.concat([frame(ntime=TIME), frame(time=LATER, ntime=TIME)]).sort_values("time"),
            {},
            "layout",
            "two curves",
        ),
        (
            pd.DataFrame([[1, *CURVE, 1]], columns=["subject", *TIME, "12*"]),
            {},
            "layout",
            "time of its own",
        ),
        (frame(time=[0, 1, None, 4, 6, 8]), {}, "data", "No time"),
        (frame(time=[168 + t for t in TIME]), {}, "data", "from the dose of each period"),
        (frame([0, 1e308, 8, 4, 2, 1]), {}, "data", "impossibly large"),
        (frame(["BLQ"] * 6), {}, "data", "no quantifiable value"),
        (frame(period=1, treatment=list("TTTRRR")), {}, "data", "differ in their treatment"),
        (frame(PARAM=list("aaabbb")), {}, "layout", {"where": {"PARAM": "a"}}),
        (frame(subject=["a", "", "a", "a", "a", "a"]), {}, "data", "subject is missing"),
        (frame().drop(columns="time"), {}, "layout", {"columns": {"time": "COLUMN"}}),
        (frame(), {"auc_method": "log"}, "option", "linear-log"),
        (frame(), {"partial_areas": (0, 4, 8)}, "option", "spans of time"),
        (frame(), {"partial_areas": [(4, 2)]}, "option", "spans of time"),
        (frame(), {"lambda_z_times": {"b": (2, 8)}}, "option", "no profile 'b'"),
        (frame(), {"lambda_z_times": {"a": (5, 8)}}, "option", "1, 2, 4, 6 and 8"),
    ],
)
def test_refusals(data, options, code, fact):
    with refused_with(code, fact):
        belib.nca(data, **options)


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(str(DATA / "make" / "concentrations_simulated.py"))["simulate"]()
    assert made.to_csv(index=False, float_format="%g", lineterminator="\n") == EXAMPLE.read_text()
