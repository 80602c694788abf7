"""Every column is accounted for. The files of ``tests/cases/columns`` came with their values."""

import numpy as np
import pandas as pd
import pytest

import belib
from belib.app.check import check_file
from belib.results import percent_range
from tests.found import codes, refused, the
from tests.ordinary import CROSSOVER, FULL, PARALLEL, doses, metrics, samples
from tests.reports import run_report
from tests.studies import case

ACTUAL, PLASMA = "111.02–129.68", "67.23–78.89"


def frame(name, **names):
    return pd.read_csv(case(name), dtype=str, keep_default_na=False).rename(columns=names)


def interval(study, endpoint="AUC0-t"):
    return percent_range(belib.average_be(study, endpoint).ci).removesuffix("%")


def advised(code, read, source, **options):
    """What the first advice of a refusal gives."""
    with refused(code) as refusal:
        read(source, **options)
    advice = refusal.value.options[0]
    merged = {
        k: options[k] | v if isinstance(options.get(k), dict) else v for k, v in advice.items()
    }
    return read(source, **options | merged)


@pytest.mark.parametrize(
    ("name", "endpoint", "right"),
    [
        ("corrected_metrics", "AUC0-t baseline corrected", "60.17–72.44"),
        ("actual_time_ignored", "AUC0-t", ACTUAL),
        ("phoenix_time_names", "AUC0-t", ACTUAL),
        ("sdtm_sample_clock", "AUC0-t", ACTUAL),
        ("aucinf_pred_only", "AUCINF_pred", "115.01–130.96"),
        ("c01_pcstresn_mixed", "AUC0-t", "64.18–74.83"),
        ("adnca_false_flags", "AUC0-t", "72.35–100.92"),
    ],
)
def test_what_should_fail_fails_with_no_warning(name, endpoint, right):
    study = belib.read_study(case(name))
    verdict = belib.assess(study, "fda")
    assert interval(study, endpoint) == right
    assert endpoint in the("fails", verdict.reasons).endpoints and verdict.warnings == ()


@pytest.mark.parametrize(
    ("name", "endpoint", "right"),
    [
        ("blq_with_limit", "AUC0-t", "80.55–97.55"),
        ("parameter_and_pk", "AUC", "83.38–100.39"),
        ("subjects_across", "AUC0-t", "93.55–108.85"),
    ],
)
def test_what_was_refused_is_read(name, endpoint, right):
    assert interval(belib.read_study(case(name)), endpoint) == right


@pytest.mark.parametrize(
    ("name", "profile", "right"),
    [
        ("sdtm_predose_no_elapsed", 0, 419.75),
        ("excel_durations", 0, 738.1),
        ("c09_predose_previous_dose", 3, 608.6),
        ("c01_pcstresn_unit", None, 682.9),
        ("c05_mdv_101", None, 627.8),
        ("c06_halflloq", None, 437.1),
    ],
)
def test_an_area_or_the_mean_area(name, profile, right):
    result = belib.nca(case(name))
    areas = result.table["AUC0-t"]
    assert (areas.mean() if profile is None else areas.iloc[profile]) == pytest.approx(
        right, abs=0.05
    )
    assert not [
        notice for notice in result.notices if notice.column or notice.code == "unknown-mark"
    ]


def test_a_unit_comes_from_the_columns_own_partner():
    assert belib.nca(case("c01_pcstresn_unit")).unit("Cmax") == "ng/mL"
    source = {"concentration": "PCSTRESN"}
    assert belib.nca(case("c01_pcstresn_unit"), columns=source).unit("Cmax") == "pg/mL"
    with refused("data", "PCSTRESU"):
        belib.nca(case("c01_pcstresn_mixed"), columns=source)


@pytest.mark.parametrize("form", ["{}_corr", "{}_BC", "Corrected {}", "{} (baseline-adjusted)"])
def test_corrected_metrics_decide_however_they_are_called(form):
    names = {f"{name} baseline corrected": form.format(name) for name in ("AUC0-t", "Cmax")}
    verdict = belib.assess(belib.read_study(frame("corrected_metrics", **names)))
    assert (verdict.status, verdict.primary) == ("not shown", tuple(names.values()))


def test_a_metric_of_unknown_name_is_tried_as_an_endpoint():
    names = {"AUC0-t baseline corrected": "Fläche netto", "Cmax baseline corrected": "净峰"}
    table = frame("corrected_metrics", **names)
    first, second = belib.assess(belib.read_study(table)).warnings
    assert "60.17–72.44" in first and "63.77–70.78" in second
    assert belib.assess(belib.read_study(table, **first.options[0])).status == "not shown"


