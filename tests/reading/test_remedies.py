"""Advice that works: the owner of a file follows what reading prints, and gets the right study."""

import ast
import re
import shlex
import tempfile
import traceback
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import belib
from belib import errors
from belib.errors import command_line_spelling, option, shown
from belib.publish.parameters import parse_pairs, reading_values
from belib.reading.containers import CONTAINER_ROLES, read_containers
from belib.reading.context import Request
from belib.reading.files.table import FileOptions, read_table
from tests import outside
from tests.reading.files import (
    KEYS,
    ROWS,
    book,
    changed,
    clean,
    csv,
    lettered,
    records,
    sampled,
    widened,
    written,
)
from tests.reports import AWKWARD
from tests.studies import case, made_up

OFFERED = re.compile(r"""-p (\w+) ((?:'[^']*'|"[^"]*")+|[.,](?=[ .])|\S*[^\s.,;:])""")


def follow(path, *steps, given=(), read=belib.read_study):
    """Take each step, which must be on offer. A step is options as the owner would type them.

    The owner fills in COLUMN and ORDER. ``no NAME`` obeys the advice to leave an option out.
    """
    pairs = [tuple(shlex.split(text)) for text in given]
    for step in steps:
        said, words = said_of(path, pairs, read), shlex.split(step)
        offers = [(offered, *shlex.split(text)) for offered, text in OFFERED.findall(said)]
        for name, value in zip(words[::2], words[1::2], strict=True):
            if name == "no":
                assert re.search("(?i)leave (it )?out", said) and value in dict(offers), said
            else:
                own = [re.escape(offer) for offered, offer in offers if offered == name]
                assert any(re.fullmatch(re.sub("COLUMN|ORDER", ".+", x), value) for x in own), said
            pairs = [pair for pair in pairs if pair[0] != (value if name == "no" else name)]
            pairs += [] if name == "no" else [(name, value)]
    return read(path, **reading_values(pairs))


def said_of(path, pairs, read=belib.read_study):
    with command_line_spelling():
        try:
            return " ".join(
                notice.shown() for notice in read(path, **reading_values(pairs)).notices
            )
        except belib.DataError as error:
            return str(error)


class Trouble(NamedTuple):
    """A file, the advice that its owner takes, and the study that the file holds."""

    content: object
    steps: list[str]
    given: tuple[str, ...] = ()
    truth: object = None
    read: object = belib.read_study


def renamed(frame=None, **names):
    return (clean() if frame is None else frame).rename(columns=names)


def logs(frame, log=np.log):
    return frame.assign(AUC=log(frame["AUC"]), Cmax=log(frame["Cmax"]))


def both(column, first, second):
    """The clean study, followed by another that only this column tells apart."""
    other = clean().assign(AUC=clean()["AUC"] * 1.5)
    return pd.concat([clean().assign(**{column: first}), other.assign(**{column: second})])


TABLE = [(*KEYS, "AUC", "Cmax"), *ROWS]
CODED = clean().replace({"TR": "2", "RT": "1"})
NUMBERED = clean().replace({"T": "1", "R": "2", "TR": "12", "RT": "21"})
UNORDERED = clean().drop(columns=["sequence", "period"])
PARALLEL = UNORDERED[::2]
SMALL = clean().assign(AUC=clean()["AUC"] / 400, Cmax=clean()["Cmax"] / 40)
WIDE_SPREAD = clean().assign(AUC=[2.1, 2.5, 9.4, 8.7, 18.2, 16.3, 4.4, 5.1]).drop(columns="Cmax")
REPLICATE = made_up(["TRTR", "RTRT"], 2).round(2)
COHORTS = made_up(["TR", "RT"], 4, groups=2).round(2).sort_values("group", kind="stable")
LARGER = made_up(["TR", "RT"], 4).round(2)
THOUSANDS = clean().round().astype({"AUC": int})
CURVES = sampled()

