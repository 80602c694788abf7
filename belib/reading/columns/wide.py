"""Sets of columns that run over the treatments or the periods, as AUC_T and AUC_R do."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from belib.errors import Refusal, option, quoted
from belib.reading.columns.labels import identity, period_number, spell, spoken_code
from belib.reading.columns.unused import free_columns
from belib.reading.context import Reading
from belib.reading.names import ROLES, is_measure, logged, metric
from belib.study.names import key, split_unit

# For each stem, such as AUC, the column of each level, such as T or 2.
Families = dict[str, dict[str, str]]

_UNNAMED = "response"
_SAYS_PERIOD = re.compile(r"(?i)(?:p|per|prd|period)[ ._-]*[\divx]")
_JOINS = " _.-:,/"
_EDGE = _JOINS + "()[]"


def plays(stem: str, role: str) -> bool:
    """Whether a set of columns, such as Trt1 and Trt2, gives this role."""
    return key(stem) in ROLES[role].spellings


def wide_families(reading: Reading) -> tuple[str, Families] | None:
    """Whether the sets of columns run over treatments or over periods, and those sets, if any."""
    free, named, wide = free_columns(reading), reading.request.labels, reading.request.wide
    found = {role: _families(free, role, named) for role in ("treatment", "period")}
    if wide:
        if not found[wide]:
            raise Refusal.layout(
                f"No columns come in a set by {wide}, such as AUC_T and AUC_R or "
                f"AUC_P1 and AUC_P2. Rename them, or leave out {option('wide', wide)}."
            )
        return wide, found[wide]
    worded = {s: f for s, f in found["treatment"].items() if not all(map(str.isdigit, f))}
    # AUC_T1 and AUC_T2 are not the periods of something called AUC_T.
    taken = _columns(worded)
    by_period = {s: f for s, f in found["period"].items() if taken.isdisjoint(f.values())}
    if _promise(worded) >= _promise(by_period):
        return ("treatment", worded) if worded else None
    measures = {s: f for s, f in by_period.items() if _promise({s: f}) == _promise(by_period)}
    bare = sorted(name for name in _columns(measures) if not _SAYS_PERIOD.search(name))
    if bare and not _treatments_are_words(by_period, reading):
        raise Refusal.layout(
            f"The numbers in {quoted(bare)} could be periods or treatments. "
            f"Say which with {option('wide', 'period')} or {option('wide', 'treatment')}."
        )
    return "period", by_period


def _treatments_are_words(by_period: Families, reading: Reading) -> bool:
    """Bare numbers are periods where the file calls its treatments something else."""
    if any(plays(stem, "treatment") for stem in by_period):
        return True
    column = reading.roles.get("sequence")
    labels = reading.table.cells[column].unique() if column else []
    spelt = any(len(parts) > 1 and parts[0].isalpha() for parts in map(spell, labels))
    return spelt and not any(map(str.isdigit, reading.request.labels))


def _columns(families: Families) -> set[str]:
    return {name for columns in families.values() for name in columns.values()}


def _promise(families: Families) -> tuple[bool, bool]:
    return any(metric(stem) or logged(stem) for stem in families), bool(families)


def _families(columns: list[str], role: str, named: set[str]) -> Families:
    stems: dict[str, str] = {}
    levels: dict[str, str] = {}
    families: Families = defaultdict(dict)
    clashes = {}
    for column in columns:
        for stem, text in _cuts(split_unit(column)[0]):
            same = _level(text, role, named)
            if same is None or key(stem).endswith("auc0"):  # AUC0-2 is a partial area
                continue
            stem = stems.setdefault(key(stem), split_unit(stem)[0] or _UNNAMED)
            level = levels.setdefault(same, same if role == "period" else text)
            if (earlier := families[stem].setdefault(level, column)) != column:
                clashes[stem] = [earlier, column]
            break
    for found in families.values():
        # Beside AUC_T and AUC_R, or AUC1 and AUC2, AUC_D is a difference and no third treatment.
        spoken, numbered = ({*pair} <= set(map(identity, found)) for pair in ("TR", "12"))
        for level in [k for k in found if not spoken_code(k) and identity(k) not in named]:
            if spoken or (numbered and not level.isdecimal()):
                del found[level]
    sets = {stem: found for stem, found in families.items() if _is_set(found, role)}
    for stem in (stem for stem in clashes if stem in sets):
        raise Refusal.layout(
            f"The columns {quoted(clashes[stem])} seem to be the same. Rename one."
        )
    return sets


def _level(text: str, role: str, named: set[str]) -> str | None:
    """The period or the treatment that part of a column's name stands for, if any."""
    if role == "period":
        number = period_number(text)
        return None if number is None else str(number)
    usual = spoken_code(text) or re.fullmatch(r"[A-Fa-f1-9]", text)
    return identity(text) if usual or identity(text) in named else None


def _is_set(columns: Mapping[str, str], role: str) -> bool:
    """AUC4 and AUC8 are partial areas, and AUCt and AUCi are two metrics: neither is a set."""
    numbers = sorted(int(level) for level in columns if level.isdecimal())
    counted = numbers == list(range(1, len(numbers) + 1))
    return len(columns) > 1 and (counted if role == "period" or numbers else True)


def _cuts(name: str) -> Iterator[tuple[str, str]]:
    """The ways to read a name as a stem and a level, the longest level first."""
    if len(name) > 80:
        return
    yield "", re.sub(r"(?i)^(?:treatment|trt|formulation)[ _](?=[a-z])", "", name)
    for at in range(1, len(name)):
        left, right = name[:at], name[at:]
        apart = left[-1] in _EDGE or right[0] in _EDGE
        fused = metric(left) or logged(left) or (right.isdecimal() and left[-1].isalpha())
        if apart or fused:
            yield left.strip(_JOINS + "(["), right.strip(_EDGE)
    for at in range(len(name) - 1, 0, -1):
        if name[at] in _EDGE or is_measure(name[at:]):
            yield name[at:].strip(_JOINS), name[:at].strip(_EDGE)
