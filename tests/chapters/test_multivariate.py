import re

from belib.methods.bayes import NOT_A_VERDICT
from tests.methods.bayes.studies import frame
from tests.reports import AWKWARD, run_report


def test_a_passing_study_whose_subjects_form_two_clusters(tmp_path):
    names = ["AUC", AWKWARD, "Peak"]
    table = frame(36, endpoints=names, sd_within=0.1, sd_between=0.05, delta=0, apart=1.3)
    table = table.drop(columns="sequence", index=1).replace({"treatment": {"T": AWKWARD}})
    table["subject"] = table["subject"].astype(str).replace("1", AWKWARD + "1")
    reading = {"endpoints": names, "test": AWKWARD, "reference": "R"}
    report = run_report("multivariate", table, tmp_path, **reading, method="mixture", draws=400)

    assert "Bioequivalence is shown" in report.verdict
    assert "With mixture subject effects" in report.verdict
    assert NOT_A_VERDICT in report.verdict
    assert "DIC prefers the mixture, and so does LPML" in report.text
    own = re.sub("Requirements .* How the data were read", "", report.text)
    assert not any(figure in own for figure in ("0.0933", "269", "Cmax"))
    joint = report.results[:2]
    assert [result["method"] for result in joint] == ["mixture", "normal"]
    assert all(result["iut_passed"] and result["n"] == 36 for result in joint)
