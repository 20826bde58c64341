"""A posterior that was averaged, cut down or masked gives the right answer, or says why not."""

import functools

import numpy as np
import pytest
import xarray as xr

from tests.helpers import MODELS, plain_mu, quick_fit, small_counts
from xprgds._posterior.view import View
from xprgds._queries.summaries import convergence
from xprgds._queries.summaries.components import match_chains

DA = small_counts((8, 4, 3))


@pytest.fixture(autouse=True)
def _keep_attrs():
    """As xarray does by default from 2025.11 on. Without them, nothing passes for a posterior."""
    with xr.set_options(keep_attrs=True):
        yield


@functools.cache
def fitted(name):
    da = DA.clip(0, 1) if name == "bernoulli" else DA
    return quick_fit(da, model=MODELS[name], heldout=DA.month == DA.month[3])


def curve(post, k=0):
    return post.prgds.plot.component(k, chain=0).axes[0].lines[0].get_ydata()


MULTIPLYING = {
    "rate": lambda post: post.prgds.rate().values,
    "predict": lambda post: post.prgds.predict(seed=0).values,
    "forecast": lambda post: post.prgds.forecast(2, seed=0).prgds.rate().values,
    "score": lambda post: post.prgds.score(DA)["information_rate"].values,
    "summary": lambda post: post.prgds.summary()["share"].to_numpy(),
    "diagnostics": lambda post: post.prgds.diagnostics().dispersion_ratio,
    "component": curve,
    "prediction": lambda post: post.prgds.plot.prediction(DA).lines[0].get_ydata(),
}
OTHERS = {
    "top": lambda post: post.prgds.top(2, chain=0)["weight"].to_numpy(),
    "align": lambda post: post.prgds.align()["component_origin"].values,
    "activations": lambda post: post.prgds.plot.activations().collections[0].get_array().data,
    "transitions": lambda post: post.prgds.plot.transitions(chain=0).images[0].get_array().data,
}
REDUCTIONS = {
    "mean": lambda post: post.mean("sample"),
    "aligned mean": lambda post: post.prgds.align().mean(["chain", "sample"]),
    "kept dimension": lambda post: post.mean("sample", keepdims=True),
    "coarsened": lambda post: post.coarsen(sample=3).mean(),
    "maximum": lambda post: post.max("sample"),
    "sum of components": lambda post: post.sum("component"),
}


@pytest.mark.parametrize("method", MULTIPLYING)
@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_a_reduced_posterior_is_refused_by_all_that_multiplies(reduction, method):
    with pytest.raises(ValueError, match=r"averaged or otherwise reduced.*Reduce the result"):
        MULTIPLYING[method](REDUCTIONS[reduction](fitted("PRGDS")))


@pytest.mark.parametrize("name", ["PGDS", "GPDPFA", "BPTF"])
def test_a_mean_that_looks_like_a_selection_is_refused(name):
    with pytest.raises(ValueError, match=r"no labels for 'sample'.*may have been averaged"):
        fitted(name).mean("sample").prgds.rate()


def test_what_is_right_on_a_mean_still_works():
    post = fitted("PRGDS").isel(chain=[0])
    mean = post.mean("sample")
    np.testing.assert_allclose(OTHERS["top"](mean), OTHERS["top"](post))
    np.testing.assert_allclose(np.sort(OTHERS["transitions"](mean), None), np.sort(mean.pi, None))
    assert post.prgds.align(mean)["component_origin"].values.tolist() == [[0, 1, 2]]
    assert np.isfinite(quick_fit(DA, init=mean)["loglik"]).all()


@pytest.mark.parametrize("method", [*MULTIPLYING, *OTHERS])
def test_a_selection_without_its_labels_gives_what_it_gives_with_them(method):
    call, first = (MULTIPLYING | OTHERS)[method], {"chain": 0, "sample": 0}
    post = fitted("negative binomial")
    np.testing.assert_array_equal(call(post.isel(first, drop=True)), call(post.isel(first)))


def test_a_selection_that_looks_like_a_mean_works_once_it_keeps_its_labels():
    post = fitted("PGDS")
    with pytest.raises(ValueError, match="leave out drop=True"):
        post.isel(sample=1, drop=True).prgds.rate()
    np.testing.assert_allclose(post.isel(sample=1).prgds.rate(), plain_mu(post).isel(sample=1))


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("component", "prediction")))
        for name in MULTIPLYING | OTHERS
    ],
)
def test_without_any_one_variable_the_answer_is_the_same_or_the_variable_is_named(method):
    call, post = (MULTIPLYING | OTHERS)[method], fitted("negative binomial")
    expected, needed = call(post), set()
    for name in (*post.data_vars, "step_observed", "step_forecast"):
        try:
            found = call(post.drop_vars(name))
        except ValueError as error:
            needed.add((name, f"needs {name!r}, which was dropped" in str(error)))
        else:
            np.testing.assert_array_equal(found, expected, name)
    assert all(named for _, named in needed)
    assert (("dispersion", True) in needed) == (method in MULTIPLYING)


def test_a_start_needs_the_dispersion_too():
    with pytest.raises(ValueError, match="init= needs 'dispersion'"):
        quick_fit(DA, init=fitted("negative binomial").drop_vars("dispersion"))


