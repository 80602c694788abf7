"""Layouts, endpoints and scales."""

import re

import numpy as np
import pandas as pd
import pytest

import belib
from belib import checks
from belib.reading.files import text as limits
from belib.resources import DATA, ROOT
from tests.found import codes, the
from tests.reading.files import (
    KEYS,
    ROWS,
    changed,
    clean,
    lettered,
    notices,
    records,
    refusal,
    refused_with,
    widened,
)
from tests.studies import made_up

ADPP = clean().melt(KEYS, var_name="PARAMCD", value_name="AVAL")
LOGS = clean().assign(AUC=np.log(clean()["AUC"]), Cmax=np.log(clean()["Cmax"]))
NUMBERED = clean().replace({"T": "1", "R": "2", "TR": "12", "RT": "21"})

SAME = {
    **{name: (widened("treatment", name), {}) for name in ("{}_{}", "{}{}", "{1} {0}", "{} ({})")},
    **{name: (widened("period", name), {}) for name in ("{}_P{}", "{}.{}", "Period {1} {0}")},
    "wide by letters": (widened("treatment", "{}_{}", lettered()), {"reference": "B"}),
    "wide by numbers": (
        widened("treatment", "{}{}", NUMBERED),
        {"reference": 2, "wide": "treatment"},
    ),
    "wide with treatments": (
        widened("period", "{}{}")
        .drop(columns="sequence")
        .assign(Trt1=list("TRTR"), Trt2=list("RTRT")),
        {},
    ),
    "wide with computed columns": (widened("treatment", "{}_{}").assign(AUC_D=-1.5), {}),
    "pivoted frame": (
        clean().pivot(index=KEYS[:2], columns="treatment", values=["AUC", "Cmax"]),
        {},
    ),
    "wide with a difference and a ratio": (
        widened("treatment", "{}_{}").assign(**{"AUC T-R": -1.5, "AUC T/R": 0.9}),
        {},
    ),
    "by parameter": (pd.concat([ADPP, ADPP[:8].assign(PARAMCD="TMAX", AVAL="early")]), {}),
    "natural logs": (LOGS, {"scale": "log"}),
    "base-10 logs": (
        clean().assign(AUC=np.log10(clean()["AUC"]), Cmax=np.log10(clean()["Cmax"])),
        {"scale": "log10"},
    ),
    "logs beside raw values": (clean().assign(lnAUC=LOGS["AUC"], lnCmax=LOGS["Cmax"]), {}),
    "the logs of the two": (clean().assign(LAUC=LOGS["AUC"], LCMAX=LOGS["Cmax"]), {"scale": "ln"}),
}


@pytest.mark.parametrize(("frame", "options"), SAME.values(), ids=SAME)
def test_gives_the_clean_study(frame, options):
    assert records(belib.read_study(frame, **options)) == ROWS


REFUSED = {
    "negative": (changed(AUC=(2, -0.4)), {}, "data", "'AUC' is negative in row 3.*Correct it.$"),
    "a negative logarithm": (changed(LOGS, AUC=(2, -0.4)), {}, "data", {"scale": "log"}),
    "Tmax alone": (clean().assign(Tmax=1.5), {"endpoints": "Tmax"}, "option", "no log ratio"),
    "text": (changed(Cmax=(2, "30.2*")), {}, "data", "row 3, where a number is needed"),
    "infinite": (changed(Cmax=(2, np.inf)), {}, "data", "row 3"),
    "named as logs": (
        LOGS[[*KEYS, "AUC"]].rename(columns={"AUC": "logPK"}),
        {},
        "data",
        {"scale": "log"},
    ),
    "the wrong base": (
        LOGS.rename(columns={"AUC": "lnAUC"}),
        {"scale": "log10"},
        "data",
        {"scale": "log"},
    ),
    "not logs": (clean(), {"scale": "log"}, "data", {"scale": "raw"}),
    "no endpoint": (
        clean()[KEYS].assign(Tmax=clean()["AUC"]),
        {},
        "layout",
        {"endpoints": "COLUMN"},
    ),
    "no values": (clean().assign(AUC=None, Cmax=None), {}, "too-few", "no values"),
    "an absent endpoint": (clean(), {"endpoints": "Cmin"}, "conflict", "'Cmin' is not in the data"),
    "1 and 2": (
        widened("period", "{}{}", NUMBERED),
        {"reference": 2},
        "layout",
        {"wide": "period"},
    ),
    "periods with no order": (
        widened("period", "{}_P{}").drop(columns="sequence"),
        {},
        "layout",
        "sequence",
    ),
    "a parameter twice": (pd.concat([ADPP, ADPP[:1]]), {}, "data", "'AUC', in rows 1 and 17"),
    "two units": (ADPP.assign(AVALU=["h*ug/mL", *["h*ng/mL"] * 15]), {}, "data", "row 1.*one unit"),
    "two units, wide": (
        widened("treatment", "{}_{} (ng/mL)").rename(columns={"Cmax_T (ng/mL)": "Cmax_T (mg/L)"}),
        {},
        "data",
        "one unit",
    ),
    "nca of metrics": (clean(), {"nca": {"blq": "skip"}}, "conflict", {"nca": {"blq": "skip"}}),
}


