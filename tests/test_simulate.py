import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
from scipy import stats

import xprgds
from tests.helpers import LEVEL


@pytest.mark.parametrize("total", [2e3, 1e9])
def test_counts_are_poisson_at_the_rates_of_the_truth(total):
    days = pd.date_range("2020-01-01", periods=30)
    model = xprgds.PRGDS(phi_concentration=1.0, stationary=False)
    da, truth = xprgds.simulate(
        {"day": days, "a": 9, "b": list("xyz")}, 3, model=model, total=total, seed=0
    )
    assert isinstance(da.data, sparse.COO)
    assert da.indexes["day"].equals(days)
    weight = truth["rho"] * truth["lambda_"] * truth["theta"]
    rate = xr.dot(weight, truth["phi_a"], truth["phi_b"], dim="component").squeeze().values
    assert rate.sum() == pytest.approx(total)
    y, u = da.data.todense(), np.random.default_rng(0).random(rate.shape)
    pit = stats.poisson.cdf(y - 1, rate) + u * stats.poisson.pmf(y, rate)
    assert stats.kstest(pit.ravel(), "uniform").pvalue > LEVEL
    assert truth["loglik"].item() == pytest.approx(stats.poisson.logpmf(y, rate).sum(), rel=1e-6)


def test_a_tensor_of_a_trillion_cells_is_drawn_without_its_zeros():
    da, _ = xprgds.simulate({"time": 100, "a": 10**5, "b": 10**5}, 2, total=5000, seed=0)
    assert da.data.data.sum() == pytest.approx(5000, rel=0.06)


def test_the_recorded_seed_repeats_the_data():
    first, truth = xprgds.simulate({"time": 5, "word": 7})
    second, _ = xprgds.simulate({"time": 5, "word": 7}, seed=int(truth.attrs["seed"]))
    np.testing.assert_array_equal(first.data.todense(), second.data.todense())


@pytest.mark.parametrize(
    ("coords", "options", "message"),
    [
        ({"time": 5}, {}, "coords must give time"),
        ({"time": 5, "word": 0}, {}, "length of 'word'"),
        ({"time": 5, "chain": 2}, {}, "clashes"),
        ({"time": 5, "word": 2}, {"persistence": 2}, "persistence"),
    ],
)
def test_bad_arguments_are_named(coords, options, message):
    with pytest.raises(ValueError, match=message):
        xprgds.simulate(coords, **options)
