import codecs
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import jaxrel as jr
from jaxrel import examples

BEAM = """\
title = "Träger"

[constants]
load = 2

[variables]
R = { dist = "normal", mean = 5, std = 1, unit = "kNm", description = "Résistance" }
S = { dist = "normal", mean = "load", cov = 0.5 }

[limit_states]
g = "R - S"
"""
R = '{ dist = "normal", mean = 5, std = 1,'


def edited(old, new):
    assert old in BEAM
    return BEAM.replace(old, new)


def with_variable(keys):
    return edited("\n[limit", f"V = {{ {keys} }}\n[limit")


def test_labels_and_constants_reach_the_problem(write):
    problem = jr.load(write(BEAM + "[analysis]\ntarget_beta = 3.8"))
    assert (problem.title, problem.target_beta) == ("Träger", 3.8)
    assert (problem.units, problem.descriptions) == ({"R": "kNm"}, {"R": "Résistance"})
    assert problem.model.constants == {"load": 2}
    assert problem.limit_state(R=5.0, S=2.0) == 3


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + BEAM.encode(),
        BEAM.encode("utf-16"),
        BEAM.encode("utf-16-be"),
        BEAM.replace("\n", "\r\n"),
        BEAM.replace("\n", "\r"),
        BEAM.replace(" = ", "\u00a0=\u00a0"),
        BEAM.replace("ä", "a\u0308"),
        edited('"R - S"', "“R – S”"),
        edited('"normal", mean = 5', '"Normal", mean = "5"'),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(write, content):
    problem = jr.load(write(content))
    assert problem.title == "Träger"
    assert problem.model.variables["R"].mean == 5
    assert problem.limit_state(R=5.0, S=2.0) == 3


def test_a_guessed_code_page_comes_with_a_warning(write):
    with pytest.warns(jr.ReliabilityWarning, match="Windows-1252"):
        assert jr.load(write(BEAM.encode("cp1252"))).title == "Träger"


def test_names_may_be_greek_keywords_or_differ_only_in_case(write):
    names = ["θ_R", "lambda", "gamma", "beta", "E", "D", "d", "self", "min"]
    lines = [f'{name} = {{ dist = "normal", mean = 1, std = 1 }}' for name in names]
    margin = 'g = "θ_R + lambda + gamma + beta + E + D - d + min(self, min)"'
    problem = jr.load(write("\n".join(["[variables]", *lines, "[limit_states]", margin])))
    assert list(problem.model.variables) == names
    assert problem.limit_state(**{name: 2.0**i for i, name in enumerate(names)}) == 63 - 64 + 128


def test_a_size_follows_from_parents_in_any_order(write):
    text = """
        [variables]
        child = { dist = "normal", mean = "shifted", std = [1, "k", 3] }
        parent = { dist = "normal", mean = "means", std = 1, truncate = [0, "inf"] }
        [constants]
        means = [1, 2, 3]
        k = 2
        [define]
        shifted = "parent + 1"
        [limit_states]
        g = "child[2]"
    """
    variables = jr.load(write(text)).model.variables
    assert [variable.size for variable in variables.values()] == [3, 3]
    assert variables["parent"].truncate == (0, math.inf)


def test_set_changes_constants_and_parameters(write):
    changes = {"load": np.float64(3), "R.mean": "8", "R.cov": 0.25}
    model = jr.load(write(BEAM), set=changes).model
    assert model.constants == {"load": 3}
    assert (model.variables["R"].mean, model.variables["R"].std) == (8, 2)


def test_a_constant_in_an_index_is_set_at_load_and_cannot_be_replaced_later(write):
    path = write(with_variable('dist = "normal", mean = 0, std = 1, size = "load + 1"'))
    model = jr.load(path, set={"load": 4}).model
    assert model.variables["V"].size == 5
    with pytest.raises(jr.InputError, match="no 'load' to change"):
        model.replace({"load": 2})


