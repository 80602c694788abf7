"""Run a chapter as a user would, and read what it wrote."""

import json
import re
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

from belib.app.cli import main

# Text that is markup in HTML, Markdown, MyST, MathJax, Matplotlib or a spreadsheet.
AWKWARD = r"""=<i>x</i> *y* {doc}`z` $\frac$ "q" [a](b)"""

_RAW_MARKUP = re.compile(
    r"\{\w[\w:]*(:[^}]*)?\}|\*\*|```|:::|\$|\\[a-zA-Z]+|&\w+;|\b(nan|None(?! of)|inf)\b(?<!-inf)"
)


class _Visible(HTMLParser):
    """The words of a page, without its code and mathematics."""

    def __init__(self):
        super().__init__()
        self.words, self.tags, self._hidden = [], set(), None
        self.verdict = []

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "section":
            self.verdict.append(len(self.words))
        if not self._hidden and tag in ("head", "details", "math"):
            self._hidden = tag
        if tag in ("p", "li", "td", "th", "h1", "h2", "h3", "caption", "figcaption", "footer"):
            self.words.append(" ")

    def handle_endtag(self, tag):
        if tag == "section":
            self.verdict.append(len(self.words))
        if tag == self._hidden:
            self._hidden = None

    def handle_data(self, data):
        if not self._hidden:
            self.words.append(data)


@dataclass(frozen=True)
class Report:
    """The visible ``text`` of a report, its HTML ``tags``, and ``results.json`` as ``record``.

    ``verdict`` is the text of the boxes that open it.
    """

    folder: Path
    text: str
    tags: set
    record: dict
    verdict: str

    @property
    def results(self):
        return self.record["results"]


def read_report(folder):
    page = _Visible()
    page.feed((folder / "report.html").read_text(encoding="utf-8"))
    record = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    text, verdict = (
        " ".join("".join(words).split()) for words in (page.words, page.words[slice(*page.verdict)])
    )
    return Report(folder, text, page.tags, record, verdict)


def run_report(chapter, data, folder, **parameters):
    """Run a chapter on a path, a data frame or None, and check what every report must satisfy."""
    if hasattr(data, "to_csv"):
        data.to_csv(folder / "study.csv", index=False)
        data = folder / "study.csv"
    arguments = ["run", chapter, "--out", str(folder / "out")]
    if data is not None:
        arguments += ["--data", str(data)]
    for name, value in parameters.items():
        arguments += ["-p", name, value if isinstance(value, str) else json.dumps(value)]
    assert main(arguments) == 0

    report = read_report(folder / "out")
    without_parameters = re.sub(r"Provenance Table .*? Versions python", "", report.text)
    raw = _RAW_MARKUP.search(without_parameters.replace(AWKWARD, ""))
    assert not raw, raw.string[max(raw.start() - 80, 0) : raw.end() + 80]
    assert "i" not in report.tags, "a user's text became markup"
    assert report.verdict
    assert str(folder) not in (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert all({"analysis", "endpoint", "method"} <= set(result) for result in report.results)
    return report
