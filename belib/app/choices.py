"""What the form's lists offer for a file, and the command that its choices amount to."""

import shlex
from collections.abc import Mapping
from typing import Any

import pandas as pd

from belib.errors import Refusal, command_line_spelling, option, shown
from belib.publish.formats import FILES
from belib.reading.reader import Survey

Pairs = list[tuple[str, str]]

_MOST_OFFERED = 100


def values_of(found: Survey, role: str) -> list[str]:
    """The different values of the column that plays a role, in the order of the file."""
    if found.roles.get(role) not in found.cells:
        return []
    return [text for text in found.cells[found.roles[role]].dropna().unique() if text]


def hours(found: Survey) -> list[float]:
    """The sampling times that a dose or its interval may be reckoned by, to the nearest half."""
    if found.roles.get("time") not in found.cells:
        return []
    texts = found.cells[found.roles["time"]].str.replace(",", ".")
    times = pd.to_numeric(texts, errors="coerce").dropna()
    # A sample that is taken just before a dose is not at the dose's own time.
    commonest = ((times * 2).round() / 2).value_counts().index[:_MOST_OFFERED]
    return sorted(float(time) + 0.0 for time in commonest)


def as_pairs(chosen: Mapping[str, Any], typed: str) -> Pairs:
    """The choices from the lists, then the options that were typed, as ``-p`` takes them."""
    with command_line_spelling():
        spelt = [shown(option(name, value)) for name, value in chosen.items()]
    lexer = shlex.shlex(" ".join([*spelt, typed]), posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    try:
        words = list(lexer)
    except ValueError:
        raise Refusal.option("In the further options, a quotation mark is not closed.") from None
    if len(words) % 3 or any(word != "-p" for word in words[::3]):
        raise Refusal.option("Write each further option as -p NAME VALUE, such as -p alpha 0.025.")
    return list(zip(words[1::3], words[2::3], strict=True))


def command(chapter: str, file_name: str, pairs: Pairs) -> str:
    """The command that writes the same report, from the folder that holds the file."""
    with command_line_spelling():
        data = shown(option("data", f"./{file_name}" if file_name[0] == "-" else file_name))
        options = [data.replace("-p data", "--data", 1), *(shown(option(*pair)) for pair in pairs)]
    return " ".join(["belib run", chapter, *options, "--format", ",".join(FILES)])
