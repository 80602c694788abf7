"""The design of a study, told from its sequences."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

TEST = "T"
REFERENCE = "R"

KINDS = {
    "parallel": "parallel groups",
    "paired": "paired",
    "2x2": "2×2 crossover",
    "full-replicate": "full replicate",
    "partial-replicate": "partial replicate",
    "test-replicate": "replicate of the test only",
    "multi-treatment": "crossover of three or more treatments",
}
REPLICATE_KINDS = ("full-replicate", "partial-replicate", "test-replicate")


def sequence_name(codes: Iterable[str]) -> str:
    """``TRTR`` for one-letter treatment codes, and ``T1-R-T2`` otherwise."""
    codes = tuple(codes)
    return ("" if all(len(code) == 1 for code in codes) else "-").join(codes)


def sequence_codes(name: str) -> tuple[str, ...]:
    """The treatment code of each period: the inverse of ``sequence_name``."""
    return tuple(name) if name.isalpha() else tuple(name.split("-"))


@dataclass(frozen=True)
class Design:
    """The planned sequences, such as ``("RT", "TR")``. Parallel groups are ``("R", "T")``."""

    sequences: tuple[str, ...]

    @cached_property
    def periods(self) -> int:
        """The number of periods."""
        return max(len(sequence_codes(name)) for name in self.sequences)

    @cached_property
    def treatments(self) -> tuple[str, ...]:
        """The treatment codes, in order."""
        return tuple(sorted({code for name in self.sequences for code in sequence_codes(name)}))

    def replicates(self, code: str) -> bool:
        """Whether some sequence gives this treatment more than once."""
        return any(sequence_codes(name).count(code) > 1 for name in self.sequences)

    @cached_property
    def kind(self) -> str:
        """One of the keys of ``KINDS``."""
        if self.periods == 1:
            return "parallel"
        if len(self.sequences) == 1 and self.periods == len(self.treatments):
            return "paired"
        if len(self.treatments) > 2:
            return "multi-treatment"
        if self.replicates(REFERENCE):
            return "full-replicate" if self.replicates(TEST) else "partial-replicate"
        if self.replicates(TEST):
            return "test-replicate"
        return "2x2"

    def __str__(self) -> str:
        if self.kind in ("parallel", "paired"):
            return KINDS[self.kind]
        return f"{KINDS[self.kind]} ({'/'.join(self.sequences)})"
