"""A run's folder: what it may replace there, and writing its outputs whole or not at all."""

import hashlib
import json
import os
import secrets
import signal
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from belib.errors import STOP_SIGNALS, Refusal
from belib.publish.formats import FILES

RESULTS = "results.json"
_ELSEWHERE = "Name another folder with --out."


def fingerprint(path: Path | None) -> dict[str, str | None]:
    """A file's name and SHA-256 hash; both are None without a file."""
    if path is None:
        return {"name": None, "sha256": None}
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


@dataclass(frozen=True)
class Folder:
    """Where a run is to write its reports of these ``kinds``. The user may have ``named`` it."""

    path: Path
    kinds: Collection[str]
    named: bool

    def check_targets(self, notebook: str, inputs: Collection[Path]) -> None:
        """Refuse a folder that cannot take the outputs, or where one would replace an input."""
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise Refusal.output(f"Cannot write in {nearest}. {_ELSEWHERE}")
        for name in (RESULTS, notebook, *(FILES[kind] for kind in self.kinds)):
            target = self.path / name
            if target.is_dir():
                raise Refusal.output(f"{target} is a folder. Name another place with --out.")
            if target.exists() and any(target.samefile(path) for path in inputs):
                raise Refusal.output(f"{target} is an input of this run. {_ELSEWHERE}")

    def origin(self, data: Path) -> str:
        """Where a file lies, as a hash: it tells two of one name apart, and shows no path."""
        place = str(data.resolve())
        # Seen from the report, so that both may move together. Two drives have no such path.
        with suppress(ValueError):
            place = os.path.relpath(place, self.path.resolve())
        return hashlib.sha256(os.fsencode(os.path.normcase(place))).hexdigest()[:16]

    def check_earlier(self, record: Mapping[str, Any]) -> tuple[list[str], list[str]]:
        """The earlier reports that this run would leave out of date, and what to say of them.

        A Word or Excel file is replaced or removed only if it is just as belib wrote it.
        """
        earlier = self._earlier_record()
        stale, remarks = [], self._check_study(earlier, record) if earlier else []
        for kind, name in FILES.items():
            if not (file := self.path / name).is_file():
                continue
            untouched = earlier.get("outputs", {}).get(name) == fingerprint(file)["sha256"]
            if kind in self.kinds and kind != "html" and not untouched:
                raise Refusal.output(
                    f"{file} has been edited, or is not belib's. Rename it, or name another "
                    "folder with --out."
                )
            if kind not in self.kinds and untouched:
                stale.append(name)
                remarks.append(f"The earlier {name} was removed, since it was not asked for again.")
            elif kind not in self.kinds and earlier:
                remarks.append(f"{name} was left as it is, and is not of this run.")
        return stale, remarks

    def _earlier_record(self) -> dict[str, Any]:
        """The ``results.json`` that stands here, or nothing if belib wrote none."""
        with suppress(OSError, ValueError):
            record = json.loads((self.path / RESULTS).read_text(encoding="utf-8"))
            if isinstance(record, dict) and {"schema", "input", "parameters"} <= record.keys():
                return record
        return {}

    def _check_study(self, earlier: Mapping[str, Any], record: Mapping[str, Any]) -> list[str]:
        """Refuse to replace another study's report, or if the user named the folder, say so.

        A study is the same if its file is in the same place or has the same content, and the same
        sheet and rows of it are read.
        """
        same_place = earlier.get("origin", "unknown") == record["origin"]
        same_content = earlier["input"]["sha256"] == record["input"]["sha256"]
        if (same_place or same_content) and _selection(earlier) == _selection(record):
            return []
        name = earlier["input"]["name"] or "parameters alone"
        whose = f"{name}, made on {earlier['created'][:10]}"
        if "origin" not in earlier:  # it may be this study's, from before the file was edited
            return [f"This replaced the report on {whose}."]
        if self.named:
            return [f"This replaced the report on another study ({whose})."]
        raise Refusal.output(
            f"{self.path} holds the report on another study ({whose}): its file lies elsewhere, or "
            "another sheet or other rows were read. Name a folder for this one with --out."
        )


def _selection(record: Mapping[str, Any]) -> list[Any]:
    reading = record["parameters"].get("reading") or {}
    return [reading.get("sheet"), reading.get("where")]


def write_together(folder: Path, contents: Mapping[str, str | bytes | None]) -> None:
    """Replace all of these files, or none. A file whose content is None is removed."""
    folder.mkdir(parents=True, exist_ok=True)
    # Not in a temporary folder: on Windows, its files would keep its owner-only permissions.
    token = secrets.token_hex(4)
    new = {name: folder / f".{token}-new-{name}" for name in contents if contents[name] is not None}
    old = {name: folder / f".{token}-old-{name}" for name in contents if (folder / name).is_file()}
    with _uninterrupted():
        with ExitStack() as undo:
            for name, path in new.items():
                undo.callback(path.unlink, missing_ok=True)
                content = contents[name] or b""
                path.write_bytes(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
            moves = [(folder / name, path, name) for name, path in old.items()]
            moves += [(path, folder / name, name) for name, path in new.items()]
            for source, target, name in moves:
                try:
                    os.replace(source, target)
                except OSError as error:
                    raise Refusal.output(
                        f"Cannot replace {folder / name} ({error.strerror}), so nothing was "
                        "written. If another program has it open, close it and try again."
                    ) from error
                undo.callback(os.replace, target, source)
            undo.pop_all()
        for path in old.values():
            with suppress(OSError):
                path.unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the moment that it takes to write, so the files stay one set."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = {number: signal.signal(number, signal.SIG_IGN) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