TROUBLES = {
    "letters": Trouble(lettered(), ["reference B"]),
    "awkward labels": Trouble(
        lettered().drop(columns="sequence").replace({"A": AWKWARD, "B": "it's, 10 mg"}),
        ['reference "it\'s, 10 mg"'],
    ),
    "GRP": Trouble(renamed(sequence="GRP"), ["columns sequence=GRP"]),
    "GRP that is nothing": Trouble(clean().assign(GRP=list("abababba")), ["columns group=null"]),
    "odd subject": Trouble(renamed(subject="Proband"), ["columns subject=Proband"]),
    "the wrong way round": Trouble(
        renamed(subject="Vol"), ["columns subject=Vol"], ("columns Vol=subject",)
    ),
    "two subjects": Trouble(clean().assign(subjid=range(8)), ["columns subject=subject"]),
    "row numbers for subjects": Trouble(
        renamed(UNORDERED, subject="Vol").assign(ID=range(8)),
        ["columns subject=Vol"],
        truth=UNORDERED,
    ),
    "odd treatment": Trouble(
        renamed(PARALLEL, treatment="Mittel"), ["columns treatment=Mittel"], truth=PARALLEL
    ),
    "odd treatment, no period": Trouble(
        renamed(treatment="Mittel").drop(columns="period"), ["columns treatment=Mittel"]
    ),
    "odd order": Trouble(
        renamed(sequence="Order").drop(columns="period"), ["columns sequence=Order"]
    ),
    "odd order, wide": Trouble(
        renamed(widened("period", "{}_P{}"), sequence="Folge"), ["columns sequence=Folge"]
    ),
    "a day that is no order": Trouble(
        UNORDERED.assign(day=list("12121212")), ["columns period=null"], truth=UNORDERED
    ),
    "odd period in a replicate": Trouble(
        renamed(REPLICATE, period="Besuch"), ["columns period=Besuch"], truth=REPLICATE
    ),
    "a period with gaps": Trouble(
        renamed(REPLICATE[:-1].drop([2, 3, 6, 7, 10, 11, 14]), period="Besuch"),
        ["columns period=Besuch"],
        truth=REPLICATE[REPLICATE["period"] < 3],
    ),
    "coded sequences": Trouble(CODED.drop(columns="treatment"), ["sequences 1=RT,2=TR"]),
    "coded, no period": Trouble(CODED.drop(columns="period"), ["sequences 1=RT,2=TR"]),
    "coded, one given": Trouble(
        CODED.drop(columns="period"), ["sequences 1=RT,2=TR"], ("sequences 1=RT",)
    ),
    "coded, and all dropped out": Trouble(
        CODED.drop([3, 7]), ["sequences 1=RT,2=TR"], truth=clean().drop([3, 7])
    ),
    "coded, in an odd column": Trouble(
        renamed(CODED, sequence="Folge"), ["columns sequence=Folge"], ("sequences 1=RT,2=TR",)
    ),
    "first period alone": Trouble(
        clean()[::2], ["columns sequence=null,period=null"], truth=PARALLEL
    ),
    "parallel with idle sequences": Trouble(
        PARALLEL.assign(sequence=list("1112")), ["columns sequence=null"], truth=PARALLEL
    ),
    "thousands": Trouble(changed(THOUSANDS, AUC=(4, "1,240")), ["decimal ."], truth=THOUSANDS),
    "named as logs": Trouble(renamed(logs(clean()), AUC="logAUC", Cmax="logCmax"), ["scale log"]),
    "named as base 10": Trouble(
        renamed(logs(clean(), np.log10), AUC="log10AUC", Cmax="log10Cmax"), ["scale log10"]
    ),
    "look like logs": Trouble(logs(clean()), ["scale log"]),
    "negative logs": Trouble(logs(SMALL), ["scale log"], truth=SMALL),
    "not logs": Trouble(clean(), ["scale raw"], ("scale log",)),
    "small, and not logs": Trouble(WIDE_SPREAD, ["scale raw"], ("scale log",), WIDE_SPREAD),
    "odd metric": Trouble(renamed(Cmax="Spitze"), ["endpoints AUC,Spitze"]),
    "a metric named like a covariate": Trouble(
        renamed(AUC="total").drop(columns="Cmax"),
        ["endpoints total"],
        truth=clean().drop(columns="Cmax"),
    ),
    "analytes": Trouble(both("Analyte", "a, b=c", "d"), ["""where '{"Analyte": "a, b=c"}'"""]),
    "meals": Trouble(both("Meal", "high fat", "none"), ["where 'Meal=high fat'"]),
    "meals, no period": Trouble(
        both("Meal", "fed", "fasted").drop(columns="period"), ["where Meal=fed"]
    ),
    "a flag": Trouble(
        LARGER.assign(odd=["x"] * 2 + [""] * 14), ["""where '{"odd": ""}'"""], truth=LARGER[2:]
    ),
    "cohorts": Trouble(renamed(COHORTS, group="Woche"), ["columns group=Woche"], truth=COHORTS),
    "bare numbers": Trouble(widened("period", "{}{}", NUMBERED), ["wide period", "reference 2"]),
    "not wide": Trouble(clean(), ["no wide"], ("wide period",)),
    "not wide that way": Trouble(widened("treatment", "{}_{}"), ["no wide"], ("wide period",)),
    "no workbook": Trouble(clean(), ["no sheet"], ("sheet PK",)),
    "two sheets": Trouble({"Fasted": TABLE, "Fed": TABLE[:5]}, ["sheet Fasted"]),
    "a code page": Trouble(
        csv(lettered().drop(columns="sequence").replace({"A": "Тест", "B": "R"})).encode("cp1251"),
        ["encoding cp1251"],
    ),
    "no such code page": Trouble(clean(), ["encoding cp1252"], ("encoding ansi-1",)),
    "no such mark": Trouble(clean(), ["decimal ."], ("decimal point",)),
    "no concentrations": Trouble(clean(), ["no nca"], ("nca blq=skip",)),
    "odd concentration": Trouble(
        renamed(CURVES, conc="DrugX"), ["columns concentration=DrugX"], truth=CURVES
    ),
    "an empty column of the usual name": Trouble(
        renamed(subject="Proband").assign(ID=""), ["columns subject=Proband"]
    ),
}


