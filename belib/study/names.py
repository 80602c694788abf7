"""What the name of a measurement says. Spellings match whole words, never parts of one."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_UNIT_WORD = r"(?:[fpnuµμmkd]?(?:g|l|mol|m|iu|u|eq)|mcg|h|hrs?|hours?|mins?|days?|y|years?|cm|%)"
_UNIT = re.compile(
    rf"(?:1/)?{_UNIT_WORD}(?:(?:[-\s*·•∙⋅×./_^x()12²]{{1,4}}|(?=h)){_UNIT_WORD}){{0,5}}[-^12²)]*"
    r"|[^\d\s()_.]{1,12}/(?:[mμd]?l|мл|л)(?: \w+)?"
)
_HOURS = re.compile(r"(?:h|hrs?|hours?)[)\]]?")
# A Cyrillic keyboard gives the C of Cmax a letter of its own.
_SIGNS = str.maketrans({"∞": " inf ", "%": " pct ", "с": "c", "С": "C", "а": "a", "А": "A"})
_CHANGE_OF_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+")
# These stand apart even in a name without spaces, such as LNAUCT or PARENTCMAX.
_FUSED = re.compile(r"^(ln|lg|log|l|p)?(auc|cmax)|(auc|cmax)$")

# Whether a column of this name is analysed unasked: always, for want of a usual one, or never.
USUAL, STAND_IN, RARE = "usual", "stand-in", "rare"


class Spelling(NamedTuple):
    """What a name says. ``Endpoint`` describes the first three. A baseline may be ``corrected``."""

    metric: str | None = None
    extent: str | None = None
    span: tuple[float, float] | None = None
    use: str = RARE
    corrected: bool = False


_AUC, _TIME, _H = "auc(?:0|0to|to)?", r"\d+(?:\.\d+)?", "(?:h|hrs?|hours?)?"
_LAST = "(?:t|last|lst|tlast|tz|tldc|tlqc|lastnonzeroconc)"
_INFINITY = "(?:i|inf|infinity|ifo|infobs|infinityobs|oo)"
_SPAN = rf"(?:(?P<start>{_TIME}){_H}(?:-|to)?(?<!\d))?(?P<end>{_TIME}){_H}"
_EXTRAPOLATED = "(?:extra|extrap|extrapolated|extrapolation)"
_LATER = rf"auc[1-9][\d.]*{_H}(?:to)?"
# The first row that some run of the name's words matches decides. A name with further words, as
# of an analyte, has the same meaning, but is RARE. No pattern may end in a wildcard, which would
# reach into those words.
_SPELLINGS = (
    (
        "t(?:max|peak)(?:ss|obs)?|time(?:to|of|at)?(?:cmax|peak)|peak(?:to)?trough",
        "other",
        None,
        RARE,
    ),
    (
        rf"auc(?:tau)?(?:pct|{_EXTRAPOLATED})|pct(?:auc|{_EXTRAPOLATED})|aucpb?e[op]",
        "other",
        None,
        RARE,
    ),
    ("auc(?:t|last)(?:to)?inf", "other", None, RARE),
    (rf"pauc(?:{_SPAN}|\d[\d.]*(?:to)?t)?|{_LATER}t", "partial-auc", "partial", USUAL),
    (rf"partial(?:area)?|{_LATER}(?:{_LAST}|{_INFINITY}|tau)", "partial-auc", "partial", RARE),
    (rf"{_AUC}(?:tau|ss|tauss|tss|τ|τss|overdosinginterval)", "auc", "tau", USUAL),
    (rf"{_AUC}(?:ifod|ifpd)", "auc", "infinity", RARE),
    (rf"{_AUC}(?:ifp|infpred)", "auc", "infinity", STAND_IN),
    (_AUC + _INFINITY, "auc", "infinity", USUAL),
    (rf"{_AUC}(?:all|{_LAST}obs)", "auc", "last", STAND_IN),
    ("auctot(?:al)?", "auc", None, RARE),
    (_AUC + _LAST, "auc", "last", USUAL),
    (rf"auc{_SPAN}", "partial-auc", "truncated", USUAL),
    ("auc", "auc", None, USUAL),
    ("c(?:max|peak)(?:ss|obs)?|(?:max|peak)conc(?:entration)?", "cmax", None, USUAL),
    ("cssmax|peak(?:level|height|plasma)", "cmax", None, RARE),
    ("areas?|peakarea|areaunder(?:the)?curve", "auc", None, RARE),
    ("peak", "cmax", None, STAND_IN),
    ("c(?:tau|τ|trough)(?:ss)?|cminss", "ctau", None, USUAL),
    ("c(?:ss)?min|trough", "ctau", None, RARE),
    ("(?:cavg?|css|ae|rmax|ptf)(?:ss|avg?|tau|t|inf)?|fluct(?:uation)?|swing", "other", None, RARE),
)
# These are short enough to be an analyte's code, so they count only as the whole name.
_WHOLE_NAMES = {r"(?:asc|abc|ssc)(?:0.*|t|inf)?": "auc", r"c\d+h?": "ctau"}
# Words that say how far an area runs, wherever they stand.
_EXTENTS = {"infinity": {"inf", "infinity"}, "tau": {"tau", "τ", "ss"}}
# After a metric or before it, these words say that its baseline is subtracted.
_CORRECTED = re.compile(r"(?:(?:baseline|bl)?corr(?:ected)?|(?:baseline|bl)adj(?:usted)?|bl?c)")
# AUC0-72 stands in for the total area, so it is no partial one.
TRUNCATED = (0.0, 72.0)
# What else a column of numbers may be. None of these is compared by ratio unasked.
_KINDS = {
    "kinetics": r"t(?:max|peak|min|last|lst|lag|half|12|au).*|ke|kel.*|hl|mrt.*|cl|clf.*|vz.*|vd.*"
    r"|.*(?:halflife|lambda|lamz|extrap|pct|rsq|r2).*|aucp[eb].*|aumc.*|clast.*|clst.*|lloq|alloq"
    r"|dilution.*",
    "person": r"(?:age|(?:body)?weight|height|bmi|bsa|crcl|race|ethnic|smok).*|wt|bw|ht|sexn?"
    r"|gender|region|country|smk|alcohol.*",
    "dose": r"dose.*|amt",
    "bookkeeping": r"(?:time|date|day|visit|unnamed|column|diff|ratio).*"
    r"|(?:obs|observation|row|rec|record|line|serial)(?:no|nr|num)?|index|site|cent(?:re|er)|stage"
    r"|start|end|x|n|no|total|sum|mean|rep|replicate|run|seed",
}
# What a column says about each profile, by which a verdict checks the study.
_DESCRIPTIONS = {
    "half-life": r"t(?:half|12)(?:z|el|beta)?|(?:terminal|elimination)?halflife.*|hl(?:lambdaz)?"
    r"|lamzhl",
    "last time": r"tlast|tlst|tz",
    "last level": r"clast(?:obs)?|clst",
    "pre-dose level": r"(?:conc(?:entration)?|c)?predose(?:conc.*|level|value)?|c0|cpre",
    "pre-dose share": r"predosefraction",
    "extrapolated share": r"(?:aucpct|pctauc|pct)extra.*|aucextra.*pct|aucpe[op]|residualarea.*",
}
# A heading that runs longer is a sentence, and the search would be slow.
_MOST_WORDS = 16
_COUNTERS = ("id", "seq", "number")


def is_unit(text: str) -> bool:
    """Whether a text is a unit, such as ``h*ng/mL`` or ``(kg)``."""
    return _UNIT.fullmatch(text.casefold().strip("()[]. ")) is not None


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """A column's name without its unit, and the unit: ``Cmax (ng/mL)`` is Cmax in ng/mL."""
    for at in range(1, min(len(name), 60)):
        stem, unit = name[:at], name[at:].lstrip(" _,.")
        if name[at] not in " _,.([" or "%" in unit or not is_unit(unit):
            continue
        # The M of Cmax_M is a label, and the hours of "AUC 0-72 h" are part of the name.
        if (len(unit) > 1 or unit == "h") and not (stem[-1].isdigit() and _HOURS.fullmatch(unit)):
            return stem, unit[1:-1] if unit[0] in "([" and unit[-1] in ")]" else unit
    return name, ""


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, accents, spacing, punctuation or unit."""
    return "".join(filter(str.isalnum, _plain(name).casefold()))


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", split_unit(name)[0]).translate(_SIGNS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(name: str) -> list[str]:
    """A name's words and numbers, in small letters: ``lnAUC0-7.2`` is ln, auc, 0 and 7.2."""
    apart = _WORD.findall(_CHANGE_OF_CASE.sub(" ", _plain(name)).casefold())
    return [word for run in apart for word in _FUSED.split(run) if word]


