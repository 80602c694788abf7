"""Text files as people and programs write them."""

import pytest

import belib
from belib.reading.files import text as limits
from tests.found import codes, the
from tests.reading.files import (
    ROWS,
    advice,
    changed,
    clean,
    csv,
    notices,
    records,
    refusal,
    refused_with,
    written,
)

HEADER, *LINES = csv().splitlines(keepends=True)
BODY = "".join(LINES)
ACCENTED = csv(clean().assign(Größe="µ"))
GERMAN = csv(sep=";", decimal=",")

SAME = {
    "semicolons and decimal commas": GERMAN,
    "points for thousands": GERMAN.replace("1240,2", "1.240,2"),
    "spaces for thousands": GERMAN.replace("1240,2", "1\u202f240,2"),
    "commas for thousands": csv(changed(AUC=(4, "1,240.2"))),
    "quoted decimal commas": csv(decimal=","),
    "exponents": csv(float_format="%.6E"),
    "tabs": csv(sep="\t"),
    "spaces and decimal commas": csv(sep=" ", decimal=","),
    "aligned": clean().to_string(index=False),
    "aligned with spaces in labels": csv(clean().replace("T", "Test product")).replace(",", "   "),
    "write.table": csv(index=True, index_label=False, sep=" ", quoting=2),
    "write.csv": csv(index=True, quoting=2),
    "markdown": f"|{HEADER}|---|---|\n".replace(",", "|")
    + BODY.replace(",", "|").replace("\n", "\n|").join("|\n"),
    "mark": ACCENTED.encode("utf-8-sig"),
    "utf-16": ACCENTED.encode("utf-16"),
    "utf-16 without a mark": ACCENTED.encode("utf-16-be"),
    "code page": ACCENTED.encode("cp1252"),
    "japanese code page": csv(clean().assign(備考="表")).encode("cp932"),
    "windows": csv(lineterminator="\r\n") + "\x1a",
    "old mac": csv(lineterminator="\r"),
    "no last line end": csv().rstrip(),
    "titles": 'Study "7, AUC by subject\n# period; treatment\n\n' + csv(),
    "sep line": "sep=;\n" + GERMAN,
    "commented header": "# " + csv(),
    "units row": HEADER + ",,,,h*ng/mL,(µg/L)\n" + BODY,
    "empty rows and columns": csv(clean().assign(**{"": ""})).replace("\n3", "\n,,\n \n3"),
    "delimiter after each row": HEADER + BODY.replace("\n", ",\n"),
    "repeated header": "".join([HEADER, *LINES[:4], HEADER, *LINES[4:]]),
    "footnotes": csv() + "\nNote: values are rounded, as in the report\n* fasted\n",
    "summaries": csv() + "Mean,,,,538.8,51.1\nSD,,,,400.2,21.0\n",
    "line break in a comment": csv(clean().assign(comment="late,\nrepeated")),
    "empty comments left off": HEADER.replace("\n", ",comment\n") + BODY,
    "invisible characters": csv().replace("TR", "\u200bTR\xa0"),
    "full-width digits": csv().replace("412.6", "４１２．６"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_study(tmp_path, content):
    assert records(belib.read_study(written(tmp_path, content))) == ROWS


REFUSED = {
    "empty": ("", "file", "empty"),
    "blank": (" \n\n", "file", "empty"),
    "no header": (BODY, "layout", "no header.*'1', 'TR'"),
    "no header, numbers alone": ("1,2,3,4,412.6,5.1\n1,2,2,1,388.1,4.4\n", "layout", "no header"),
    "header only": (HEADER, "file", "no rows"),
    "binary": (bytes(range(256)), "file", "binary"),
    "web page": ("<!DOCTYPE html><p>AUC", "file", "not a table"),
    "cut in a row": (csv()[:-12], "data", "row 9.*cut short"),
    "cut in a quotation": (csv(quoting=1)[:-3], "file", "row 9"),
    "cut in a character": (csv().encode("utf-16")[:-1], "file", "cut short"),
    "stray quotation mark": (
        csv().replace(",251", ',"251').replace("37.9", '37.9"'),
        "file",
        "row 4",
    ),
    "a cell left out": (csv().replace("251.9,", ""), "data", "fewer cells in row 4"),
    "an empty cell among spaces": (
        csv(changed(Cmax=(2, "")), sep=" "),
        "data",
        "fewer cells in row 4",
    ),
    "unquoted comma": (csv().replace("251.9", "251,9"), "data", "more cells in row 4"),
    "unquoted comma before an empty cell": (
        csv(clean().assign(comment="")).replace("30.2", "30,2"),
        "data",
        "more cells in row 4",
    ),
    "unquoted commas throughout": (
        csv(clean().drop(columns="Cmax").assign(comment="")).replace(".", ","),
        "data",
        "more cells",
    ),
    "a header aligned with tabs": (
        csv(sep="\t").replace("\tAUC", "\t\tAUC"),
        "data",
        "fewer cells",
    ),
    "two tables": (csv(clean().drop(columns="Cmax")) + "\n" + csv(), "layout", "data above"),
    "one name twice": (csv().replace("Cmax", "AUC"), "layout", "Several columns are named 'AUC'"),
    "1,234": (csv(changed(AUC=(4, "1,240"))), "data", "'1,240' in row 6", {"decimal": "."}),
    "1.234 among decimal commas": (GERMAN.replace("1240,2", "1.240"), "data", "'1.240' in row 6"),
    "1.234 among whole numbers": (
        csv(clean().assign(AUC=["412", "388", "251", "279", "1.240", "1.102", "333", "301"])),
        "data",
        {"decimal": "."},
        {"decimal": ","},
    ),
    "two decimal marks": (csv(changed(AUC=(0, "412,6"))), "data", "row 2.*one mark"),
    "results": (
        "Dependent,RefGeoLSM,CI_90_Lower,CI_90_Upper\nCmax,3.1,85,110\n",
        "layout",
        "of results",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_is_refused(tmp_path, name):
    content, code, *facts = REFUSED[name]
    with refused_with(code, *facts):
        belib.read_study(written(tmp_path, content))


@pytest.mark.parametrize(("mark", "value"), [(".", 1240), (",", 1.24)])
def test_the_decimal_option_settles_a_number(tmp_path, mark, value):
    frame = clean().drop(columns="Cmax").assign(AUC=["1,240", *["987"] * 7])
    study = belib.read_study(written(tmp_path, csv(frame)), decimal=mark)
    assert study.data["AUC"].iloc[0] == value


def test_rows_are_counted_as_in_the_file(tmp_path):
    content = "Title\n\n" + csv(changed(AUC=(3, "oops")).assign(note=["a\nb", *[""] * 7]))
    assert content.splitlines()[7].count("oops")
    assert "row 8" in refusal("data", written(tmp_path, content))


def test_ids_that_differ_in_zeros_stay_distinct(tmp_path):
    frame = clean().replace({"subject": {"2": "01", "3": "001", "4": "NS"}})
    study = belib.read_study(written(tmp_path, csv(frame)))
    assert set(study.data["subject"]) == {"1", "01", "001", "NS"}


def test_units_are_kept(tmp_path):
    content = HEADER.replace("Cmax", "Cmax [ng/mL]") + ",,,,h*ng/mL,\n" + BODY
    study = belib.read_study(written(tmp_path, content))
    assert study.units == {"AUC": "h*ng/mL", "Cmax [ng/mL]": "ng/mL"}


def test_a_code_page_can_be_named(tmp_path):
    path = written(tmp_path, csv().replace("subject", "Доброволец").encode("cp1251"))
    assert records(belib.read_study(path, {"subject": "Доброволец"}, encoding="cp1251")) == ROWS
    assert "'klingon'" in refusal("option", path, encoding="klingon")


def test_what_is_skipped_or_doubtful_is_said(tmp_path):
    commented = notices(written(tmp_path, csv().replace("\n4,", "\n#4,")))
    assert the("data-commented-out", commented).rows == (8, 9)
    assert "cut-short" in codes(notices(written(tmp_path, csv()[:-4])))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    assert "does not exist" in refusal("file", tmp_path / "absent.csv")
    assert "not a file" in refusal("file", tmp_path)


def test_a_file_past_a_limit_is_refused(tmp_path):
    path = tmp_path / "vast.csv"
    with path.open("wb") as sparse:
        sparse.truncate(limits.MAX_MEGABYTES * 10**6 + 1)
    assert f"limit is {limits.MAX_MEGABYTES} MB" in refusal("too-large", path)
    assert f"{limits.MAX_ROWS + 1:,} rows" in refusal(
        "too-large", written(tmp_path, "1\n" * (limits.MAX_ROWS + 1))
    )
    assert f"{limits.MAX_COLUMNS + 1:,} columns" in refusal(
        "too-large", written(tmp_path, csv() + "," * limits.MAX_COLUMNS)
    )


@pytest.mark.parametrize(("others", "expected"), [("5,5", 1.234), ("5.5", None), ("5", None)])
def test_a_mark_that_its_column_leaves_open_is_told_from_the_others(others, expected, tmp_path):
    frame = clean().assign(AUC=[f"{at},234" for at in range(1, 9)], Cmax=others)
    path = written(tmp_path, csv(frame, sep=";"))
    if expected:
        assert belib.read_study(path).data["AUC"].iloc[0] == expected
    else:
        assert {"decimal": "."} in advice("data", path)
