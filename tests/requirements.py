"""Run ``python -m tests.requirements`` to write the table of requirements into the manual."""

import re
from pathlib import Path

from belib.verdict.checklist import BELIB, REQUIREMENTS, requirement

PAGE = Path(__file__).parents[1] / "docs" / "verdict.md"
_HEADER = "| Row | Requirement | Source |\n|---|---|---|\n"


def table():
    """A line for each requirement, with its first source."""
    lines = []
    for code, row in REQUIREMENTS.items():
        source = next(iter(row.get("sources", {}).values()), BELIB).replace(BELIB, "belib")
        lines.append(f"| `{code}` | {requirement(code)} | {source} |\n")
    return _HEADER + "".join(lines)


if __name__ == "__main__":
    old = re.escape(_HEADER) + r"(\|.*\n)*"
    PAGE.write_text(re.sub(old, lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
