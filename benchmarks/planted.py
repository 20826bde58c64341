"""Counts from known components. Their sizes fall off as 1 / rank, so the small ones are hard."""

import numpy as np
import sparse
import xarray as xr

import xprgds

SHAPES = {  # sizes, components, their concentration, events
    "events": ({"time": 100, "sender": 500, "receiver": 500, "action": 20}, 70, 0.3, 25e6),
    "text": ({"time": 60, "source": 300, "word": 6000}, 40, 0.1, 40e6),
    "trips": ({"time": 500, "origin": 400, "destination": 400}, 55, 0.5, 28e6),
}


def planted_truth(sizes, K, concentration, events, seed):
    model = xprgds.PRGDS(phi_concentration=concentration, eps_theta=1)
    truth = xprgds.simulate(sizes, K, model=model, total=1e3, level=50, seed=seed)[1]
    shares = 1 / np.arange(1, K + 1)
    weights = events * shares / shares.sum() / (truth["theta"] * truth["rho"]).sum("time")
    return truth.assign(lambda_=weights.transpose(*truth["lambda_"].dims))


def planted(sizes, K, concentration, events, seed):
    """The counts, and the truth as a posterior."""
    truth = planted_truth(sizes, K, concentration, events, seed)
    draw, rng, steps = truth.isel(chain=0, sample=0), np.random.default_rng(seed), []
    first, *others = (draw[f"phi_{mode}"].values for mode in list(sizes)[1:])
    rest = np.ones((K, 1))
    for phi in others:
        rest = (rest[:, :, None] * phi[:, None, :]).reshape(K, -1)
    for weights in (draw["theta"] * draw["lambda_"] * draw["rho"]).values:
        counts = rng.poisson((first.T * weights) @ rest).astype(np.int32)
        steps.append(sparse.COO.from_numpy(counts.reshape(list(sizes.values())[1:])))
    return xr.DataArray(sparse.stack(steps), {dim: truth[dim] for dim in sizes}), truth