def test_a_variable_that_a_user_named_dispersion_is_not_taken_for_the_likelihoods():
    post = fitted("PRGDS")
    xr.testing.assert_identical(post.assign(dispersion=5).prgds.rate(), post.prgds.rate())


@pytest.mark.parametrize("method", ["score", "summary", "diagnostics", "align", "prediction"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda post: post.rename(word="term"), "'phi_word' has 'term'"),
        (lambda post: xr.concat([post, post], "run"), "has 'run'"),
        (lambda post: post.stack(draw=["chain", "sample"]), "has 'draw'|unstack"),
    ],
)
def test_new_dimensions_are_named(change, message, method):
    with pytest.raises(ValueError, match=message):
        (MULTIPLYING | OTHERS)[method](change(fitted("PRGDS")))


def test_a_score_refuses_a_posterior_that_lost_one_of_its_masks():
    held = [DA.month == DA.month[2], DA.month == DA.month[4]]
    with pytest.raises(ValueError, match="'heldout_0' was dropped"):
        quick_fit(DA, heldout=held).drop_vars("heldout_0").prgds.score(DA)


def test_a_summary_notices_that_a_mask_was_dropped():
    post = quick_fit(DA, observed=DA.word != "tax")
    with pytest.raises(ValueError, match=r"'observed_0' was dropped.*keep its coordinates"):
        post.drop_vars("observed_0").prgds.summary()


@pytest.mark.parametrize("name", ["PRGDS", "BPTF"])
def test_a_forecast_too_long_for_memory_is_refused_with_its_size(name):
    size = {"PRGDS": "320.14 TiB", "BPTF": "58.21 TiB"}[name]
    with pytest.raises(MemoryError, match=f"1,000,000,000,000 steps would take {size}.*fewer"):
        fitted(name).prgds.forecast(10**12)


SQUARE = small_counts((8, 4, 4))
DIAGONAL = xr.DataArray(np.eye(4, dtype=bool), dims=("word", "place"))
HIDING = {
    "diagonal": DIAGONAL,
    "label": SQUARE.word == "tax",
    "label at some steps": (SQUARE.word == "war") & (SQUARE.month < SQUARE.month[4]),
    "cells": SQUARE == 2,
}


@pytest.mark.parametrize("mask", HIDING)
@pytest.mark.parametrize("name", ["negative binomial", "GPDPFA"])
def test_curves_peaks_and_matches_are_those_of_the_visible_cells(name, mask):
    post = quick_fit(SQUARE, model=MODELS[name], observed=~HIDING[mask])
    parts = xr.concat([post.prgds.rate(component=k) for k in range(3)], "component").compute()
    visible = parts.where(~HIDING[mask], 0)
    by_step = visible.sum(["word", "place"]).mean("sample")
    np.testing.assert_allclose(curve(post, 1), by_step.sel(chain=0, component=1))
    summary = post.prgds.summary(chain=0).sort_index()
    np.testing.assert_array_equal(summary["peak"], by_step.sel(chain=0).idxmax("month"))

    def affinity(shares, dim):
        first, second = (np.sqrt(x / x.sum(dim)) for x in shares.transpose("chain", ...))
        return (first * second.rename(component="other")).sum(dim).transpose("component", ...)

    def spread(mode):
        counts = visible.sum({"month", "word", "place"} - {mode})
        return (counts / counts.sum(mode)).mean("sample")

    table = affinity(by_step, "month") * sum(affinity(spread(m), m) for m in ("word", "place")) / 2
    aligned = post.prgds.align()
    pairs = range(3), aligned["component_origin"].values[1]
    np.testing.assert_allclose(aligned["component_match"][1], table.values[pairs], 1e-6)
    sizes = by_step.sum("month").transpose("chain", ...).values
    ratio = sizes[1, pairs[1]] / sizes[0]
    each = [x.values[pairs] for x in (table, *(affinity(spread(m), m) for m in ("word", "place")))]
    worst = np.min([*each, np.sqrt(ratio), np.sqrt(1 / ratio)], axis=0)
    np.testing.assert_allclose(summary["match"], worst, 1e-6)


def test_a_hidden_step_shows_the_fit_in_the_cells_that_are_usually_visible():
    post = quick_fit(SQUARE, observed=~DIAGONAL, heldout=SQUARE.month == SQUARE.month[3])
    rate = post.prgds.rate(chain=0, component=0).where(~DIAGONAL, 0)
    np.testing.assert_allclose(curve(post), rate.sum(["word", "place"]).mean("sample"))


def test_a_label_that_the_fit_never_saw_is_not_a_top_label():
    top = quick_fit(SQUARE, observed=~HIDING["label"]).prgds.top(4)
    assert set(top.xs("word", level="mode")["label"]) == {"war", "peace", "bank"}


def test_diagnostics_watch_no_hidden_cell():
    post = quick_fit(SQUARE, observed=~DIAGONAL)
    for mode in ("word", "place"):  # so that every component is strongest on the diagonal
        post[f"phi_{mode}"][:] = [0.7, 0.2, 0.06, 0.04]
    view = View(post)
    _, word, place = convergence._watched_cells(view, match_chains(view)[0][0], np.ones(3))
    assert [sorted(cell) for cell in zip(word, place, strict=True)] == [[0, 1]] * 3
