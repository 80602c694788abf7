"""What a run may replace in its folder. An earlier ``results.json`` says whose files they are."""

import hashlib
import json
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from belib.errors import Refusal
from belib.publish.files import fingerprint
from belib.publish.formats import FILES

RESULTS = "results.json"


def earlier_record(folder: Path) -> dict[str, Any]:
    """The ``results.json`` that stands in a folder, or nothing if belib wrote none there."""
    with suppress(OSError, ValueError):
        record = json.loads((folder / RESULTS).read_text(encoding="utf-8"))
        if isinstance(record, dict) and {"schema", "input", "parameters"} <= record.keys():
            return record
    return {}


def origin(data: Path | None, folder: Path) -> str | None:
    """Where the study's file lies, as a hash: it tells two of one name apart, and shows no path."""
    if data is None:
        return None
    place = str(data.resolve())
    # Seen from the report, so that both may move together. Two drives have no such path.
    with suppress(ValueError):
        place = os.path.relpath(place, folder.resolve())
    return hashlib.sha256(os.fsencode(os.path.normcase(place))).hexdigest()[:16]


def check_study(
    folder: Path, earlier: Mapping[str, Any], record: Mapping[str, Any], *, named: bool
) -> list[str]:
    """Refuse to replace another study's report, or if the user named the folder, say so.

    A study is the same if its file is in the same place or has the same content, and the same
    sheet and rows of it are read.
    """
    if not earlier:
        return []
    same_file = earlier["input"]["sha256"] == record["input"]["sha256"] or (
        earlier.get("origin", "unknown") == record["origin"]
    )
    if same_file and _selection(earlier) == _selection(record):
        return []
    name = earlier["input"]["name"] or "parameters alone"
    whose = f"{name}, made on {earlier['created'][:10]}"
    if "origin" not in earlier:  # it may be this study's, from before the file was edited
        return [f"This replaced the report on {whose}."]
    if named:
        return [f"This replaced the report on another study ({whose})."]
    raise Refusal.output(
        f"{folder} holds the report on another study ({whose}): its file lies elsewhere, or "
        "another sheet or other rows were read. Name a folder for this one with --out."
    )


def _selection(record: Mapping[str, Any]) -> list[Any]:
    reading = record["parameters"].get("reading") or {}
    return [reading.get("sheet"), reading.get("where")]


def check_formats(
    folder: Path, earlier: Mapping[str, Any], wanted: Collection[str]
) -> tuple[list[str], list[str]]:
    """The earlier reports that this run would leave out of date, and what to say of them.

    A Word or Excel file is replaced or removed only if it is just as belib wrote it.
    """
    stale, remarks = [], []
    for kind, name in FILES.items():
        if not (folder / name).is_file():
            continue
        untouched = earlier.get("outputs", {}).get(name) == fingerprint(folder / name)["sha256"]
        if kind in wanted and kind != "html" and not untouched:
            raise Refusal.output(
                f"{folder / name} has been edited, or is not belib's. Rename it, or name another "
                "folder with --out."
            )
        if kind not in wanted and untouched:
            stale.append(name)
            remarks.append(f"The earlier {name} was removed, since it was not asked for again.")
        elif kind not in wanted and earlier:
            remarks.append(f"{name} was left as it is, and is not of this run.")
    return stale, remarks
