"""Workbooks, SAS files and data frames."""

import datetime
import io
import re
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import belib
from belib.methods.simulation.scenario import Scenario
from belib.reading.files import text as limits
from belib.reading.files.table import FileOptions, read_table
from belib.reading.reader import survey
from tests.found import codes, refused, the
from tests.reading.files import (
    KEYS,
    ROWS,
    advice,
    book,
    changed,
    clean,
    notices,
    records,
    refusal,
    written,
)
from tests.studies import case

TABLE = [(*KEYS, "AUC", "Cmax"), *ROWS]


def test_the_one_sheet_with_a_study_is_found(tmp_path):
    path = book(
        tmp_path,
        Notes=[["Fasted"]],
        Randomisation=[KEYS[:2], ["1", "TR"]],
        Results=[["", "AUC", "Cmax"], ["Ratio", 1.02, 0.97]],
        PK=[["Study 7"], [], *TABLE],
    )
    study = belib.read_study(path)
    assert records(study) == ROWS
    assert list(study.data.index) == list(range(4, 12))
    assert "'PK'" in the("sheet-chosen", study.notices)


def test_two_sheets_with_studies_need_a_choice(tmp_path):
    path = book(tmp_path, Fed=TABLE[:5], Fasted=TABLE)
    assert advice("layout", path) == [{"sheet": "Fed"}]
    assert records(belib.read_study(path, sheet="fasted")) == ROWS
    assert "'Fed' and 'Fasted'" in refusal("option", path, sheet=3)


def test_a_sheet_s_position_will_do_if_it_means_one_study_counted_from_0_or_1(tmp_path):
    path = book(tmp_path, Notes=[["Read me"]], Fed=TABLE, Fasted=TABLE)
    assert "'Fed'" in the("sheet-chosen", notices(path, sheet=1))
    assert "'Fasted'" in the("sheet-chosen", notices(path, sheet="3"))
    assert "'Fed' or 'Fasted'" in refusal("layout", path, sheet=2)


def test_old_workbooks_are_read_whatever_their_name(tmp_path):
    made = xlwt.Workbook()
    sheet = made.add_sheet("PK")
    for row, cells in enumerate(TABLE):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    made.save(tmp_path / "study.csv")
    assert records(belib.read_study(tmp_path / "study.csv")) == ROWS


def test_a_merged_label_fills_its_rows_but_a_merged_value_does_not(tmp_path):
    path = book(tmp_path, lambda sheet: sheet.merge_cells("A2:A3"), PK=TABLE)
    assert records(belib.read_study(path)) == ROWS
    assert "merged" in refusal(
        "data", book(tmp_path, lambda sheet: sheet.merge_cells("E2:E3"), PK=TABLE)
    )


@pytest.mark.parametrize(
    "header",
    [
        [["Subject", "Sequence", "AUC", None, "Cmax"], [None, None, *["Test", "Ref"] * 2]],
        [[None, None, "AUC", None, "Cmax"], ["Subject", "Sequence", *["Test", "Ref"] * 2]],
    ],
)
def test_a_header_in_two_rows(tmp_path, header):
    wide = clean().pivot(index=KEYS[:2], columns="treatment", values=["AUC", "Cmax"])
    body = wide.iloc[:, [1, 0, 3, 2]].reset_index().to_numpy().tolist()
    assert records(belib.read_study(book(tmp_path, PK=header + body))) == ROWS


def test_a_stored_number_is_never_ambiguous(tmp_path):
    rows = [[*row[:4], value] for row, value in zip(ROWS, [1.234, 987] * 4, strict=True)]
    study = belib.read_study(book(tmp_path, PK=[TABLE[0][:5], *rows]))
    assert list(study.data["AUC"]) == [1.234, 987] * 4


def test_a_number_that_became_a_date_is_refused(tmp_path):
    path = book(tmp_path, lambda sheet: sheet.cell(3, 6, datetime.date(2024, 5, 1)), PK=TABLE)
    assert "'2024-05-01' in row 3" in refusal("data", path)


