"""Counts whose cells each follow a course of their own, which few components cannot."""

import numpy as np
import pandas as pd
import xarray as xr

FIT = {"K": 2, "model": "auto", "burn_in": 60, "samples": 10, "thin": 1, "seed": 0, "chains": 2}
FIT["progress"] = False


def shops(seed=0, T=84, shape=(8, 5), walk=0.04, rhythm=0.3, shock=0.0, size=200.0):
    """By day, shop and good. A `shock` hits all the cells of a day alike."""
    rng, days = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=T)
    logs = rng.normal(0, walk, (T, *shape)).cumsum(axis=0) + rng.normal(0, 0.5, shape)
    logs += rng.normal(0, rhythm, (7, *shape))[days.day_of_week] + rng.normal(0, shock, (T, 1, 1))
    labels = {"day": days, "shop": [f"s{i}" for i in range(shape[0])], "good": np.arange(shape[1])}
    return xr.DataArray(rng.poisson(size * np.exp(logs)), labels)


def fit(da, **options):
    return da.prgds.fit(**FIT | options)


def means(future, **selection):
    return future.prgds.rate(**selection).mean(["chain", "sample"]).compute()