@lru_cache(maxsize=4096)
def spelling(name: str) -> Spelling:
    """What a name says of its measurement. This is the only place that decides."""
    said = words(name)[:_MOST_WORDS]
    metrics = sum(word in ("auc", "cmax", "cmin") for word in said)
    if metrics > 1 or (metrics and {"ratio", "diff"} & set(said)):  # derived from metrics
        return Spelling("other")
    for pattern, metric, extent, use in _SPELLINGS:
        if found := _longest_run(pattern, said):
            match, rest = found
            span = _span(match)
            corrected = bool(_CORRECTED.fullmatch("".join(rest)))
            # pandas renames a second AUC column to AUC.1.
            use = RARE if (rest and not corrected) or re.fullmatch(r"(?i)auc\.\d", name) else use
            if extent == "truncated" and span is not None:
                metric, extent = _of_span(span)
                span = span if extent else None
            if metric == "auc" or extent == "truncated":
                extent = next((e for e, own in _EXTENTS.items() if own & set(rest)), extent)
            return Spelling(metric, extent, span, use, corrected)
    return Spelling(next((m for p, m in _WHOLE_NAMES.items() if re.fullmatch(p, key(name))), None))


def _longest_run(pattern: str, said: Sequence[str]) -> tuple[re.Match[str], list[str]] | None:
    """The match of the longest run of words, and the other words. A hyphen parts two numbers."""
    compiled = re.compile(pattern)
    for length in range(len(said), 0, -1):
        for start in range(len(said) - length + 1):
            if match := compiled.fullmatch(_joined(tuple(said[start : start + length]))):
                return match, [*said[:start], *said[start + length :]]
    return None


