"""What importing costs, and the compilation cache."""

import json
import os
import subprocess
import sys

from jaxrel import runtime


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_an_analysis_loads_no_heavy_library():
    program = """
import sys, jaxrel as jr
jr.reliability(jr.Model({"x": jr.Normal(mean=3, std=1)}), lambda x: x)
heavy = {"numpyro", "pandas", "matplotlib", "dask", "xarray", "optax", "pydantic"}
print(sorted(heavy & set(sys.modules)))
"""
    assert python("-c", program).stdout.strip() == "[]"


def test_the_cache_is_private_reused_for_other_numbers_and_only_slower_if_damaged(tmp_path):
    def beta(*options, cache=tmp_path):
        command = ("-m", "jaxrel", "run", "--example", "slab", "--method", "form", "--json")
        done = python(*command, *options, JAXREL_CACHE=str(cache))
        assert done.returncode == 0
        assert "cache" not in done.stderr
        return json.loads(done.stdout)["beta"]

    first, folder = beta(), tmp_path / "kernels"
    kernels = set(folder.iterdir())
    assert kernels
    assert folder.stat().st_mode & 0o077 == 0
    assert beta("--set", "R.mean=3000") < first
    assert set(folder.iterdir()) == kernels
    for kernel in kernels:
        kernel.write_bytes(kernel.read_bytes()[:100])
    assert beta() == first
    assert beta(cache=kernels.pop() / "below a file") == first


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels").chmod(0o777)
    monkeypatch.setenv("JAXREL_CACHE", str(tmp_path))
    chosen = []
    monkeypatch.setattr(runtime, "_default", lambda *option: chosen.append(option))
    runtime.use_compilation_cache()
    assert not chosen
