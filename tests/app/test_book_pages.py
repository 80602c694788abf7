"""What the book adds to a notebook, and its slider in a real browser."""

import shutil

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from belib.app.book import add_frame_cells, make_page
from belib.publish.execute import execute
from belib.resources import CHAPTERS

pytestmark = pytest.mark.kernel

DRAW = """import matplotlib.pyplot as plt
def draw(height):
    plt.subplots(figsize=(2, 1))[1].bar([0, 1], [height, 1])
    plt.show()
draw(0.5)"""
SLIDER = {"function": "draw", "label": "Height", "values": [0.2, 0.5, 0.9], "start": 0.5}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    (folder / "_static").mkdir()
    figure = {"slider": SLIDER | {"format": ".0%"}, "mystnb": {"figure": {"name": "fig-bars"}}}
    cells = [
        new_code_cell(DRAW, metadata=figure),
        new_code_cell("1 + 1", metadata={"tags": ["solution"]}),
        new_markdown_cell("Two.", metadata={"tags": ["solution"]}),
        new_code_cell("data = None", metadata={"tags": ["parameters"]}),
        new_code_cell("print('a verdict')", metadata={"tags": ["verdict"]}),
        new_markdown_cell("### Method"),
        new_code_cell("print('a table')"),
    ]
    notebook = new_notebook(cells=cells)
    add_frame_cells(notebook)
    notebook = execute(notebook)
    make_page(notebook, "bars", folder / "_static")
    return folder, notebook.cells


def test_a_solution_is_one_fold_and_the_analysis_shows_only_its_verdict(built):
    sources = [cell.source for cell in built[1]]
    opening = next(i for i, source in enumerate(sources) if "Solution" in source)
    assert sources[opening + 1 : opening + 4] == ["1 + 1", "Two.", "</details>"]
    analysis = built[1][sources.index("data = None") :]
    # The book drops a cell that has no source.
    shown = [o.text for cell in analysis if cell.source for o in cell.get("outputs", [])]
    assert "".join(shown) == "a verdict\n"
    assert not any(cell.source.startswith("#") for cell in analysis)


def test_a_slider_moves_by_keyboard_and_prints_as_its_still(built, browser):
    folder, cells = built
    shutil.copy(CHAPTERS / "static" / "sliders.js", folder)
    (folder / "chapters").mkdir()
    (folder / "chapters" / "bars.html").write_text(
        '<script src="../sliders.js"></script><figure id="fig-bars"><img src="">'
        f"<figcaption>Bars</figcaption></figure>{cells[1].source}"
    )
    page = browser.new_page()
    page.goto((folder / "chapters" / "bars.html").as_uri())
    page.get_by_label("Height").first.press("ArrowRight")
    assert page.locator("output").inner_text() == "90%"
    assert page.locator("img").get_attribute("src").endswith("fig-bars-2.png")
    page.wait_for_function("document.querySelector('img').naturalWidth > 0")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("img").get_attribute("src").endswith("fig-bars-1.png")
    assert len({path.read_bytes() for path in (folder / "_static" / "frames").iterdir()}) == 3
