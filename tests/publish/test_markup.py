import re

import pytest

from belib.publish.blocks import Prose
from belib.publish.catalogue import chapters
from belib.publish.document import Executed, describe
from belib.publish.formats import markup, render
from belib.publish.formats.markup import linear
from belib.publish.myst import MarkupError, Translator
from belib.publish.run import report_notebook
from tests.publish.sampler import RECORD


def test_references_are_numbered_and_cited_works_are_listed():
    translator = Translator({"eq-one": "1"})
    source = "{eq}`eq-one`, {cite:p}`tyrer1970`, {doc}`this <abe>`\n\n$$\nx\n$$ (eq-one)"
    assert translator.plain(source) == "(1), (Tyrer et al., 1970), this\n\n$$\nx \\tag{1}\n$$"
    listed = markup.parser().render(translator.references())
    assert "<li>Tyrer, Eadie, Sutherland and Hooper (1970). <em>Outbreak" in listed


@pytest.mark.parametrize("source", ["{eq}`eq-two`", "{ref}`x`", "```{figure} a.png\n```"])
def test_markup_that_a_report_cannot_show_is_an_error(source):
    with pytest.raises(MarkupError):
        Translator({}).plain(source)


def test_an_unknown_command_in_a_formula_is_an_error():
    with pytest.raises(MarkupError, match="nonsense"):
        markup.mathml(r"x + \nonsense")


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"\frac{a + b}{2c}", "(a+b)/(2c)"),
        (r"\frac{1}{2} x - \frac{a}{b}", "(1/2)x−a/b"),
        (r"\frac{\frac{a}{b}}{c}", "(a/b)/c"),
        (r"\sqrt{e^{\sigma^2} - 1}", "√(e^{σ²}−1)"),
        (r"t_{1-\alpha} \sqrt{n}\,s", "t_{1−α}(√n)s"),
        (r"\sigma^2_{WR} < 1", "σ_{WR}^{2}<1"),
        (r"e^{x_{ij}}", "e^{x_(ij)}"),
        (r"\begin{aligned} a &= b \\ &\le c \end{aligned}", "a=b\n≤c"),
    ],
)
def test_a_formula_on_one_line_means_what_it_did(latex, expected):
    marks = {"": "{}", "subscript": "_{{{}}}", "superscript": "^{{{}}}"}
    text = "".join(marks[p.script].format(p.text) for p in linear(markup.mathml(latex)[0]))
    text = re.sub(r"[ \u00a0\u2009]", "", text)
    while (joined := re.sub(r"([_^])\{([^{}]*)\}\1\{", r"\1{\2", text)) != text:
        text = joined
    assert text == expected


@pytest.mark.parametrize("chapter", chapters().values(), ids=list(chapters()))
def test_the_prose_of_every_analysis_can_be_rendered(chapter):
    cells = report_notebook(chapter).cells
    prose = [Prose(cell.source) for cell in cells if cell.cell_type == "markdown"]
    document = describe(chapter.title, Executed(prose), RECORD)
    body = render(document, "html").decode().split("<main>")[1]
    assert not re.search(r"\$|```|:::|\*\*|\\[a-z]|&lt;\w+&gt;|<h1>", body)
    assert render(document, "docx")
