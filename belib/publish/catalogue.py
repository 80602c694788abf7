"""The chapters that can be run: what each takes, and its parameters. Starts no kernel."""

import ast
import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from belib.errors import Refusal, check_choice, listing
from belib.resources import CHAPTERS, DATA, ROOT
from belib.stats.design import KINDS

if TYPE_CHECKING:  # listing the chapters must not load pandas
    from belib.study.study import Study


class Parameter(NamedTuple):
    """A chapter parameter's default value and its line of help."""

    default: Any
    help: str


@dataclass(frozen=True)
class Chapter:
    """A chapter, as its notebook describes itself under ``metadata.belib``."""

    name: str
    title: str
    parameters: dict[str, Parameter]
    takes: str
    designs: list[str]
    example: str | None = None
    endpoints: int = 1
    input: str = "study"
    # The code of a treatment that some sequence must give twice.
    repeats: str | None = None
    # If one of these parameters is true, the chapter that it names is run instead.
    forwards: dict[str, str] = field(default_factory=dict)

    @property
    def path(self) -> Path:
        """The notebook."""
        return CHAPTERS / f"{self.name}.ipynb"

    @property
    def example_path(self) -> Path:
        """The file of the example."""
        return DATA / f"{self.example}.csv"

    def names_file(self, parameter: str) -> bool:
        """Whether a parameter is the path of a file."""
        return parameter in ("data", "pilot", "second") and parameter in self.parameters

    def objection(self, study: "Study") -> str | None:
        """Why this chapter cannot take the study, or None if it can."""
        if not self.designs:
            return f"it takes {self.takes}"
        parts = study.parts()
        if self.input == "studies" and len(parts) < 2:
            return (
                "it needs two or more studies: a study column, a second file (-p second FILE), "
                "or published results (-p summaries)"
            )
        if self.input != "studies" and len(parts) > 1:
            return f"it takes one study, and the file holds {len(parts)}"
        if self.input == "concentrations" and not study.from_concentrations:
            return "it needs concentrations and their times"
        for part in parts.values():
            if part.design.kind not in self.designs:
                needed = listing((KINDS[kind] for kind in self.designs), last="or")
                return f"the design is {part.design}, and it needs one of these: {needed}"
            if self.repeats and not part.design.replicates(self.repeats):
                return f"the design is {part.design}, and no sequence gives {self.repeats} twice"
        if len(study.endpoints) < self.endpoints:
            return f"it needs at least {self.endpoints} endpoints"
        return None

    def require(self, study: "Study") -> None:
        """Refuse a study that does not fit, naming the chapters that it does fit."""
        if objection := self.objection(study):
            fitting = [name for name, other in chapters().items() if not other.objection(study)]
            advice = f" Chapters that can: {listing(fitting, most=30)}." if fitting else ""
            raise Refusal.design(
                f"The chapter {self.name} cannot take this file: {objection}.{advice}"
            )


@cache
def chapters() -> dict[str, Chapter]:
    """Every chapter that takes data, in the order of the book."""
    contents = (ROOT / "_toc.yml").read_text(encoding="utf-8").split()
    paths = [CHAPTERS / f"{Path(word).name}.ipynb" for word in contents if "chapters/" in word]
    found = (_describe(path) for path in paths if path.exists())
    return {chapter.name: chapter for chapter in found if chapter}


def find_chapter(name: str) -> Chapter:
    """The chapter of this name. A misspelt name is refused with the near matches."""
    check_choice("chapter", name, chapters())
    return chapters()[name]


def _describe(path: Path) -> Chapter | None:
    notebook = json.loads(path.read_text(encoding="utf-8"))
    if "belib" not in notebook["metadata"]:
        return None
    sources = [(cell["metadata"], "".join(cell["source"])) for cell in notebook["cells"]]
    title = next(line[2:] for line in sources[0][1].splitlines() if line.startswith("# "))
    cell = next(source for metadata, source in sources if "parameters" in metadata.get("tags", []))
    return Chapter(path.stem, title, _parameters(cell), **notebook["metadata"]["belib"])


def _parameters(source: str) -> dict[str, Parameter]:
    lines = source.splitlines()
    found = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value, end_lineno=int(last)):
                comment = lines[last - 1].partition("  # ")[2]
                found[name] = Parameter(ast.literal_eval(value), comment)
    return found
