"""A small crossover, and ways to write it, for the tests of reading."""

from contextlib import contextmanager

import openpyxl
import pandas as pd

import belib
from tests.found import refused

KEYS = ["subject", "sequence", "period", "treatment"]
ROWS = [
    ("1", "TR", 1, "T", 412.6, 51.3),
    ("1", "TR", 2, "R", 388.1, 44.7),
    ("2", "RT", 1, "R", 251.9, 30.2),
    ("2", "RT", 2, "T", 279.4, 37.9),
    ("3", "TR", 1, "T", 1240.2, 88.4),
    ("3", "TR", 2, "R", 1102.5, 79.6),
    ("4", "RT", 1, "R", 333.8, 41.5),
    ("4", "RT", 2, "T", 301.7, 35.1),
]


def clean():
    return pd.DataFrame(ROWS, columns=[*KEYS, "AUC", "Cmax"])


def lettered():
    """The same study, with A for the test and B for the reference."""
    return clean().replace({"T": "A", "R": "B", "TR": "AB", "RT": "BA"})


def sampled():
    """Concentrations for the same design."""
    curve = pd.DataFrame({"time": [0, 1, 2, 4, 6], "conc": [0, 10, 8, 4, 2]})
    return clean()[KEYS].merge(curve, how="cross")


def changed(frame=None, **cells):
    """A copy with single cells replaced: ``changed(AUC=(0, "BLQ"))``."""
    frame = (clean() if frame is None else frame).astype(object)
    for column, (position, value) in cells.items():
        frame.loc[position, column] = value
    return frame


def widened(by, pattern, frame=None):
    frame = clean() if frame is None else frame
    wide = frame.pivot(index=["subject", "sequence"], columns=by, values=["AUC", "Cmax"])
    return wide.set_axis([pattern.format(*name) for name in wide], axis=1).reset_index()


def csv(frame=None, **options):
    frame = clean() if frame is None else frame
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def written(folder, content, name="study.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def book(folder, edit=None, **sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(sheet)
    made.save(folder / "study.xlsx")
    return folder / "study.xlsx"


def records(study):
    """The design and the endpoints of a study, as sorted tuples."""
    data = study.data[[*KEYS, *study.endpoints]].round(8)
    return sorted(data.itertuples(index=False, name=None))


def refusal(code, source, **options):
    """The message with which a file is refused, which must be of this kind."""
    with refused(code) as caught:
        belib.read_study(source, **options)
    return str(caught.value)


def advice(code, source, **options):
    """Each set of options that such a refusal offers."""
    with refused(code) as caught:
        belib.read_study(source, **options)
    return list(caught.value.options)


@contextmanager
def refused_with(code, *facts):
    """A refusal that holds each fact: a pattern of its message, or options that it offers."""
    with refused(code) as caught:
        yield
    for fact in facts:
        if isinstance(fact, str):
            caught.match(fact)
        else:
            assert fact in caught.value.options


def notices(source, **options):
    return belib.read_study(source, **options).notices
