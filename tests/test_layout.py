"""The order of imports, and the public names."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import belib

PACKAGE = Path(belib.__file__).parent
ORDER = [
    *("moved", "resources", "progress", "errors", "findings", "results", "checks"),
    *("stats", "study", "agencies", "methods", "verdict", "reading"),
    *("publish", "sections", "page", "simulation", "app", "__main__"),
]
MODULES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


_IMPORTED = re.compile(r"from belib\.([\w.]+) import")


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, _, rest in (name.partition(".") for name in names):
            if package == "belib" and rest not in ("", "__version__"):
                yield rest.partition(".")[0]


@pytest.mark.parametrize("layer", ORDER)
def test_imports_point_up_the_order_only(layer):
    allowed = set(ORDER[: ORDER.index(layer) + 1])
    own = [
        path for path in MODULES if path.relative_to(PACKAGE).parts[0].removesuffix(".py") == layer
    ]
    assert own
    assert [
        (path.name, name) for path in own for name in imported_layers(path) if name not in allowed
    ] == []


def sources(*rooms):
    """The path from the package, and the text, of each module in these rooms or else in all."""
    paths = (path.relative_to(PACKAGE) for path in MODULES)
    own = (path for path in paths if not rooms or path.parts[0] in rooms)
    return {path.as_posix(): (PACKAGE / path).read_text(encoding="utf-8") for path in own}


def test_the_core_loads_neither_pandas_nor_a_study():
    modules = [
        f"belib.{name.removesuffix('.py').removesuffix('/__init__').replace('/', '.')}"
        for name in sources("stats")
    ]
    assert len(modules) > 20
    assert not {"pandas", "belib.study"} & loaded_by(f"import {', '.join(modules)}")
    assert not [name for name, text in sources("stats").items() if "import pandas" in text]


def test_publishing_knows_no_statistics():
    used = {name for text in sources("publish").values() for name in _IMPORTED.findall(text)}
    assert {name for name in used if name.split(".")[0] in ORDER[7:13]} <= {
        "stats.design",
        "study.study",
    }


def test_no_section_opens_a_file():
    used = {name for text in sources("sections").values() for name in _IMPORTED.findall(text)}
    assert {name for name in used if name.startswith("reading")} <= {"reading.columns.labels"}


def test_only_the_driver_makes_a_verdict():
    made = re.compile(r"(?<!class )\bVerdict\(")
    assert [name for name, text in sources().items() if made.search(text)] == ["verdict/driver.py"]
    deciding = {
        name for name, text in sources().items() if "driver import" in text and "decide(" in text
    }
    assert deciding == {"verdict/assess.py", "verdict/judge.py", "page/earlier.py"}


def test_every_module_has_a_place_in_the_order():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in MODULES} == set(
        ORDER
    )


def test_importing_belib_loads_no_plotting_or_notebook_library():
    heavy = {"matplotlib", "seaborn", "IPython", "nbformat", "papermill", "sphinx", "scipy.stats"}
    assert not heavy & loaded_by("import belib")


def test_the_api_reference_lists_exactly_the_public_names():
    page = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\.\. auto\w+:: (\w+)(?:\(\))?$", page, re.MULTILINE)) == set(
        belib.__all__
    )


@pytest.mark.parametrize(
    "analysis",
    [
        *(belib.average_be, belib.outliers, belib.scaled_be, belib.individual_be),
        *(belib.population_be, belib.bridge, belib.bayes_be, belib.multivariate_be),
        *(belib.compare_generics, belib.Scenario.from_study),
    ],
)
def test_an_analysis_refuses_data_that_have_not_been_read(analysis):
    with pytest.raises(belib.DataError, match="read_study"):
        analysis(belib.load_example("crossover_2x2").data)
