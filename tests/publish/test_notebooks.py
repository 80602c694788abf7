import re

import nbformat
import pytest

from belib.app.cli import main
from belib.publish.catalogue import chapters
from belib.publish.execute import read_notebook


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copies")
    assert main(["notebooks", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("chapter", chapters().values(), ids=list(chapters()))
def test_a_copy_has_the_chapters_code_and_no_markup_that_jupyter_shows_raw(copies, chapter):
    copy, original = (
        read_notebook(p) for p in (copies / "chapters" / chapter.path.name, chapter.path)
    )
    nbformat.validate(copy)
    assert [c for c in copy.cells if c.cell_type == "code"] == [
        c for c in original.cells if c.cell_type == "code"
    ]
    prose = "\n".join(cell.source for cell in copy.cells if cell.cell_type == "markdown")
    assert not re.findall(r"\{[\w:]+\}`|:::|```\{|\$\$ *\(.*|\b(?:eq|fig)-[\w-]+", prose)
    links = re.findall(r"\]\((?!http)([^)#]+\.(?:md|ipynb))", prose)
    assert [link for link in links if not (copies / "chapters" / link).exists()] == []


def test_work_in_the_folder_is_never_overwritten(copies, capsys):
    example, lost = copies / "data" / "crossover_2x2.csv", copies / "chapters" / "references.bib"
    example.write_text("mine")
    lost.unlink()
    assert main(["notebooks", str(copies)]) == 0
    assert "Wrote 1 file in" in capsys.readouterr().out
    assert example.read_text() == "mine"
    assert "tyrer1970" in lost.read_text("utf-8")
