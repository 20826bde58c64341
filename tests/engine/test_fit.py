"""What a fit finds, and the Dataset that it returns."""

import json
import subprocess
import sys

import numpy as np
import pytest
import sparse
import xarray as xr
from scipy import optimize, stats

import xprgds
from tests.helpers import assert_same_samples, plain_mu, quick_fit, small_counts


def test_the_posterior_has_the_documented_variables_and_the_inputs_labels():
    da = small_counts().assign_coords(region=("place", list("nsew")), source="archive")
    post = quick_fit(da, chains=3)
    own_dims = {
        "theta": ("month", "component"),
        "h": ("month", "component"),
        "phi_word": ("component", "word"),
        "phi_place": ("component", "place"),
        "lambda_": ("component",),
        "g": ("component",),
        "pi": ("component", "from_component"),
    } | dict.fromkeys(("rho", "tau", "beta", "gamma", "loglik"), ())
    assert {name: v.dims[2:] for name, v in post.data_vars.items()} == own_dims
    for name, variable in post.data_vars.items():
        assert variable.dims[:2] == ("chain", "sample")
        assert variable.dtype == (np.int64 if name in ("h", "g") else np.float64)
    for name in da.coords:
        np.testing.assert_array_equal(post[name], da[name])
    for name, dim in (("pi", "component"), ("phi_word", "word"), ("phi_place", "place")):
        np.testing.assert_allclose(post[name].sum(dim), 1)
    assert len(np.unique(post["tau"])) == 9
    assert (post.attrs["xprgds_format"], post.attrs["seed"], post.attrs["partial"]) == (7, "7", 0)
    assert json.loads(post.attrs["settings"])["model"]["eps_lambda"] == 1


def test_a_drawn_seed_is_recorded_and_repeats_the_fit():
    first, second = (quick_fit(small_counts(), seed=None) for _ in range(2))
    assert first.attrs["seed"] != second.attrs["seed"]
    xr.testing.assert_identical(first, quick_fit(small_counts(), seed=int(first.attrs["seed"])))


def test_thinning_keeps_the_sweeps_that_it_says():
    every = quick_fit(small_counts(), samples=6, thin=1)
    thinned = quick_fit(small_counts(), samples=2, thin=3)
    np.testing.assert_array_equal(every["theta"][:, [2, 5]], thinned["theta"])


@pytest.mark.parametrize("stationary", [True, False])
def test_loglik_is_that_of_the_observed_cells(stationary):
    da = small_counts().astype(float)
    da[[2, 7]] = da[3, 1, 1] = np.nan
    observed = [
        (da.word != "war") | (da.place != 0),
        (da.month != da.month[0]) | (da.word != "war"),
    ]
    post = quick_fit(da, model=xprgds.PRGDS(stationary=stationary), observed=observed)
    known = da.where(observed[0] & observed[1])
    expected = xr.apply_ufunc(stats.poisson.logpmf, known, plain_mu(post))
    np.testing.assert_allclose(post["loglik"], expected.sum(da.dims), rtol=1e-9)
    assert ("month" in post["rho"].dims) != stationary


def test_only_the_sparse_variant_has_exact_zeros():
    da = small_counts((30, 6), 0.1)
    options = {"K": 8, "burn_in": 400}
    post = quick_fit(da, model=xprgds.PRGDS(eps_lambda=0), **options)
    np.testing.assert_array_equal(post["theta"] == 0, post["h"] == 0)
    np.testing.assert_array_equal(post["lambda_"] == 0, post["g"] == 0)
    assert (post["theta"] == 0).any()
    post = quick_fit(da, model=xprgds.PRGDS(eps_theta=1e-3, eps_lambda=1e-3), **options)
    assert (post["theta"] > 0).all()
    assert (post["lambda_"] > 0).all()


@pytest.mark.slow
def test_steps_after_the_last_observed_one_are_drawn_from_the_model():
    da = small_counts((10, 5), 3.0)
    options = {"samples": 1500, "thin": 1, "model": xprgds.PRGDS(eps_theta=0.5)}
    post = quick_fit(da, observed=da.month < da.month[8], **options)
    assert_same_samples(post.isel(month=slice(8)), quick_fit(da[:8], **options))
    for step in (8, 9):
        previous = post["theta"].isel(month=step - 1).rename(component="from_component")
        mean = post["tau"] * xr.dot(post["pi"], previous, dim="from_component")
        h = post["h"].isel(month=step)
        assert abs((h - mean).sum()) < 4.3 * np.sqrt(mean.sum())
        shape = h + 0.5
        assert (
            abs((post["theta"].isel(month=step) * post["tau"] - shape).sum())
            < 4.3 * shape.sum() ** 0.5
        )


