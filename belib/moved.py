"""The names that notebooks saved by belib 0.2.0 import, and where each is now.

Those notebooks are users' programs, so each import keeps working. Nothing in belib uses this table.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# For each old module, the modules that now hold its names. A name that changed is OLD=NEW.
MOVED: dict[str, dict[str, str]] = {
    "cli": {"app.cli": "main"},
    "publish.page": {"page": "compare conclude figure finding open_study record say show table"},
    "criteria.verdict": {"page.earlier": "judge=judge_claim", "verdict.verdict": "as_shown"},
    "criteria.aggregate.verdict": {"page.earlier": "judge_aggregate"},
    "criteria.aggregate.analysis": {
        "methods.aggregate.result": "INDIVIDUAL_METHODS POPULATION_METHODS"
    },
    "criteria.historical": {"methods.history": "historical_rules"},
    "criteria.in_vitro": {"page.earlier": "judge_containers"},
    "planning.protocol": {"methods.planning.protocol": "plan_protocol"},
    "planning.two_stage_be": {"page.earlier": "two_stage_verdict"},
    "plots.retrospective": {"sections.retrospective": "among_published"},
    "plots.simulation": {"sections.simulation": "type1_errors=draw"},
    "sections.bayes": {"page.earlier": "conclude=conclude_bayes"},
    "sections.bridging": {
        "page.inputs": "from_summaries",
        "page.earlier": "conclude=conclude_bridging",
    },
    "sections.concentrations": {"page.inputs": "open_profiles"},
    "sections.generics": {
        "page.inputs": "open_files by_endpoint=sources_by_endpoint",
        "page.earlier": "verdict=generics_verdict",
        "verdict.verdict": "as_shown=Verdict.as_shown",
    },
    "sections.in_vitro": {"page.inputs": "analyse_containers"},
    "sections.planning": {"methods.planning.protocol": "headline=Protocol.headline"},
    "sections.retrospective": {"page.inputs": "published_results"},
    "sections.scaled": {
        "verdict.assess": "verdicts=assess_scaled",
        "page.earlier": "with_canada",
        "sections.study": "unscaled",
    },
    "sections.study": {"sections.opening": "treatment_names"},
    "sections.summaries": {"page.inputs": "open_another"},
    "simulation.risks": {"methods.simulation.risks": "study_risks"},
}


class _Finder:
    """Finds and loads each old module: the real one if there still is one, with what it lost."""

    def find_spec(self, name: str, path: Sequence[str] | None, *_: Any) -> ModuleSpec | None:
        old = name.removeprefix("belib.")
        if old == name or not any(f"{module}.".startswith(f"{old}.") for module in MOVED):
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that an upgrade has emptied is no package.
        if spec is None or spec.origin is None:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        if old in MOVED:
            spec.loader = _Extended(name, spec.origin)
        return spec

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_moved(module)


class _Extended(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_moved(module)


def _add_moved(module: ModuleType) -> None:
    def moved(name: str) -> Any:
        for home, names in MOVED.get(module.__name__.removeprefix("belib."), {}).items():
            for old, _, new in (entry.partition("=") for entry in names.split()):
                if old == name:
                    return resolve_name(f"belib.{home}:{new or old}")
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = moved


def install() -> None:
    """Make the old imports work."""
    sys.meta_path.insert(0, _Finder())
