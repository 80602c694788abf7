"""A study once it is read: its observations, its design, and what was left out."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from belib.errors import Refusal, check_choice, listing, option
from belib.findings import Finding, notice_lines, warnings_among
from belib.results import MISSING, UNUSABLE, Array, Exclusion, inert_html
from belib.stats.design import KINDS, REFERENCE, Design, sequence_codes
from belib.study.account import Use, column_lines
from belib.study.endpoint import Endpoint, columns_meaning
from belib.study.profiles import NcaResult

KEYS = ["subject", "sequence", "period", "treatment"]
COHORTS = ("group", "stage", "study")

LEFT_OUT = ["subject", "period", "treatment", "endpoint", "value", "cause"]
# A subject, and the period that is missing; None for all of them.
Gap = tuple[str, int | None]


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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """A checked study. Make one with ``read_study`` or ``load_example``.

    Attributes
    ----------
    data : DataFrame
        One row per subject and period: ``subject`` (text), ``sequence``, ``period`` (from 1),
        ``treatment`` (``R`` and ``T``, or ``R``, ``T1``, ``T2``, ...), ``group``, ``stage`` and
        ``study`` where the file has them, the endpoints on the raw scale (NaN where one is missing
        or left out), and the other columns as text.
        The index is the row's number in the file, or a running number if the file is wide.
    endpoints : tuple of str
        The columns that are compared by ratio.
    meaning, measures : mapping
        What each endpoint was taken to be: its ``metric``, ``span``, ``unit`` and ``source``. The
        second has the columns that are not analysed too.
    labels : mapping
        The file's own name for each treatment code.
    part_labels : mapping
        In a file of several studies, each study's own ``labels``.
    units : mapping
        The unit of each endpoint, where the file gives one.
    tests : tuple of str
        The codes of the treatments to compare with the reference.
    mapping : mapping
        The column of the file that plays each role.
    unused : tuple of str
        The columns of the file that nothing reads.
    uses : mapping
        What was made of each column that is neither a role nor an endpoint: its ``kind`` of use
        (also read, in doubt, or not used and harmless) and a ``detail``.
    tmax : str or None
        The column of ``data`` that holds Tmax, which can be described but is never an endpoint.
    notices : tuple of str
        What was inferred in reading, and what looks suspicious. The latter are the ``warnings``.
    exclusions : tuple
        What was left out in reading, before any analysis.
    left_out : DataFrame
        The values behind ``exclusions``, a row each: ``subject``, ``period``, ``treatment``,
        ``endpoint``, ``value`` and ``cause``.
    endpoints_named : bool
        Whether the user chose the endpoints.
    profiles : NcaResult or None
        The curves and their metrics, if the file held concentrations.
    name : str
        The name of the file.
    simulated : bool
        Whether belib simulated the data.
    from_concentrations : bool
        Whether the endpoints were computed from concentrations, by ``nca``.
    content : mapping
        The drug in each product, by its code, if the values were corrected for it.
    """

    data: pd.DataFrame
    endpoints: tuple[str, ...]
    labels: Mapping[str, str] = field(default_factory=lambda: {"T": "T", "R": "R"})
    part_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    tests: tuple[str, ...] = ("T",)
    mapping: Mapping[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    uses: Mapping[str, Use] = field(default_factory=dict)
    tmax: str | None = None
    notices: tuple[Finding, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()
    left_out: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LEFT_OUT))
    endpoints_named: bool = False
    profiles: NcaResult | None = None
    name: str = "data frame"
    simulated: bool = False
    from_concentrations: bool = False
    measures: Mapping[str, Endpoint] = field(default_factory=dict)
    content: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A program may make a study itself, with plain text for its notices.
        notices = (n if isinstance(n, Finding) else Finding(n) for n in self.notices)
        object.__setattr__(self, "notices", tuple(notices))
        if not self.measures.keys() >= set(self.endpoints):
            found = columns_meaning(self.data, self.units)
            object.__setattr__(self, "measures", found | dict(self.measures))

    @cached_property
    def meaning(self) -> dict[str, Endpoint]:
        """What each endpoint is."""
        return {name: self.measures[name] for name in self.endpoints}

    @cached_property
    def design(self) -> Design:
        """The design: its ``kind``, ``sequences`` and ``periods``."""
        return Design(tuple(sorted(self.data["sequence"].unique())))

    @property
    def n(self) -> int:
        """The number of subjects, dropouts included."""
        return int(self.data["subject"].nunique())

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The notices that could change a conclusion."""
        return warnings_among(self.notices)

    def parts(self) -> dict[str, "Study"]:
        """The studies of a file with a ``study`` column, by name; otherwise this study alone."""
        if "study" not in self.data:
            return {self.name: self}
        parts = {}
        for name, rows in self.data.groupby("study", sort=False):
            subjects = set(rows["subject"])
            exclusions = tuple(entry for entry in self.exclusions if entry.subject in subjects)
            labels = self.part_labels.get(str(name), self.labels)
            parts[str(name)] = replace(
                self,
                data=rows.drop(columns="study"),
                labels=labels,
                tests=tuple(code for code in self.tests if code in labels),
                exclusions=exclusions,
                left_out=self.left_out[self.left_out["subject"].isin(subjects)],
                name=str(name),
            )
        return parts

    def choose_endpoint(self, endpoint: str | None) -> str:
        """Check the name of an endpoint. None stands for the only one."""
        if endpoint is None:
            if len(self.endpoints) > 1:
                raise Refusal.option(f"Name the endpoint: {listing(self.endpoints, last='or')}.")
            return self.endpoints[0]
        check_choice("endpoint", endpoint, self.endpoints)
        return endpoint

    def analysis_set(self, endpoint: str | None = None) -> AnalysisSet:
        """Every observed value of an endpoint, with each missing one listed as an exclusion."""
        return _observed_set(self, self.choose_endpoint(endpoint))

    def summary(self) -> dict[str, str]:
        """How the file was read, as labelled lines of text."""
        per_sequence = self.data.groupby("sequence")["subject"].nunique()
        sizes = ", ".join(f"{count} in {name}" for name, count in per_sequence.items())
        lines = {
            "Data": self.name + (" (simulated)" if self.simulated else ""),
            "Design": "; ".join(dict.fromkeys(str(part.design) for part in self.parts().values())),
            "Subjects": f"{self.n} ({sizes})",
            "Test": listing(self._coded_label(code) for code in self.tests),
            "Reference": self._coded_label(REFERENCE),
            "Endpoints": ", ".join(map(self.with_unit, self.endpoints)),
        }
        if self.tmax:
            lines["Described"] = self.tmax
        for role, heading in (("group", "Groups"), ("stage", "Stages"), ("study", "Studies")):
            if role in self.data:
                lines[heading] = listing(self.data[role].unique())
        return lines | column_lines(self.mapping, self.uses)

    def with_unit(self, endpoint: str) -> str:
        """The endpoint's name, with its unit if the name lacks it."""
        unit = self.units.get(endpoint, "")
        return endpoint if unit in endpoint else f"{endpoint} ({unit})"

    def _coded_label(self, code: str) -> str:
        label = self.labels[code]
        return label if label == code else f"{label} (shown as {code})"

    def __repr__(self) -> str:
        lines = [f"{label + ':':<11}{text}" for label, text in self.summary().items()]
        return "\n".join([*lines, *notice_lines(self.notices)])

    def _repr_html_(self) -> str:
        table = pd.Series(self.summary()).to_frame().to_html(header=False, border=0)
        notices = "".join(f"<p>{escape(line)}</p>" for line in notice_lines(self.notices))
        return inert_html(table + notices)


