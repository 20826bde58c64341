"""What a posterior's components say of the history and of the future, as means over its samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...._posterior.schema import DRAW
from ...._posterior.view import View
from ....samplers._models.outline import Outline

_LEAST_WEIGHT = 1e-15  # of a label, and of a component at a step: no product of them underflows


class Components(NamedTuple):
    """Those of all chains side by side, over the steps of the history and then of the future."""

    rates: np.ndarray  # (step, component): expected counts for each unit of exposure
    fitted: np.ndarray  # (step of the history,): whether the fit saw it
    steady: np.ndarray  # (step, component): the product of seasons and covariates
    given: np.ndarray | None  # likewise, of the covariates alone
    phi: list[np.ndarray]  # (label, component)
    chains: int

    def weights(self, places: np.ndarray) -> np.ndarray:
        """Return (cell, component), scaled so that a rate is the mean over the chains."""
        first, *others = (phi[labels] for phi, labels in zip(self.phi, places, strict=True))
        return math.prod(others, start=first) / self.chains

    def of_first_chain(self) -> "Components":
        K = self.rates.shape[1] // self.chains
        phi = [x[:, :K] for x in self.phi]
        return Components(self.rates[:, :K], self.fitted, self.steady[:, :K], None, phi, 1)


def _product(view: View, names: Sequence[str]) -> xr.DataArray:
    ones = xr.ones_like(view["step_observed"], float)
    return math.prod((view[name] for name in names), start=ones)


def _side_by_side(view: View, x: xr.DataArray) -> np.ndarray:
    """Return (step, chain and component), as a mean over the samples."""
    mean = x.variable.mean("sample") if "sample" in x.dims else x.variable
    sizes = {dim: view.ds.sizes[dim] for dim in (view.time_dim, "chain", "component")}
    return mean.set_dims(sizes).values.reshape(sizes[view.time_dim], -1).astype(float)


def _mean_phi(view: View, rates: xr.DataArray) -> list[np.ndarray]:
    """Return each mode's mean φ.

    Each sample weighs by the component's size in it, since φ means nothing where that is 0.
    """
    sizes = rates.sum(view.time_dim).variable.compute() + 1e-100
    shares, by_mode = sizes / sizes.sum("sample"), []
    for mode in view.modes:
        phi = view[f"phi_{mode}"].variable
        phi = phi if phi.chunks else phi.chunk({"sample": max(1, 2**22 // phi[:, 0].size)})
        mean = (phi * shares).sum("sample").transpose(mode, "chain", "component").values
        by_mode.append(np.maximum(mean.reshape(len(mean), -1), _LEAST_WEIGHT))
    return by_mode


def mean_components(fit: View, future: View, steps: np.ndarray) -> Components:
    """Return the means.

    `steps` has each step of the history as a position in the fit, or -1 if it is earlier.
    """
    outline, seen = fit.outline, fit["step_observed"]
    rates = fit.to_counts(_product(fit, outline.terms)).where(seen, 0).transpose(*DRAW, ...)
    ahead = _side_by_side(future, future.to_counts(_product(future, outline.terms)))
    ahead = np.maximum(ahead, _LEAST_WEIGHT * ahead.max(initial=1e-30))

    def throughout(names: Sequence[str]) -> np.ndarray:
        past, later = (_side_by_side(x, _product(x, names)) for x in (fit, future))
        return np.vstack([np.where(steps[:, None] < 0, past.mean(axis=0), past[steps]), later])

    blank, fitted = Outline({}, ()), seen.values[steps] & (steps >= 0)
    given = [x for term in fit.terms if term.argument for x in term.outlined(blank).steady]
    return Components(
        np.vstack([_side_by_side(fit, rates)[steps] * fitted[:, None], ahead]),
        fitted,
        throughout(outline.steady),
        throughout(given) if given else None,
        _mean_phi(fit, rates),
        fit.ds.sizes["chain"],
    )
