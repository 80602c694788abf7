"""A table of metrics goes through the stages, and comes out as a study."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from belib.errors import quote, quoted
from belib.findings import Finding, note
from belib.reading import exclusions
from belib.reading.columns.labels import Coding, identity, label_list, stated_role
from belib.reading.columns.layouts import Dose, Layout, grouped, labels_of, read_layout
from belib.reading.columns.roles import study_roles
from belib.reading.columns.rows import without_summaries
from belib.reading.columns.unused import examine, free_name
from belib.reading.columns.values import LARGEST_LOG, check_values
from belib.reading.context import Reading, Request, Table
from belib.reading.design.periods import spelt_sequences
from belib.reading.design.schedule import schedule
from belib.reading.design.subjects import by_study, check_ids
from belib.reading.names import is_tmax
from belib.results import Array
from belib.stats.design import REFERENCE, TEST, sequence_name
from belib.study.cells import is_numeral, same_partition
from belib.study.names import spelling
from belib.study.study import COHORTS, LEFT_OUT, Study


def assemble(table: Table, request: Request, *, named: bool) -> Study:
    """Make the study. ``named`` says that the user chose the endpoints."""
    roles = study_roles(table, request.columns, request.labels)
    table = spelt_sequences(without_summaries(table, roles), roles, request.sequences)
    reading = Reading(table, roles, request)
    if request.scale != "raw":
        base = "base-10" if request.scale == "log10" else "natural"
        reading.note(
            "read-as-logs", f"The values were read as {base} logarithms, and are shown raw."
        )
    with reading.problems:
        layout = read_layout(reading)
        unused = [name for name in layout.unused if name not in request.computed]
        doubted = table.cells[[name for name in layout.others if name in unused]]
        codings = _schedules(layout.doses, doubted, reading)
        asked = exclusions.named_exclusions(request.exclude, layout.doses) if codings else []
        values = exclusions.read_dose_values(layout, asked, reading)

    endpoints, values = exclusions.without_empty(layout.endpoints, values, reading, named=named)
    keys = _keys(layout.doses)
    numbers = pd.DataFrame(values.kept[keys.index], keys.index, endpoints)
    for name, coding in codings.items():
        own = keys[keys["study"] == name] if name else keys
        part = reading.apart()
        _check_study(own, numbers.loc[own.index], doubted, coding, part)
        reading.notices.extend(notice.but(_place(name)) for notice in part.notices)

    others = _other_columns(table, layout, values.reasons, keys)
    data = pd.concat(
        [keys.drop(columns="row"), *(f.rename(columns=free_name) for f in (numbers, others))],
        axis=1,
    )
    lines = keys["row"].to_numpy()
    if len({dose.row for dose in layout.doses}) == len(layout.doses):
        data, lines = data.set_axis(lines).sort_index(), np.sort(lines)
    endpoints = list(map(free_name, endpoints))
    listed, left_out = exclusions.listed_exclusions(layout.doses, endpoints, values, asked)
    labels = {name: dict(coding.labels) for name, coding in codings.items()}
    study = Study(
        data=data,
        endpoints=tuple(endpoints),
        labels=_joined(labels.values()),
        part_labels=labels if len(labels) > 1 else {},
        units={free_name(name): unit for name, unit in layout.units.items() if unit},
        tests=tuple(dict.fromkeys(code for coding in codings.values() for code in coding.tests)),
        mapping=roles,
        unused=tuple(unused),
        tmax=next((c.name for c in layout.cells if is_tmax(c.name)), None),
        notices=tuple(dict.fromkeys([*table.notices, *reading.notices])),
        exclusions=(*listed, *table.unread),
        left_out=pd.DataFrame(left_out, columns=LEFT_OUT),
        endpoints_named=named,
        name=table.name,
    )
    doubts = (*examine(study, doubted.loc[lines], reading), *_other_tests(study))
    return replace(study, notices=(*study.notices, *doubts))


def _other_tests(study: Study) -> Iterator[Finding]:
    """Naming one test does not undo the others. A second reference is no test."""
    unnamed = (own for code, own in study.labels.items() if code not in (*study.tests, REFERENCE))
    if others := [label for label in unnamed if stated_role(label) == TEST]:
        yield note("other-tests", f"The file has further test products: {quoted(others)}.")


def _place(study: str) -> str:
    return f"In study {quote(study)}: " if study else ""


def _schedules(doses: list[Dose], others: pd.DataFrame, reading: Reading) -> dict[str, Coding]:
    """Schedule each study of the file. If any is refused, no coding is returned."""
    request = reading.request
    studies, codings = by_study(doses, reading), {}
    anywhere = set(map(identity, labels_of(doses, "treatment")))
    for name, own in studies.items():
        # Each study may have its own test product, so it is asked only for those that it has.
        elsewhere = anywhere - set(map(identity, labels_of(own, "treatment")))
        test = [label for label in label_list(request.test) if identity(label) not in elsewhere]
        part = replace(reading.apart(), request=replace(request, test=test))
        with reading.problems.gather(_place(name)):
            codings[name] = schedule(own, others, part)
        reading.notices.extend(notice.but(_place(name)) for notice in part.notices)
    return codings if len(codings) == len(studies) else {}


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
        **{role: [getattr(d, role) for d in doses] for role in COHORTS if labels_of(doses, role)},
    }
    return pd.DataFrame(columns, index=list(placed))


def _check_study(
    keys: pd.DataFrame, numbers: pd.DataFrame, others: pd.DataFrame, coding: Coding, part: Reading
) -> None:
    """Warn about one study's IDs, its choice of reference, and its values."""
    others = others.loc[keys["row"]].set_axis(keys.index)
    check_ids(keys, others, part)
    label, reference = coding.labels[REFERENCE], others[keys["treatment"] == REFERENCE]
    aliases = [
        text
        for column in others
        for text in reference[column][:1]
        if stated_role(text) == TEST and same_partition(keys["treatment"], others[column])
    ]
    if aliases or stated_role(label) == TEST:
        also = f", which the file also calls {quote(aliases[0])}" if aliases else ""
        part.warn(
            "roles-reversed",
            f"The reference is {quote(label)}{also}. Check that the roles are not reversed.",
        )
    scale = None if exclusions.is_nca_table(part.table) else part.request.scale
    some_raw = bool(scale and (numbers.to_numpy() > LARGEST_LOG).any())
    for endpoint in map(str, numbers):
        # Troughs often differ sevenfold, and a slip of units would show in the areas.
        if scale or spelling(endpoint).metric != "ctau":
            check_values(keys, numbers[endpoint].rename(free_name(endpoint)), scale, part, some_raw)