@pytest.mark.parametrize("name", ["Strength", "Regimen", "Part", "Дозировка"])
@pytest.mark.parametrize("labels", [("10 mg", "20 mg"), ("Fasted", "Fed")])
def test_a_column_that_parts_the_repeats_withholds_their_pooled_ratio(name, labels):
    table = frame("two_strengths", Strength=name).replace(
        dict(zip(("10 mg", "20 mg"), labels, strict=True))
    )
    verdict = belib.assess(belib.read_study(table))
    assert (verdict.status, codes(verdict.reasons)) == ("withheld", ["mixed-conditions"])
    assert verdict.reasons[0].options == ({"where": {name: labels[0]}},)
    for label, right in zip(labels, ("124.93–138.73", "74.02–79.71"), strict=True):
        part = belib.read_study(table, where={name: label})
        assert (interval(part, "AUC"), belib.assess(part).warnings) == (right, ())


@pytest.mark.parametrize(("name", "unit"), [("Strength", " mg"), ("Stärke", " mg"), ("Stärke", "")])
def test_a_quantity_that_differs_by_product_is_tried_as_the_dose(name, unit):
    table = frame("strength_differs", Strength=name).replace(" mg", unit, regex=True)
    found = the("possible-dose", belib.assess(belib.read_study(table)).warnings)
    assert "41.69–50.19" in found
    corrected = belib.read_study(table, **found.options[0])
    assert interval(corrected, "AUC") == "41.69–50.19" and not corrected.warnings


@pytest.mark.parametrize("name", ["Sample type", "DCP_Description", "Probenart"])
@pytest.mark.parametrize(
    "labels", [{}, {"plasma": "血浆", "urine": "尿"}, {"plasma": "1", "urine": "2"}]
)
def test_two_series_in_one_profile_are_refused_with_the_choice(name, labels):
    table = frame("plasma_and_urine", **{"Sample type": name}).replace(labels)
    assert interval(advised("layout", belib.read_study, table)) == PLASMA


@pytest.mark.parametrize(
    "name", ["Actual", "Actual (h)", "Actual hours", "Actual time post dose", "Real time", "ATPD"]
)
def test_the_usual_names_of_an_actual_time(name):
    table = frame("actual_time_ignored", **{"Actual sampling time": name})
    assert interval(belib.read_study(table)) == ACTUAL


@pytest.mark.parametrize(
    "table",
    [
        frame("actual_time_ignored", **{"Actual sampling time": "Ist-Zeit"}),
        frame("sdtm_sample_clock", PCDTC="Entnahme", PCRFTDTC="Einnahme"),
    ],
)
def test_a_column_that_follows_the_time_is_tried_as_the_time(table):
    found = the("possible-time", belib.assess(belib.read_study(table)).warnings)
    assert ACTUAL in found and "103.72–121.72" in found
    assert interval(belib.read_study(table, **found.options[0])) == ACTUAL


def test_a_second_concentration_is_tried():
    table = frame("c01_pcstresn_mixed", AVAL="Wert").drop(columns=["AVALU", "PCSTRESU"])
    found = the("possible-concentration", belib.assess(belib.read_study(table)).warnings)
    assert interval(belib.read_study(table, **found.options[0])) == "64.18–74.83"


@pytest.mark.parametrize("read", [belib.read_study, belib.nca])
def test_logarithms_of_concentrations_are_undone(read):
    found = advised("data", read, case("log_concentrations"), columns={"concentration": "LNDV"})
    assert interval(found if read is belib.read_study else belib.read_study(found)) == PLASMA


def test_logarithms_of_concentrations_under_any_name_get_no_pass():
    table = frame("log_concentrations", LNDV="conc")
    verdict = belib.assess(belib.read_study(table))
    assert verdict.status == "withheld"
    assert (
        interval(belib.read_study(table, **the("looks-logged", verdict.reasons).options[0]))
        == PLASMA
    )


@pytest.mark.parametrize("text", ["BLQ<3.00", "BLQ(<3.00)", "BLQ (< 5 ng/mL)", "BQL*", "BLQ (3.0)"])
def test_a_value_below_the_limit_may_give_the_limit(text):
    assert (
        interval(belib.read_study(frame("blq_with_limit").replace("BLQ<(3.00)", text)))
        == "80.55–97.55"
    )


def test_other_text_among_concentrations_may_be_below_the_limit():
    with refused("data", "Write BLQ if .* NA only if"):
        belib.read_study(frame("blq_with_limit").replace("BLQ<(3.00)", "unter BG"))


def test_the_interval_that_the_file_states_is_the_one_advised():
    first = advised("layout", belib.nca, case("interval_in_ii")).table.iloc[0]
    assert [first["AUCtau"], first["Cavg"]] == pytest.approx([68.83, 2.868], rel=2e-4)
    study = advised("layout", belib.read_study, case("interval_column"))
    verdict = belib.assess(study)
    assert (interval(study, "AUCtau"), verdict["AUCtau"].n, verdict.status) == (
        "91.33–101.39",
        14,
        "shown",
    )


