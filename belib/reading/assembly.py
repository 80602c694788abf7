"""A table of metrics goes through the stages, and comes out as a study."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from belib.errors import Refusal, quote, quoted
from belib.findings import Notices
from belib.reading.columns.labels import Coding, identity, label_list, spelt_sequences, stated_role
from belib.reading.columns.layouts import Dose, Layout, Request, read_layout
from belib.reading.columns.roles import study_roles
from belib.reading.columns.rows import without_summaries
from belib.reading.columns.unused import design_notices
from belib.reading.columns.values import LARGEST_LOG, value_warnings
from belib.reading.design.schedule import schedule
from belib.reading.design.subjects import by_study, id_warnings, labels_of
from belib.reading.exclusions import (
    Values,
    is_nca_table,
    listed_exclusions,
    named_exclusions,
    read_dose_values,
)
from belib.reading.files.table import Table, parse_numbers
from belib.results import Array
from belib.stats.design import REFERENCE, TEST, sequence_name
from belib.study.cells import Problems, is_numeral, same_partition
from belib.study.study import KEYS, LEFT_OUT, Study

_COHORTS = ("group", "stage", "study")


def assemble(table: Table, request: Request, *, named: bool) -> Study:
    """Make the study. ``named`` says that the user chose the endpoints."""
    roles = study_roles(table, request.columns, request.labels)
    table = spelt_sequences(without_summaries(table, roles), roles, request.sequences)
    notices = Notices(table.notices)
    if request.scale != "raw":
        base = "base-10" if request.scale == "log10" else "natural"
        notices.note(
            "read-as-logs", f"The values were read as {base} logarithms, and are shown raw."
        )
    with Problems() as problems:
        layout = read_layout(table, roles, request, notices, problems)
        unused = [name for name in layout.unused if name not in request.computed]
        doubted = table.cells[[name for name in layout.others if name in unused]]
        noun = "population" if "population" in roles else "treatment"
        codings = _schedules(layout.doses, doubted, request, noun, notices, problems)
        asked = named_exclusions(request.exclude, layout.doses) if codings else []
        values = read_dose_values(layout, asked, request, notices, problems)

    endpoints, values = _with_values(layout.endpoints, values, notices, named=named)
    keys = _keys(layout.doses)
    numbers = pd.DataFrame(values.kept[keys.index], keys.index, endpoints)
    scale = None if is_nca_table(table) else request.scale
    for name, coding in codings.items():
        own = keys[keys["study"] == name] if name else keys
        found = _doubts(own, numbers.loc[own.index], doubted, coding, request, scale)
        notices += [notice.but(_place(name)) for notice in found]
    live = keys[(values.reasons[keys.index] == "").any(axis=1)]
    covariates = noun == "population"
    notices += design_notices(
        live, doubted.loc[live["row"]], request.columns, covariates=covariates
    )

    others = _other_columns(table, layout, values, keys)
    data = pd.concat(
        [keys.drop(columns="row"), *(f.rename(columns=_free) for f in (numbers, others))], axis=1
    )
    if len({dose.row for dose in layout.doses}) == len(layout.doses):
        data = data.set_axis(keys["row"].to_numpy()).sort_index()
    endpoints = list(map(_free, endpoints))
    exclusions, left_out = listed_exclusions(layout.doses, endpoints, values, asked)
    labels = {name: dict(coding.labels) for name, coding in codings.items()}
    return Study(
        data=data,
        endpoints=tuple(endpoints),
        labels=_joined(labels.values()),
        part_labels=labels if len(labels) > 1 else {},
        units={_free(name): unit for name, unit in layout.units.items() if unit},
        tests=tuple(dict.fromkeys(code for coding in codings.values() for code in coding.tests)),
        mapping=roles,
        unused=tuple(unused),
        tmax=next((c.name for c in layout.cells if c.name not in layout.endpoints), None),
        notices=tuple(dict.fromkeys(notices)),
        exclusions=exclusions,
        left_out=pd.DataFrame(left_out, columns=LEFT_OUT),
        endpoints_named=named,
        name=table.name,
    )


def _place(study: str) -> str:
    return f"In study {quote(study)}: " if study else ""


def _free(name: str) -> str:
    """A name for a column that has no role, but is called after one."""
    return f"{name} (file)" if name in (*KEYS, *_COHORTS) else name


def _schedules(
    doses: list[Dose],
    others: pd.DataFrame,
    request: Request,
    noun: str,
    notices: Notices,
    problems: Problems,
) -> dict[str, Coding]:
    """Schedule each study of the file. If any is refused, no coding is returned."""
    studies, codings = by_study(doses, notices), {}
    anywhere = set(map(identity, labels_of(doses, "treatment")))
    for name, own in studies.items():
        # Each study may have its own test product, so it is asked only for those that it has.
        elsewhere = anywhere - set(map(identity, labels_of(own, "treatment")))
        test = [label for label in label_list(request.test) if identity(label) not in elsewhere]
        found = Notices()
        with problems.gather(_place(name)):
            codings[name] = schedule(own, others, replace(request, test=test), noun, found)
        notices += [notice.but(_place(name)) for notice in found]
    return codings if len(codings) == len(studies) else {}


def _with_values(
    names: list[str], values: Values, notices: Notices, *, named: bool
) -> tuple[list[str], Values]:
    filled = [not np.isnan(column).all() for column in values.kept.T]
    empty = [name for name, any_value in zip(names, filled, strict=True) if not any_value]
    if empty == names or (empty and named):
        raise Refusal.too_few(
            f"There are no values of {quoted(empty)} to analyse: all are missing, zero or excluded."
        )
    if empty:
        notices.warn(
            "empty-endpoint",
            f"There are no values of {quoted(empty)}, which is not analysed.",
            endpoints=empty,
        )
    return [n for n in names if n not in empty], Values(*(array[:, filled] for array in values))


def _keys(doses: list[Dose]) -> pd.DataFrame:
    """The design of each dose that has a place, indexed by its position."""
    placed = {at: dose for at, dose in enumerate(doses) if dose.period_no}
    doses = list(placed.values())
    names = {plan: sequence_name(plan) for plan in {dose.planned for dose in doses}}
    columns = {
        "row": [dose.row for dose in doses],
        "subject": [dose.subject for dose in doses],
        "sequence": [names[dose.planned] for dose in doses],
        "period": [dose.period_no for dose in doses],
        "treatment": [dose.code for dose in doses],
        **{role: [getattr(d, role) for d in doses] for role in _COHORTS if labels_of(doses, role)},
    }
    return pd.DataFrame(columns, index=list(placed))


def _doubts(
    keys: pd.DataFrame,
    numbers: pd.DataFrame,
    others: pd.DataFrame,
    coding: Coding,
    request: Request,
    scale: str | None,
) -> Notices:
    """Warnings about one study's IDs, its choice of reference, and its values."""
    others = others.loc[keys["row"]].set_axis(keys.index)
    notices = id_warnings(keys, others, request.columns)
    label, reference = coding.labels[REFERENCE], others[keys["treatment"] == REFERENCE]
    aliases = [
        text
        for column in others
        for text in reference[column][:1]
        if stated_role(text) == TEST and same_partition(keys["treatment"], others[column])
    ]
    if aliases or stated_role(label) == TEST:
        also = f", which the file also calls {quote(aliases[0])}" if aliases else ""
        notices.warn(
            "roles-reversed",
            f"The reference is {quote(label)}{also}. Check that the roles are not reversed.",
        )
    some_raw = bool((numbers.to_numpy() > LARGEST_LOG).any())
    for endpoint in numbers:
        notices += value_warnings(keys, numbers[endpoint], scale, beside_raw=some_raw)
    return notices


