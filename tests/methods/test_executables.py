"""A kept kernel is used again for the same call, and for no other."""

import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel import runtime
from jaxrel.methods import executables, mappings
from jaxrel.methods.case import bind_case

MODEL = jr.Model({"x": jr.Normal(mean=1, std=2)})


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Turns the cache on, and lists what is compiled for it."""
    calls, compile_anew = [], executables._compiled
    monkeypatch.setattr(runtime, "kernel_folder", tmp_path)
    monkeypatch.setattr(runtime, "STARTED", time.time())
    monkeypatch.setattr(executables, "_compiled", lambda *x: calls.append(x) or compile_anew(*x))
    yield calls
    mappings.LOADED.clear()


def margin(function, model=MODEL, u=((1.0,),)):
    """At u = 1, where x is 3, as a new process would find it."""
    mappings.LOADED.clear()
    return bind_case(model, function).problem().at_columns(np.array(u))[0][0, 0]


def test_other_numbers_share_a_kernel_and_other_formulae_laws_and_shapes_do_not(compiled):
    assert margin(lambda x: 5 * x) == 15
    assert margin(lambda x: 7 * x, jr.Model({"x": jr.Normal(mean=2, std=2)})) == 28
    assert len(compiled) == 1
    assert margin(lambda x: 5 + x) == 8
    assert (margin(lambda x: x**2), margin(lambda x: x**3)) == (9, 27)
    uniform = jr.Model({"x": jr.Uniform(lower=0, upper=1)})
    assert margin(lambda x: 5 * x, uniform) == pytest.approx(5 * 0.8413447461)
    assert margin(lambda x: 5 * x, u=[[1.0, 2.0]]) == 15
    assert len(compiled) == 6


def test_results_that_are_equinox_modules_come_back_whole(compiled):
    for _ in range(2):
        mappings.LOADED.clear()
        assert jr.form(MODEL, lambda x: 7 - x).beta == pytest.approx(3)
        assert len(compiled) == len(list(runtime.kernel_folder.iterdir())) == len(mappings.LOADED)


def test_another_precision_setting_version_or_processor_has_its_own_kernel(compiled, monkeypatch):
    margin(lambda x: 5 * x)
    with jax.enable_x64(False):
        assert margin(lambda x: 5 * x).dtype == np.float32
    with jax.default_matmul_precision("bfloat16"):
        margin(lambda x: 5 * x)
    monkeypatch.setattr(executables, "_surroundings", executables._surroundings.__wrapped__)
    monkeypatch.setattr(np, "__version__", "2.99")
    margin(lambda x: 5 * x)
    monkeypatch.setattr(executables, "_processor", lambda: ["another"])
    margin(lambda x: 5 * x)
    assert len(compiled) == 5


def test_other_source_has_its_own_kernel_and_source_edited_meanwhile_none(compiled, monkeypatch):
    source = runtime.kernel_folder / "source.py"
    monkeypatch.setattr(executables, "_sources", lambda: [source])
    monkeypatch.setattr(executables, "_surroundings", executables._surroundings.__wrapped__)
    for text in ("a", "b"):
        source.write_text(text)
        os.utime(source, (0, 0))
        margin(lambda x: 5 * x)
    source.write_text("c")
    os.utime(source, (time.time(), time.time()))
    assert margin(lambda x: 5 * x) == 15
    assert len(compiled) == len(list(runtime.kernel_folder.glob("*.kernel"))) == 2


def test_code_of_the_user_that_a_trace_does_not_show_is_not_kept(compiled):
    class Shifted(jr.Normal):
        pass

    ruled = jax.custom_jvp(lambda x: 5 * x)
    ruled.defjvps(lambda tangent, _, x: 5 * tangent)
    assert margin(lambda x: ruled(x)) == 15
    assert not compiled
    assert margin(jr.external(lambda x: 5 * x)) == 15
    assert list(mappings.LOADED.values())[-1] is None
    for value in (Shifted, lambda: 0, jnp.sin, object()):
        with pytest.raises(executables._UnknownError):
            executables.describe(value)


def test_a_changed_or_misplaced_file_is_replaced(compiled):
    margin(lambda x: 5 * x)
    (product,) = runtime.kernel_folder.iterdir()
    margin(lambda x: 5 + x)
    (total,) = set(runtime.kernel_folder.iterdir()) - {product}
    total.write_bytes(content := product.read_bytes())
    middle = len(content) // 2
    product.write_bytes(content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :])
    for _ in range(2):
        assert (margin(lambda x: 5 * x), margin(lambda x: 5 + x)) == (15, 8)
        assert len(compiled) == 4
