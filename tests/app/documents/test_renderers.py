"""Any document can be rendered for a terminal and as a page."""

import pytest

from jaxrel.app.documents import document as doc
from jaxrel.app.documents import html, terminal

VERDICT = doc.Verdict("good", "It holds")


def with_blocks(*blocks):
    return doc.Document(VERDICT, sections=[doc.Section("Findings", blocks)])


def never():
    pytest.fail("This is for the other renderer.")


def test_a_terminal_has_the_title_the_figures_the_method_and_the_tables():
    rows = [["桥", "1.5", ""], ["beam", "10.25", ""]]
    table = doc.Listing(["Name", "Load", "Remark"], rows, "tnt", "Loads", "In kN.")
    document = with_blocks(table)._replace(
        title="A bridge",
        figures=[doc.KeyFigure("Index", "3.1", "rough")],
        method=[doc.Fact("Method", "FORM")],
    )
    assert terminal.render(document).splitlines() == [
        *("A bridge", "", "Index   3.1 (rough)", "Method  FORM", ""),
        *("Loads", "Name   Load", "桥      1.5", "beam  10.25", "In kN."),
    ]


def test_what_is_for_one_renderer_is_not_computed_for_the_other():
    shared = doc.Text("Both")
    for_report = with_blocks(shared, doc.ReportOnly(never), doc.Plot(never, "A plot"))
    assert terminal.render(for_report) == "Both"
    page = html.render(with_blocks(shared, doc.TerminalOnly(never), doc.in_report(shared)), "run")
    assert page.count("<p>Both</p>") == 2


def test_each_renderer_says_how_many_rows_it_leaves_out():
    rows = [["a"], ["b"], ["c"]]
    table = doc.Listing(["Name"], rows, "t", excerpt=doc.Excerpt("weakest", 1000, rows[:2]))
    text = terminal.render(with_blocks(table))
    assert text == "Name\na\nb\nThe 2 weakest of 1,000 are listed; --json has all."
    assert "The 3 weakest of 1,000 are listed." in html.render(with_blocks(table), "run")


def test_text_in_any_part_is_neither_markup_nor_a_control_sequence():
    x = "<b>\x1b[2J 5 %"
    table = doc.Listing([x, x], [[x, x]], "tn", x, x)
    blocks = [doc.Text(x), doc.Code(x), doc.Facts([doc.Fact(x, x)]), table]
    document = doc.Document(
        doc.Verdict("bad", x, x),
        figures=[doc.KeyFigure(x, x, x)],
        sections=[doc.Section(x, blocks)],
        method=[doc.Fact(x, x)],
        title=x,
        warnings=[x],
        provenance=[doc.Fact(x, x)],
    )
    page, text = html.render(document, "run"), terminal.render(document)
    assert "\x1b" not in page + text
    assert "<b>" not in page
    assert page.count("&lt;b&gt;\\x1b[2J") == 23
    assert text.count("<b>\\x1b[2J") == 16
