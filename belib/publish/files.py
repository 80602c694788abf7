"""Fingerprint the inputs of a run, and write its outputs whole or not at all."""

import hashlib
import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from belib.errors import Refusal

# Ctrl-C, `kill`, and the closing of the terminal.
STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


def fingerprint(path: Path | None) -> dict[str, str | None]:
    """A file's name and SHA-256 hash; both are None without a file."""
    if path is None:
        return {"name": None, "sha256": None}
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def check_targets(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot take the outputs, or where one would replace an input."""
    inputs = list(inputs)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise Refusal.output(f"Cannot write in {nearest}. Name another folder with --out.")
    for target in (folder / name for name in names):
        if target.is_dir():
            raise Refusal.output(f"{target} is a folder. Name another place with --out.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise Refusal.output(
                f"{target} is an input of this run. Name another folder with --out."
            )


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
