"""The columns that nothing reads, and whether any of them should have been heeded."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from belib.errors import counted, option, quote, quoted, rows
from belib.findings import Finding, Other, warning
from belib.methods.nca.flags import CAUSE
from belib.reading.columns.rows import exclusion_columns
from belib.reading.context import Reading
from belib.reading.names import ROLES
from belib.results import Array
from belib.stats.criteria.tost import POCOCK_ALPHA
from belib.study.cells import UNSAVED, is_missing, is_numeral, is_positive, same_partition
from belib.study.names import key, kind_of

# Names that bear on the analysis whenever their column varies.
_FLAG = re.compile(
    r".*(?:[ei][xn]clu|evaluable|outlier|vomit|emesis).*|flag|pk(?:set|pop|fl)|anl\d+fl"
)
_CONDITION = re.compile(r"dosea?|food|fed|fast(?:ed|ing)|meal|condition|state")
_COHORT = re.compile(r"site(?:id)?|cent(?:re|er)|adm|admission|panel")
# A column of any name is like a flag if no more than this share of its rows stand out.
_FEW = 0.25
_MOST_GROUPS = 6


def free_columns(reading: Reading) -> list[str]:
    """The columns that have no role, and do not mark the exclusions of a row or of a column."""
    table = reading.table
    taken = {CAUSE, *reading.roles.values(), *exclusion_columns(table, *table.columns)}
    return [column for column in table.columns if column not in taken]


def column_warnings(others: pd.DataFrame) -> list[Finding]:
    """Warnings of unused columns that mark some rows, or name a condition that varies."""
    return list(filter(None, (_warning(name, others[name]) for name in others)))


def check_sample_columns(others: pd.DataFrame, samples: pd.DataFrame, reading: Reading) -> None:
    """The same for concentrations. The index of the ``samples`` in use is a position in ``others``.

    A mark on a row that is not used cannot matter, nor one that repeats what is known of a sample.
    """
    samples = samples.sort_values("nominal_time")
    for name in others:
        cells = others[name].iloc[samples.index]
        spared = sorted(set(others[name].unique()) - set(cells.unique()))
        if kind_of(name) == "dose":
            # A dose may stand in just one row of each profile, so no filter on it is safe.
            if len(doses := list(filter(is_positive, others[name].unique()))) > 1:
                reading.warn(
                    "dose-varies",
                    f"The column {quote(name)} varies ({quoted(doses, most=4)}), and the analysis "
                    "takes no account of it.",
                )
        elif (found := _warning(name, cells.sort_index(), spared)) and (
            _FLAG.fullmatch(key(name)) or not _says_nothing_new(cells.to_numpy(), samples)
        ):
            reading.notices.append(found)


def _says_nothing_new(cells: Array, samples: pd.DataFrame) -> bool:
    """Whether a column marks what is below the limit, or follows the schedule as a day does."""
    time, profile = samples["nominal_time"].to_numpy(), samples["profile"]
    dosed, zero = time > 0, samples["concentration"].to_numpy() == 0
    if same_partition(cells[dosed], zero[dosed]) and zero[dosed].any():
        return True
    changes = cells[1:] != cells[:-1]
    with_the_clock = changes.sum() <= len(set(cells)) and (np.diff(time)[changes] > 0).all()
    everywhere = profile.groupby(cells).nunique().min() > max(profile.nunique() / 2, 1)
    return bool(with_the_clock and everywhere)


def check_design_columns(keys: pd.DataFrame, others: pd.DataFrame, reading: Reading) -> None:
    """The same for a study whose design is known, where a filter is not always the remedy."""
    covariates = reading.noun == "population"
    for name in others:
        cells, plain = others[name].set_axis(keys["row"]), key(name)
        if plain in ROLES["stage"].spellings and not _could_be_groups(name, cells.tolist(), keys):
            continue  # it has no role only if it is no stage of the study
        twins = [role for role in ("treatment", "period") if same_partition(cells, keys[role])]
        if twins and cells.nunique() > 1:
            if _CONDITION.fullmatch(plain) or _FLAG.fullmatch(plain):
                reading.warn(
                    "confounded-column",
                    f"The column {quote(name)} varies with the {twins[0]} ({quoted(cells)}), "
                    f"so the {twins[0]} effect includes whatever that changes.",
                )
        elif not covariates and _could_be_groups(name, cells.tolist(), keys):
            reading.notices.append(_possible_groups(name, cells, reading))
        elif found := _warning(name, cells):
            also = " It can also be a covariate." if covariates else ""
            reading.notices.append(found.but(template=found.template + also))


def _possible_groups(name: str, cells: pd.Series, reading: Reading) -> Finding:
    text = (
        f"The column {quote(name)} divides the subjects ({quoted(cells)}), and the analysis takes "
        f"no account of it. If they were dosed in these groups, give {reading.naming(group=name)}."
    )
    other, known = Other("as groups", roles={"group": name}), _COHORT.fullmatch(key(name))
    if cells.nunique() == 2 and not known:
        text += f" If they are two stages, give {reading.naming(stage=name)}."
        other = other._replace(way="as two stages", options={"alpha": POCOCK_ALPHA})
    return warning("possible-groups", text, serious=bool(known), other=other)


def _could_be_groups(name: str, cells: Sequence[str], keys: pd.DataFrame) -> bool:
    levels, known = set(cells), bool(_COHORT.fullmatch(key(name)))
    if "group" in keys or len(levels) < 2 or any(map(is_missing, levels)):
        return False
    known = known or key(name) in ROLES["stage"].spellings
    unknown = not (kind_of(name) or _CONDITION.fullmatch(key(name)) or _FLAG.fullmatch(key(name)))
    few = len(levels) <= min(_MOST_GROUPS, keys["subject"].nunique() / 4)
    if not (known or (unknown and few and not _is_mark(Counter(cells)))):
        return False
    by_subject = len(set(zip(keys["subject"], cells, strict=True))) == keys["subject"].nunique()
    # Each cohort has every sequence.
    crossed = set(zip(keys["sequence"], cells, strict=True))
    return by_subject and len(crossed) == len(levels) * keys["sequence"].nunique()


def _warning(name: str, cells: pd.Series, spared: Sequence[str] = ()) -> Finding | None:
    """``spared`` are the cells of other rows, such as doses, which a filter must not drop."""
    counts = Counter("" if is_missing(cell) else cell for cell in cells.tolist())
    flag = _FLAG.fullmatch(key(name))
    if UNSAVED in counts:
        notice = f"The unused column {quote(name)} has formulas whose values were never saved."
        return warning("unsaved-formulas", notice, serious=bool(flag))
    levels = [text for text, _ in counts.most_common() if flag or text]
    if len(levels) > 1 and (
        flag or _CONDITION.fullmatch(key(name)) or _COHORT.fullmatch(key(name))
    ):
        usual, finding = levels[0], f"varies ({quoted(levels, most=4)})"
    elif kind_of(name) not in ("kinetics", "person", "dose") and _is_mark(counts):
        usual = counts.most_common(1)[0][0]
        marked = cells[[("" if is_missing(cell) else cell) != usual for cell in cells]]
        finding = (
            f"marks {counted(len(marked), 'row')} as a flag would "
            f"({quoted(marked, most=3)}; {rows(marked.index)})"
        )
    else:
        return None
    kept = [str(cell) for cell in cells.unique() if (cell == usual if usual else is_missing(cell))]
    kept += spared
    return warning(
        "unheeded-column",
        f"The column {quote(name)} {finding}, and the analysis takes no account of it. To use "
        f"only some rows, give {option('where', {name: kept[0] if len(kept) == 1 else kept})}.",
    )


def _is_mark(counts: Counter[str]) -> bool:
    """Whether a few cells stand out from a background of blanks, words, zeros or ones."""
    if len(counts) < 2:
        return False
    usual, count = counts.most_common(1)[0]
    measured = is_numeral(usual) and not re.fullmatch(r"[01](?:[.,]0+)?", usual)
    return not measured and count >= (1 - _FEW) * counts.total()
