import pytest

from jaxrel.methods import devices


@pytest.fixture(autouse=True)
def seldom_compiling(monkeypatch):
    """A sampler draws the same numbers in NumPy, and for one job that is quicker than compiling."""
    monkeypatch.setattr(devices, "LONG_JOB", 2**29)