def _other_columns(
    table: Table, layout: Layout, reasons: Array, keys: pd.DataFrame
) -> pd.DataFrame:
    """The columns that stay as text. Measurements are emptied where the whole dose is left out."""
    lines = table.cells.index.get_indexer(pd.Index(keys["row"]))
    others = {name: _with_points(table, name)[lines] for name in layout.others}
    described = (cells for cells in layout.cells if cells.name not in layout.endpoints)
    for name, columns in grouped(described, lambda cells: cells.name).items():
        texts = np.full(len(layout.doses), "", dtype=object)
        for cells in columns:
            kept = cells.reasons == ""
            texts[cells.at[kept]] = _with_points(cells.table, cells.column)[kept]
        texts[(reasons != "").all(axis=1)] = ""
        others[name] = texts[keys.index]
    return pd.DataFrame(others, index=keys.index, dtype=str)


def _with_points(table: Table, column: str) -> Array:
    """A column's texts, with a decimal point in numbers, for they leave their file behind."""
    cells = table.cells[column]
    if any("," in cell and is_numeral(cell) for cell in cells.unique()):
        numbers = table.keep(cells.map(is_numeral)).numbers(column).dropna()
        cells = cells.mask(cells.index.isin(numbers.index), numbers.map(repr))
    return np.array(list(map(str, cells.tolist())), dtype=object)


def _joined(studies: Collection[Mapping[str, str]]) -> dict[str, str]:
    """The label of each code, over all the studies of a file."""
    codes = dict.fromkeys(code for labels in studies for code in labels)
    return {c: " / ".join(dict.fromkeys(own[c] for own in studies if c in own)) for c in codes}
