"""The names that files give to their columns, and what each means."""

import re
from collections.abc import Mapping
from functools import lru_cache

from belib.study.names import USUAL, Spelling, key, kind_of, spelling


class Role:
    """The usual names of a column, as keys apart by spaces, with the most preferred first.

    The names of a later tier count only where the file has none of an earlier one's.
    """

    def __init__(self, *tiers: str) -> None:
        self.tiers = [tier.split() for tier in tiers]
        self.spellings = [name for tier in self.tiers for name in tier]


ROLES: Mapping[str, Role] = {
    "subject": Role(
        "subject subjectid subjectno subjectnumber subjectcode usubjid subjid subj subjno sub "
        "subid subno subjects volunteer volunteerid participant participantid patient patientid",
        "id animal",
    ),
    "sequence": Role("sequence seq trtseqp trtseqa treatmentsequence trtseq sequenceno seqno"),
    "period": Role("period per prd aperiod periodno periodnumber studyperiod", "aperiodc"),
    "treatment": Role(
        "treatment trt trta trtp tmt treat trtmt formulation treatmentcode trtcode",
        "product form drug trtan trtpn trt01a trt01p",
    ),
    "group": Role("group cohort groupno dosinggroup"),
    "stage": Role("stage stageno stagenumber studystage trialstage stg"),
    "study": Role("study studyid studyno trial"),
    "population": Role("population pop", "ethnicity ethnic ethnicgroup race region country"),
}
# The two further columns of a file with one row per parameter.
PARAMETER_ROLES: Mapping[str, Role] = {
    "parameter": Role(
        "paramcd pptestcd parameter pkparameter", "param pptest metric endpoint variable"
    ),
    "value": Role("aval ppstresn", "pporres ppstresc value result estimate response pk"),
}
_CLOCK = "time hours hour hr timepoint samplingtime sampletime"
# The further columns of a file of concentrations.
SAMPLE_ROLES: Mapping[str, Role] = {
    "time": Role(
        "actualtime timeactual atime acttime arrlt timeafterdose tad relativeactualtime "
        "relactualtime actualsamplingtime actualtimepostdose actualhours actual realtime atpd",
        f"{_CLOCK} afrlt",
    ),
    "nominal_time": Role(
        "nominaltime timenominal ntime nomtime plannedtime scheduledtime nrrlt "
        "relativenominaltime relnominaltime nominalsamplingtime nominaltimepostdose nominal ntpd",
        "pceltm",
        "pctptnum",
        f"{_CLOCK} nfrlt",
    ),
    "concentration": Role(
        "concentration conc concn plasmaconcentration plasmaconc cp cobs",
        "aval",  # ADaM's analysis value, before the SDTM result that it came from
        "pcstresn",
        "dv pcorres value result",
    ),
}
# When a sample was taken, and when its dose was given, as dates with times.
SAMPLE_STAMPS, DOSE_STAMPS = ("pcdtc", "pcdtm", "adtm"), ("pcrftdtc", "pcrftdtm", "exstdtc")
INTERVALS = ("ii", "dosinginterval", "doseinterval", "tau")
# Programs use these for the sequence, for the treatment, and for a cohort.
UNCLEAR = ("grp", "gr", "arm")
PHOENIX_RESULTS = ("formvar", "formref", "refgeolsm", "testgeolsm", "diffse")
# These have no role, but show that a row is a header.
HEADINGS = (*UNCLEAR, *PHOENIX_RESULTS)
RESULTS = (
    *("ci90lower", "ci90upper", "lower", "upper", "lowerci", "upperci", "lowercl", "uppercl"),
    *("90pctci", "ci90", "pe", "gmr", "ratio", "ratiopctref", "pointestimate", "lsmean", "mean"),
    *("geomean", "geometricmean", *PHOENIX_RESULTS),
)
# What was measured, and in what. One analysis takes one of each.
ANALYTES = (
    *("analyte", "compound", "substance", "moiety", "parcat1", "ppcat", "pctestcd", "pctest"),
    *("ppspec", "pcspec", "specimen", "matrix"),
)
# In a file of concentrations, more columns say what was measured.
OUTPUTS = (*ANALYTES, "paramcd", "param", "dvid", "ytype", "cmt")
UNITS = (
    *("avalu", "ppstresu", "pporresu", "pcstresu", "pcorresu", "concunit", "concunits"),
    *("concentrationunit", "unit", "units"),
)
# CDISC gives each of these its own column of units.
OWN_UNITS = {
    **{name: f"{name}u" for name in ("aval", "pcorres", "pporres")},
    **{"pcstresn": "pcstresu", "ppstresn": "ppstresu"},
}
SPECIMENS = re.compile(r"(?i)plasma|serum|blood|urine|saliva|csf|fa?eces")
# What the name of an unused column says that it is. Any other is judged by its values alone.
MEANT = {
    "flag": r".*(?:[ei][xn]clu|evaluable|outlier|vomit|emesis).*|flag|pk(?:set|pop|fl)|anl\d+fl",
    "dose": r"dos(?:e|ea|age|elevel|emg)|strength|potency|content|amt",
    "condition": r"food|fed|fast(?:ed|ing)|meal|diet|prandial|condition|state",
    "cohort": r"site(?:id)?|cent(?:re|er)|adm|admission|panel|group|cohort",
    "stage": "|".join(["part", "phase", *ROLES["stage"].spellings]),
}
# CDISC leaves a number empty, and says BLQ in one of these beside it.
VALUE_TEXTS = ("avalc", "ppstresc", "pporres")
# After an endpoint's name, as in "Cmax excluded", these words exclude that value alone.
EXCLUDING = ("excluded", "exclude", "exclusion", "excl")
EXCLUSIONS = (*EXCLUDING, "exclusionreason", "reasonforexclusion", "reasonexcluded", "excludeflag")
# CDISC has any number of columns for the reasons, and then a flag.
CDISC_REASON, CDISC_FLAGS = re.compile(r"nca\d+xrs"), ("ncaxfl", "ncaxfn")