def test_another_value_of_a_constant_leaves_the_expressions_equal(write):
    path = write(edited("R - S", "R - S * load"))
    assert jr.load(path).limit_state == jr.load(path, set={"load": 3}).limit_state


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"laod": 1}, "Did you mean 'load'?"),
        ({"R": 1}, "R.mean, R.std"),
        ({"R.maen": 1}, "Did you mean 'mean'?"),
        ({"load.mean": 1}, "is a constant"),
        ({"load": "1,5"}, "constants.load as set: '1,5' has a decimal comma"),
        ({"load": "nan"}, "not a number"),
        ({"R.std": -1}, "std cannot be negative"),
        ({"R.std": 1, "R.cov": 0.1}, "both std and cov"),
    ],
)
def test_a_bad_setting_is_refused(write, changes, message):
    with pytest.raises(jr.InputError, match=r"model\.toml") as caught:
        jr.load(write(BEAM), set=changes)
    assert message in str(caught.value)


PAIR = '[[correlations]]\nbetween = ["R", "S"]\nrho = 0.5\n'
SKEWED = edited(R, '{ dist = "lognormal", mean = 1, cov = 2,').replace(
    '"normal", mean = "load", cov = 0.5', '"lognormal", mean = 1, cov = 2'
)
FAULTS = [
    ("", "model.toml:", "[variables] is missing"),
    (edited('g = "R - S"', ""), "model.toml:", "[limit_states] is missing"),
    (b"PK\x03\x04\0\0\xd8\xd8\0", "model.toml:", "not a text file"),
    (edited("[variables]", "[variabels]"), "line 6", "Did you mean 'variables'?"),
    (edited("mean = 5", "maen = 5"), "line 7, variables.R.maen", "Did you mean 'mean'?"),
    (edited("unit", "untis"), "line 7", "Did you mean 'unit'?"),
    (edited(R, "{ mean = 5, std = 1,"), "line 7", "'dist' is missing"),
    (edited(R, R.replace("normal", "gumble")), "line 7", "Did you mean 'gumbel'?"),
    (edited("std = 1", "std = -1"), "line 7, variables.R", "cannot be negative"),
    (edited("std = 1", 'std = "1 - load"'), "line 7, variables.R", "cannot be negative"),
    (edited("std = 1", "std = 1, cov = 0.1"), "line 7", "both std and cov"),
    (edited("std = 1", "std = true"), "line 7, variables.R.std", "must be a number"),
    (edited("std = 1", "std = nan"), "line 7", "nan is not a value"),
    (edited("std = 1", "std = 1" + "0" * 400), "line 7", "too large"),
    (edited('"normal"', "0x" + "f" * 9000), "line 7", "text in quotes"),
    (with_variable('dist = "normal", mean = 0, std = 1, size = 2000'), "line 6", "over the limit"),
    (edited("std = 1", "std = 0,5"), "line 7", "decimal comma"),
    (edited("std = 1", "std = .5"), "line 7", "digit on each side"),
    (edited("cov = 0.5", "cov = 50%"), "line 8", "as a fraction"),
    (edited('"R - S"', "R - S"), "line 11", "double quotes"),
    (edited("load = 2", "load = 2\nload = 3"), "line 5", "given twice"),
    (edited("load = 2", 'load = "2 * 3"'), "line 4", "[define]"),
    (edited("load = 2", "load = " + "[" * 5000), "model.toml:", "nested too deeply"),
    (edited("load = 2", "a." * 5000 + "a = 2"), "model.toml:", "20 dots"),
    (edited("load = 2", "load = 2\nR = 1"), "line 8", "also in [constants]"),
    (edited("load = 2", "load = 2\nf-c = 1"), "line 5", "letters, digits"),
    (edited("\n[limit", "b = 1\n[limit"), "line 9", "[constants]"),
    (edited("R - S", "R - Z"), "line 11, limit_states.g", "unknown name 'Z'"),
    (edited("R - S", "R > S"), "line 11", "Write a margin"),
    (edited("mean = 5", 'mean = "S + R"'), "line 7", "circular: R -> R"),
    (BEAM + '[define]\na = "b"\nb = "a"', "define.", "circular"),
    (edited('"load"', '"a"') + '[define]\na = "2 * S"', "line ", "circular"),
    (BEAM + '[define]\nunused = "1 +"', "line 13, define.unused", "missing at the end"),
    (with_variable('dist = "normal", mean = 0, std = 1, size = 0'), "V.size", "from 1 to"),
    (with_variable('dist = "normal", mean = 0, std = 1, size = 1e9'), "V.size", "from 1 to"),
    (with_variable('dist = "normal", mean = [0, 1], std = 1, size = 3'), "V.mean", "size is 3"),
    (with_variable('dist = "normal", mean = 0, std = 1, rho = 0.5'), "V.rho", "single variable"),
    (with_variable('dist = "normal", mean = 0, std = 1, size = 3, rho = -0.9'), "line 9", "V"),
    (with_variable('dist = "normal", mean = 0, std = 1, truncate = [2, 1]'), "line 9", "empty"),
    (with_variable('dist = "normal", mean = 0, std = 1, truncate = 0'), "V.truncate", "a pair"),
    (with_variable('dist = "normal", mean = 0, std = 1, at = [0]'), "variables.V", "kernel"),
    (BEAM + PAIR.replace('"S"', '"s"'), "line 13, correlations[0]", "Did you mean 'S'?"),
    (BEAM + PAIR.replace('"S"', '"load"'), "line 13", "Only [variables]"),
    (BEAM + PAIR.replace("0.5", "1.5"), "line 14", "between -1 and 1"),
    (BEAM + PAIR.replace("0.5", '"R"'), "line 14", "random variable"),
    (BEAM + PAIR + PAIR, "line 16, correlations[1]", "twice"),
    (BEAM + PAIR.replace("[[correlations]]", "[correlations]"), "line 12", "double brackets"),
    (SKEWED + PAIR.replace("0.5", "-0.5"), "line 12", "-0.2"),
    (BEAM + '[system]\nfails = "g | h"', "line 13, system.fails", "no limit state 'h'"),
    (BEAM + '[system]\nfails = "g[1]"', "line 13", "out of range"),
    (BEAM + '[[evidence]]\nsurvive = "R"', "line 13", "Did you mean 'survived'?"),
    (BEAM + '[[evidence]]\nsurvived = "R"\nfailed = "S"', "line 12", "one of survived"),
    (BEAM + '[[evidence]]\nsurvived = "R"\nstd = 1', "line 14", "measured only"),
    (BEAM + '[[evidence]]\nmeasured = "R"\nvalue = 4', "line 12", "'std' is missing"),
    (BEAM + '[[evidence]]\nmeasured = "R"\nvalue = 4\nstd = 0', "line 15", "above 0"),
    (BEAM + '[[evidence]]\nmeasured = "R"\nvalue = "S"\nstd = 1', "line 14", "random variable"),
    (BEAM + '[analysis]\nmethod = "from"', "line 13", "Did you mean 'form'?"),
    (BEAM + "[analysis]\nsamples = 2.5", "line 13", "whole number"),
    ('title = """\n[variables]\n"""\n[variables]\nR = [\n1,\n]\n', "line 5", "cannot be a list"),
]


