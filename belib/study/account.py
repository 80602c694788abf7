"""The account of a file's columns, as a summary shows it."""

from collections.abc import Mapping
from typing import NamedTuple

HEEDED, DOUBTED, UNUSED = "Also read", "In doubt", "Not used"


class Use(NamedTuple):
    """What was made of a column that plays no role. One that is ``UNUSED`` is harmless."""

    kind: str
    detail: str = ""


def column_lines(mapping: Mapping[str, str], uses: Mapping[str, Use]) -> dict[str, str]:
    """The column of each role, and then a line for each kind of use."""
    roles = (name if name.lower() == role else f"{role} ← {name}" for role, name in mapping.items())
    lines = {"Columns": ["; ".join(roles)] if mapping else []}
    for kind in (HEEDED, DOUBTED, UNUSED):
        for alike in dict.fromkeys(use for use in uses.values() if use.kind == kind):
            names = ", ".join(name for name, use in uses.items() if use == alike)
            lines.setdefault(kind, []).append(f"{names} ({alike.detail})".removesuffix(" ()"))
    return {label: "; ".join(texts) for label, texts in lines.items() if texts}
