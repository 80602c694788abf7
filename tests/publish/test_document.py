"""The order of a report, and what its formats make of any table."""

import io

import docx
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from belib.publish.blocks import Box, Heading, PageTable, Prose
from belib.publish.document import Executed, describe
from belib.publish.formats import render, widths
from tests.publish.sampler import RECORD


def reading(heading="", notices=(), warnings=(), exclusions=()):
    told = {"notices": [*warnings, *notices], "warnings": warnings, "exclusions": exclusions}
    return {"summary": {"Data": "pk.csv"}, "heading": heading, **told}


def rendered(kind, *blocks):
    return io.BytesIO(render(describe("Title", Executed(list(blocks)), RECORD), kind))


def test_each_warning_is_said_once_at_the_top_and_each_note_once_in_the_body():
    boxes = [
        Box("B is likely.", remarks=[("Warning", "Of the file.")]),
        Box("A fails.", [], [("Warning", "Of A."), ("Warning", "Of the file.")], "not shown"),
    ]
    readings = [
        reading(notices=["Routine."], warnings=["Of the file."]),
        reading("The pilot", notices=["Routine."], warnings=["Odd."]),
    ]
    analysis = Executed(boxes=boxes, notes=["Routine.", "Routine."], readings=readings)
    document = describe("Title", analysis, RECORD)
    assert [[text for _, text in box.remarks] for box in document.boxes] == [
        ["Of A."],
        [],
        ["Of the file.", "The pilot: Odd."],
    ]
    assert document.summary().splitlines()[:2] == ["A fails.", "B is likely."]
    assert document.blocks[document.blocks.index(Heading("Notes")) + 1] == Prose("- Routine.")


def test_a_chapter_that_judges_nothing_still_opens_with_the_warnings_on_its_file():
    analysis = Executed(boxes=[Box("Enrol 24.")], readings=[reading(warnings=["Odd."])])
    assert describe("Title", analysis, RECORD).summary() == "Enrol 24.\nWarning: Odd."


def test_a_warning_that_a_verdict_gives_as_its_reason_is_left_out_only_then():
    told = {"boxes": [Box("Withheld.")], "readings": [reading(warnings=["No drug."])]}
    for verdicts, expected in (
        ([{"test": "T", "rule": "a rule", "checks": []}], "Withheld."),
        ([], "Withheld.\nWarning: No drug."),
    ):
        analysis = Executed(**told, restated=["No drug."], verdicts=verdicts)
        assert describe("Title", analysis, RECORD).summary() == expected


def test_a_long_list_of_exclusions_goes_last_and_an_empty_section_goes():
    lost = [
        {"subject": f"s{i}", "reason": "ill", "period": None, "endpoint": None} for i in range(400)
    ]
    blocks = [Prose("### Empty"), Prose("### Results\n\nText.")]
    document = describe("Title", Executed(blocks, readings=[reading(exclusions=lost)]), RECORD)
    headings = [block.markdown for block in document.blocks if isinstance(block, Heading)]
    assert headings == [
        "Results",
        "How the data were read",
        "Provenance",
        "Appendix: what was left out",
    ]
    assert document.blocks[-1].rows[0][0].count(",") == 399


@pytest.mark.parametrize(
    ("text", "number", "value", "pattern"),
    [
        ("110.19%", 1.101873, 1.101873, "0.00%"),
        ("110.2", 1.101873, 110.1873, "0.0"),
        ("−1,234.5", -1234.51, -1234.51, "#,##0.0"),
        ("24", 24.0, 24, "0"),
        ("<0.0001", 2e-9, 2e-9, '[<0.000100]"<0.0001";0.0000'),
        ("007", None, "007", "@"),
        ("BLQ", 0.0, "BLQ", "@"),
    ],
)
def test_excel_gets_the_unrounded_number_and_shows_the_rounded_one(text, number, value, pattern):
    book = openpyxl.load_workbook(rendered("xlsx", PageTable("", [], [[text]], 0, [[number]])))
    cell = book["Table 1"]["A3"]
    assert (cell.value, cell.number_format) == (pytest.approx(value), pattern)


@pytest.mark.parametrize(
    "text", ["=1+1", "{=A1}", "+A1", "@x", "http://a.example", "<r>&</r>", "</w:t>", "#N/A", "参比"]
)
def test_a_users_text_stays_text_in_word_and_excel(text):
    table = PageTable(text, [[text]], [[text]])
    sheet = openpyxl.load_workbook(rendered("xlsx", table))["Table 1"]
    assert [(c.value.strip(), c.data_type, c.hyperlink) for c in sheet["A"][2:]] == [
        (text, "s", None)
    ] * 2
    word = docx.Document(rendered("docx", table))
    assert [cell.text for cell in word.tables[0].columns[0].cells] == [text, text]


@pytest.mark.parametrize("kind", ["html", "docx", "xlsx"])
def test_characters_that_no_file_can_hold_and_an_empty_table_lose_no_report(kind):
    odd = "a\x00\x1b\udcff"
    assert rendered(
        kind, PageTable(odd, [[odd]], [[odd]]), PageTable("", [["x"]], []), PageTable("", [], [])
    ).read()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(1, 14), min_size=2, max_size=60))
def test_a_wide_table_is_cut_into_parts_that_fit_and_loses_no_column(digits):
    row = ["subject", *("1" * count for count in digits)]
    table = PageTable("Wide", [[str(i) for i in range(len(row))]], [row], 1, label="Table 1")
    parts = widths.panels(table)
    assert [text for part in parts for text in part.rows[0][1:]] == row[1:]
    assert all(part.rows[0][0] == "subject" for part in parts)
    assert all(sum(widths.column_widths(part)) <= 1.2 * widths.PAGE for part in parts)
