"""A table of concentrations becomes numeric samples, sorted into profiles."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from belib.errors import Refusal, quote, quoted, rows
from belib.findings import Finding, Notices, warning
from belib.methods.nca.analysis import Profiles
from belib.methods.nca.metrics import Curves
from belib.methods.nca.rules import NcaRules
from belib.reading.columns.roles import absent, likely_roles, match_roles, refuse_mixtures
from belib.reading.columns.rows import refuse_blanks, role_cells, without_summaries
from belib.reading.columns.unused import free_columns, sample_warnings
from belib.reading.columns.values import one_unit
from belib.reading.concentrations.doses import DOSE_COLUMNS, timed_from_dose
from belib.reading.concentrations.layout import (
    CONCENTRATION_ROLES,
    SAMPLE_ROLES,
    is_wide,
    one_row_per_sample,
)
from belib.reading.concentrations.marks import marking_columns, read_rows, usable
from belib.reading.concentrations.sampling import check_baselines, check_curves
from belib.reading.concentrations.times import UNIT_COLUMNS, with_times
from belib.reading.files.table import Columns, Table
from belib.reading.names import ANALYTES, OUTPUTS, ROLES, UNITS, is_measure
from belib.results import Array
from belib.study.cells import Problems, is_missing

# What a file may say that the method does not cover: its columns, their cells, and the warning.
_OUT_OF_SCOPE = (
    (
        ("route", "exroute"),
        re.compile(r"intravenous.*|i\.?v\.?( .*)?|bolus", re.I),
        "The method is for doses that are absorbed: nothing is extrapolated back to an injection.",
    ),
    (
        ("pcspec", "specimen", "matrix"),
        re.compile("urine", re.I),
        "The method is for blood: an area under concentrations in urine does not measure exposure.",
    ),
)


def read_profiles(table: Table, columns: Columns, rules: NcaRules) -> Profiles:
    """Find the columns, read the numbers, and check that each profile is one curve."""
    table, roles = _with_roles(table, columns)
    notices = Notices([*table.notices, *_out_of_scope(table)])
    keys = role_cells(table, {role: roles[role] for role in roles if role in ROLES})
    keys = keys.reset_index(drop=True)
    identity = _identity(keys)
    profile = keys.groupby(identity, sort=False).ngroup().to_numpy()
    _refuse_other_outputs(table, roles, profile)
    with Problems() as problems:
        refuse_blanks(keys, identity, problems)
        records = read_rows(table, roles["concentration"], profile, rules, problems, notices)
        records, time_unit = with_times(table, records, roles, columns, problems, notices)
        unit = one_unit(table.keep(records["sample"].to_numpy()), "the concentrations", problems)
    unit = table.units.get(roles["concentration"], unit if unit and "/" in unit else "")
    units = {"time": time_unit, "concentration": unit}
    design = _design(table, roles, keys, records)
    samples, first_dose = timed_from_dose(table, records, roles, columns, rules, notices)
    samples, named = usable(
        samples.join(keys[identity]), len(design), roles["concentration"], notices
    )

    marks = {*marking_columns(table), *table.named(*DOSE_COLUMNS, *UNIT_COLUMNS, *UNITS)}
    marks -= set(roles.values())
    others = table.cells[[name for name in free_columns(table, roles) if name not in design]]
    unused = [name for name in others if name not in marks]
    amounts = [] if table.named("dose") else [name for name in table.named("amt") if name in marks]
    used = samples.dropna(subset="concentration")
    check_curves(used, others.reset_index(drop=True), columns)
    notices += sample_warnings(table.cells[[*unused, *amounts]], used)
    check_baselines(samples, first_dose, rules)
    samples = samples.sort_values(["profile", "time"], ignore_index=True)
    firsts = keys[~records["profile"].duplicated()]
    curves = Curves(
        samples[["profile", "time", "nominal_time", "concentration"]],
        labels=tuple(map("/".join, firsts[identity].to_numpy().tolist())),
        first_dose=first_dose,
        time_unit=time_unit,
    )
    return Profiles(design, curves, named, roles, units, marks, tuple(unused), tuple(notices))


def _with_roles(table: Table, columns: Columns) -> tuple[Table, dict[str, str]]:
    if is_wide(table) and not SAMPLE_ROLES.keys() & columns.keys():
        table = one_row_per_sample(table)
    known = dict(CONCENTRATION_ROLES)
    # Race beside Ethnicity needs no choice: only a comparison of populations would ask for one.
    if "population" not in {
        *columns,
        *likely_roles(table, {}, {"population": known["population"]}),
    }:
        del known["population"]
    roles = match_roles(table, columns, known, ("subject", "concentration"))
    if "time" not in roles and "nominal_time" not in roles:
        raise absent(table, "time", known["time"], columns)
    table = without_summaries(table, roles)
    if table.cells.empty:
        raise Refusal.layout("The file has summaries only. Give each subject's own concentrations.")
    return table, roles


def _refuse_other_outputs(table: Table, roles: Mapping[str, str], profile: Array) -> None:
    """Refuse several analytes. A model may give each product a compartment of its own."""
    sampled = ~table.events
    table, profile = table.keep(sampled), profile[sampled]
    own = [name for name in table.named("cmt") if _constant(table.cells[name], profile)]
    refuse_mixtures(table, [*roles.values(), *own], (*ANALYTES, *OUTPUTS))


def _out_of_scope(table: Table) -> list[Finding]:
    return [
        warning("out-of-scope", f"The column {quote(column)} has {quoted(found)}. {limit}")
        for names, pattern, limit in _OUT_OF_SCOPE
        for column in table.named(*names)
        if (found := list(filter(pattern.fullmatch, table.cells[column].unique())))
    ]


def _identity(keys: pd.DataFrame) -> list[str]:
    """The roles that tell one profile from another."""
    identity = [role for role in ("study", "subject", "period") if role in keys]
    if "period" not in keys and "treatment" in keys:
        identity.append("treatment")
    if (
        "stage" in keys
        and keys[keys["stage"] != ""].groupby("subject")["stage"].nunique().max() > 1
    ):
        identity.insert(identity.index("subject"), "stage")
    return identity


def _design(
    table: Table, roles: Mapping[str, str], keys: pd.DataFrame, records: pd.DataFrame
) -> pd.DataFrame:
    """One row for each profile, with every column that describes the profile as a whole."""
    # A dose row need not describe its profile as the samples do, unless it is all there is.
    telling = records["sample"] | ~records.groupby("profile")["sample"].transform("any")
    table, keys = table.keep(telling.to_numpy()), keys[telling]
    profile = records["profile"][telling].to_numpy()
    design, role_of = {}, {column: role for role, column in roles.items()}
    with Problems() as problems:
        for column in table.columns:
            role = role_of.get(column)
            if role in SAMPLE_ROLES or (role is None and is_measure(column)):
                continue
            cells = keys[role] if role else table.cells[column]
            if not role and (not _constant(cells, profile) or all(map(is_missing, cells))):
                continue
            filled = cells.mask(cells == "").groupby(profile)
            design[column] = filled.first().fillna("").to_numpy()
            if role and len(mixed := np.flatnonzero(filled.nunique() > 1)):
                own = cells[(profile == mixed[0]) & (cells != "")]
                odd = keys["row"][own.index[own != own.mode()[0]]]
                problems.add(
                    f"One subject's samples differ in their {role} ({quoted(own)}; see "
                    f"{rows(odd)}). Correct it, or give each subject a name of their own, and "
                    "each dose its period."
                )
    first_rows = keys["row"].groupby(profile).first()
    return pd.DataFrame(design, index=pd.Index(first_rows, name="row"), dtype=object)


def _constant(cells: pd.Series, profile: Array) -> bool:
    return bool((cells.groupby(profile).nunique() == 1).all())