def curves(time, doses=(0,), **more):
    """The clean design, with a curve for each row that is scaled by its AUC."""
    since = np.maximum(np.subtract.outer(time, doses), 0)
    shape = pd.DataFrame({"time": time, "conc": (np.exp(-0.1 * since) - np.exp(-since)).sum(1)})
    frame = clean().merge(shape, how="cross")
    return frame[[*KEYS, "time"]].assign(conc=(frame["conc"] * frame["AUC"]).round(2), **more)


def metrics(frame, start=0, end=np.inf):
    """Plain trapezoids and peaks, between two times."""
    profiles = frame[frame["time"].between(start, end)].groupby(KEYS)
    area = profiles.apply(lambda own: np.trapezoid(own["conc"], own["time"]))
    return pd.DataFrame({"AUC": area, "Cmax": profiles["conc"].max()}).reset_index()


def dosed(frame, times=(0,), washout=0, **more):
    """NONMEM's layout: a row for each dose, and perhaps a clock that runs on into period 2."""
    doses = clean()[KEYS].merge(pd.DataFrame({"time": times}), how="cross")
    frame = pd.concat([frame.assign(EVID=0), doses.assign(EVID=1, **more)])
    return frame.assign(time=frame["time"] + washout * (frame["period"] - 1))


HOURS, DAYS = np.array([0, 0.5, 1, 2, 4, 6, 8, 12, 24]), range(0, 144, 24)
SINGLE, STEADY = curves(HOURS), curves(np.r_[0, 96, 120 + HOURS], DAYS)
LAST_DAY, TWO_DAYS = curves(HOURS, np.negative(DAYS)), curves(np.r_[HOURS, 24 + HOURS[1:]], [0, 24])
LATE = curves(np.array([20, 21, 22, 24, 26, 28]), [19])
METABOLITE = SINGLE.assign(conc=SINGLE["conc"] / 3)
ONE_DOSE, INTERVAL = metrics(SINGLE), metrics(STEADY, 120)
SPOILT = (SINGLE["subject"] == "1") & (SINGLE["time"] == 6)
UNNUMBERED = renamed(SINGLE, period="OCC").drop(columns="sequence")