@pytest.mark.parametrize(
    ("edit", "code"),
    [
        (lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True), "hidden-cells"),
        (
            lambda sheet: setattr(sheet["E3"], "font", openpyxl.styles.Font(strike=True)),
            "struck-cells",
        ),
        (lambda sheet: sheet.cell(3, 5, "#DIV/0!"), "error-cells"),
    ],
)
def test_what_only_a_spreadsheet_shows_gets_a_notice(tmp_path, edit, code):
    assert the(code, notices(book(tmp_path, edit, PK=TABLE))).rows == (3,)
    assert code not in codes(notices(book(tmp_path, PK=TABLE)))


def test_damaged_and_oversized_workbooks_are_refused(tmp_path, monkeypatch):
    whole = book(tmp_path, PK=TABLE).read_bytes()
    assert "cut short" in refusal("file", written(tmp_path, whole[:-200]))
    far = book(tmp_path, lambda sheet: sheet.cell(400_000, 1000, 1), PK=TABLE)
    assert "400,000,000 cells" in refusal("too-large", far)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2_000_000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_MEGABYTES", 1)
    assert "2 MB" in refusal("too-large", tmp_path / "packed.xlsx")


def transport(folder, frame, version=5):
    frame = frame.rename(columns={"treatment": "TRT"})  # names have at most eight letters
    pyreadstat.write_xport(frame, str(folder / "pk.xpt"), file_format_version=version)
    return folder / "pk.xpt"


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(tmp_path, version):
    path = transport(tmp_path, clean().astype({"subject": float}), version)
    assert records(belib.read_study(path)) == ROWS


def test_a_sas_zero_is_a_zero(tmp_path):
    path = transport(tmp_path, clean().assign(AUC=[0.0, *clean()["AUC"][1:]]))
    for source in (path, pd.read_sas(path, encoding="ascii")):
        left_out = belib.read_study(source).left_out
        assert left_out.to_numpy().tolist() == [["1", 1, "T", "AUC", 0.0, "no drug"]]


def test_sas_text_in_a_code_page(tmp_path):
    content = transport(tmp_path, clean().assign(site="Koln")).read_bytes()
    study = belib.read_study(written(tmp_path, content.replace(b"Koln", b"K\xf6ln")))
    assert set(study.data["site"]) == {"Köln"}


@pytest.mark.parametrize("lost", [1, 80, 700])
def test_a_cut_transport_file_is_refused(tmp_path, lost):
    content = transport(tmp_path, clean()).read_bytes()
    assert "cut short" in refusal("file", written(tmp_path, content[:-lost]))


def test_a_damaged_sas_data_set_is_refused(tmp_path):
    assert "SAS data set" in refusal(
        "file", written(tmp_path, bytes(12) + b"\xc2\xea\x81\x60" + bytes(99))
    )


