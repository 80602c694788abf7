"""The form in a real browser, from upload to download, on a server that the test starts."""

import base64
import json
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import docx
import openpyxl
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from belib.app.cli import main
from belib.resources import DATA
from tests.reports import read_report
from tests.studies import case

pytestmark = pytest.mark.kernel

# Another Python may be named, such as one in which a wheel is installed.
PYTHON = os.environ.get("BELIB_APP_PYTHON", sys.executable)
PATIENCE = 120_000
DROP = """([name, content]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([Uint8Array.from(atob(content), c => c.charCodeAt())], name));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


@pytest.fixture(scope="module")
def app(browser, tmp_path_factory):
    expect.set_options(timeout=PATIENCE)
    temporary, home = (tmp_path_factory.mktemp(name) for name in ("temporary", "home"))
    (home / "voila.json").write_text('{"Voila": {"ip": "127.0.0.2", "token": ""}}')
    variables = os.environ | {"TMPDIR": str(temporary)}
    if sys.executable != PYTHON:
        variables.pop("PYTHONPATH", None)
    command = [PYTHON, "-m", "belib", "app", "--no-browser"]
    with subprocess.Popen(
        command, cwd=home, env=variables, stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            address = run.stdout.readline().split()[-1]
            yield SimpleNamespace(
                address=address, process=psutil.Process(run.pid), folder=temporary
            )
            kernels = psutil.Process(run.pid).children(recursive=True)
        finally:
            run.terminate()
            run.wait(60)
    assert not psutil.wait_procs(kernels, 30)[1]
    assert list(temporary.iterdir()) == []


@pytest.fixture(scope="module")
def page(browser, app):
    context = browser.new_context(viewport={"width": 1100, "height": 1400})
    context.set_default_timeout(PATIENCE)
    asked = []
    context.on("request", lambda request: asked.append(urlsplit(request.url)))
    page = context.new_page()
    page.goto(app.address)
    yield page
    assert {url.hostname for url in asked if url.scheme.startswith("http")} == {"127.0.0.1"}
    # The kernel holds the upload, and must go with the page.
    kernels = app.process.children()
    page.goto("about:blank")
    assert kernels
    assert not psutil.wait_procs(kernels, 60)[1]
    context.close()


def choose(page, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Drop a file").click()
    chooser.value.set_files(path)


def report(page, command):
    """Wait for the command to hold these words, make the report, and return its frame."""
    expect(page.locator("pre", has_text="belib run")).to_contain_text(command)
    page.get_by_role("button", name="Make the report").click()
    expect(page.locator(".widget-hprogress")).to_be_visible()
    expect(page.locator("iframe[title=Report], .refusal").first).to_be_visible()
    assert page.locator(".refusal").all_inner_texts() == []
    return page.frame_locator("iframe[title=Report]")


def saved(page, kind, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name=f"Save as {kind}").click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def words(path):
    return " ".join(docx.Document(path).element.xpath("//w:t/text()"))


def test_the_form_listens_on_loopback_and_needs_its_token(browser, app):
    listening = [c.laddr.ip for c in app.process.net_connections() if c.status == "LISTEN"]
    assert listening == ["127.0.0.1"]
    stranger = browser.new_context().request
    for address in (app.address.split("?")[0], app.address + "0"):
        answer = stranger.get(address, max_redirects=0)
        assert (answer.status, urlsplit(answer.headers["location"]).path) == (302, "/login")


def test_a_multiple_dose_study_goes_from_upload_to_word(page, app, tmp_path):
    choose(page, case("multiple_dose"))
    expect(page.get_by_role("alert")).to_contain_text("dose_time")
    expect(page.get_by_role("button", name="Make the report")).to_be_hidden()
    page.get_by_label("Time of the dose").select_option("120")
    expect(page.get_by_label("Dosing interval")).to_contain_text(re.compile(r"24$"))
    page.get_by_label("Dosing interval").select_option("24")
    expect(report(page, "-p dose_time 120 -p tau 24").locator(".headline")).to_contain_text(
        "AUCtau"
    )
    text = words(saved(page, "Word", tmp_path))
    assert all(part in text for part in ("114.06", "107.83", "120.66", "multiple_dose.csv"))
    assert not [path for path in app.folder.rglob("*") if "multiple_dose" in path.name]


def test_a_dropped_workbook_with_treatments_a_and_b_goes_to_word_and_excel(
    page, tmp_path, monkeypatch
):
    frame = pd.read_csv(DATA / "crossover_2x2.csv")
    frame = frame.replace({"T": "A", "R": "B", "TR": "AB", "RT": "BA"})
    with pd.ExcelWriter(path := tmp_path / "my study.xlsx") as book:
        frame.assign(AUC=frame["AUC"] * (1 + (frame["treatment"] == "A"))).to_excel(
            book, sheet_name="fed", index=False
        )
        frame.to_excel(book, sheet_name="fasted", index=False)
    page.evaluate(DROP, [path.name, base64.b64encode(path.read_bytes()).decode()])
    expect(page.get_by_role("alert")).to_contain_text("fasted")
    page.get_by_label("Sheet").select_option("fasted")
    expect(page.get_by_role("alert")).to_contain_text("reference")
    page.get_by_label("Reference").select_option("B")
    page.get_by_label("Agency").select_option("EMA")
    expect(report(page, "-p agency ema").locator(".status")).to_have_text("✗ NOT SHOWN")
    assert all(part in words(saved(page, "Word", tmp_path)) for part in ("94.08", "129.05", "EMA"))
    assert "not shown" in openpyxl.load_workbook(saved(page, "Excel", tmp_path)).active["B4"].value

    page.get_by_text("Exclusions", exact=True).click()
    page.get_by_label("Leave out subject").select_option(index=1)
    page.get_by_label("Reason").fill("<i>vomited</i>, twice")
    page.get_by_role("button", name="Leave out").click()
    expect(page.locator("iframe[title=Report]")).to_have_count(0)
    shown = report(page, "-p exclude")
    expect(shown.get_by_role("cell", name="<i>vomited</i>, twice").first).to_be_visible()

    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(page.locator("pre", has_text="belib run").inner_text())[1:]) == 0
    (folder,) = Path("reports").iterdir()
    typed = read_report(folder).record
    clicked = json.loads(saved(page, "JSON", tmp_path).read_text("utf-8"))
    assert all(typed[key] == clicked[key] for key in ("input", "parameters", "verdicts"))
    assert typed["results"][0]["ci"] == pytest.approx(clicked["results"][0]["ci"])


def test_a_file_near_the_limit_arrives_and_a_larger_one_is_refused(page, tmp_path):
    (large := tmp_path / "large.csv").write_bytes(bytes(99_900_000))
    choose(page, large)
    expect(page.get_by_role("heading", name="How large.csv was read")).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("binary or damaged")
    expect(page.locator("iframe[title=Report]")).to_have_count(0)
    os.truncate(large, 101_000_000)
    messages = []
    page.once("dialog", lambda dialog: (messages.append(dialog.message), dialog.accept()))
    choose(page, large)
    deadline = time.monotonic() + 60
    while not messages and time.monotonic() < deadline:
        page.wait_for_timeout(100)
    assert "the limit is 100 MB" in messages[0]
