"""The largest input that is read. Each limit lies far above any real study."""

from belib.errors import Refusal

MAX_MEGABYTES = 100
MAX_UNPACKED_MEGABYTES = 300
MAX_ROWS = 500_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
MAX_PERIODS = 20
MAX_TREATMENTS = 20
MAX_SEQUENCES = 200
MAX_STUDIES = 200

_REMEDY = "Keep only the rows and columns of one study."


def check_megabytes(what: str, size: int, limit: int) -> None:
    """Refuse a size in bytes that is past a limit in megabytes."""
    if size > limit * 1e6:
        raise Refusal.too_large(
            f"{what} takes {size / 1e6:,.0f} MB; the limit is {limit} MB. {_REMEDY}"
        )


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    _check_count(n_rows, MAX_ROWS, "rows")
    _check_count(n_columns, MAX_COLUMNS, "columns")
    check_cells(n_rows * n_columns)


def check_cells(count: int) -> None:
    """Refuse too many cells, in a table or in all the sheets of a workbook."""
    _check_count(count, MAX_CELLS, "cells")


def _check_count(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise Refusal.too_large(
            f"The data span {count:,} {unit}; the limit is {limit:,}. {_REMEDY}"
        )
