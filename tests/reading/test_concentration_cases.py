"""Files of concentrations as they really come, each with its right answer."""

import numpy as np
import pandas as pd
import pytest

import belib
from belib.errors import command_line_spelling
from tests import outside
from tests.found import refused, the
from tests.studies import case


def interval(study, endpoint="AUC0-t"):
    result = belib.average_be(study, endpoint)
    return result.n, *(round(100 * value, 2) for value in (result.ratio, *result.ci))


def advice(path, name, **options):
    """The values that the refusal of a file offers for an option, in order."""
    with pytest.raises(belib.DataError) as refusal:
        belib.read_study(path, **options)
    offers = [offer[name] for offer in refusal.value.options if name in offer]
    assert offers, str(refusal.value)
    return offers


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("cdisc_exclusion", {}, (11, 98.27, 91.48, 105.57)),
        ("dose_rows", {}, (11, 97.65, 90.87, 104.94)),
        ("censored", {}, (12, 90.53, 84.62, 96.85)),
        ("iso_duration", {"columns": {"time": "PCELTM"}}, (12, 97.86, 91.74, 104.38)),
        ("iso_duration", {}, (12, 97.86, 91.74, 104.38)),
        ("dose_column", {}, (12, 93.43, 87.27, 100.03)),
    ],
)
def test_the_interval_of_a_file_that_needs_no_advice(name, options, expected):
    study = belib.read_study(case(name), **options)
    assert interval(study) == expected
    assert not any("where" in offer for notice in study.notices for offer in notice.options)


def test_several_doses_are_refused_with_the_options_that_read_them():
    path = case("multiple_dose")
    options = advice(path, "nca")[0]
    assert options == {"dose_time": 120, "tau": 24}
    assert advice(path, "nca", nca={"tau": 24})[0] == options
    study = belib.read_study(path, nca=options)
    assert interval(study, "AUCtau") == (12, 114.06, 107.83, 120.66)
    assert study.endpoints == ("AUCtau", "Cmax", "Ctau")
    assert not study.warnings


def test_advice_is_spelt_for_the_place_where_it_is_typed():
    with refused("layout", "such as dose_time=120, tau=24"):
        belib.nca(case("multiple_dose"))
    with command_line_spelling(), refused("layout", "dose_time 120 -p tau 24"):
        belib.read_study(case("multiple_dose"))


def test_a_baseline_is_offered_and_the_verdict_rests_on_the_corrected_values():
    assert {"baseline": "mean"} in advice(case("endogenous"), "nca")
    study = belib.read_study(case("endogenous"), nca={"baseline": "mean"})
    assert interval(study) == (24, 68.17, 62.52, 74.32)
    kept = belib.read_study(case("endogenous"), nca={"predose": "keep"})
    assert interval(study, "AUC0-t uncorrected") == interval(kept)
    assert "should fail" in the("predose", kept.warnings)


def test_a_profile_that_the_file_excludes_keeps_its_reason_and_its_values():
    lost = belib.read_study(case("cdisc_exclusion")).left_out.set_index("endpoint")
    assert lost.loc["Cmax", ["subject", "value", "cause"]].tolist() == ["3", 20.07, "named"]
    assert belib.nca(case("cdisc_exclusion")).exclusions == (("3", "Dose not retained", 1, None),)


def test_a_censored_value_is_below_the_limit():
    assert belib.nca(case("censored")).table["AUC0-t"].iloc[0] == pytest.approx(427.5, abs=0.05)


def test_a_sas_time_is_in_seconds():
    study = belib.read_study(case("sas_elapsed_time"))
    means = belib.average_be(study, "AUC0-t").geometric_means
    assert means["T"] == pytest.approx(2476.9, abs=0.05)


def test_times_of_day_are_timed_from_the_dose():
    (options,) = advice(case("sas_clock_time"), "nca")
    assert options == {"dose_time": 8}
    study = belib.read_study(case("sas_clock_time"), nca=options)
    assert interval(study) == interval(belib.read_study(case("sas_elapsed_time")))
    assert [(entry.subject, entry.period) for entry in study.exclusions] == [("7", 2)]


def test_a_clean_file_has_no_warning():
    study = belib.read_study(case("false_log_alarm"))
    assert interval(study, "Cmax") == (12, 96.63, 92.21, 101.26)
    assert not study.warnings