@pytest.mark.parametrize(("frame", "options", "code", "fact"), REFUSED.values(), ids=REFUSED)
def test_is_refused(frame, options, code, fact):
    with refused_with(code, fact):
        belib.read_study(frame, **options)


def test_a_wide_replicate_numbers_each_products_doses():
    frame = pd.DataFrame(
        [["1", "TRTR", 11, 12, 21, 22], ["2", "RTRT", 31, 32, 41, 42]],
        columns=["subject", "sequence", "AUC_T1", "AUC_T2", "AUC_R1", "AUC_R2"],
    )
    assert [row[-1] for row in records(belib.read_study(frame))] == [11, 21, 12, 22, 41, 31, 42, 32]


def test_a_wide_table_with_one_value_a_subject_is_parallel():
    frame = pd.DataFrame({"id": range(4), "T": [41.5, 52.5, None, None], "R": [None, None, 4.5, 6]})
    assert belib.read_study(frame).design.kind == "parallel"


PHOENIX = "Rsq Lambda_z HL_Lambda_z Tmax Cmax Cmax_D AUClast AUCall AUCINF_obs AUCINF_D_obs"
CHOICES = [
    (f"{PHOENIX} AUC_%Extrap_obs AUCINF_pred Weight", None, "Cmax AUClast AUCINF_obs"),
    ("CMAX TMAX AUCLST AUCIFO AUCPEO LAMZHL", None, "CMAX AUCLST AUCIFO"),
    ("AUCT AUCI CMAX KE THALF", None, "AUCT AUCI CMAX"),
    ("AUC0-72 AUC(0-∞) AUC_%", None, "AUC0-72 AUC(0-∞)"),
    ("age Exposure", None, "Exposure"),
    ("PK Exposure", None, "PK"),
    (PHOENIX, ["auc0-t", "CMAX"], "AUClast Cmax"),
    (PHOENIX, "Tmax, Cmax", "Cmax"),
    ("AUCT CMAX", "AUC, Cmax", "AUCT CMAX"),
]


@pytest.mark.parametrize(("names", "wanted", "expected"), CHOICES)
def test_the_choice_of_endpoints(names, wanted, expected):
    frame = clean()[KEYS].assign(**dict.fromkeys(names.split(), clean()["AUC"]))
    assert belib.read_study(frame, endpoints=wanted).endpoints == tuple(expected.split())


def test_an_endpoint_that_could_be_two_is_refused():
    frame = clean().rename(columns={"AUC": "AUCT", "Cmax": "AUCI"})
    assert "could be 'AUCT' and 'AUCI'" in refusal("conflict", frame, endpoints="AUC")


def test_a_bad_value_in_an_unused_column_stops_nothing():
    study = belib.read_study(changed(Cmax=(0, "BLQ")), endpoints="AUC")
    assert list(study.data["Cmax"][:2]) == ["BLQ", "44.7"]


def test_the_files_own_exclusions_are_applied_and_listed():
    frame = changed(AUC=(0, 0)).assign(Excluded=["vomited", *["N"] * 7])
    study = belib.read_study(frame.assign(**{"Cmax excluded": [*[""] * 7, "haemolysed"]}))
    assert study.exclusions == (("1", "vomited", 1, None), ("4", "haemolysed", 2, "Cmax"))
    assert [len(study.analysis_set(name).data) for name in study.endpoints] == [7, 6]


