"""A study that is left in the checkout reaches neither a commit nor a package."""

import shutil
import subprocess
import tarfile
import zipfile

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from belib.resources import ROOT

pytestmark = pytest.mark.kernel

LEFT_ABOUT = [
    "secret.csv",
    "secret study",
    "secret/pk.prn",
    "data/secret.CSV",
    "chapters/secret.xlsx",
    "belib/secret.xpt",
    "reports/secret-abe/results.json",
    "chapters/reports/secret-abe/report.html",
    *(
        f"docs/secret/{name}"
        for name in ("report.docx", "tables.xlsx", "results.json", "abe.ipynb")
    ),
]


def git(folder, *arguments):
    return subprocess.check_output(["git", *arguments], cwd=folder, text=True).splitlines()


@pytest.fixture(scope="module")
def tracked():
    if not (ROOT / ".git").exists():
        pytest.skip("needs a clone")
    return [name for name in git(ROOT, "ls-files") if (ROOT / name).exists()]


@pytest.fixture(scope="module")
def checkout(tracked, tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in [*tracked, *LEFT_ABOUT]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name in tracked:
            shutil.copy(ROOT / name, folder / name)
        else:
            (folder / name).write_text("a study")
    return folder


def test_git_takes_the_project_and_no_study(tracked, checkout):
    git(checkout, "init", "-q")
    assert set(git(checkout, "ls-files", "--others", "--exclude-standard")) == set(tracked)


def test_a_wheel_built_from_the_source_package_holds_the_whole_book_and_no_study(
    tracked, checkout, tmp_path
):
    with tarfile.open(next(SdistBuilder(str(checkout)).build(directory=str(tmp_path)))) as package:
        assert [name for name in package.getnames() if "secret" in name] == []
        package.extractall(tmp_path / "source", filter="data")
    book = ("_config.yml", "_toc.yml", "chapters/", "data/", "docs/")
    expected = {name for name in tracked if name.startswith("belib/")}
    expected |= {f"belib/_book/{name}" for name in tracked if name.startswith(book)}
    for source in (checkout, *(tmp_path / "source").iterdir()):
        wheel = next(
            WheelBuilder(str(source)).build(directory=str(tmp_path), versions=["standard"])
        )
        with zipfile.ZipFile(wheel) as package:
            assert {name for name in package.namelist() if ".dist-info" not in name} == expected
