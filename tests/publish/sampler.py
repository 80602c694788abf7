"""A chapter for tests, whose analysis shows one of everything that a report can hold."""

from dataclasses import dataclass
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from belib.publish.catalogue import Chapter, Parameter

PARAMETERS = {
    "data": Parameter(None, "your study file"),
    "reference": Parameter(None, "the file's name for the reference"),
    "reading": Parameter({}, "further options of read_study"),
    "pilot": Parameter(None, "a second file"),
    "alpha": Parameter(0.05, "the level"),
}

METHOD = r"""### Method

The ratio is $e^{\hat\delta}$, with $\sigma^2_{WR} \le 0.294$ {cite:p}`tyrer1970`, by {eq}`eq-one`:

$$
\begin{aligned}
t &= \frac{\bar{y}_T - \bar{y}_R}{\sqrt{s^2 / n}} \\
\mathrm{CV} &= \left(e^{s^2} - 1\right)^{1/2} \ln(1.25) \pm \sum_{i=1}^{n} |x_i|
\end{aligned}
$$ (eq-one)

- a **bold** point, with `code`
- another, of 90%

| Symbol | Meaning |
|---|---|
| $\theta_0$ | the *true* ratio |

:::{warning}
Take care.
:::
"""

CELLS = [
    """import sys
import numpy as np, pandas as pd
import belib
from belib import page
from belib.agencies import ICH
from belib.findings import warning
from belib.publish.write import note_reading
from belib.verdict.driver import claim_on, decide
study = page.open_study("abe", data, reference=reference, **reading)
if pilot:
    note_reading(belib.read_study(pilot), heading="The pilot")
print("a library's warning", file=sys.stderr)
results = [
    [belib.average_be(study, e, test=study.labels[code], alpha=alpha) for e in study.endpoints]
    for code in study.tests
]
words = {"subject": "Sameness", "rule": "the rule", "findings": [warning("shared", "Shared.")]}
page.conclude([decide(claim_on(study, own, ICH, belib.average_be, **words)) for own in results])""",
    "### Ratios",
    """page.show(page.compare(results[0], caption="The ratios"))
page.figure(belib.plot(results[0]), caption="Intervals", alt="Bars")""",
    "### Appendix: subjects",
    """each = study.data.set_index("subject")[["period", "AUC"]]
page.table(each, {"AUC": ".1f"}, caption="Each subject")""",
    METHOD,
    """wide = pd.DataFrame(np.arange(72).reshape(3, 24) * 1234.5678)
wide.columns = pd.MultiIndex.from_product([["Test", "Reference"], np.arange(12) / 2])
page.table(wide, ".2f", caption="A wide table")""",
]


@dataclass(frozen=True)
class Sampler(Chapter):
    file: Path = Path()

    @property
    def path(self):
        return self.file


def sampler(folder, cells=CELLS):
    """The chapter, with these cells below its parameters. One that begins with # is Markdown."""
    made = [(new_markdown_cell if text[0] == "#" else new_code_cell)(text) for text in cells]
    defaults = "\n".join(f"{name} = {entry.default!r}" for name, entry in PARAMETERS.items())
    parameters = new_code_cell(defaults, metadata={"tags": ["parameters"]})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    lesson = new_markdown_cell("# A sampler\n\nThe lesson.")
    notebook = new_notebook(cells=[lesson, parameters, *made], metadata={"kernelspec": kernel})
    nbformat.write(notebook, folder / "source.ipynb")
    return Sampler("sampler", "A sampler", PARAMETERS, "anything", [], file=folder / "source.ipynb")


# What ``results.json`` would hold of a run without a file.
RECORD = {
    "chapter": "sampler",
    "created": "2026-01-01T00:00:00+00:00",
    "input": {"name": None, "sha256": None},
    "other_inputs": [],
    "parameters": {},
    "versions": {"python": "3"},
}
