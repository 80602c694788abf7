"""Execute every chapter afresh, then build the book with Jupyter Book."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from belib.errors import ChapterError, DataError, Refusal, check_choice, listing
from belib.publish.blocks import DESCRIBE
from belib.publish.book_pages import add_frame_cells, make_page
from belib.publish.catalogue import chapters
from belib.publish.execute import execute, read_notebook
from belib.publish.files import write_together
from belib.publish.run import sample_report
from belib.resources import CHAPTERS, ROOT

_SOURCES = ("_config.yml", "_toc.yml", "chapters", "data", "docs")
_MOST_WORKERS = 4
_IN_CHECKOUT = (ROOT / "pyproject.toml").exists()


def build_book() -> Path:
    """Build the book, with warnings as errors, and return its first page.

    It goes to ``_build`` in a checkout, and otherwise to ``belib-book`` in the current folder. The
    chapters are executed in a copy, so their files stay as they were.
    """
    if find_spec("jupyter_book") is None:
        raise Refusal.run('Jupyter Book is not installed. Install belib with its extra, "[book]".')
    home = ROOT if _IN_CHECKOUT else Path("belib-book").absolute()
    source = home / "_build" / "source"
    shutil.rmtree(source, ignore_errors=True)
    source.mkdir(parents=True)
    for name in _SOURCES:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, source / name)
    _for_each(_make_page, sorted((source / "chapters").glob("*.ipynb")))
    jupyter_book = [sys.executable, "-P", "-c", "from jupyter_book.cli.main import main; main()"]
    options = ["--path-output", str(home), "--all", "-W", "-n", "--keep-going", "-q"]
    if subprocess.run([*jupyter_book, "build", str(source), *options]).returncode:
        raise ChapterError("Jupyter Book reported the problems above")
    pages = home / "_build" / "html"
    # Sphinx checks no link in raw HTML.
    if lost := [
        name for name in chapters() if not (pages / f"_static/reports/{name}.html").exists()
    ]:
        raise ChapterError(f"the book lacks the sample report of {listing(lost)}")
    return pages / "index.html"


def save_outputs(names: Sequence[str]) -> None:
    """Execute these notebooks, or all of them, and store their outputs in the checkout."""
    if not _IN_CHECKOUT:
        raise Refusal.run("--save is for authors, who work in a clone of the repository.")
    notebooks = {path.stem: path for path in sorted(CHAPTERS.glob("*.ipynb"))}
    for name in names:
        check_choice("chapter", name, notebooks)
    _for_each(_store_outputs, [notebooks[name] for name in names or notebooks])


def _for_each(work: Callable[[Path], None], paths: Iterable[Path]) -> None:
    with ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_WORKERS)) as pool:
        for path, job in [(path, pool.submit(work, path)) for path in paths]:
            try:
                job.result()
            except (ChapterError, DataError) as error:
                pool.shutdown(cancel_futures=True)
                raise ChapterError(f"{path.name}: {error}") from None
            print(f"Executed {path.stem}", file=sys.stderr)


def _store_outputs(path: Path) -> None:
    _write(path, execute(read_notebook(path)))


def _make_page(path: Path) -> None:
    notebook, static = read_notebook(path), path.with_name("static")
    add_frame_cells(notebook)
    notebook = execute(notebook, environment=DESCRIBE)
    if chapter := chapters().get(path.stem):
        write_together(static / "reports", {f"{path.stem}.html": sample_report(chapter, notebook)})
    make_page(notebook, path.stem, static)
    _write(path, notebook)


def _write(path: Path, notebook: NotebookNode) -> None:
    write_together(path.parent, {path.name: nbformat.writes(notebook) + "\n"})
