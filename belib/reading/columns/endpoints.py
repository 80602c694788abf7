"""Which of a file's measurements are compared by ratio."""

from collections.abc import Callable, Iterable

from belib.errors import Refusal, option, quote, quoted
from belib.reading.context import Reading
from belib.reading.names import is_generic, is_measure, is_tmax, logged, metric
from belib.study.cells import Problems, as_text, as_texts, is_missing, is_numeral
from belib.study.names import STAND_IN, USUAL, key, kind_of, spelling

# So many whole numbers seldom rise all the way down a file by chance.
_LEAST_RUN = 10
_ANY_AREA = metric("AUC")


def choose_endpoints(
    names: list[str], is_numeric: Callable[[str], bool], reading: Reading
) -> list[str]:
    """The endpoints among ``names``: those wanted, or else the usual metrics."""
    wanted, scale = reading.request.endpoints, reading.request.scale
    if wanted is not None:
        return _ratios(_wanted(names, wanted, scale), reading)
    plain = [name for name in names if metric(name)]
    # Beside AUC, a column named PK may be a flag.
    plain = [name for name in plain if not is_generic(name) or is_numeric(name)] or plain
    plain = _with_stand_ins(plain, names)
    logs = [name for name in names if logged(name)]
    possible = [name for name in names if not kind_of(name)]
    if chosen := (plain or logs) if scale == "raw" else (logs or plain):
        _check_passed_over(possible, chosen, is_numeric, reading)
        return chosen
    chosen = [name for name in possible if is_numeric(name)]
    chosen = [name for name in chosen if is_measure(name)] or chosen
    if not chosen:
        others = f" (the others are {quoted(names, most=20)})" if names else ""
        raise Refusal.layout(
            f"No column holds AUC, Cmax or other values to compare{others}. "
            f"Add one, or name it with {option('endpoints', 'COLUMN')}."
        )
    reading.warn(
        "unusual-endpoints", f"No usual metric was found, so the comparison is of {quoted(chosen)}."
    )
    return chosen


def _lacking(names: Iterable[str]) -> set[str]:
    """Which of an area and Cmax these columns do not give."""
    return {"auc", "cmax"} - {spelling(name).metric for name in names}


def _with_stand_ins(usual: list[str], names: list[str]) -> list[str]:
    """Add columns such as AUCall, if they make up for a usual metric that the file lacks."""
    lacking = _lacking(usual)
    stand_ins = [name for name in names if spelling(name).use == STAND_IN]
    more = [name for name in stand_ins if spelling(name).metric in lacking]
    if all(spelling(name).extent != "infinity" for name in usual):  # the predicted area will do
        more += [name for name in stand_ins if spelling(name).extent == "infinity"][:1]
    return usual if _lacking(usual + more) else [name for name in names if name in usual + more]


def _is_total_area(name: str) -> bool:
    found = spelling(name)
    return found.use == USUAL and found.metric == "auc" and not found.span


def is_numeric(cells: Iterable[str]) -> bool:
    """Whether a column is mostly numbers, and not a code, a constant or a row counter."""
    filled = [cell for cell in cells if not is_missing(cell)]
    numerals = [cell for cell in filled if is_numeral(cell)]
    if len(numerals) <= len(filled) / 2 or len(set(numerals)) < 2:
        return False
    if not all(cell.isdecimal() and len(cell) < 10 for cell in numerals):
        return True
    whole = list(map(int, numerals))
    distinct = sorted(set(whole))
    # A counter has gaps once rows are deleted, and loses its order once they are sorted.
    dense = len(distinct) == len(whole) and distinct[-1] <= 3 * len(whole)
    counts = len(whole) >= _LEAST_RUN and (whole == distinct or dense)
    return not counts and distinct[-1] - distinct[0] + 1 != len(distinct)


def _ratios(chosen: list[str], reading: Reading) -> list[str]:
    if times := list(filter(is_tmax, chosen)):
        fact = f"{quoted(times)} is a time, read off the sampling schedule, so it has no log ratio"
        if times == chosen:
            raise Refusal.option(
                f"{fact}. Name AUC or Cmax: the abe report compares Tmax beside them."
            )
        reading.note("tmax-not-judged", f"{fact} and no verdict.")
    chosen = [name for name in chosen if name not in times]
    if odd := list(filter(kind_of, chosen)):
        reading.warn(
            "not-a-ratio",
            f"{quoted(odd)} is not usually compared by a ratio of geometric means.",
            endpoints=odd,
        )
    return chosen


def _check_passed_over(
    names: list[str], chosen: list[str], is_numeric: Callable[[str], bool], reading: Reading
) -> None:
    """Without both an area and Cmax, any column of numbers may be the one that is lacking."""
    covered = {_unlogged(name) for name in chosen}
    passed = [name for name in names if _lacking(covered) and _unlogged(name) not in covered]
    if not (passed := [name for name in passed if is_measure(name) or is_numeric(name)]):
        return
    remedy = f"For all of them, give {option('endpoints', [*chosen, *passed])}."
    if len({bool(logged(name)) for name in (*chosen, *passed)}) > 1:
        remedy = "Endpoints that are analysed together must be on one scale."
    reading.warn(
        "passed-over", f"Not analysed unless named as endpoints: {quoted(passed)}. {remedy}"
    )


def _unlogged(name: str) -> str:
    return stated[1] if (stated := logged(name)) else key(name)


def _wanted(names: list[str], wanted: object, scale: str) -> list[str]:
    listed = as_texts(wanted)
    if isinstance(wanted, str) and as_text(wanted) not in names:
        listed = as_texts(wanted.split(","))
    chosen = []
    with Problems() as problems:
        for text in listed or [""]:
            found = _spellings(names, text, scale)
            if len(found) == 1:
                chosen += found
            else:
                cause = "could be" if found else "is not in the data, which have"
                problems.add(
                    f"The endpoint {quote(text)} {cause} {quoted(found or names, most=30)}. "
                    "Name it as the file does.",
                    Refusal.conflict.value,
                )
    return list(dict.fromkeys(chosen))


def _spellings(names: list[str], text: str, scale: str) -> list[str]:
    """The names that could be meant, by the strictest reading that finds any."""
    logs = {name: stated[1] for name in names if (stated := logged(name))}
    family = metric(text)
    # With both AUC and lnAUC in the file, a log scale can only mean the second.
    every = {name: name for name in names}
    for pool in (every, logs) if scale == "raw" else (logs, every):
        for found in (
            [name for name in pool if name == text],
            [name for name in pool if key(text) in (key(name), key(pool[name])) and key(text)],
            [name for name in pool if family and metric(pool[name]) == family],
            [n for n in pool if family == _ANY_AREA and _is_total_area(pool[n])],
        ):
            if found:
                return found
    return []