FRAMES = {
    "categories": lambda frame: frame.astype("category"),
    "nullable": lambda frame: frame.convert_dtypes(),
    "text": lambda frame: frame.astype(str),
    "floats": lambda frame: frame.astype({"subject": float, "period": float, "AUC": "float32"}),
    "bytes": lambda frame: frame.assign(treatment=frame["treatment"].str.encode("ascii")),
    "one index for all": lambda frame: frame.set_axis([0] * 8),
    "roles in the index": lambda frame: frame.set_index(["subject", "period"]),
    "odd columns": lambda frame: frame.assign(lists=[[1]] * 8, day=pd.Timestamp(0), flag=True),
    "reversed": lambda frame: frame.iloc[::-1, ::-1][[*KEYS[::-1], "AUC", "Cmax"]],
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_frames_of_any_kind_are_read_and_left_alone(make):
    frame = make(clean())
    study = belib.read_study(frame)
    assert records(study) == ROWS
    assert study.data.index.is_unique
    pd.testing.assert_frame_equal(frame, make(clean()))


@pytest.mark.parametrize(
    "missing", [None, pd.NA, "", ".", "NA", "ND", "NS", "NC", "Missing", "n/a", ".B", "#N/A"]
)
def test_a_missing_value_is_listed(missing):
    analysed = belib.read_study(changed(AUC=(3, missing))).analysis_set("AUC")
    assert [(entry.subject, entry.period) for entry in analysed.exclusions] == [("2", 2)]


@pytest.mark.parametrize("design", ["2x2", "2x3x3", "2x2x4", "parallel"])
def test_a_simulated_study_survives_a_file(tmp_path, design):
    drawn = Scenario(n=12, design=design, var_wr=0.09, var_br=0.2).draw(1)
    drawn.data.to_csv(tmp_path / "drawn.csv")
    assert records(belib.read_study(tmp_path / "drawn.csv")) == records(drawn)


def test_only_the_sheet_that_is_read_gets_warnings(tmp_path):
    def spoil(sheet):
        sheet.row_dimensions[2].hidden = True
        sheet["A1"].font = openpyxl.styles.Font(strike=True)

    path = book(tmp_path, spoil, PK=TABLE, Working=[["old", "#DIV/0!"], ["=A1", 3]])
    assert belib.read_study(path).warnings == ()


def test_formulas_with_no_saved_value_are_refused_where_they_are_used(tmp_path):
    with refused("file", "'excluded'.*never saved.*rows 2, 3"):
        belib.read_study(case("unsaved_formulas"))
    for column, name in enumerate(TABLE[0], 1):
        path = book(tmp_path, lambda sheet, at=column: sheet.cell(3, at, "=E2"), PK=TABLE)
        with refused("file", f"{name!r}.*never saved.*row 3"):
            belib.read_study(path)
    assert belib.read_study(path, endpoints="AUC").warnings == ()


def rewritten(path, pattern, replacement):
    """A copy of a workbook, with its XML edited as a program that saves it would."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return copy.getvalue()


def test_saved_formulas_are_read(tmp_path):
    def calculated(match):
        return match[0] + (b"<v>vomited</v>" if int(match[1]) <= 5 else b"<v></v>")

    saved = rewritten(case("unsaved_formulas"), rb"<f>IF\(A(\d+)[^<]*</f>", calculated)
    assert belib.read_study(written(tmp_path, saved)).analysis_set("AUC").n == 22


def test_the_zero_that_a_writer_stores_for_any_formula_is_no_value(tmp_path):
    path = book(tmp_path, lambda sheet: sheet.cell(3, 5, "=E2"), PK=TABLE)
    content = rewritten(path, rb"</f><v ?/?>(?:</v>)?", b"</f><v>0</v>")
    assert "never saved" in refusal("file", written(tmp_path, content))


def test_errors_and_hidden_rows_in_an_old_workbook(tmp_path):
    made = xlwt.Workbook()
    made.add_sheet("Notes").row(6).set_cell_error(0, "#REF!")
    sheet = made.add_sheet("PK", cell_overwrite_ok=True)
    for row, cells in enumerate(TABLE):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(2).set_cell_error(4, "#DIV/0!")
    sheet.row(4).hidden = True
    made.save(tmp_path / "study.xls")
    study = belib.read_study(tmp_path / "study.xls")
    found = [(warning.code, warning.rows) for warning in study.warnings]
    assert found == [("hidden-cells", (5,)), ("error-cells", (3,))]
    assert study.data["AUC"].isna().tolist() == [row == 3 for row in range(2, 10)]


def test_sas_times_keep_their_unit(tmp_path):
    formats = {"a": "TIME8.", "b": "DATETIME20.", "c": "DATE9.", "d": "BEST12."}
    frame = pd.DataFrame(dict.fromkeys(formats, (3600.0,)))
    pyreadstat.write_xport(frame, str(tmp_path / "pk.xpt"), variable_format=formats)
    table = read_table(tmp_path / "pk.xpt", FileOptions())
    assert table.time_formats == {"a": "time", "b": "datetime", "c": "date"}
    assert table.units == {"a": "s", "b": "s", "c": "d"}
    assert set(table.cells.iloc[0]) == {"3600"}


def test_a_survey_offers_choices_where_reading_refuses(tmp_path):
    odd = [("Vol", *TABLE[0][1:], "TRTP"), *((*row, "T") for row in ROWS)]
    path = book(tmp_path, Fed=odd, Fasted=odd)
    assert survey(path).sheets == ["Fed", "Fasted"] and survey(path).cells.empty
    found = survey(path, {"subject": "vol"}, sheet="Fed", reference="B")
    assert found.roles == {"subject": "Vol", "sequence": "sequence", "period": "period"}
    assert list(found.cells["TRTP"]) == ["T"] * 8
