"""Aligning, summarizing and diagnosing."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import MODELS, quick_fit, slow, small_counts

DA = small_counts()


def simulated(**options):
    model = xprgds.PRGDS(a0=0.1, likelihood=options.pop("likelihood", "poisson"))
    return xprgds.simulate(
        {"year": range(1950, 1990), "word": 150},
        4,
        model=model,
        level=40,
        total=3e4,
        seed=0,
        **options,
    )


def shuffled(truth, order):
    axes = dict.fromkeys(["component", "from_component"], order)
    return truth.isel(axes).assign_coords(dict.fromkeys(axes, range(len(order))))


@pytest.mark.parametrize("lazy", [False, True])
def test_align_undoes_a_permutation_of_every_variable(lazy):
    truth = simulated()[1]
    truth["pi"][:] = np.random.default_rng(0).dirichlet([1] * 4, 4).T
    both = xr.concat([truth, shuffled(truth, [2, 0, 3, 1]).assign_coords(chain=[1])], "chain")
    aligned = (both.chunk() if lazy else both).prgds.align()
    assert bool(aligned["theta"].chunks) == lazy
    for name in truth:
        np.testing.assert_array_equal(aligned[name][1], truth[name][0])
    np.testing.assert_allclose(aligned["component_match"], 1)
    assert aligned["component_origin"].values.tolist() == [[0, 1, 2, 3], [1, 3, 0, 2]]
    xr.testing.assert_allclose(aligned.prgds.rate(), both.prgds.rate())
    xr.testing.assert_identical(aligned.prgds.align(), aligned)


@pytest.mark.parametrize(("name", "K"), [("PGDS", 6), ("GPDPFA", 4), ("PRGDS", 2)])
def test_align_to_another_fit_takes_its_numbers_whatever_the_model_and_k(name, K):
    da, truth = simulated()
    post = quick_fit(da[5:, ::-1], K=K, model=MODELS[name], burn_in=300)
    aligned = post.prgds.align(truth)
    assert aligned.sizes["component"] == K
    first = aligned.isel(chain=0)
    for k in set(first["component"].values) & set(range(4)):
        overlap = np.sqrt(
            first["phi_word"].sel(component=k).mean("sample") * truth["phi_word"]
        ).sum("word")
        assert (
            overlap.argmax("component").item() == k
            or first["component_match"].sel(component=k) < 0.8
        )
    assert (first["component_match"] >= 0.8).any()
    assert (first["component_match"] > 0.5).sum() >= min(K, 4) - 1
    xr.testing.assert_allclose(aligned.prgds.rate(), post.prgds.rate())


def test_summary_and_top_state_the_known_figures():
    _, post = xprgds.simulate({"year": range(2000, 2004), "word": ["<b>", "$a$", "c"]}, 2, seed=0)
    post["theta"][:] = np.array([[0, 0, 6, 0], [1, 1, 1, 1]]).T
    post["phi_word"][:] = [[0.1, 0.7, 0.2], [0.5, 0.2, 0.3]]
    summary = post.prgds.summary(2)
    assert summary.loc[0].tolist() == [
        pytest.approx(0.6),
        0.75,
        pytest.approx(4 / 1.5),
        2002,
        "$a$, c",
    ]
    assert summary.loc[1].tolist() == [pytest.approx(0.4), 0, 0, 2000, "<b>, c"]
    assert post.prgds.top(2).loc[1, "word"].values.tolist() == [["<b>", 0.5], ["c", 0.3]]
    html = summary.sort_values("zeros")._repr_html_()
    assert all(text in html for text in ("&lt;b&gt;", "mathjax_ignore", "chain 0"))
    assert "$a$" not in html


def test_shares_leave_out_the_cells_that_a_mask_hides():
    mask = DA.word != "tax"
    post = quick_fit(DA, observed=mask).isel(chain=[1])
    parts = [post.prgds.rate(component=k).where(mask).sum().compute().item() for k in range(3)]
    np.testing.assert_allclose(post.prgds.summary().sort_index()["share"], parts / np.sum(parts))


@pytest.mark.parametrize(
    "selection", [{"word": ["tax", "war"]}, {"place": 10}, {"month": "2003-04-01"}]
)
def test_shares_of_a_selection_are_those_of_its_cells(selection):
    mask = DA.word != "tax"
    post = quick_fit(DA, observed=mask, heldout=DA.month == DA.month[1], chains=1)
    seen = (mask & post["step_observed"]).reset_coords(drop=True)
    parts = [post.prgds.rate(component=k).where(seen).sel(selection).sum().values for k in range(3)]
    shares = post.sel(selection).prgds.summary().sort_index()["share"]
    np.testing.assert_allclose(shares, parts / np.sum(parts), atol=1e-12)


@pytest.mark.parametrize("word", ["tax", ["tax"], "war"])
def test_shares_of_one_label_leave_out_the_steps_where_it_is_held_out(word):
    heldout = (DA.month < DA.month[3]) & (DA.word == "tax")
    post = quick_fit(DA, heldout=heldout, chains=1)
    parts = [post.prgds.rate(component=k).where(~heldout).sel(word=word).sum() for k in range(3)]
    shares = post.sel(word=word).prgds.summary().sort_index()["share"]
    np.testing.assert_allclose(shares, np.divide(parts, np.sum(parts)), atol=1e-12)


def test_a_long_list_of_masks_counts_as_their_union():
    da = small_counts((40, 40))
    hidden = {"observed": [da.word != w for w in da.word.values[:30]]}
    hidden["heldout"] = [da.month == month for month in da.month.values[5:35]]
    listed = quick_fit(da, **hidden)
    joined = quick_fit(
        da, observed=~da.word.isin(da.word[:30]), heldout=da.month.isin(da.month[5:35])
    )
    np.testing.assert_allclose(listed.prgds.summary()["share"], joined.prgds.summary()["share"])
    xr.testing.assert_allclose(listed.prgds.score(da), joined.prgds.score(da))


def test_a_forecast_with_a_given_rho_can_be_summarized():
    post = quick_fit(DA, model=xprgds.PRGDS(stationary=False, eps_theta=1))
    future = post.prgds.forecast(3, rho=[1.0, 1e6, 1.0], seed=0)
    assert (future.prgds.summary()["peak"] == future["month"].values[1]).all()


def test_one_chain_of_an_aligned_posterior_can_be_aligned_again():
    truth = simulated()[1]
    chain = shuffled(truth, [2, 0, 3, 1]).prgds.align().isel(chain=0)
    assert chain.prgds.align(truth)["component_origin"].values.tolist() == [[1, 3, 0, 2]]


@pytest.mark.parametrize(
    "name", ["PRGDS", "BPTF", *map(slow, sorted({*MODELS, "non-stationary"} - {"PRGDS", "BPTF"}))]
)
def test_every_model_can_be_read_from_a_store(name):
    model = MODELS.get(name, xprgds.PRGDS(stationary=False))
    options = {
        "model": model,
        "samples": 8,
        "heldout": DA.prgds.holdout(1, 1, seed=0),
        "observed": (DA.word != "war") | (DA.place > 0),
    }
    stored, post = (
        quick_fit(DA.clip(0, 1), store="p.zarr", **options),
        quick_fit(DA.clip(0, 1), **options),
    )
    for method in ("summary", "top"):
        tables = [getattr(p.prgds, method)(chain=1) for p in (stored, post)]
        assert tables[0].to_string() == tables[1].to_string()
        assert tables[0].columns.name == "chain 1"
    assert ("peak" in post.prgds.summary()) == (name != "BPTF")
    assert repr(stored.prgds.diagnostics()) == repr(post.prgds.diagnostics())
    xr.testing.assert_allclose(stored.prgds.align(), post.prgds.align())
    post.prgds.align().to_netcdf("aligned.nc")


def test_arviz_takes_the_samples():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor
        import arviz

        post = quick_fit(DA, samples=20, heldout=DA.prgds.holdout(1, 1, seed=0))
        draws = post.prgds.to_arviz()
        table = arviz.summary(draws, var_names=["tau", "lambda_"], round_to="none")
    aligned = post.prgds.align()
    np.testing.assert_allclose(
        table["mean"], [aligned["tau"].mean(), *aligned["lambda_"].mean(["chain", "sample"])]
    )


def test_a_selection_can_be_summarized_but_its_dispersion_is_not_judged():
    post = quick_fit(DA, observed=DA.word != "tax")
    assert np.isnan(post.isel(month=slice(3)).prgds.diagnostics().dispersion_ratio)
    assert set(post.sel(place=10).prgds.summary()["top place"]) == {"10"}
    assert post.isel(component=1).prgds.top(1).index[0] == (1, "place", 1)