@pytest.mark.parametrize(
    ("name", "options"), [("c03_ss_low_trough", {"dose_time": 0}), ("c04_negative_addl", {})]
)
def test_a_repeated_dose_needs_its_interval(name, options):
    assert advised("layout", belib.nca, case(name), **options).tau == 12


@pytest.mark.parametrize("tau", [10, 24])
def test_an_interval_that_contradicts_the_file_is_warned_of(tau):
    found = the("tau-differs", belib.nca(case("c02_ss_ii12"), tau=tau).warnings)
    right = belib.nca(case("c02_ss_ii12"), **found.options[0])
    assert right.table["AUCtau"].mean() == pytest.approx(345.9, abs=0.05) and not right.warnings


def test_a_derived_row_of_another_kind_is_warned_of():
    table = frame("c06_halflloq").replace("HALFLLOQ", "LOCF")
    assert "LOCF" in the("unknown-mark", belib.nca(table).warnings)


def test_a_pre_dose_sample_on_the_previous_clock_is_at_time_zero():
    table = frame("c09_predose_previous_dose")
    nominal = table["ATPT"].str.removesuffix("h").replace("Pre-dose", "0")
    for own in (table, table.drop(columns="ATPT").assign(NRRLT=nominal)):
        study = belib.read_study(own)
        assert "AUC0-72" not in study.endpoints and belib.assess(study)
        assert [(entry.subject, entry.cause) for entry in study.exclusions] == [("4", "carry-over")]


def test_a_late_value_is_flagged_and_the_protocols_rule_ends_the_profile():
    study = belib.read_study(case("late_value_after_blq"))
    assert interval(study) == "83.33–90.46"
    ended = belib.read_study(
        case("late_value_after_blq"), **the("late-value", study.warnings).options[0]
    )
    assert (interval(ended), ended.warnings) == ("79.99–83.83", ())


def test_a_second_reference_is_no_test_and_an_unnamed_test_still_is():
    study = belib.read_study(case("two_references"), reference="R1", test="T")
    assert (interval(study, "AUC"), belib.assess(study).warnings) == ("90.43–106.26", ())
    table = (
        frame("two_references").drop(columns="sequence").replace({"T": "T1", "R2": "T2", "R1": "R"})
    )
    assert codes(belib.assess(belib.read_study(table, test="T1")).warnings) == ["several-tests"]


@pytest.mark.parametrize(
    ("table", "filled", "endpoint", "right"),
    [
        (
            frame("parameter_and_pk", Parameter="Größe", PK="Wert").drop(columns="logPK"),
            {"value": "Wert"},
            "AUC",
            "83.38–100.39",
        ),
        (
            frame("blq_with_limit", time="Zeit", conc="Gehalt"),
            {"concentration": "Gehalt"},
            "AUC0-t",
            "80.55–97.55",
        ),
    ],
)
def test_rows_that_repeat_a_period_are_explained_by_their_values(table, filled, endpoint, right):
    with refused("data") as refusal:
        belib.read_study(table)
    (advice,) = refusal.value.options
    assert interval(belib.read_study(table, columns=advice["columns"] | filled), endpoint) == right


def test_a_file_with_no_usual_name_is_told_of_every_role_at_once():
    names = {"subject": "Proband", "period": "Periode", "treatment": "Mittel"}
    table = frame("strength_differs", **names).drop(columns="sequence")
    with refused("layout", "reference") as refusal:
        belib.read_study(table)
    assert refusal.value.options == ({"columns": dict.fromkeys(names, "COLUMN")},)
    assert interval(belib.read_study(table, columns=names), "AUC") == "83.38–100.39"


def test_elapsed_hours_and_minutes_are_read_and_times_of_day_are_not():
    curve = pd.DataFrame({"subject": 1, "conc": [0, 8, 4, 2]})
    elapsed = curve.assign(time=["0:00", "0:30", "2:00", "26:00:00"])
    assert belib.nca(elapsed).table["AUC0-t"].item() == 2 + 9 + 72
    with refused("data", "times of day"):
        belib.nca(curve.assign(time=["08:00", "08:30", "10:00", "00:00"]))


@pytest.mark.parametrize(
    "name", ["linear-up/log-down", "linear-up, log-down", "Linear Up Log Down"]
)
def test_linear_log_under_its_other_name(name):
    assert belib.nca(case("blq_with_limit"), auc_method=name).method == "linear-log"