def places(rows: pd.DataFrame) -> list[tuple[str, int]]:
    """The subject and the period of each row."""
    return list(zip(rows["subject"].tolist(), rows["period"].tolist(), strict=True))


def by_place(rows: pd.DataFrame, column: str) -> dict[tuple[str, int], Any]:
    """A column's value for each subject and period."""
    return dict(zip(places(rows), rows[column].tolist(), strict=True))


def plans_of(study: Study) -> dict[str, Sequence[str]]:
    """The code of what each subject was to take in each period."""
    pairs = zip(study.data["subject"].tolist(), study.data["sequence"].tolist(), strict=True)
    return {subject: sequence_codes(sequence) for subject, sequence in dict(pairs).items()}


def products_of(study: Study) -> dict[str, list[str]]:
    """The same by the file's names for the products."""
    plans = plans_of(study).items()
    return {subject: [study.labels.get(code, code) for code in plan] for subject, plan in plans}


def numbers_of(rows: pd.DataFrame, column: str) -> Array:
    """A column of a study's rows, which may be text. What is no number is NaN."""
    return pd.to_numeric(rows[column].to_numpy(dtype=object), errors="coerce").astype(float)


def described(study: Study, what: str) -> Endpoint | None:
    """The column that says this about each profile, if the file has one with any number."""
    found = (column for column in study.measures.values() if column.describes == what)
    return next((c for c in found if not np.isnan(numbers_of(study.data, c.name)).all()), None)


