"""Model files as people type and paste them."""

import re

import pytest

import jaxrel as jr
from jaxrel import examples
from jaxrel.app.model_file import contents_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.errors.ReliabilityWarning")

CLEAN = """\
[constants]
spans = [10.5, 12]
Title = 1.875
[variables]
R = { dist = "lognormal", mean = 3300.5, cov = 0.1, dominant = false }
r = { dist = "gumbel_min", mean = -1.5e2, std = 2 }
e = { half_width = 0.3, value = 0 }
[define]
d = "R - r"
[limit_states]
g = "d + e + sum(spans) * Title"
"""
COMMAS = CLEAN.replace("10.5,", "10.5;").replace(".", ",")


def stated(path):
    return contents_of(jr.load(path)).sections.model_dump(warnings=False)


@pytest.mark.parametrize(
    "text",
    [
        f"```toml\n{CLEAN}```\n",
        f"The engineer's model, version 2\n\n{CLEAN}",
        COMMAS,
        CLEAN.replace("[variables]", "[Variables]").replace("limit_states", "Limit States"),
        CLEAN.replace("cov", "CoV").replace("half_width", "Half-Width").replace("dist", "DIST"),
        CLEAN.replace("lognormal", "Log-Normal").replace("gumbel_min", "Gumbel min"),
        CLEAN.replace("false", "False"),
        CLEAN.replace("define", "deﬁne"),
        re.sub(r'"(.*?)"', r"‘\1’", CLEAN),
        b"# \x81\x8d\n" + CLEAN.encode(),
    ],
    ids=range(10),
)
def test_a_variant_states_the_same(write, text):
    assert stated(write(text)) == stated(write(CLEAN))


@pytest.mark.parametrize("name", ["slab-decision", "ageing-slab", "two-span-slab", "girder"])
def test_sections_and_their_keys_may_be_in_capitals(write, name):
    keys = "dist|mean|cov|year|survived|name|cost|spans|at|factor|role|target_beta"
    text = examples.path(name).read_text("utf-8")
    text = re.sub(rf"(?m)^\[+\w+(\.[a-z]+)?\]|\b({keys}) =", lambda x: x[0].upper(), text)
    assert stated(write(text)) == stated(examples.path(name))


@pytest.mark.parametrize(
    ("text", "message"),
    [(COMMAS, "as in '3300,5'"), (f"Bridge 12\n{CLEAN}", "line 1: 'Bridge 12'")],
)
def test_what_is_taken_for_granted_is_said(write, text, message):
    with pytest.warns(jr.ReliabilityWarning, match=message):
        jr.load(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("10.5", "10,5"), "line 2: '10,5' has a decimal comma"),
        (COMMAS.replace("10,5; 12", "10,5"), "line 2: '10,5' has a decimal comma"),
        (COMMAS.replace("1,875", "1.875"), "line 2: this is not valid TOML"),
        ("[constants]\nload = 1,875", "'1,875' has a decimal comma or a thousands separator"),
        (CLEAN.replace("cov = 0.1", "cov = 0.1, COV = 0.2"), "line 5.*'cov' is given twice"),
        (CLEAN.replace("[variables]", "[VARIABLES]").replace("std = 2", "Std = true"), "line 6"),
        (CLEAN.replace("3300.5", "3.3 × 10³"), "as in 2.1e5"),
        (CLEAN.replace("3300.5", "3 300"), "without separators"),
        (CLEAN.replace("R - r", "R² - r"), r"as in x\^2"),
    ],
    ids=range(9),
)
def test_what_has_two_readings_or_none_is_pointed_at(write, text, message):
    with pytest.raises(jr.InputError, match=message):
        jr.load(write(text))
