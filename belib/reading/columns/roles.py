"""Which column of a table plays which role."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from belib.errors import DataError, Refusal, check_choice, listing, option, quote, quoted
from belib.reading.columns.labels import identity, stated_role
from belib.reading.context import Columns, Table, naming
from belib.reading.names import ANALYTES, PARAMETER_ROLES, RESULTS, ROLES, UNCLEAR, Role, is_usual
from belib.study.cells import Problems, is_missing, same_partition

Roles = Mapping[str, Role]

_STUDY_ROLES = {**ROLES, **PARAMETER_ROLES}
_OF_A_CROSSOVER = ("sequence", "period", "treatment")


def match_roles(
    table: Table, columns: Columns, roles: Roles, required: Collection[str]
) -> dict[str, str]:
    """The column that plays each role. ``columns`` overrides; there None means "no column"."""
    check_roles(columns, roles)
    with Problems() as problems:
        found = _matches(table, columns, roles, required, problems)
        if len(set(found.values())) < len(found):
            problems.add(f"{option('columns', dict(columns))} gives one column two roles.")
        if "sequence" in roles:
            _refuse_unclear(table, found, columns)
    return found


def likely_roles(table: Table, columns: Columns, roles: Roles) -> dict[str, str]:
    """The roles that are settled so far, where ``match_roles`` may still refuse the table."""
    return _matches(table, columns, roles, (), Problems())


def _matches(
    table: Table, columns: Columns, roles: Roles, required: Collection[str], problems: Problems
) -> dict[str, str]:
    found: dict[str, str] = {}
    unnamed = []
    for role in sorted(roles, key=lambda role: role not in columns):
        with problems.gather():
            if columns.get(role) is not None:
                found[role] = table.find(columns[role])
            elif role in columns:
                if role in required:
                    raise Refusal.option(f"The {role} column cannot be left out.")
            elif column := _usual_column(table, role, roles[role], found.values(), columns):
                found[role] = column
            else:
                unnamed.append(role)
    if lacking := [role for role in required if role in unnamed]:
        # A file whose names are all unusual is told of every role at once.
        if not {"treatment", "sequence"} & found.keys():
            lacking += [r for r in ("period", "treatment") if r in unnamed and r not in lacking]
        if "concentration" in lacking and "nominal_time" in unnamed:
            lacking += ["time"] * ("time" in unnamed)
        with problems.gather():
            raise absent(table, lacking, roles[lacking[0]], columns)
    return {role: found[role] for role in roles if role in found}


def check_roles(columns: Columns, roles: Collection[str]) -> None:
    """Refuse a role that is not known."""
    for role, name in columns.items():
        if role not in roles and isinstance(name, str) and name in roles:
            raise Refusal.option(
                f"Write the role before its column: {option('columns', {name: role})}."
            )
        check_choice("role of a column", role, roles)


def refuse_mixtures(
    table: Table, taken: Collection[str] = (), names: Collection[str] = ANALYTES
) -> None:
    """Refuse several analytes or specimens, unless their column is ``taken`` for a role."""
    facts = []
    choice: dict[str, str] = {}
    for column in (column for column in table.named(*names) if column not in taken):
        if len(kinds := _kinds(table.cells[column])) > 1:
            facts.append(f"The column {quote(column)} mixes {quoted(kinds)}.")
            # The example must be a combination that some rows have.
            chosen = (table.cells[list(choice)] == list(choice.values())).all(axis=1)
            if len(kinds := _kinds(table.cells[column][chosen])) > 1:
                choice[column] = kinds[0]
    if facts:
        raise Refusal.layout(f"{' '.join(facts)} Choose one, such as {option('where', choice)}.")


def _kinds(cells: pd.Series) -> list[str]:
    return list({cell.casefold(): cell for cell in cells.unique() if not is_missing(cell)}.values())


def _usual_column(
    table: Table, role: str, names: Role, taken: Collection[str], columns: Columns
) -> str | None:
    for tier in names.tiers:
        candidates = [
            column
            for column in table.named(*tier)
            if column not in taken and not all(map(is_missing, table.cells[column]))
        ]
        if not candidates:
            continue
        first, *others = candidates
        # A code and its long name, such as PARAMCD and PARAM, need no choice.
        if rivals := [c for c in others if not same_partition(table.cells[first], table.cells[c])]:
            raise Refusal.layout(
                f"The columns {quoted([first, *rivals])} could each be the {role}, and they "
                f"differ. Choose one, such as {naming(columns, **{role: first})}."
            )
        return table.find(first)
    return None


def absent(table: Table, roles: Sequence[str], names: Role, columns: Columns) -> DataError:
    """The refusal of a table in which no column plays these roles. The first has these names."""
    role = roles[0]
    for column in table.named(*names.spellings):
        if table.passing(column, is_missing).all():
            return Refusal.data(
                f"The column {quote(column)} is empty. Fill it in, or name another with "
                f"{naming(columns, **{role: 'COLUMN'})}."
            )
    if role == "subject" and len(results := table.named(*RESULTS)) > 1:
        return Refusal.layout(
            f"This is a table of results ({quoted(results)}), not of data. "
            "Give each subject's own values, one row per subject and period."
        )
    advice = naming(columns, **dict.fromkeys(roles, "COLUMN"))
    remedy = f"Name it with {advice}."
    if "treatment" in roles[1:]:
        remedy = (
            f"Name those that the file has with {advice}; for concentrations, time and "
            "concentration too. If the treatments are not T and R, give reference as well."
        )
    return Refusal.layout(
        f"No column is recognised as the {listing(roles, last='or')}. The columns are "
        f"{quoted(table.columns, most=30)}. {remedy}"
    )


def _refuse_unclear(table: Table, found: dict[str, str], columns: Columns) -> None:
    for column in table.named(*UNCLEAR):
        cells = table.cells[column]
        if column in found.values() or cells.nunique() < 2 or "group" in columns:
            continue
        if "population" in found and "treatment" not in found:
            continue
        known = (found[role] for role in ("sequence", "treatment") if role in found)
        if any(same_partition(cells, table.cells[name]) for name in known):
            continue
        open_roles = [role for role in ("sequence", "treatment", "group") if role not in found]
        choices = [naming(columns, **{role: column}) for role in open_roles]
        if choices:
            raise Refusal.layout(
                f"The column {quote(column)} means the sequence in some programs, and a dosing "
                f"group or the treatment in others. Say which with {' or '.join(choices)}, "
                f"or ignore it with {naming(columns, group=None)}."
            )


def study_roles(table: Table, columns: Columns, labels: set[str]) -> dict[str, str]:
    """The column of each role in a file of metrics. Race or Result has one only where it must.

    ``labels`` are the identities of the treatments that the user named.
    """
    columns = {**_treatment_column(table, columns, labels), **columns}
    idle = (*_OF_A_CROSSOVER, "stage") if _compares_populations(table, columns) else ["population"]
    usable = {role: names for role, names in ROLES.items() if role not in idle}
    if _lists_parameters(table, columns):
        usable |= PARAMETER_ROLES
    given = {role: name for role, name in columns.items() if role in usable}
    with Problems() as problems:
        with problems.gather():
            refuse_mixtures(table, [table.find(name) for name in given.values() if name])
        roles = match_roles(table, given, usable, required=["subject"])
    if not roles.keys() >= PARAMETER_ROLES.keys():
        roles = {role: name for role, name in roles.items() if role not in PARAMETER_ROLES}
    if "stage" in roles and "stage" not in columns and _stage_is_a_period(table, roles):
        del roles["stage"]
    return roles


def _candidates(table: Table, columns: Columns, role: str) -> list[str]:
    if role in columns:
        return [] if columns[role] is None else [table.find(columns[role])]
    return table.named(*_STUDY_ROLES[role].spellings)


def _treatment_column(table: Table, columns: Columns, named: set[str]) -> dict[str, str]:
    """A column whose cells say that it holds the treatments, where its name does not settle it."""
    if "treatment" in columns or columns.get("population"):
        return {}

    def speaks(column: str) -> bool:
        labels = [label for label in table.cells[column].unique() if not is_missing(label)]
        known = named <= set(map(identity, labels)) if named else all(map(stated_role, labels))
        return len(labels) > 1 and known and column not in columns.values()

    if usual := _candidates(table, {}, "treatment"):
        # Of Treatment (A, B) and Formulation (Test, Reference), take the one that is understood.
        agree = all(same_partition(table.cells[usual[0]], table.cells[name]) for name in usual[1:])
        found = usual if agree else []
    else:
        # Where IDs repeat, they may be numbered within each arm: that must not pass for pairing.
        subjects = _candidates(table, columns, "subject")
        parallel = subjects and table.cells[subjects[0]].is_unique
        found = table.named("group", "arm") if parallel else []
    chosen = next(filter(speaks, found), None)
    return {"treatment": chosen} if chosen and chosen not in usual[:1] else {}


def _compares_populations(table: Table, columns: Columns) -> bool:
    def varies(role: str) -> bool:
        return any(table.cells[name].nunique() > 1 for name in _candidates(table, columns, role))

    if columns.get("population"):
        return True
    return varies("population") and not any(map(varies, _OF_A_CROSSOVER))


def _lists_parameters(table: Table, columns: Columns) -> bool:
    if "parameter" not in columns and any(map(is_usual, table.columns)):
        return False
    return bool(_candidates(table, columns, "parameter"))


def _stage_is_a_period(table: Table, roles: Mapping[str, str]) -> bool:
    """Whether subjects pass through the stages, where a two-stage study enrols new ones."""
    turn = "period" if "period" in roles else "treatment"
    subject = [roles[role] for role in ("study", "subject") if role in roles]
    slot = [*subject, *(roles[role] for role in (turn, "parameter") if role in roles)]
    passing = table.cells.groupby(subject)[roles["stage"]].nunique() > 1
    return bool(passing.mean() > 0.5 and not table.cells.duplicated(slot).any())
