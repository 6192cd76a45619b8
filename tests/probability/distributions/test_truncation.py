"""Truncations that other libraries have got wrong."""

from math import inf

import pytest

from jaxrel.errors import InputError
from jaxrel.probability.distributions import Normal, Uniform


def test_a_normal_cut_far_out_in_its_tail():
    assert Normal(mean=0, std=1, truncate=(10, 39)).pdf(10.1) == pytest.approx(3.69635285, abs=5e-9)


def test_a_normal_cut_where_its_cdf_underflows():
    median = Normal(mean=50, std=1, truncate=(3, 4)).from_u(0.0)
    assert median == pytest.approx(3.984941, abs=5e-7)


def test_a_thin_slice_of_a_wide_uniform():
    median = Uniform(lower=0, upper=1e12, truncate=(0.25, 2)).from_u(0.0)
    assert median == pytest.approx(1.125, rel=1e-12)


def test_bounds_outside_the_support_are_refused():
    with pytest.raises(InputError, match="no probability between these bounds"):
        Uniform(lower=0, upper=1, truncate=(2, inf))


def test_a_constant_survives_only_within_the_bounds():
    assert Normal(mean=3, std=0, truncate=(0, 5)).from_u(2.0) == 3
    with pytest.raises(InputError, match="truncation is empty"):
        Normal(mean=7, std=0, truncate=(0, 5))
