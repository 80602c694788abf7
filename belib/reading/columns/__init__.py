"""Second stage: which column plays which role, and where each subject's values lie.

``roles`` matches the columns, ``endpoints`` chooses the metrics, and ``layouts`` (with ``wide``)
turns the rows into doses. ``rows``, ``labels`` and ``values`` read the cells, and ``unused`` looks
at the rest. Concentrations and containers are read with the same parts.
"""
