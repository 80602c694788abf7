"""A file of any format, or a data frame, as grids of text."""

import os
import re
from functools import cache
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from belib.errors import Refusal, option
from belib.reading.files import workbook
from belib.reading.files.text import Grid, Score, check_megabytes, check_shape, read_text
from belib.study.cells import as_text

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_XPORT = b"HEADER RECORD*******LIB"
_SAS7BDAT = bytes(12) + b"\xc2\xea\x81\x60"
_XPORT_RECORD = 80
# SAS stores these as plain counts, which only the column's display format tells from hours.
_TIME_FORMATS = {
    "datetime": r"DATETIME|DATEAMPM|[EB]8601D[TZN]|IS8601D[TZ]|NLDATM\w*|MDYAMPM",
    "time": r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|[EB]8601(?:TM|TZ|LZ)|IS8601(?:TM|TZ|LZ)|NLTIM\w*",
    "date": r"DATE|(?:DDMMYY|MMDDYY|YYMMDD)\w?|[EB]8601DA|IS8601DA|WORDDAT.|WEEKDAT.",
}


def source_name(source: Source) -> str:
    """What to call the source in a report."""
    return "data frame" if isinstance(source, pd.DataFrame) else Path(source).name


def sheet_names(source: Source) -> list[str]:
    """The visible sheets of a workbook. Any other source has none."""
    content = b"" if isinstance(source, pd.DataFrame) else _content(source)
    return workbook.visible_sheets(content) if content.startswith(workbook.SIGNATURES) else []


def read_grids(
    source: Source, sheet: str | int | None, encoding: str | None, score: Score
) -> dict[str, Grid]:
    """The sheets of a workbook by name, or else one grid under the empty name.

    The format is told from the content, since extensions are often wrong.
    """
    content = b"" if isinstance(source, pd.DataFrame) else _content(source)
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_sheets(content, sheet)
    if sheet is not None:
        raise Refusal.conflict(
            f"The data are not in a workbook, so leave out {option('sheet', sheet)}."
        )
    if isinstance(source, pd.DataFrame):
        return {"": _frame_grid(source)}
    if content.startswith((_XPORT, _SAS7BDAT)):
        return {"": _sas_grid(Path(source).expanduser(), content, encoding)}
    return {"": read_text(content, encoding, score)}


def _content(source: object) -> bytes:
    if not isinstance(source, str | os.PathLike):
        hint = " To read a study afresh, give its .data." if hasattr(source, "endpoints") else ""
        raise Refusal.option(
            f"Give a file's path or a DataFrame, not {type(source).__name__}.{hint}"
        )
    try:
        path = Path(source).expanduser()
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise Refusal.file(f"{str(source)!r} {cause}. Check the path.")
        check_megabytes(path.stat().st_size)
        return path.read_bytes()
    except (OSError, RuntimeError) as error:
        raise Refusal.file(f"The file cannot be opened: {error}.") from None


def _frame_grid(frame: pd.DataFrame) -> Grid:
    check_shape(*frame.shape)
    names = [
        " ".join(filter(None, map(as_text, name))) if isinstance(name, tuple) else as_text(name)
        for name in frame.columns
    ]
    series = [frame.iloc[:, at] for at in range(len(names))]
    # A table made from a file, as by nca, may keep that file's row numbers.
    index = frame.index
    numbered = index.name == "row" and index.dtype.kind == "i" and index.is_unique
    numbered = numbered and not index.hasnans and index.min() > 0
    for level, name in enumerate(() if numbered else index.names):
        if name is not None and as_text(name) not in names:
            names.append(as_text(name))
            series.append(index.get_level_values(level))
    columns = map(_texts, series)
    numbers = index.tolist() if numbered else range(1, len(frame) + 1)
    found = dict(zip(numbers, map(list, zip(*columns, strict=True)), strict=False))
    return Grid({0: names, **found}, header=0)


def _texts(column: pd.Series | pd.Index) -> list[str]:
    if column.dtype in ("float64", "int64", "str"):
        return list(map(cache(as_text), column.tolist()))
    # The array keeps a float32 as it prints; a list would add spurious digits.
    return list(map(as_text, column.array))


def _sas_grid(path: Path, content: bytes, encoding: str | None) -> Grid:
    import pyreadstat

    transport = content.startswith(_XPORT)
    read = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    if transport and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise Refusal.file("The transport file holds several data sets. Export the study's alone.")
    with workbook.refusing_damage("a SAS data set"):
        try:
            _, meta = read(str(path), metadataonly=True, encoding=encoding)
            width = sum(meta.variable_storage_width.values())
            check_shape(meta.number_rows or len(content) // width, len(meta.column_names))
            frame, _ = read(str(path), encoding=encoding, disable_datetime_conversion=True)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if encoding or not transport:
                raise
            # A transport file does not record its encoding.
            return _sas_grid(path, content, "cp1252")
        if transport:
            # Nor does it record its length: a cut shows only as part of a record.
            data = content[content.index(b"HEADER RECORD*******OBS") + _XPORT_RECORD :]
            if len(content) % _XPORT_RECORD or data[len(frame) * width :].strip(b" \0"):
                raise EOFError
    grid = _frame_grid(frame)
    for column, shown in meta.original_variable_types.items():
        for kind, names in _TIME_FORMATS.items():
            if re.fullmatch(rf"(?:{names})[\d.]*", shown or "", re.I):
                grid.time_formats.setdefault(column, kind)
    return grid
