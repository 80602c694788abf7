"""What every committed notebook must satisfy, beyond the outputs that nbval compares."""

import ast
import re
import sys

import pytest

import belib
from belib.publish.catalogue import chapters
from belib.publish.execute import read_notebook, tags
from belib.resources import CHAPTERS
from tests.interface import released

LIBRARIES = {"belib", "numpy", "scipy", "pandas", "matplotlib", "seaborn"}
CLOSING = ["Key points", "Exercises", "Further reading", "Your own study"]

every_notebook = pytest.mark.parametrize(
    "path", sorted(CHAPTERS.glob("*.ipynb")), ids=lambda p: p.stem
)
every_chapter = pytest.mark.parametrize("chapter", chapters().values(), ids=list(chapters()))


def parts(path):
    """The cells of the lesson, and those of the analysis."""
    cells = read_notebook(path).cells
    first = next((i for i, cell in enumerate(cells) if "parameters" in tags(cell)), len(cells))
    return cells[:first], cells[first:]


def code(cells):
    return [cell for cell in cells if cell.cell_type == "code"]


def nodes(cells):
    return [node for cell in code(cells) for node in ast.walk(ast.parse(cell.source))]


@every_notebook
def test_every_cell_was_executed_in_order_and_without_warnings(path):
    cells = code(read_notebook(path).cells)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not [o for cell in cells for o in cell.outputs if o.get("name") == "stderr"]


@every_notebook
def test_nothing_of_the_machine_is_stored(path):
    text = path.read_text("utf-8")
    assert not re.search(r'"papermill"|"execution"|0x[0-9a-f]{8} ?>|site-packages|/tmp/', text)
    assert str(CHAPTERS.parent) + "/" not in text


@every_notebook
def test_a_lesson_uses_only_what_a_reader_could_type(path):
    lesson, _ = parts(path)
    for node in nodes(lesson):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = (
                [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            )
            assert {
                name.partition(".")[0] for name in modules
            } <= LIBRARIES | sys.stdlib_module_names
            assert not any(name.startswith("belib.") for name in modules)
            assert not (isinstance(node, ast.ImportFrom) and node.module == "belib")
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            if isinstance(node.value, ast.Name) and node.value.id == "belib":
                assert node.attr in belib.__all__
    assert {tag for cell in lesson for tag in tags(cell)} <= {"hide-input", "solution"}


@every_chapter
def test_an_analysis_uses_only_names_that_are_documented_and_recorded(chapter):
    """A saved analysis is a user's program, so whatever it names must keep working."""
    recorded = set(released())
    manual = (CHAPTERS.parent / "docs" / "api.md").read_text("utf-8")
    for node in nodes(parts(chapter.path)[1]):
        match node:
            case ast.ImportFrom(module=module) if module.partition(".")[0] == "belib":
                assert ast.unparse(node) == "from belib import page"
            case ast.Import(names=names):
                assert all(
                    a.name in LIBRARIES and (a.name != "belib" or not a.asname) for a in names
                )
            case ast.Call(
                func=ast.Attribute(attr="section" | "open_input" as kind), args=[key, *_]
            ):
                assert f"key {kind} {key.value}" in recorded
                assert f"`{key.value}`" in manual
            case ast.Attribute(value=ast.Name(id="belib"), attr=name):
                assert f"name {name}" in recorded
            case ast.Attribute(value=ast.Name(id="page"), attr=name):
                assert any(entry.startswith(f"argument page.{name} ") for entry in recorded)
                assert f"belib.page.{name}\n" in manual
            case ast.Attribute(attr=name):
                assert not name.startswith("_")


@every_notebook
def test_each_figure_of_a_lesson_stands_alone_with_a_caption_and_is_discussed(path):
    lesson, _ = parts(path)
    prose = "\n".join(cell.source for cell in lesson if cell.cell_type == "markdown")
    for cell in code(lesson):
        if any("image/png" in output.get("data", {}) for output in cell.outputs):
            assert len(cell.outputs) == 1, cell.source
            figure = cell.metadata.mystnb.figure
            assert figure.name.replace("-", "_").startswith(f"fig_{path.stem}_")
            assert figure.caption
            assert cell.metadata.mystnb.image.alt
            assert f"`{figure.name}`" in prose or "solution" in tags(cell)


@every_chapter
def test_a_chapter_is_a_lesson_and_then_an_analysis(chapter):
    lesson, analysis = parts(chapter.path)
    prose = "\n".join(cell.source for cell in lesson if cell.cell_type == "markdown")
    assert "Before you start" in lesson[0].source
    assert re.findall(r"^## (.+)", prose, re.MULTILINE)[-4:] == CLOSING
    exercises = [i for i, cell in enumerate(lesson) if re.search(r"^\*\*\d\. ", cell.source, re.M)]
    solved = [i for i in exercises if "solution" in tags(lesson[i + 1])]
    assert len(solved) >= 3
    assert sum("verdict" in tags(cell) for cell in analysis) == 1
    assert sum("parameters" in tags(cell) for cell in analysis) == 1
    assert {tag for cell in analysis for tag in tags(cell)} == {"parameters", "verdict"}


@every_chapter
def test_every_parameter_has_help(chapter):
    assert next(iter(chapter.parameters)) == "data"
    assert all(parameter.help for parameter in chapter.parameters.values())
