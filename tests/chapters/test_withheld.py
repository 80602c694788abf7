"""Too few subjects leave every result a pass by its numbers. No table or figure may say so."""

import re

import pandas as pd
import pytest
from matplotlib.text import Text

from belib import page
from tests.reports import run_report
from tests.studies import made_up

CROSSOVER = made_up(["TR", "RT"], 5, sd=0.02, seed=1)
REPLICATE = made_up(["TRTR", "RTRT"], 5, sd=0.02, seed=1)
SMALL = {
    "history": CROSSOVER,
    "abe": CROSSOVER,
    "sequential": CROSSOVER,
    "replicate": REPLICATE,
    "ibe": REPLICATE,
    # Subjects who barely differ, or ten could not pass the population criterion.
    "pbe": CROSSOVER.assign(AUC=CROSSOVER["AUC"] ** 0.1, Cmax=CROSSOVER["Cmax"] ** 0.1),
    "scaled": REPLICATE,
    "generics": pd.concat(
        made_up(["TR", "RT"], 5, sd=0.02, seed=seed).assign(study=name)
        for seed, name in enumerate("AB")
    ),
}


@pytest.mark.parametrize("chapter", SMALL)
def test_no_table_or_figure_gives_a_pass(chapter, tmp_path, monkeypatch):
    drawn, finish = [], page.figure

    def figure(axes, **texts):
        whole = (axes[0] if isinstance(axes, list) else axes).figure
        drawn.extend(text.get_text() for text in whole.findobj(Text))
        return finish(axes, **texts)

    monkeypatch.setattr(page, "figure", figure)
    report = run_report(chapter, SMALL[chapter], tmp_path)
    assert {verdict["status"] for verdict in report.record["verdicts"]} == {"withheld"}
    assert all("few-subjects" in v["codes"]["reasons"] for v in report.record["verdicts"])
    html = (report.folder / "report.html").read_text(encoding="utf-8")
    shown = " ".join(drawn + re.findall(r"<td[^>]*>([^<]*)", html))
    assert "withheld" in shown
    assert not re.search(r"\bpasses\b|(?<!to )\bpass\b|✓", shown)
    assert any(result.get("passed") for result in report.results), "the record keeps its numbers"