@pytest.mark.parametrize(("content", "place", "cause"), FAULTS, ids=[f[2] for f in FAULTS])
def test_a_faulty_file_ends_in_exit_2_with_place_and_cause(jaxrel, write, content, place, cause):
    outcome = jaxrel("run", write(content))
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert "model.toml" in outcome.stderr
    assert place in outcome.stderr
    assert cause in outcome.stderr


FULL = (
    with_variable('dist = "normal", mean = [1, 2], std = 1, size = 2, rho = 0.3')
    + PAIR
    + '[define]\nd = "V[:load]"\n[system]\nfails = "g"\n[[evidence]]\nmeasured = "d"\n'
    + "value = [1, 2]\nstd = 1\n[analysis]\nseed = 1\n"
)
PIECES = [*"\"'[]{}=,.#\n\\-01θ“", "", "[[", '"""', "inf", "true", "1979-05-27", "[]", "{}"]


@pytest.mark.filterwarnings("ignore::jaxrel.errors.ReliabilityWarning")
@seed(0)
@settings(
    max_examples=400,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, len(FULL)), st.integers(0, 4), st.sampled_from(PIECES))
def test_a_damaged_file_loads_or_is_refused_by_name(write, start, length, piece):
    try:
        problem = jr.load(write(FULL[:start] + piece + FULL[start + length :]))
    except jr.InputError as error:
        assert "model.toml" in str(error)
    else:
        assert problem.model.variables


@pytest.mark.parametrize("name", examples.names())
def test_every_example_loads_with_a_title(name):
    problem = jr.load(examples.path(name))
    assert problem.title
