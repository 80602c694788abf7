"""The observations of one endpoint that an analysis uses."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from belib.results import UNUSABLE, Array, Exclusion

KEYS = ["subject", "sequence", "period", "treatment"]


class Observation(NamedTuple):
    """One value. ``row`` is its index in ``Study.data``; ``group`` is empty without groups."""

    row: int
    subject: str
    sequence: str
    period: int
    treatment: str
    group: str
    value: float
    log_value: float


@dataclass(frozen=True, eq=False)
class AnalysisSet:
    """The observations of one endpoint that an analysis uses, and what was left out."""

    endpoint: str
    observations: tuple[Observation, ...]
    exclusions: tuple[Exclusion, ...]
    unit: str = ""

    @cached_property
    def data(self) -> pd.DataFrame:
        """The observations as a table, with the index of ``Study.data``."""
        table = pd.DataFrame(self.observations, columns=Observation._fields)
        return table.set_index("row").rename_axis(None)

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        """The subjects' names, in the order of the file."""
        return tuple(dict.fromkeys(seen.subject for seen in self.observations))

    @property
    def n(self) -> int:
        """The number of subjects."""
        return len(self.subjects)

    def values_on(self, code: str) -> Array:
        """The values on one treatment, on the raw scale."""
        return np.array([seen.value for seen in self.observations if seen.treatment == code])

    def only(self, *codes: str) -> "AnalysisSet":
        """The observations on these treatments."""
        kept = tuple(seen for seen in self.observations if seen.treatment in codes)
        return replace(self, observations=kept)

    def without(self, subjects: Collection[str], reason: str) -> "AnalysisSet":
        """Leave out these subjects, and list each with the reason."""
        leaving = set(subjects)
        kept = tuple(seen for seen in self.observations if seen.subject not in leaving)
        listed = tuple(
            Exclusion.of(UNUSABLE, subject, reason, None, self.endpoint)
            for subject in self.subjects
            if subject in leaving
        )
        return replace(self, observations=kept, exclusions=self.exclusions + listed)
