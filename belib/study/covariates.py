"""A study's other columns as the covariates of a model."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from belib.errors import Refusal, listing, option, quote, quoted, rows
from belib.study.cells import Problems, as_text, is_missing, is_numeral, numbers_in
from belib.study.names import key
from belib.study.study import KEYS, Study

MAX_COVARIATES = 20

_WRAPPED = re.compile(r"(log|category)\((.+)\)")


def covariate_names(names: object) -> tuple[str, ...]:
    """The option ``covariates``, which may be one name or None."""
    names = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise Refusal.option(
            f"covariates must list columns, as in {option('covariates', ['weight'])}."
        )
    return tuple(names)


def covariate_columns(study: Study, names: str | Sequence[str], used: pd.Index) -> pd.DataFrame:
    """The named covariates of the rows ``used``, as numbers.

    A column of words becomes one indicator for each level but the commonest. ``log(dose)`` takes
    a column's natural log, and ``category(site)`` reads its numbers as levels.
    """
    others = study.data.loc[used].drop(columns=KEYS)
    columns = [pd.DataFrame(index=used)]
    with Problems() as problems:
        for name in covariate_names(names):
            with problems.gather():
                columns.append(_covariate(others, name))
    frame = pd.concat(columns, axis=1)
    if frame.shape[1] > MAX_COVARIATES:
        raise Refusal.too_large(
            f"The covariates make {frame.shape[1]} terms, and at most {MAX_COVARIATES} can be "
            "fitted. Name fewer, or merge the levels of a category."
        )
    return frame


def _covariate(others: pd.DataFrame, name: str) -> pd.DataFrame:
    wrapped = None if name in others else _WRAPPED.fullmatch(name)
    form, inner = wrapped.groups() if wrapped else ("", name)
    # A column that is called after a role which it does not play has been renamed.
    renamed = f"{inner} (file)"
    wanted = renamed if renamed in others else as_text(inner)
    found = [wanted] if wanted in others else [c for c in others if key(str(c)) == key(wanted)]
    if len(found) != 1:
        raise Refusal.option(
            f"The covariate {quote(inner)} is not a column of the study. Add it to the file, or "
            f"choose among {quoted(others.columns, last='or', most=30)}."
        )
    column = str(found[0])
    cells = others[column].map(lambda cell: cell if isinstance(cell, str) else as_text(cell))
    if (missing := cells.map(is_missing)).any():
        raise Refusal.data(
            f"The covariate {quote(column)} is missing in {rows(cells.index[missing])}. Fill it "
            "in, leave those subjects out, or do without this covariate."
        )
    if cells.nunique() < 2:
        raise Refusal.data(
            f"The covariate {quote(column)} is {quote(cells.iloc[0])} for every subject, so it "
            "explains nothing. Do without it."
        )
    is_words = column == "group" or not cells.map(is_numeral).any()
    if form == "category" or (not form and is_words):
        return _indicators(cells, column)
    with Problems() as problems:
        values = numbers_in(cells.to_frame(column), column, problems)
    if form != "log":
        return values.to_frame()
    if (values <= 0).any():
        raise Refusal.data(
            f"The covariate {quote(column)} is not above zero in {rows(values.index[values <= 0])}"
            ", so it has no log. Correct it, or leave those subjects out."
        )
    return np.log(values).to_frame(f"log({column})")


def _indicators(cells: pd.Series, column: str) -> pd.DataFrame:
    levels = cells.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    if len(levels) > MAX_COVARIATES:
        raise Refusal.too_large(
            f"The covariate {quote(column)} has {len(levels)} levels ({listing(levels, most=3)}), "
            "too many for a category. Write it as plain numbers, or merge its levels."
        )
    if len({level.casefold() for level in levels}) < len(levels):
        raise Refusal.data(
            f"The covariate {quote(column)} has levels that differ only in case: "
            f"{quoted(levels)}. Spell each level one way."
        )
    first, *later = levels
    return pd.DataFrame({f"{column} ({x} against {first})": cells == x for x in later}, dtype=float)
