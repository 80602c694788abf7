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
    *("errors", "findings", "results", "checks", "resources", "progress", "moved"),
    *("study", "exposure", "models", "criteria", "agencies", "reading", "bayes", "planning"),
    *("simulation", "verdict", "plots", "publish", "sections", "page", "app", "cli", "__main__"),
]
MODULES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, _, rest in (name.partition(".") for name in names):
            if package == "belib" and rest != "__version__":
                yield rest.partition(".")[0]


@pytest.mark.parametrize("layer", ORDER)
def test_imports_point_up_the_order_only(layer):
    allowed = set(ORDER[: ORDER.index(layer) + 1])
    own = [
        path for path in MODULES if path.relative_to(PACKAGE).parts[0].removesuffix(".py") == layer
    ]
    assert own
    allowed |= {"agencies"} if layer == "criteria" else set()
    assert [
        (path.name, name) for path in own for name in imported_layers(path) if name not in allowed
    ] == []


def test_every_module_has_a_place_in_the_order():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in MODULES} == set(
        ORDER
    )


def test_importing_belib_loads_no_plotting_or_notebook_library():
    code = "import sys, belib; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "seaborn", "IPython", "nbformat", "papermill", "sphinx", "scipy.stats"}
    assert not heavy & set(loaded.stdout.split())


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