@pytest.mark.slow
def test_planted_components_are_recovered_and_a_brief_one_is_zero_elsewhere():
    rng = np.random.default_rng(0)
    steps = np.arange(80)
    window = (steps >= 50) & (steps < 58)
    activity = np.array([60 + 40 * np.sin(steps / 6), 20 + steps, 150.0 * window])
    senders, receivers = rng.dirichlet([0.1] * 40, 3), rng.dirichlet([0.1] * 30, 3)
    counts = rng.poisson(np.einsum("kt,ki,kj->tij", activity, senders, receivers))
    da = xr.DataArray(counts, dims=("time", "sender", "receiver"))
    model = xprgds.PRGDS(phi_concentration=0.1)  # the prior that the factors come from
    post = da.prgds.fit(K=8, model=model, burn_in=1000, samples=20, thin=10, seed=0, progress=False)
    for chain in post.chain.values:
        one = post.sel(chain=chain)
        phi = one["phi_sender"].mean("sample").values
        weight = (
            (one["rho"] * one["lambda_"] * one["theta"])
            .mean("sample")
            .transpose("time", ...)
            .values
        )
        similarity = np.corrcoef(senders, phi)[:3, 3:]
        for planted in range(3):  # a planted component may be shared by several fitted ones
            alike = (similarity[planted] > 0.9) & (weight.sum(axis=0) > 50)
            assert np.corrcoef(weight[:, alike].sum(axis=1), activity[planted])[0, 1] > 0.9
            assert weight[:, alike].sum() == pytest.approx(activity[planted].sum(), rel=0.1)
        brief = optimize.linear_sum_assignment(-similarity)[1][2]
        zero = (one["theta"].isel(component=brief) == 0).values
        assert zero[:, ~window].mean() > 0.5
        assert not zero[:, window].any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_planted_transitions_are_recovered(seed):
    rng, T, model = np.random.default_rng(seed), 500, xprgds.PRGDS(pi_concentration=0.3)
    pi = np.array([[0.6, 0.0, 0.4], [0.4, 0.5, 0.0], [0.0, 0.5, 0.6]])  # a cycle, as [to, from]
    theta = [np.full(3, 100.0)]
    for _ in range(T):
        theta.append(rng.gamma(rng.poisson(pi @ theta[-1])))
    rates = 10 * np.repeat(theta[1:], 4, axis=1)  # each component has four words of its own
    da = xr.DataArray(rng.poisson(rates), dims=("time", "word"))
    post = quick_fit(da, model=model, chains=1, burn_in=6000, samples=20, thin=100)
    mean = post.mean(["chain", "sample"])
    order = mean["phi_word"].isel(word=[0, 4, 8]).argmax("component").values
    found = mean["pi"].isel(component=order, from_component=order)
    np.testing.assert_allclose(found, pi, atol=0.12)


@pytest.mark.parametrize(("shape", "K"), [((2, 1), 1), ((3, 2), 300), ((3,) + (1, 2) * 8, 4)])
def test_any_number_of_modes_and_components_fits(shape, K):
    da = xr.DataArray(np.ones(shape, int), dims=["time", *(f"m{i}" for i in range(len(shape) - 1))])
    post = quick_fit(da, K=K)
    assert post.sizes["component"] == K
    assert np.isfinite(post["loglik"]).all()


def test_the_largest_counts_fit_and_their_sums_do_not_overflow():
    da = xr.DataArray(np.full((6, 50), 2**31 - 1, np.int32), dims=("time", "word"))
    np.testing.assert_allclose(plain_mu(quick_fit(da, burn_in=1000)), 2**31 - 1, rtol=1e-3)


@pytest.mark.parametrize("dims", [("time", *"abcd"), (*"abcd", "time")], ids="".join)
def test_a_tensor_whose_dense_size_exceeds_int64_fits_with_unobserved_cells(dims):
    index = np.array([[0, 1, 1, 2], *[[5, 69_999, 69_999, 0]] * 3, [1, 2, 3, 4]])
    shape = (3, *[70_000] * 4) if dims[0] == "time" else (10_000, *[70_000] * 3, 5)
    data = sparse.COO(index, np.array([3, 1, np.nan, 2]), shape, has_duplicates=False, sorted=True)
    post = quick_fit(xr.DataArray(data, dims=dims), K=2, chains=1)
    assert np.isfinite(post["loglik"]).all()


def test_importing_the_package_loads_none_of_the_heavy_libraries():
    script = (
        "import sys, xprgds; print({'numba', 'zarr', 'dask', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.slow
def test_a_fit_in_memory_loads_neither_zarr_nor_distributed():
    script = (
        "import sys, numpy, xarray, xprgds\n"
        "xarray.DataArray(numpy.ones((4, 3), int), dims=['time', 'word']).prgds.fit(\n"
        "    K=2, burn_in=1, samples=1, thin=1, progress=False)\n"
        "print(*{'zarr', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
