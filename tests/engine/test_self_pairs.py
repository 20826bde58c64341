"""Counts between labels that never pair with themselves."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import quick_fit

NAMES = list("abcdefgh")
SIZES = np.array([20, 5, 1, 1, 1, 1, 1, 1])
ALL = xr.DataArray(
    np.random.default_rng(0).poisson(np.outer(SIZES, SIZES)[..., None], (12, 8, 8, 2)),
    {"year": range(2000, 2012), "sender": NAMES, "receiver": NAMES, "act": ["aid", "war"]},
)
OTHERS = ALL["sender"] != ALL["receiver"]
EMPTY = ALL * OTHERS


@pytest.mark.parametrize("da", [EMPTY, EMPTY[:, :, ::-1].chunk(year=5), EMPTY[:, 1:]])
def test_an_empty_diagonal_gets_a_warning_with_its_mask(da):
    with pytest.warns(UserWarning, match=r"observed=da\['sender'\] != da\['receiver'\]"):
        quick_fit(da)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("da", "observed"),
    [
        (EMPTY, OTHERS),
        (ALL.where(OTHERS), None),
        (ALL, None),
        (EMPTY[:2], None),
        (EMPTY.assign_coords(receiver=list("ABCDEFGH")), None),
    ],
    ids=["masked", "NaN", "counted", "too few to tell", "other labels"],
)
def test_nothing_else_does(da, observed):
    assert quick_fit(da, observed=observed).sizes["sender"] == 8


def test_a_component_is_not_named_after_a_cell_that_cannot_occur():
    def name(**options):
        post = quick_fit(ALL, K=1, burn_in=50, **options)
        return post.prgds.effects(post["sender"] < "e")["description"].item()

    assert name().startswith("0: a · a ·")
    assert name(observed=OTHERS).startswith("0: b · a ·")
