import sys

import pytest
from scipy.stats import norm

import jaxrel as jr
from jaxrel.methods import mappings


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has this limit.")
def test_compiled_programs_are_dropped_before_the_mappings_run_out(monkeypatch, agrees):
    model = jr.Model({"a": jr.Normal(mean=0, std=1), "b": jr.Normal(mean=0, std=1)})
    jr.reliability(model, lambda a, b: 3 - 0.6 * a - 0.8 * b)
    before = mappings._in_use()
    for name, value in {"_allowed": lambda: before, "_next_count": 0.0, "_kept": 0}.items():
        monkeypatch.setattr(mappings, name, value)
    counts = []
    monkeypatch.setattr(mappings.gc, "collect", lambda: counts.append(mappings._in_use()))
    agrees(jr.reliability(model, lambda a, b: 3 - 0.6 * a - 0.8 * b), norm.sf(3))
    assert counts[0] < before - 100