def test_a_poor_terminal_fit_is_named_and_can_be_declined():
    (warning,) = belib.read_study(case("poor_terminal_fit")).warnings
    assert warning.code == "poor-extrapolation"
    assert all(fact in warning for fact in ("subject 1 (period 1)", "R² 0.12", "72%"))
    strict = belib.read_study(case("poor_terminal_fit"), nca={"lambda_z_r2": 0.8})
    assert (interval(strict, "AUC0-inf")[0], interval(strict)[0]) == (11, 12)


def real(name):
    return outside.folder() / "real" / f"{name}.csv"


def plain_areas(rows, by, time, value):
    """Linear trapezoids from zero at time 0 to the last positive value."""

    def area(own):
        own = own[own[time] <= own[time][own[value] > 0].max()]
        return np.trapezoid([0, *own[value]], [0, *own[time]])

    return rows.groupby(by, sort=False).apply(area).to_numpy()


def test_bear_at_steady_state():
    path = real("bear_MultipleParadata")
    options = {"nca": advice(path, "nca")[0]}
    assert "1" in advice(path, "reference", **options)
    study = belib.read_study(path, reference="1", **options)
    assert interval(study, "AUCtau") == (24, 71.47, 58.71, 87.02)


def test_bear_with_coded_sequences():
    path = real("bear_TotalSingledata")
    assert advice(path, "sequences")[0].keys() == {"1", "2"}
    study = belib.read_study(path, sequences={"1": "RT", "2": "TR"})
    rows = pd.read_csv(path).dropna()
    expected = plain_areas(rows, ["subj", "prd"], "time", "conc")
    assert study.data["AUC0-t"].to_numpy() == pytest.approx(expected)
    assert study.data["treatment"].iloc[0] == "R"  # sequence 2, period 2


def test_an_adnca_file_with_eight_doses():
    path = real("anca_adnca_example")
    (where,) = advice(path, "where")
    assert where == {"PCSPEC": "SERUM", "PARAM": "DrugA"}
    last, chosen = advice(path, "nca", where=where)
    result = belib.nca(path, where=where, **last)
    assert result.table["AUCtau"].equals(belib.nca(path, where=where, **chosen).table["AUCtau"])
    assert "injection" in the("out-of-scope", result.warnings)
    # The interval of the third dose ends at the pre-dose sample of the fourth.
    rows = pd.read_csv(path).query("USUBJID == 'S1-01' and PCSPEC == 'SERUM' and PARAM == 'DrugA'")
    for dose_time, own in ((168, rows.iloc[63:]), (48, rows.iloc[18:27])):
        expected = np.trapezoid(own["AVAL"], own["ARRLT"].clip(lower=0))
        table = belib.nca(path, where=where, dose_time=dose_time, tau=24).table
        assert table["AUCtau"].iloc[0] == pytest.approx(expected)
    first = belib.nca(path, where=where, dose_time=0, tau=24)
    assert {entry.subject: entry.reason[:22] for entry in first.exclusions} == dict.fromkeys(
        ["S1-02", "S1-04"], "Invalid administration"
    )


def test_a_nonmem_file_with_commented_rows():
    path = real("mifuns_phase1")
    rows = pd.read_csv(path, na_values=".").query("C != 'C' and EVID == 0")
    result = belib.nca(path)
    assert result.table["AUC0-t"].to_numpy() == pytest.approx(plain_areas(rows, "ID", "TIME", "DV"))
    columns = advice(path, "columns", columns={"treatment": "FED"}, reference="0")[0]
    study = belib.read_study(path, columns=columns, reference="0")
    assert (study.design.kind, study.n) == ("parallel", 40)
    assert "'DOSE'" in the("possible-dose", study.warnings)


@pytest.mark.parametrize("columns", [None, {"time": "TIME"}], ids=["TAD", "running clock"])
def test_a_nonmem_file_with_slightly_negative_values(columns):
    path = real("nif_fe_nif")
    (options,) = advice(path, "nca")
    study = belib.read_study(path, columns, reference="A", nca=options)
    rows = pd.read_csv(path).query("EVID == 0")
    expected = plain_areas(rows, ["ID", "PERIOD"], "TAD", "DV")
    assert study.data["AUC0-t"].to_numpy() == pytest.approx(expected)
    assert study.design.kind == "2x2"
