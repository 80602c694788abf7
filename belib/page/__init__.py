"""All that a chapter's analysis needs besides ``belib`` itself.

A saved notebook is a user's program, so these names, and the keys of ``section`` and
``open_input``, keep working in every later release.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from belib.errors import check_choice
from belib.publish.catalogue import find_chapter
from belib.publish.write import figure, given, note_reading, record, say, show, table
from belib.reading.reader import load_example, read_study
from belib.sections.opening import compare, conclude, finding, treatment_names
from belib.study.account import HEEDED, Use
from belib.study.study import Study

__all__ = [
    "compare",
    "conclude",
    "figure",
    "finding",
    "open_input",
    "open_study",
    "record",
    "say",
    "section",
    "show",
    "table",
]

# The function in belib.sections behind each key. It is imported only when it is asked for.
SECTIONS = {
    "ratios": "study.ratios",
    "model": "study.statistics",
    "outliers": "study.outlier_checks",
    "settings": "study.settings",
    "subjects": "study.subjects",
    "curves": "concentrations.curves",
    "exposure": "concentrations.exposure",
    "tmax": "concentrations.tmax",
    "profiles": "concentrations.appendix",
    "protocol": "planning.protocol",
    "sensitivity": "planning.sensitivity",
    "designs": "planning.designs",
    "attendance": "replicate.attendance",
    "variability": "replicate.variability_of",
    "other-models": "replicate.other_models",
    "scaling": "scaled.scaling",
    "variances": "aggregate.variances",
    "on-average": "aggregate.on_average",
    "other-bounds": "aggregate.every_bound",
    "published": "retrospective.among_others",
    "probabilities": "bayes.probabilities",
    "posterior": "bayes.parameter_table",
    "other-priors": "bayes.other_priors",
    "marginals": "bayes.marginal_table",
    "other-correlations": "bayes.sweep_table",
    "subject-effects": "bayes.compare_models",
    "originals": "generics.original_table",
    "pairs": "generics.pair_table",
}
# Likewise in belib.page.inputs.
INPUTS = {
    "concentrations": "open_profiles",
    "containers": "analyse_containers",
    "pilot": "open_pilot",
    "generics": "open_generics",
    "populations": "from_summaries",
    "published": "published_results",
}


def section(key: str, /, *things: Any, labels: Sequence[str] | None = None, **options: Any) -> None:
    """Show one section of a report, about these things. The manual lists the keys.

    ``labels`` are the report's words for the test and the reference, in a section on a study.
    """
    check_choice("section", key, SECTIONS)
    if labels is not None:
        options["names"] = treatment_names(things[0], labels)
    show(resolve_name(f"belib.sections.{SECTIONS[key]}")(*things, **options))


def open_input(key: str, /, *given: Any, **options: Any) -> Any:
    """Read what a chapter takes besides one study, or in place of it. The manual lists the keys."""
    check_choice("kind of input", key, INPUTS)
    return resolve_name(f"belib.page.inputs:{INPUTS[key]}")(*given, **options)


def open_study(
    chapter: str, data: str | Path | None, *, used: str | Sequence[str] = (), **options: Any
) -> Study:
    """Read the reader's file, or the chapter's example, and refuse a design that does not fit.

    Options are those of ``read_study``. ``used`` names the covariates, which the report then does
    not list as unused.
    """
    found = find_chapter(chapter)
    if data is None:
        study = load_example(str(found.example), **given(options))
    else:
        study = read_study(data, **given(options))
    found.require(study)
    terms = {str(term).casefold() for term in ([used] if isinstance(used, str) else used or ())}
    forms = ("{}", "log({})", "category({})")
    adjusting = (c for c in study.unused if terms & {form.format(c.casefold()) for form in forms})
    uses = {**study.uses, **dict.fromkeys(adjusting, Use(HEEDED, "to adjust for"))}
    note_reading(replace(study, uses=uses))
    return study