LOW = SINGLE.assign(conc=SINGLE["conc"] / 1_000)
ACTUAL = SINGLE.assign(time=(SINGLE["time"] * (1.01 + SINGLE.index % 7 / 50)).round(3))
NET = SINGLE.assign(conc=(SINGLE["conc"] * (0.9 + SINGLE.index % 5 / 25)).round(2))
TAIL = SINGLE.assign(conc=SINGLE["conc"].mask(SINGLE["time"].isin([8, 12]), 0))
DOSED = LARGER.assign(Dosis=LARGER["treatment"].map({"T": "40 mg", "R": "20 mg"}))
HALVED = LARGER.assign(**LARGER[["AUC", "Cmax"]].div(1 + (LARGER["treatment"] == "T"), axis=0))

TROUBLES |= {
    "an actual time": Trouble(
        SINGLE.assign(Ist=ACTUAL["time"]),
        ["columns time=Ist,nominal_time=time"],
        truth=metrics(ACTUAL),
    ),
    "another concentration": Trouble(
        SINGLE.assign(Netto=NET["conc"]), ["columns concentration=Netto"], truth=metrics(NET)
    ),
    "two specimens": Trouble(
        pd.concat(
            [
                SINGLE.assign(Probe="blood"),
                METABOLITE.eval("time = time + 0.1").assign(Probe="urine"),
            ]
        ),
        ["where Probe=blood"],
        truth=ONE_DOSE,
    ),
    "occasions of unlike height": Trouble(
        renamed(SINGLE.eval("conc = conc * 5 ** period"), period="OCC").drop(columns="treatment"),
        ["columns period=OCC"],
        truth=metrics(SINGLE.eval("conc = conc * 5 ** period")),
    ),
    "logs of nca's table": Trouble(
        SINGLE,
        ["no scale"],
        ("scale log",),
        SINGLE,
        lambda source, **options: belib.read_study(belib.nca(source), **options),
    ),
    "a late value": Trouble(TAIL, ["end_after_blq 2"], truth=metrics(TAIL, end=6)),
    "another interval": Trouble(dosed(LAST_DAY, SS=1, II=24), ["tau 24"], ("tau 12",), INTERVAL),
    "unequal doses": Trouble(DOSED, ["content T=40,R=20"], truth=HALVED),
    "odd times and values": Trouble(
        renamed(SINGLE, time="Zeit", conc="Gehalt"),
        ["columns time=Zeit,concentration=Gehalt"],
        truth=ONE_DOSE,
    ),
    "odd parameters": Trouble(
        clean().melt(list(KEYS), var_name="Art", value_name="Wert"),
        ["columns parameter=Art,value=Wert"],
    ),
    "no logs of concentrations": Trouble(LOW, ["scale raw"], ("scale log",), metrics(LOW)),
    "troughs": Trouble(STEADY, ["dose_time 120 tau 24"], truth=INTERVAL),
    "troughs, and tau alone": Trouble(STEADY, ["dose_time 120"], ("tau 24",), INTERVAL),
    "troughs, and dose_time alone": Trouble(STEADY, ["tau 24"], ("dose_time 120",), INTERVAL),
    "troughs, read as one dose": Trouble(
        STEADY, ["dose_time 120 tau 24"], ("dose_time 0",), INTERVAL
    ),
    "one dose after all": Trouble(TWO_DAYS, ["dose_time 0"], truth=metrics(TWO_DAYS)),
    "dose rows": Trouble(dosed(STEADY, DAYS, 500), ["tau 24"], truth=INTERVAL),
    "a chosen dose": Trouble(dosed(STEADY, DAYS, 500), ["dose_time 120 tau 24"], truth=INTERVAL),
    "a dose marked as steady": Trouble(dosed(LAST_DAY, SS=1, II=24), ["tau 24"], truth=INTERVAL),
    "the last interval alone": Trouble(LAST_DAY, ["tau 24"], truth=INTERVAL),
    "a baseline": Trouble(
        SINGLE.assign(conc=SINGLE["conc"] + 90), ["baseline mean"], truth=ONE_DOSE
    ),
    "noise about zero": Trouble(
        SINGLE.replace({"conc": {0: -0.1}}), ["negative zero"], (), ONE_DOSE
    ),
    "times of day": Trouble(
        curves(HOURS[:-1]).eval("time = time + 8"), ["dose_time 8"], truth=metrics(SINGLE, end=12)
    ),
    "late sampling": Trouble(
        LATE, ["dose_time 0"], truth=metrics(pd.concat([curves(np.zeros(1)), LATE]))
    ),
    "numbered samples": Trouble(
        renamed(SINGLE, time="Zeit").assign(timepoint=np.tile(range(1, 10), 8)),
        ["columns time=Zeit"],
        truth=ONE_DOSE,
    ),
    "odd time": Trouble(
        renamed(SINGLE, time="Zeit"),
        ["columns concentration=conc,time=Zeit"],
        ("columns concentration=conc",),
        ONE_DOSE,
    ),
    "a dose for each occasion": Trouble(
        dosed(SINGLE, washout=168).pipe(renamed, period="OCC").drop(columns="treatment"),
        ["columns period=OCC"],
        truth=ONE_DOSE,
    ),
    "occasions on one clock": Trouble(
        renamed(SINGLE, period="OCC").drop(columns="treatment"),
        ["columns period=OCC"],
        truth=ONE_DOSE,
    ),
    "occasions, and actual times": Trouble(
        renamed(LATER := SINGLE.eval("time = time * (1 + period / 100)"), period="OCC").drop(
            columns="treatment"
        ),
        ["columns period=OCC"],
        truth=metrics(LATER),
    ),
    "occasions beside treatments": Trouble(UNNUMBERED, ["columns period=OCC"], truth=ONE_DOSE),
    "compartments": Trouble(
        dosed(
            pd.concat([SINGLE.assign(CMT="2"), METABOLITE.assign(CMT="3")]), washout=168, CMT="1"
        ),
        ["where CMT=2"],
        truth=ONE_DOSE,
    ),
    "analytes and specimens": Trouble(
        pd.concat(
            [
                SINGLE.assign(PCSPEC="PLASMA", PARAMCD="A", AVALU="ng/mL"),
                METABOLITE.assign(PCSPEC="PLASMA", PARAMCD="DOSE", AVALU="mg"),
                METABOLITE.assign(PCSPEC="URINE", PARAMCD="A", AVALU="ng/mL"),
            ]
        ),
        ["where PCSPEC=PLASMA,PARAMCD=A"],
        truth=ONE_DOSE,
    ),
    "a flag that doses lack": Trouble(
        dosed(SINGLE.assign(HAEM=np.where(SPOILT, "1", "0")), washout=168),
        ["""where '{"HAEM": ["0", ""]}'"""],
        truth=metrics(SINGLE[~SPOILT]),
    ),
}