def require_design(study: Study, analysis: str, kinds: Collection[str]) -> None:
    """Refuse what is not a study, several studies in one file, or a design that does not suit."""
    if not isinstance(study, Study):
        raise Refusal.option(
            f"This is a {type(study).__name__}, and {analysis} needs a Study. "
            "Read the data with belib.read_study first."
        )
    if len(studies := study.parts()) > 1:
        raise Refusal.design(
            f"The file holds {len(studies)} studies ({listing(studies)}), and {analysis} takes "
            f"one. Choose it with {option('where', {'study': next(iter(studies))})}."
        )
    require_kind(study, study.design.kind, analysis, kinds)


def require_kind(study: Study, found: str, analysis: str, kinds: Collection[str]) -> None:
    """Refuse a study whose design, as ``found`` for one comparison, is not among the ``kinds``."""
    if found not in kinds:
        needed = listing((KINDS[kind] for kind in kinds), last="or")
        raise Refusal.design(
            f"This study's design is {study.design}, but {analysis} needs another: {needed}."
        )


def _observed_set(study: Study, endpoint: str) -> AnalysisSet:
    """Every observed value of an endpoint, with each missing one listed as an exclusion."""
    data = study.data
    groups = data["group"].tolist() if "group" in data else [""] * len(data)
    values = data[endpoint].to_numpy(dtype=float)
    keys = (data[name].tolist() for name in KEYS)
    columns = (data.index.tolist(), *keys, groups, values.tolist(), np.log(values).tolist())
    rows = list(map(Observation._make, zip(*columns, strict=True)))
    observed = tuple(compress(rows, (~np.isnan(values)).tolist()))
    earlier = tuple(entry for entry in study.exclusions if entry.endpoint in (None, endpoint))
    plans = {row.subject: row.sequence for row in rows}
    missing = _listed(_gaps(plans, observed, earlier), study, endpoint, rows)
    return AnalysisSet(endpoint, observed, earlier + missing, study.units.get(endpoint, ""))


def _gaps(
    plans: Mapping[str, str], observed: Sequence[Observation], explained: Sequence[Exclusion]
) -> list[Gap]:
    """What nothing explains, given each subject's sequence."""
    counts = Counter(row.subject for row in observed)
    periods = {sequence: len(sequence_codes(sequence)) for sequence in set(plans.values())}
    short = {name: periods[plan] for name, plan in plans.items() if counts[name] < periods[plan]}
    accounted: set[Gap] = {(row.subject, row.period) for row in observed if row.subject in short}
    accounted |= {(entry.subject, entry.period) for entry in explained}
    gaps = (
        (subject, period if counts[subject] else None)
        for subject, last in short.items()
        for period in range(1, last + 1)
        if (subject, period) not in accounted and (subject, None) not in accounted
    )
    return list(dict.fromkeys(gaps))


def _listed(
    gaps: Sequence[Gap], study: Study, endpoint: str, rows: Sequence[Observation]
) -> tuple[Exclusion, ...]:
    """The gaps as exclusions. One that every endpoint shares names no endpoint."""
    measured: set[Gap] = set()
    for other in study.endpoints:
        if gaps and other != endpoint:
            with_value = compress(rows, study.data[other].notna().tolist())
            measured |= {(row.subject, at) for row in with_value for at in (row.period, None)}
    return tuple(
        Exclusion.of(
            MISSING,
            subject,
            "no value" if period else "no usable value at all",
            period,
            endpoint if (subject, period) in measured else None,
        )
        for subject, period in gaps
    )
