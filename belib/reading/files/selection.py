"""The option ``where``: the rows that it selects, and what that leaves out."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from belib.errors import DataError, Refusal, counted, listing, quote, quoted
from belib.findings import Finding, Other, caution, note
from belib.reading.context import Columns, Table
from belib.reading.names import OUTPUTS, PARAMETER_ROLES, Role
from belib.results import NAMED, UNREAD, Exclusion
from belib.study.cells import as_text, as_texts
from belib.study.names import key

Roles = Mapping[str, Role]


def selected(table: Table, where: Mapping[str, object], roles: Roles, columns: Columns) -> Table:
    """The rows that every entry of ``where`` selects. An entry names a column or a role."""
    fuller: dict[Finding, tuple[Other, Table]] = {}
    for name, wanted in where.items():
        for notice, (other, rows) in fuller.items():
            fuller[notice] = other, _select(rows, name, wanted, roles, columns)[0]
        before, (table, only) = table, _select(table, name, wanted, roles, columns)
        if only:
            fuller[table.notices[-1]] = Other("with the rows that were not read", only=only), before
    return replace(table, fuller=fuller)


def with_unread(
    notices: Iterable[Finding], table: Table, read: Callable[[Table], dict[str, Any]]
) -> tuple[Finding, ...]:
    """The notices, with the rows put back where ``read`` can make an ``Other``'s fields of them."""

    def completed(notice: Finding) -> Finding:
        if notice in table.fuller:
            other, rows = table.fuller[notice]
            with suppress(DataError):
                return notice.but(other=other._replace(**read(rows)))
        return notice

    return tuple(map(completed, notices))


def _of_role(table: Table, role: str, roles: Roles, columns: Columns) -> str | None:
    if columns.get(role) is not None:
        return table.find(columns[role])
    usual = [key(as_text(role)), *roles[role].spellings] if role in roles else []
    return next(iter(table.named(*usual)), None)


def _select(
    table: Table, name: str, wanted: object, roles: Roles, columns: Columns
) -> tuple[Table, str]:
    """One entry's rows; and, if the comparison loses any, the words "without the rows …"."""
    column = table.find(_of_role(table, name, roles, columns) or name)
    cells = table.cells[column]
    present = list(cells.unique())
    chosen = []
    for value in as_texts(wanted) or [""]:
        alike = [text for text in present if text.casefold() == value.casefold()]
        if not alike:
            raise Refusal.option(
                f"No row has {quote(value)} in the column {quote(column)}, "
                f"which holds {quoted(present)}."
            )
        chosen += alike
    kept = cells.isin(chosen)
    measured = table.named(*OUTPUTS)
    if column in measured and not kept[doses := table.events].any():  # all share the doses
        table, kept = table.with_column(column, cells.mask(doses, chosen[0])), kept | doses
    fact = (
        f"Only the rows whose {quote(column)} is {quoted(chosen, last='or')} were read: "
        f"{kept.sum():,} of {len(kept):,}."
    )
    unit, part = ("container", "stage") if "container" in roles else ("subject", "study")
    of = {
        role: _of_role(table, role, roles, columns) for role in (unit, part, "treatment", "batch")
    }
    # To choose a study, a product, an analyte or a life stage leaves nothing out of the comparison.
    whole = [of[part], of["treatment"], *measured]
    whole += table.named(*PARAMETER_ROLES["parameter"].spellings)
    if kept.all() or not of[unit] or column in whole:
        return table.keep(kept).noting(note("rows-chosen", fact)), ""
    names = [str(of[role]) for role in ("batch", unit) if of[role]]
    units = table.cells[names].agg("/".join, axis=1) if names[1:] else table.cells[names[0]]
    lost = f"the rows whose {quote(column)} is {quoted(cells[~kept], last='or', most=4)}"
    if of["treatment"]:
        lost += f" ({_by_product(units[~kept], table.cells[of['treatment']][~kept], unit)})"
    notice = note("rows-unread", f"{fact} That leaves out {lost}.")
    if set(units[~kept]) != set(units[kept]):  # and not the same part of everyone's data
        whose = f"That leaves out data of {unit} {quoted(units[~kept], most=5)}."
        notice = caution("subjects-unread", f"{lost} were not read", f"{fact} {whose}")
    unread = (
        Exclusion.of(NAMED, u, f"not read: {lost}", None, UNREAD) for u in units[~kept].unique()
    )
    table = replace(table.keep(kept), unread=(*table.unread, *unread))
    return table.noting(notice), f"without {lost}"


def _by_product(units: pd.Series, products: pd.Series, unit: str) -> str:
    counts = units.groupby(products.to_numpy()).nunique()
    return listing(f"{counted(count, unit)} on {quote(label)}" for label, count in counts.items())