def _other_columns(
    table: Table, layout: Layout, values: Values, keys: pd.DataFrame
) -> pd.DataFrame:
    """The columns that stay as text. Tmax is emptied where the whole dose is left out."""
    lines = table.cells.index.get_indexer(pd.Index(keys["row"]))
    others = {name: _with_points(table, name)[lines] for name in layout.others}
    if times := [cells for cells in layout.cells if cells.name not in layout.endpoints]:
        texts = np.full(len(layout.doses), "", dtype=object)
        for cells in times:
            kept = cells.reasons == ""
            texts[cells.at[kept]] = _with_points(cells.table, cells.column)[kept]
        texts[(values.reasons != "").all(axis=1)] = ""
        others[times[0].name] = texts[keys.index]
    return pd.DataFrame(others, index=keys.index, dtype=str)


def _with_points(table: Table, column: str) -> Array:
    """A column's texts, with a decimal point in numbers, for they leave their file behind."""
    cells = table.cells[column]
    if any("," in cell and is_numeral(cell) for cell in cells.unique()):
        numbers = parse_numbers(table.keep(cells.map(is_numeral)), column, Problems()).dropna()
        cells = cells.mask(cells.index.isin(numbers.index), numbers.map(repr))
    return np.array(list(map(str, cells.tolist())), dtype=object)


def _joined(studies: Collection[Mapping[str, str]]) -> dict[str, str]:
    """The label of each code, over all the studies of a file."""
    codes = dict.fromkeys(code for labels in studies for code in labels)
    return {c: " / ".join(dict.fromkeys(own[c] for own in studies if c in own)) for c in codes}
