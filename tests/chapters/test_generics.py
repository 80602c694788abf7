import pandas as pd

import belib
from belib.page.inputs import open_files, sources_by_endpoint
from belib.resources import DATA
from tests.found import refused
from tests.methods.bayes import studies
from tests.reports import AWKWARD, run_report

PUBLISHED = {"name": "printed", "ratio": 1.01, "ci": [0.97, 1.052], "n": 24}


def gather_studies(data, second, summaries, options):
    return sources_by_endpoint(open_files(data, second, summaries, options, {}), summaries)


def test_a_file_beside_a_published_study_in_which_every_pair_passes(tmp_path):
    scenario = belib.Scenario(n=24, design="2x2", var_wr=0.008, var_br=0.1)
    frame = pd.concat(
        scenario.draw(rng=seed).data.assign(study=name) for seed, name in enumerate([AWKWARD, "X"])
    ).rename(columns={"AUC": AWKWARD})
    report = run_report("generics", frame, tmp_path, endpoints=[AWKWARD], summaries=[PUBLISHED])
    (result,) = report.results
    assert [pair["passed"] for pair in result["pairs"]] == [True] * 3
    assert "Equivalence of all 3 generics to each other is shown" in report.verdict
    assert "in 3 of 3 comparisons, and uses the restriction in 1" in report.text
    assert not any(word in report.text for word in ("84.93", "A / E", "simulated"))


def test_two_files_and_summaries_are_gathered_by_endpoint(tmp_path):
    frame = pd.read_csv(DATA / "generics_simulated.csv")
    for name in "AE":
        frame[frame["study"] == name].drop(columns="study").to_csv(tmp_path / f"{name}.csv")
    first, second = str(tmp_path / "A.csv"), str(tmp_path / "E.csv")
    gathered = gather_studies(first, second, [PUBLISHED | {"endpoint": "Cmax"}], {})
    assert {endpoint: [s.name for s in studies] for endpoint, studies in gathered.items()} == {
        "AUC": ["A.csv", "E.csv"],
        "Cmax": ["A.csv", "E.csv", "printed"],
    }
    frame.query("study == 'B'").drop(columns="Cmax").to_csv(tmp_path / "B.csv")
    for arguments, code, message in [
        ((first, None, [PUBLISHED]), "option", "AUC or Cmax"),
        ((first, None, [PUBLISHED | {"endpoint": "AUC"}]), "too-few", "Cmax"),
        ((None, second, None), "conflict", "--data"),
        ((first, str(tmp_path / "B.csv"), None), "data", r"B\.csv"),
    ]:
        with refused(code, message):
            gather_studies(*arguments, {})


def test_an_exclusion_belongs_to_one_file(tmp_path):
    for seed, name in enumerate("AB"):
        studies.frame(seed=seed).to_csv(tmp_path / f"{name}.csv", index=False)
    files = str(tmp_path / "A.csv"), str(tmp_path / "B.csv")
    both = open_files(*files, None, {"exclude": {"1": "vomited"}}, {"exclude": {"2": "left"}})
    assert [{entry.subject for entry in study.exclusions} for study in both] == [{"1"}, {"2"}]
