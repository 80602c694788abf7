"""Second stage: which column plays which role, and where each subject's values lie.

``roles`` matches the columns, ``endpoints`` chooses the metrics, and ``layouts`` (with ``wide``)
turns the rows into doses. ``rows``, ``labels`` and ``values`` read the cells, and ``unused`` looks
at the rest. Concentrations and containers are read with the same parts.
"""

from belib.reading.columns.labels import Labels, code_treatments
from belib.reading.columns.roles import naming
from belib.reading.files.cells import same_partition

__all__ = ["Labels", "code_treatments", "naming", "same_partition"]