@pytest.mark.parametrize(
    ("frame", "code", "fact"),
    [
        (changed(AUC=(0, 412600)), "far-values", "'AUC' in rows 1 and 2"),
        (
            clean().assign(AUC=clean()["AUC"] * np.where(clean()["treatment"] == "T", 1e3, 1)),
            "gross-difference",
            "'AUC'",
        ),
        (changed(Cmax=(5, 999)), "all-nines", "row 6"),
        (
            clean().rename(columns={"Cmax": "Highest"}),
            "passed-over",
            "'Highest'",
        ),
        (
            widened("treatment", "{}_{}").rename(columns={"Cmax_T": "Cmax_Tst"}),
            "stray-columns",
            "'Cmax_R'",
        ),
        (changed(subject=(0, "01")), "ids-alike", "'01'"),
        (clean().assign(PKFL=list("YYYYYYNN")), "possible-flag", "where={'PKFL': 'Y'}"),
        (clean().assign(Dose=[10, 20] * 4), "possible-dose", "'Dose'"),
        (clean().replace({"subject": {"4": "Mittelwert"}}), "odd-id", "'Mittelwert'"),
    ],
)
def test_suspicious_data_get_a_notice(frame, code, fact):
    assert fact in the(code, notices(frame))


def test_each_endpoint_that_looks_like_logarithms_gets_a_notice():
    assert codes(notices(LOGS)) == ["looks-logged"] * 2


def test_ordinary_data_get_none():
    assert belib.read_study(clean()).notices == ()


TEMPLATES = {
    "long": "2x2",
    "wide_by_treatment": "2x2",
    "wide_by_period": "2x2",
    "by_parameter": "2x2",
    "concentrations": "2x2",
    "studies": "2x2",
    "replicate": "full-replicate",
    "parallel": "parallel",
    "populations": "parallel",
    "paired": "paired",
}
MANUAL = (ROOT / "docs" / "data.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted((DATA / "templates").iterdir()), ids=lambda path: path.stem)
def test_each_template_is_labelled_documented_and_read(path):
    assert path.read_text().startswith("# Made-up numbers")
    assert f"templates/{path.name}" in MANUAL
    study = belib.read_study(path, reference="Western" if path.stem == "populations" else None)
    assert study.design.kind == TEMPLATES[path.stem]


@pytest.mark.parametrize("name", ["wide_by_treatment", "wide_by_period", "by_parameter"])
def test_the_templates_of_one_study_agree(name):
    long, other = (belib.read_study(DATA / "templates" / f"{n}.csv").data for n in ("long", name))
    pd.testing.assert_frame_equal(
        *(data.sort_values(KEYS).reset_index(drop=True) for data in (long, other))
    )


def test_the_manual_states_each_limit():
    stated = re.findall(r"\| ([\d,]+)(?: MB)? \|", MANUAL[MANUAL.index("## Limits") :])
    constants = vars(limits) | vars(checks)
    assert stated == [f"{v:,}" for name, v in constants.items() if name.startswith("MAX_")]


TIMED = clean().assign(Tmax=["0,5", "1,5", "2", "1", "0,5", "3", "1", "2"])


@pytest.mark.parametrize(
    "frame",
    [
        TIMED,
        TIMED.melt(KEYS, var_name="PARAMCD", value_name="AVAL"),
        TIMED.pivot(index=KEYS[:2], columns="period", values=["AUC", "Cmax", "Tmax"]),
    ],
)
def test_tmax_is_kept_in_every_layout_but_is_no_endpoint(frame):
    study = belib.read_study(frame, endpoints=["AUC", "Cmax", "tmax"], exclude={"4": "vomited"})
    assert study.endpoints == ("AUC", "Cmax") and study.warnings == () and study.unused == ()
    assert list(pd.to_numeric(study.data[study.tmax]).dropna()) == [0.5, 1.5, 2, 1, 0.5, 3]


@pytest.mark.parametrize("step", [1, 2, 7])
def test_a_row_counter_of_any_name_is_no_endpoint(step):
    frame = made_up(["TR", "RT"], 4).drop(columns="Cmax").rename(columns={"AUC": "Var"})
    assert belib.read_study(frame.assign(Zeile=1 + step * frame.index)).endpoints == ("Var",)