_GENERIC = re.compile(r"response|pk")
_TMAX = re.compile(r"t(?:max|peak)(?:ss|obs)?|timeto(?:peak|cmax).*|timeofcmax.*")
_LOGGED = re.compile(r"(log10|lg|ln|log|l)(.+)|(.+?)(log10|ln|log)")
_OTHER_MEASURES = re.compile(r".*(?:auc|cmax|conc).*|aval|pporres|ppstresn|pcstresn|pcorres|dv")


def meant(name: str) -> str | None:
    """What an unused column's name says that it is: a key of ``MEANT``."""
    return next((what for what, names in MEANT.items() if re.fullmatch(names, key(name))), None)


def is_generic(name: str) -> bool:
    """Whether the name stands for a response of no stated kind."""
    return _GENERIC.fullmatch(key(name)) is not None


def is_usual(name: str) -> bool:
    """Whether the name is that of a usual metric, or of a logarithm."""
    stated = logged(name)
    return bool(not is_generic(stated[1] if stated else name) and (metric(name) or stated))


def is_tmax(name: str) -> bool:
    """Whether this is the time of the peak."""
    return _TMAX.fullmatch(key(name)) is not None


def logged(name: str) -> tuple[str, str] | None:
    """For a name such as ``lnAUC``, the logarithm that it states and the metric's name."""
    match = _LOGGED.fullmatch(key(name))
    if not match:
        return None
    base, rest = match[1] or match[4], match[2] or match[3]
    set_apart = re.match(r"(?i:log10|log|ln)[\W_A-Z]", name) and not name.isupper()
    unknown = set_apart and base != "l" and not kind_of(rest)
    of_curve = base != "l" and rest in SAMPLE_ROLES["concentration"].spellings
    return (base, rest) if metric(rest) or unknown or of_curve else None


@lru_cache(maxsize=4096)
def is_measure(name: str) -> bool:
    """Whether the name suggests measurements, of any kind and in any layout."""
    return bool(metric(name) or logged(name) or _OTHER_MEASURES.fullmatch(key(name)))


def metric(name: str) -> Spelling | str | None:
    """What the spellings of one usual metric share, as AUClast and AUC0-t do; None if unusual."""
    if is_generic(name):
        return key(name)
    return found if (found := spelling(name)).use == USUAL else None
