import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same_samples, quick_fit, small_counts
from xprgds._counts.matching import Match

BINS = np.arange(1, 5) / 10
DA = small_counts((8, 5, 4)).assign_coords(place=BINS)


def rounded(x):
    """As after a round trip through float32, and in another order."""
    return x.assign_coords(place=BINS.astype(np.float32)).isel(place=slice(None, None, -1))


def test_floats_match_to_within_rounding_and_no_further():
    wanted = xr.Variable("x", [0.1 + 0.2, 0.1001, 0.4, 9])
    match = Match(wanted, xr.Variable("x", BINS.astype(np.float32)), "it")
    assert match.places.tolist() == [2, -1, 3, -1]
    assert match.lacking.tolist() == [0.1001, 9]


def test_labels_that_repeat_cannot_be_matched():
    with pytest.raises(ValueError, match="the mask repeats the labels 'a'"):
        Match(xr.Variable("x", ["a", "b"]), xr.Variable("x", ["a", "b", "a"]), "the mask")


def test_masks_exposures_and_counts_all_allow_for_rounding():
    given = {"heldout": DA.place > 0.35, "exposure": DA.place * 10}
    post = quick_fit(DA, **given)
    assert_same_samples(quick_fit(DA, **{k: rounded(x) for k, x in given.items()}), post)
    xr.testing.assert_identical(post.prgds.score(rounded(DA)), post.prgds.score(DA))
    found, expected = (post.prgds.anomalies(x, 3)["surprise"] for x in (rounded(DA), DA))
    np.testing.assert_allclose(found, expected)
