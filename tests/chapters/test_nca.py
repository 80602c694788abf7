import numpy as np
import pandas as pd
import pytest

import belib
from tests.found import the
from tests.reports import AWKWARD, run_report
from tests.studies import case


def test_a_report_on_profiles_that_need_no_second_treatment(tmp_path):
    time = np.array([0, 1, 2, 4, 6, 8.0])
    curves = {AWKWARD: [0, 10, 8, 4, 2, 1], "b": [0, 9, 8, 8, 8, 8], "c": ["BLQ"] * 6}
    frame = pd.concat(
        pd.DataFrame({"subject": name, "treatment": AWKWARD, "time": time, "conc": curve})
        for name, curve in curves.items()
    )
    report = run_report("nca", frame, tmp_path, partial_areas=[[0, 2]])
    (result,) = report.results
    assert [row["AUC0-t"] for row in result["table"]] == pytest.approx([35, 61, 0])
    assert result["table"][0]["AUC0-2"] == 14
    notices = belib.nca(frame, partial_areas=[[0, 2]]).notices
    no_drug = the("no-drug", notices)
    assert "subject c" in no_drug and no_drug.shown() in report.verdict
    assert the("no-terminal-phase", notices).shown() in report.text
    assert "ng/mL" not in report.text
    assert "simulated" not in report.text


def test_a_report_on_a_steady_state(tmp_path):
    options = {"dose_time": 120, "tau": 24, "exclude": {"2": "missed a dose"}}
    report = run_report("nca", case("multiple_dose"), tmp_path, **options)
    assert report.results[0]["metrics"] == ["AUCtau", "Cmax", "Ctau"]
    for words in ("The troughs", "the 11 subjects", "missed a dose", "Fluctuation"):
        assert words in report.text
    assert "Warning" not in report.verdict