@lru_cache(maxsize=4096)
def _joined(run: tuple[str, ...]) -> str:
    return re.sub(r"(?<=\d) (?=\d)", "-", " ".join(run)).replace(" ", "")


def _span(match: re.Match[str]) -> tuple[float, float] | None:
    start, end = map(match.groupdict().get, ("start", "end"))
    if end is None:
        return None
    # R turns AUC0-72 into AUC0.72, and SAS into AUC072.
    return (float(start), float(end)) if start else (0.0, float(re.sub(r"^0\.", "", end)))


def _of_span(span: tuple[float, float]) -> tuple[str, str | None]:
    """The metric and the extent of an area between two times."""
    if not span[1]:
        return "auc", None
    return "auc" if span == TRUNCATED else "partial-auc", "partial" if span[0] else "truncated"


@lru_cache(maxsize=4096)
def kind_of(name: str) -> str | None:
    """What a column describes, if it is no endpoint: a key of ``_KINDS``."""
    said, found = words(name), spelling(name)
    if found.metric != "other" and (found.use != RARE or {"auc", "cmax"} & set(said)):
        return None
    # Only a name of one word, such as USUBJID, runs its last part into the rest.
    counter = said and (said[-1] in _COUNTERS or (len(said) == 1 and said[0].endswith(_COUNTERS)))
    kinds = (kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, key(name)))
    return next(kinds, "bookkeeping" if counter else None)


@lru_cache(maxsize=4096)
def described_by(name: str) -> str | None:
    """What a column says about each profile: a key of ``_DESCRIPTIONS``."""
    return next((what for what, p in _DESCRIPTIONS.items() if re.fullmatch(p, key(name))), None)
