"""The statistical checks can fail."""

import numpy as np
import pytest

from tests.helpers import assert_counts_match


@pytest.mark.parametrize(
    ("right", "wrong", "expected"),
    [
        ([510, 490], [600, 400], [500, 500]),
        ([9998, 2], [9950, 50], [9999, 1]),  # too little in the second for a bin of its own
        ([0, 10_000], [40, 9960], [1e-3, 10_000 - 1e-3]),
    ],
)
def test_counts_that_do_not_match_are_caught_however_concentrated(right, wrong, expected):
    assert_counts_match(np.array(right), np.array(expected, float))
    with pytest.raises(AssertionError):
        assert_counts_match(np.array(wrong), np.array(expected, float))


def test_too_few_draws_are_no_pass():
    with pytest.raises(AssertionError, match="too few"):
        assert_counts_match(np.array([3, 3]), np.array([3.0, 3.0]))
