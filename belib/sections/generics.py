"""The tables of a report that compares generics."""

from collections.abc import Sequence

import numpy as np

from belib.bayes.generics.result import GenericPairs
from belib.publish import write
from belib.publish.blocks import PageTable
from belib.results import interval_level


def original_table(results: Sequence[GenericPairs]) -> PageTable:
    """What each study says of its own generic."""
    columns = ["Subjects", "Ratio", "Lower", "Upper", "SE of log", "df"]
    rows = {}
    for result in results:
        for s in result.studies:
            figures = s.n, np.exp(s.estimate), *s.interval(result.alpha), s.se, s.df
            rows[result.endpoint, s.name] = dict(zip(columns, figures, strict=True))
    return write.table(
        rows,
        {"Ratio": ".2%", "Lower": ".2%", "Upper": ".2%", "df": ".0f"},
        keys=["Endpoint", "Generic"],
        caption="Each generic's ratio to the original in its own study, with the ends of its "
        f"{interval_level(results[0].alpha)} interval",
    )


def pair_table(result: GenericPairs) -> PageTable:
    """Every pair on one endpoint."""
    columns = ["Ratio", "HPD", "Classical", "Welch", "Probability", "Outcome"]
    return write.table(
        result.to_frame().set_axis(columns, axis=1).rename_axis("Generics"),
        caption=f"{result.endpoint}: three {interval_level(result.alpha)} intervals for each pair, "
        "and the posterior probability within the limits. The classical interval pools the "
        "variances wherever the posterior does",
    )
