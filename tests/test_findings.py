"""A finding is text that knows its meaning, and spells its advice only when it is shown."""

import copy
import json
import pickle
from dataclasses import replace

import pytest

import belib
from belib.errors import command_line_spelling, option
from belib.findings import warning
from tests.curves import metrics


def withheld():
    rows = metrics(["AUC", "Cmax"])
    rows.loc[1, ["AUC", "Cmax"]] = 0.0
    return rows, belib.assess(belib.read_study(rows))


def test_a_reason_has_its_code_its_endpoints_and_a_remedy_that_works():
    rows, verdict = withheld()
    (reason,) = verdict.reasons
    assert (reason.code, reason.severity) == ("no-drug", "objection")
    assert (reason.endpoints, reason.options) == (
        ("AUC", "Cmax"),
        ({"exclude": {"1/2": "REASON"}},),
    )
    exclude = dict.fromkeys(reason.options[0]["exclude"], "vomited")
    assert belib.assess(belib.read_study(rows, exclude=exclude)).status == "shown"
    assert verdict.to_dict()["codes"]["reasons"] == ["no-drug"]


def test_a_verdict_does_not_depend_on_how_it_was_called():
    _, in_python = withheld()
    with command_line_spelling():
        _, in_command = withheld()
        assert "-p exclude 1/2=REASON" in in_python.to_dict()["remedies"][0]
    assert in_command.remedies == in_python.remedies
    assert "exclude={'1/2': 'REASON'}" in in_command.remedies[0]


def test_a_finding_is_still_text_and_survives_a_copy():
    (reason,) = withheld()[1].reasons
    assert json.loads(json.dumps([reason])) == [str(reason)]
    for same in (pickle.loads(pickle.dumps(reason)), copy.deepcopy(reason)):
        assert (same, same.code, same.options) == (reason, reason.code, reason.options)


def test_a_refusal_survives_a_copy():
    with pytest.raises(belib.DataError) as refused:
        belib.power(cv=0.3, n=24, alpha=2)
    same = pickle.loads(pickle.dumps(refused.value))
    assert (str(same), same.code, same.options) == (
        str(refused.value),
        "option",
        ({"alpha": 0.05},),
    )


@pytest.mark.parametrize("name", ["\ufdd0x\ufdd1", "\ufdd0[1, 2]\ufdd1", "\ufdd1\ufdd0", "{0} %s"])
def test_a_users_text_does_not_disturb_the_advice(name):
    found = warning("any", f"The column {name} varies. Give {option('where', {name: 1})}.")
    assert found.options == ({"where": {name: 1}},)
    assert found == f"The column {name} varies. Give where={ {name: 1}!r}."


def test_a_notice_points_to_its_rows():
    rows = metrics(["AUC", "Cmax"])
    rows.loc[[4, 9], "AUC"] = 9999.0
    found = {notice.code: notice for notice in belib.read_study(rows).warnings}
    assert found["all-nines"].rows == (5, 10)


def test_a_study_that_a_program_made_itself_is_judged_alike():
    read = belib.read_study(metrics(["AUC0-t", "AUC0-inf", "Cmax"]))
    made = belib.Study(data=read.data, endpoints=read.endpoints, notices=("Mine.",))
    assert made.meaning == read.meaning
    assert belib.assess(made).warnings == ("Mine.",)
    renamed = replace(read, data=read.data.rename(columns={"Cmax": "Peak"}), endpoints=("Peak",))
    assert renamed.meaning["Peak"].metric == "cmax"
