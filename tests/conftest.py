import numpy as np
import pytest


@pytest.fixture
def agrees():
    """Checks a sampled pf against the truth, within four of its own standard errors."""

    def check(result, pf, allowance=0.0):
        assert np.all(result.converged)
        assert np.all(abs(result.pf - pf) <= 4 * result.cov * result.pf + allowance * pf)

    return check
