"""Reports are made without a kernel, which costs seconds, unless a test is marked ``kernel``."""

import ast
import os
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import pytest
from IPython.core.formatters import DisplayFormatter


def in_this_process(notebook, *, environment, **_):
    """In place of ``publish.execute.execute``, for cells that only compute and display."""
    names, formatter = {}, DisplayFormatter()

    def display(thing, *, raw=False, metadata=None):
        if data := thing if raw else formatter.format(thing)[0]:
            cell.outputs.append(nbformat.v4.new_output("display_data", data))

    with (
        mock.patch.dict(os.environ, environment),
        mock.patch("IPython.display.display", display),
        plt.style.context(["belib.book", {"savefig.dpi": 30}]),
    ):
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            tree = ast.parse(cell.source)
            last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None
            exec(compile(tree, "cell", "exec"), names)
            shown = last and eval(compile(ast.Expression(last), "cell", "eval"), names)
            if shown is not None:
                display(shown)
    return notebook


@pytest.fixture(autouse=True)
def _without_a_kernel(request, monkeypatch):
    if not request.node.get_closest_marker("kernel"):
        monkeypatch.setattr("belib.publish.run.execute", in_this_process)
