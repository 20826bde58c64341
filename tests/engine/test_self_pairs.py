"""Counts between labels that never pair with themselves."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.engine.test_planning import settings
from tests.helpers import assert_identical, quick_fit

NAMES = list("abcdefgh")
SIZES = np.array([20, 5, 1, 1, 1, 1, 1, 1])
ALL = xr.DataArray(
    np.random.default_rng(0).poisson(np.outer(SIZES, SIZES)[..., None], (12, 8, 8, 2)),
    {"year": range(2000, 2012), "sender": NAMES, "receiver": NAMES, "act": ["aid", "war"]},
)
OTHERS = ALL["sender"] != ALL["receiver"]
EMPTY = ALL * OTHERS


BRIEF = {"burn_in": 10, "samples": 3, "thin": 1, "seed": 0, "progress": False}


@pytest.mark.parametrize(
    "da",
    [
        EMPTY,
        EMPTY[:, :, ::-1].chunk(year=5),
        EMPTY[:, 1:],
        EMPTY[:, :4, :4],
        EMPTY.where((EMPTY.year > 2000) | (EMPTY.sender != "c")),
        EMPTY.drop_vars(["sender", "receiver"]),
    ],
    ids=["plain", "reversed", "fewer senders", "few labels", "with NaN", "unlabelled"],
)
def test_an_empty_diagonal_is_unobserved_as_if_hidden_by_hand(da, capsys):
    post = quick_fit(da, progress=True)
    assert "same label for 'sender' and 'receiver'" in capsys.readouterr().err
    others = da["sender"] != da["receiver"]
    by_hand = quick_fit(da, observed=others)
    xr.testing.assert_equal(post["theta"].variable, by_hand["theta"].variable)
    np.testing.assert_array_equal(post["observed_0"], others)
    for over in (), ["sender", "receiver"]:
        expected = by_hand.prgds.rate(masked="keep").where(others, 0).sum(over)
        np.testing.assert_allclose(post.prgds.rate(sum_over=over), expected)
    label = post["sender"].values[1]
    assert post.prgds.rate(sender=label, receiver=label).max() == 0


def test_a_new_label_has_it_hidden_too():
    post, new = quick_fit(EMPTY[:, 1:]), EMPTY[:, :1]
    options = {"along": "sender", "sweeps": 2, "seed": 0, "progress": False}
    by_hand = post.prgds.transform(new, observed=OTHERS[:1], **options)
    xr.testing.assert_equal(
        post.prgds.transform(new, **options)["phi_sender"], by_hand["phi_sender"]
    )


def test_it_is_fitted_as_zeros_on_request_and_in_an_update():
    post = quick_fit(EMPTY, as_given="diagonal")
    assert "observed_0" not in post.coords
    assert post.prgds.rate(sender="a", receiver="a").min() > 0
    assert "observed_0" not in quick_fit(EMPTY, init=post).coords
    assert "observed_0" in quick_fit(EMPTY, init=post, as_given=[]).coords
    with pytest.raises(ValueError, match="as_given must be one of 'diagonal', 'gross cells'"):
        quick_fit(EMPTY, as_given="zeros")


def test_all_that_follows_from_the_fit_leaves_it_out():
    post = quick_fit(EMPTY[:10], heldout=EMPTY.year[:10] == 2004)
    assert post.prgds.score(EMPTY[:10])["cells"][0] == 2 * 56
    later = post.prgds.transform(EMPTY[10:], sweeps=2, progress=False)
    history = post.prgds.forecast(2, history=EMPTY[:10], draws=5)
    for each in post, later, post.prgds.forecast(2), history, quick_fit(EMPTY[10:], init=post):
        assert each.prgds.predict(seed=0).where(~OTHERS, 0).sum() == 0
        assert each.prgds.rate(sender="a", receiver="b").mean() > 0
    assert post.prgds.rate(sender="a", receiver="a", masked="keep").min() > 0


def test_a_fit_resumes_as_it_began():
    quick_fit(EMPTY, store="hidden.zarr", samples=2)
    assert_identical(quick_fit(EMPTY, store="hidden.zarr", resume=True), quick_fit(EMPTY))
    quick_fit(EMPTY, store="zeros.zarr", samples=2, as_given="diagonal")
    root = json.loads((path := Path("zeros.zarr/zarr.json")).read_text())
    record = json.loads(root["attributes"]["settings"])
    del record["as_given"]  # which an earlier release did not write
    root["attributes"]["settings"] = json.dumps(record)
    path.write_text(json.dumps(root))
    resumed = quick_fit(EMPTY, store="zeros.zarr", resume=True)
    xr.testing.assert_equal(resumed, quick_fit(EMPTY, as_given="diagonal"))


@pytest.mark.parametrize(("as_given", "cells"), [(None, 2 * 56), ("diagonal", 2 * 64)])
def test_a_study_scores_all_its_models_on_the_same_cells(as_given, cells):
    models, options = {"paper": xprgds.PRGDS()}, BRIEF | {"as_given": as_given}
    study = EMPTY.prgds.compare(models, 2, masks=1, smoothing=1, forecasting=1, **options)
    assert (study["cells"] == cells).all()
    options |= {"horizon": 1, "origins": 1, "samples": 200}
    scores = EMPTY.prgds.backtest(models, 2, **options)
    assert scores["cells"].item() == cells
    if as_given is None:
        xr.testing.assert_equal(scores, EMPTY.prgds.backtest(models, 2, observed=OTHERS, **options))


def test_a_study_of_an_earlier_release_keeps_it_as_zeros():
    Path("study").mkdir()
    Path("study/study.json").write_text('{"seed": 0}')
    options = BRIEF | {"masks": 1, "smoothing": 1, "forecasting": 1, "store": "study"}
    assert (EMPTY.prgds.compare({"paper": xprgds.PRGDS()}, 2, **options)["cells"] == 128).all()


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
def test_nothing_else_is_hidden(da, observed):
    assert "self_pairs" not in settings(quick_fit(da, observed=observed))


def test_a_component_is_not_named_after_a_cell_that_cannot_occur():
    def name(da, **options):
        post = quick_fit(da, K=1, burn_in=50, **options)
        return post.prgds.effects(post["sender"] < "e")["description"].item()

    with_itself = ALL * xr.where(
        (ALL.sender == "a") & (ALL.receiver == "a") & (ALL.act == "aid"), 9, 1
    )
    assert name(with_itself).startswith("0: a · a ·")
    for found in name(ALL), name(with_itself, observed=OTHERS):
        assert found.startswith(("0: b · a ·", "0: a · b ·"))


LATE = EMPTY.where(EMPTY.year < 2010, ALL)


def test_held_out_counts_show_that_it_is_not_empty():
    post = quick_fit(LATE, heldout=LATE.year >= 2010)
    assert "self_pairs" not in settings(post)
    assert post.prgds.score(LATE)["cells"].sum() == 2 * 2 * 64


@pytest.mark.parametrize("new", [LATE, LATE[:, :, ::-1].transpose(..., "year").chunk(sender=3)])
def test_later_counts_on_it_are_refused(new):
    post, later = quick_fit(EMPTY[:10]), new.sel(year=[2010, 2011])
    options = {"sweeps": 2, "progress": False}
    for call in (
        lambda: post.prgds.transform(later, **options),
        lambda: post.prgds.forecast(2).prgds.score(later),
        lambda: post.prgds.forecast(2).prgds.anomalies(later),
        lambda: quick_fit(EMPTY, heldout=EMPTY.year >= 2010).prgds.score(new),
        lambda: quick_fit(EMPTY[:, 1:]).prgds.transform(LATE[:, :1], along="sender", **options),
    ):
        with pytest.raises(ValueError, match=r'year=2010.*as_given="diagonal"'):
            call()


def test_counts_on_it_that_the_caller_hides_are_no_objection():
    post = quick_fit(LATE, observed=LATE.year < 2010, heldout=LATE.year == 2004)
    assert post.prgds.score(LATE)["cells"][0] == 2 * 56
    post, options = quick_fit(EMPTY[:10]), {"sweeps": 2, "seed": 0, "progress": False}
    hidden = post.prgds.transform(LATE[10:], observed=OTHERS, **options)
    xr.testing.assert_allclose(
        hidden["theta"], post.prgds.transform(EMPTY[10:], **options)["theta"]
    )
    with pytest.warns(UserWarning, match="saw only 2"):
        assert len(hidden.prgds.anomalies(LATE[10:], n=3)) == 3
