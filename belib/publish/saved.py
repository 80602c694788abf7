"""The chapter and the parameters of a notebook that any release saved. None of it is executed."""

import ast
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from belib.errors import Refusal, listing
from belib.publish.catalogue import Chapter, chapters, find_chapter


class Saved(NamedTuple):
    """``values`` are the parameters but ``data``. The ``remark`` says what is not carried over."""

    path: Path
    chapter: Chapter
    data: Path | None
    values: dict[str, Any]
    remark: str


def read_saved(path: Path) -> Saved:
    """Read the cells of parameters as literals. A later cell, as papermill adds, overrides."""
    try:
        notebook = json.loads(path.read_bytes())
        about, lines = dict(notebook["metadata"]["belib"]), []
        for cell in notebook["cells"]:
            if {"parameters", "injected-parameters"} & set(cell["metadata"].get("tags", [])):
                lines += ast.parse("".join(cell["source"])).body
    except (ValueError, LookupError, TypeError, AttributeError, SyntaxError, RecursionError):
        raise Refusal.file(
            f"{path.name} is no notebook that belib saved, or its parameters cell is not Python. "
            "Correct it, or name a chapter and give the parameters with -p."
        ) from None
    values = dict(_assignment(path, line) for line in lines)
    chapter = _chapter(path, about, set(values))
    remark = f"This is today's analysis {chapter.name}, with the parameters of {path.name}."
    if unknown := [name for name in values if name not in chapter.parameters]:
        remark += f" It has no use for {listing(unknown)}."
    values = {name: value for name, value in values.items() if name not in unknown}
    # Jupyter looks for a file from the notebook's own folder.
    for name in (name for name in values if chapter.names_file(name) and values[name]):
        values[name] = str(path.parent / str(values[name]))
    data = values.pop("data", None)
    remark += " Any other edits to that notebook are not carried over."
    return Saved(path, chapter, Path(data) if data else None, values, remark)


def _assignment(path: Path, line: ast.stmt) -> tuple[str, Any]:
    """Anything but a name and a literal is refused: it could be what sets a parameter."""
    match line:
        case ast.Assign(targets=[ast.Name(id=name)]):
            with suppress(ValueError, TypeError):
                return name, ast.literal_eval(line.value)
    raise Refusal.file(
        f"Line {line.lineno} of the parameters in {path.name} is code, and belib runs none of the "
        "file. Write it as a name and a plain value, such as alpha = 0.05."
    )


def _chapter(path: Path, about: dict[str, Any], names: set[str]) -> Chapter:
    """Notebooks of belib 0.2.0 and before lack the name, but have the example and parameters."""
    if "chapter" in about:
        return find_chapter(about["chapter"])
    # An edit may add a name or drop one, but must not turn one chapter into another.
    alike = [chapter for chapter in chapters().values() if chapter.example == about.get("example")]
    alike = [chapter for chapter in alike if chapter.takes == about.get("takes")] or alike
    if not (alike and names):
        raise Refusal.file(
            f"{path.name} has the parameters of no chapter. Name the chapter instead."
        )
    return min(alike, key=lambda chapter: len(names ^ chapter.parameters.keys()))
