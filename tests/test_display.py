from jaxrel.assessment.proof_load_factors import SpanFactors
from jaxrel.display import Table
from jaxrel.studies.factorial import factorial


def test_columns_align_and_short_rows_are_filled():
    table = Table([("long name", "1.5", "2"), ("b", "10.25")], ("", "beta", "n"), "Title", "Note")
    lines = ["Title", "            beta  n", "long name    1.5  2", "b          10.25", "Note"]
    assert table.text().splitlines() == lines
    assert table.html().count("<td") == 6


def test_users_text_is_neither_markup_nor_tex():
    text = "<script>$x$"
    html = Table([(text, text)], (text, text), text, text).html()
    assert html.count("&lt;script&gt;<span>$</span>x<span>$</span>") == 6


def test_a_result_has_the_same_cells_in_a_notebook():
    effects = factorial(lambda a: 3 * a, {"a": [0.0, 1.0]})
    assert repr(effects).split()[:3] == ["mean", "response", "1.5"]
    assert ">mean response</td>" in effects._repr_html_()
    assert ">1.250</td>" in SpanFactors([10], [1.25], [1.5])._repr_html_()