CANS = belib.load_example("in_vitro_simulated", as_frame=True).query("container <= 3")
FIRST_STAGES = CANS[CANS["stage"] != "end"]


def containers(source, columns=None, where=None, **asked):
    table = read_table(source, FileOptions(columns, where), CONTAINER_ROLES)
    return read_containers(table, Request(columns or {}, **asked))


def of_containers(content, steps, truth=CANS):
    return Trouble(content, steps, truth=truth, read=containers)


TROUBLES |= {
    "odd container": of_containers(
        renamed(CANS, container="Dose Nr"), ["columns 'container=Dose Nr'"]
    ),
    "odd batch": of_containers(renamed(CANS, batch="Charge"), ["columns batch=Charge"]),
    "odd life stage": of_containers(renamed(CANS, stage="Phase"), ["columns stage=Phase"]),
    "lettered products": of_containers(CANS.replace({"T": "A", "R": "B"}), ["reference B"]),
    "two test products": of_containers(
        pd.concat([CANS.replace("T", "T1"), CANS[CANS["product"] == "T"].assign(product="T2")]),
        ["test T1"],
    ),
    "a stage that one product lacks": of_containers(
        renamed(CANS.query("product == 'T' or stage != 'end'"), stage="Life stage"),
        ["""where '{"stage": ["beginning", "middle"]}'"""],
        FIRST_STAGES,
    ),
    "logs of containers": of_containers(CANS.assign(dose=np.log(CANS["dose"])), ["scale log"]),
}


