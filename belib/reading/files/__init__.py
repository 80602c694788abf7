"""First stage: a file of any format, or a data frame, becomes a table of text cells."""

from belib.reading.files.cells import UNSAVED, as_text, is_missing, is_nd, is_numeral, is_positive
from belib.reading.files.numbers import is_below_limit
from belib.reading.files.problems import Problems
from belib.reading.files.sources import Source
from belib.reading.files.table import Columns, Table, parse_numbers, read_table

__all__ = [
    "UNSAVED",
    "Columns",
    "Problems",
    "Source",
    "Table",
    "as_text",
    "is_below_limit",
    "is_missing",
    "is_nd",
    "is_numeral",
    "is_positive",
    "parse_numbers",
    "read_table",
]
