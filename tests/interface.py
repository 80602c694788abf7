"""The public interface as names. ``python -m tests.interface`` adds the new ones to the record."""

import argparse
import inspect
from dataclasses import fields
from pathlib import Path
from pkgutil import resolve_name

import belib
from belib import page
from belib.app.cli import _parser
from belib.methods.planning.protocol import Protocol
from belib.publish.catalogue import chapters
from belib.results import Result
from belib.study.endpoint import Endpoint
from belib.verdict.verdict import Verdict

RELEASED = Path(__file__).with_name("released_interface.txt")


def _results(base=Result):
    for kind in base.__subclasses__():
        yield from _results(kind)
        if hasattr(kind, "analysis"):
            yield kind


def _flags(parser, command="belib"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, own in action.choices.items():
                yield from _flags(own, name)
        else:
            yield from (f"flag {command} {flag}" for flag in action.option_strings or [action.dest])


def _attributes(kind):
    names = {*dir(kind), *(field.name for field in fields(kind))}
    return (f"attribute {kind.__name__} {name}" for name in names if not name.startswith("_"))


def _arguments(owner, function):
    return (f"{owner} {argument}" for argument in inspect.signature(function).parameters)


def current():
    """Every argument, flag, chapter parameter, attribute and field, one to a string."""
    for chapter in chapters().values():
        yield from (f"chapter {chapter.name} {name}" for name in chapter.parameters)
    for name in set(belib.__all__) - {"DataError", "Study", "StudySummary"}:
        yield from _arguments(f"argument {name}", getattr(belib, name))
    yield from (f"name {name}" for name in belib.__all__)
    yield from _flags(_parser())
    for name in page.__all__:
        yield from _arguments(f"argument page.{name}", getattr(page, name))
    for key, home in page.SECTIONS.items():
        yield from _arguments(f"section {key}", resolve_name(f"belib.sections.{home}"))
    for key, home in page.INPUTS.items():
        yield from _arguments(f"input {key}", resolve_name(f"belib.page.inputs:{home}"))
    yield from (f"key section {key}" for key in page.SECTIONS)
    yield from (f"key open_input {key}" for key in page.INPUTS)
    for kind in (belib.Study, belib.StudySummary, Verdict, Endpoint, Protocol):
        yield from _attributes(kind)
    for kind in _results():
        exported = (f.name for f in fields(kind) if f.metadata.get("export", True))
        yield from (f"field {kind.analysis} {name}" for name in exported)


def released():
    """The same strings, from the record."""
    for line in RELEASED.read_text("utf-8").splitlines():
        owner, _, names = line.partition(": ")
        yield from (f"{owner} {name}" for name in names.split())


if __name__ == "__main__":
    owners = {}
    for entry in sorted({*released(), *current()}):
        owner, _, name = entry.rpartition(" ")
        owners.setdefault(owner, []).append(name)
    RELEASED.write_text("".join(f"{k}: {' '.join(v)}\n" for k, v in owners.items()), "utf-8")