def contents(found):
    """What was read, with only the observed area and the peak of any curves."""
    if not isinstance(found, belib.Study):
        return found.logs.round(8).to_dict("split")
    if found.profiles is not None:
        found = replace(found, endpoints=(found.endpoints[0], "Cmax"))
    return records(found), list(found.data.get("group", []))


@cache
def settled(name):
    """Follow the advice on one file, check the outcome, and say which lines gave any advice."""
    trouble, places, spell = TROUBLES[name], set(), errors.json.dumps

    def recording(*arguments, **keywords):
        stack = traceback.walk_stack(None)
        places.update((frame.f_code.co_filename, line) for frame, line in stack)
        return spell(*arguments, **keywords)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(errors.json, "dumps", recording),
    ):
        if isinstance(content := trouble.content, dict):
            path = book(Path(folder), **content)
        else:
            path = written(Path(folder), csv(content) if hasattr(content, "to_csv") else content)
        found = follow(path, *trouble.steps, given=trouble.given, read=trouble.read)
    truth = trouble.read(clean() if trouble.truth is None else trouble.truth)
    assert contents(found) == contents(truth)
    return places


@pytest.mark.parametrize("name", TROUBLES)
def test_following_the_advice_gives_the_right_study(name):
    assert settled(name)


SPELLERS = {"option", "naming", "reading.naming", "ask_for_sequences", "_either_log", "rules.spell"}
# These show the form of an option that was mistyped, with no claim about the file.
EXAMPLES = re.compile("must be a mapping|two roles|must list columns|each product once|REASON")


def advice_in(path):
    """The lines of each statement that spells an option."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Raise | ast.Return | ast.Assign | ast.AugAssign | ast.Expr):
            calls = (call.func for call in ast.walk(node) if isinstance(call, ast.Call))
            called = set(map(ast.unparse, calls))
            if called & SPELLERS and not EXAMPLES.search(ast.unparse(node)):
                yield range(node.lineno, node.end_lineno + 1)


def test_every_piece_of_advice_is_tried_above():
    places, package = set().union(*map(settled, TROUBLES)), Path(belib.__file__).parent
    paths = [*package.glob("reading/**/*.py"), package / "methods" / "nca" / "flags.py"]
    advice = [(path, lines) for path in paths for lines in advice_in(path)]
    assert len(advice) > 40
    assert not [
        f"{path.name}:{lines[0]}"
        for path, lines in advice
        if not any((str(path), line) in places for line in lines)
    ]


def test_no_advice_is_to_drop_a_stage_or_a_time():
    for name in ("two_stage", "dose_column"):
        assert "where" not in said_of(case(name), [])


def test_no_one_scale_is_advised_for_endpoints_on_two(tmp_path):
    for name in ("Cmax", "lnCmax"):
        frame = renamed(clean().assign(Cmax=np.log(clean()["Cmax"])), Cmax=name)
        said = said_of(written(tmp_path, csv(frame)), [])
        assert "one scale" in said and set(OFFERED.findall(said)) <= {("scale", "raw")}


@pytest.mark.parametrize(
    ("name", "step", "endpoint", "published"),
    [
        ("NCAResult4BE", "columns sequence=GRP", "AUClast", (95.41, 88.94, 102.34)),
        ("sasLM_BEdata_groups", "columns group=ADM", "CMAX", (101.51, 91.16, 113.03)),
    ],
)
def test_public_files_are_read_by_following_the_advice(name, step, endpoint, published):
    result = belib.average_be(follow(outside.folder() / "real" / f"{name}.csv", step), endpoint)
    assert [100 * x for x in (result.ratio, *result.ci)] == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(
    "value",
    [{"a": "b", "c": None}, {"a b": "it's"}, {"a": "null"}, {"a": ""}, {"a": ["b"]}, {"-a": "b,c"}],
)
def test_pairs_come_back_as_they_were_spelt(value):
    with command_line_spelling():
        _, name, text = shlex.split(shown(option("where", value)))
    assert parse_pairs([(name, text)], {"where": None}) == {"where": value}