def test_each_column_is_shown_with_what_was_made_of_it(tmp_path):
    table = frame("strength_differs").assign(Lab="A", Tlast="24", excluded="")
    table.to_csv(path := tmp_path / "pk.csv", index=False)
    lines = ["Tlast (checks the study); excluded (marks exclusions)", "Strength (may be the dose)"]
    for text in (str(check_file(path, {})), run_report("abe", table, tmp_path).text):
        assert (
            all(line in text for line in lines) and "subject; sequence; period; treatment" in text
        )
    assert belib.read_study(table).summary()["Not used"] == "Lab"


@pytest.mark.parametrize(
    "name", ["adnca_false_flags", "c02_ss_ii12", "sdtm_sample_clock", "subjects_across"]
)
def test_no_column_goes_unmentioned(name):
    study = belib.read_study(case(name), nca={"tau": 12} if "ss_" in name else None)
    assert {*study.uses, *study.mapping.values()} >= set(frame(name))


NAMES = [
    *("Bemerkung", "性别", "Dosis", "Zeit", "X7", "ADY", "Lot", "Typ", "Wert", "Raucher"),
    *("Charge", "Gewicht", "Notiz", "Kod", "v1", "v2", "v3"),
]
LOADED = ["Dose", "Food", "Site", "Flag", "Strength", "Evaluable", "Part", "Interval", "Matrix"]


def harmless(rng, table):
    """Constants, traits of the subject, and functions of the columns in use, under random names."""
    subjects = pd.factorize(table["subject"])[0]
    value = table["conc" if "conc" in table else "Cmax"]

    def trait(*levels, p=None):
        return rng.choice(levels, subjects.max() + 1, p=p)[subjects]

    columns = [
        *(
            trait("m", "w"),
            trait("a", "b", "c"),
            trait(*range(20, 60)),
            trait(*rng.normal(75, 9, 50)),
        ),
        *(trait("nein", "ja", p=[0.85, 0.15]), trait("kg", "", p=[0.92, 0.08])),
        table["treatment"].map({"T": "Generikum", "R": "Original"}),
        table["treatment"].map({"T": 1, "R": 2}),
        table["treatment"].map({"T": 240_113, "R": 881_234}),
        *(
            table["period"] + 1,
            "Tag " + (7 * table["period"]).astype(str),
            (table["period"] + 1) // 2,
        ),
        *(value / 250, np.log(value.where(value > 0)), np.arange(len(table))),
    ]
    if "time" in table:
        columns += [60 * table["time"], np.where(table["time"] == 0, "Y", "")]
    added = dict(zip(rng.permutation(NAMES), columns, strict=False))
    return table.assign(**added, **dict.fromkeys(rng.choice(LOADED, 3, replace=False), "1"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("sequences", "n", "form"),
    [
        (CROSSOVER, 18, metrics),
        (CROSSOVER, 18, samples),
        (FULL, 12, metrics),
        (PARALLEL, 60, metrics),
    ],
)
def test_harmless_columns_change_neither_the_verdict_nor_its_warnings(sequences, n, form, seed):
    """The studies are too small for their variance, so that many are near a limit."""
    rng = np.random.default_rng(seed)
    table = form(rng, doses(rng, sequences, n, ratio=0.95, sd=0.2))
    plain, cluttered = (belib.read_study(own) for own in (table, harmless(rng, table)))
    before, after = belib.assess(plain), belib.assess(cluttered)
    assert (after.headline, after.warnings) == (before.headline, before.warnings)
    assert len(cluttered.unused) >= 17


@pytest.mark.parametrize("marks", [("", "erbrochen"), ("ja", "nein"), ("1", "0")])
def test_a_flag_of_any_name_warns_if_the_verdict_turns_on_its_rows(marks):
    table = frame("a02_complete").astype({"AUC0-t": float, "Cmax": float})
    table.loc[table["treatment"] == "T", ["AUC0-t", "Cmax"]] *= 1.06
    ratios = table.pivot(index="subject", columns="treatment", values="AUC0-t").eval("T / R")
    odd = table["subject"].isin(ratios.nlargest(4).index)
    table["Auswertbar"] = np.where(odd, marks[1], marks[0])
    verdict = belib.assess(belib.read_study(table))
    found = the("possible-flag", verdict.warnings)
    assert verdict and not belib.assess(belib.read_study(table, **found.options[0]))


def test_the_options_that_a_file_needs_come_in_one_refusal():
    table = frame("c03_ss_low_trough").replace({"TRT": {"T": "A", "R": "B"}})
    table.loc[0, "DV"] = "-0.01"
    both = pd.concat([table.assign(ANALYTE="parent"), table.assign(ANALYTE="metabolite")])
    with refused("layout") as refusal:
        belib.read_study(both)
    where, negative, tau, *references = refusal.value.options
    assert {"reference": "B"} in references
    study = belib.read_study(both, **where, nca=negative["nca"] | tau["nca"], reference="B")
    assert study.endpoints[0] == "AUCtau"
