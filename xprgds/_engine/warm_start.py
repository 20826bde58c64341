"""`init=`: the last sample of an earlier fit, carried over to new labels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._posterior.names import source_positions
from .._posterior.new_labels import comparable
from .._posterior.schema import Layout
from .._posterior.view import View
from ..samplers._models.base import EXPOSED

# A new label starts with this part of an even share in every component, so that the other modes
# decide where its first counts go.
_NEW_LABEL = 0.1


class Earlier:
    """Making one checks that the earlier fit suits the new one."""

    def __init__(self, init: Any, layout: Layout) -> None:
        if not isinstance(init, xr.Dataset):
            raise TypeError(f"init must be a posterior Dataset, but is a {type(init).__name__}")
        view, settings = View(init).with_draw_dims(), layout.settings
        ds, dims = view.ds, [settings["time_dim"], *settings["modes"]]
        for what, theirs, ours in (
            ("model", view.name, type(layout.model).__name__),
            ("K", ds.sizes.get("component"), settings["K"]),
            ("time dimension", view.time_dim, dims[0]),
            ("modes", sorted(view.modes), sorted(dims[1:])),
        ):
            if theirs != ours:
                raise ValueError(
                    f"init= has the {what} {theirs!r}, but this fit has {ours!r}; they must agree"
                )
        view.need_own_dims("init=")
        view.need_dims(dims, "init=")
        spare = {"loglik", *(f"eta_{mode}" for mode in view.modes)}
        for name in [*(name for name in view.variables if name not in spare), "step_observed"]:
            view.need(name, "init=")
        self._has_prior = spare - {"loglik"} <= view.variables.keys() & ds.data_vars.keys()
        self._positions = {dim: _positions(ds, layout, dim) for dim in dims}
        self._time_dim, self._modes = dims[0], dims[1:]
        self._observed = ds["step_observed"].values
        if "from_component" in ds.dims:
            ds = ds.isel(from_component=source_positions(view))
        # Loaded now, since the new fit may overwrite the store that it comes from.
        last = ds[[name for name in view.variables if name in ds]].isel(sample=-1)
        last, self._exposed = last.reset_coords(drop=True).compute(), "exposure" in view.settings
        # A mean or a copy in float32 serves as a start too, once it has the sampler's types.
        types = {name: np.dtype(x.dtype) for name, x in view.variables.items() if name in last}
        self._last = last.assign({name: _as(last[name], dtype) for name, dtype in types.items()})

    def chain(self, chain: int, T: int) -> tuple[dict[str, Any], np.ndarray]:
        """A chain's variables on the first T new steps, and which of those the earlier fit saw."""
        last = self._last.isel(chain=chain % self._last.sizes["chain"])
        found = self._positions[self._time_dim]
        known = (found >= 0) & self._observed[found]
        if not known.any():  # wholly new steps follow on from the last one seen
            source = np.full(len(found), np.argmax(np.cumsum(self._observed)))
        else:
            source = pd.Series(found).where(known).ffill().bfill().to_numpy(int)
        last = last.isel({self._time_dim: source[:T]}, missing_dims="ignore")
        last = last.transpose(self._time_dim, "component", ..., missing_dims="ignore")
        values = {
            str(name): np.array(x, order="C") if x.ndim else x.item() for name, x in last.items()
        }
        rows = []
        for mode in self._modes:
            phi, found = values.pop(f"phi_{mode}").T, self._positions[mode]
            phi = np.where((found >= 0)[:, None], phi[found], _NEW_LABEL / len(found))
            rows.append(phi / phi.sum(axis=0))
        if self._has_prior:
            own = [(values[f"eta_{mode}"], self._positions[mode]) for mode in self._modes]
            values["eta"] = np.concatenate([np.where(i >= 0, x[i], np.median(x)) for x, i in own])
        phi = np.ascontiguousarray(np.concatenate(rows))
        return values | {"phi": phi, EXPOSED: self._exposed}, known[:T]


def _as(values: xr.DataArray, dtype: np.dtype) -> xr.DataArray:
    return (values.copy(data=np.ceil(values.data)) if dtype.kind == "i" else values).astype(dtype)


def _positions(ds: xr.Dataset, layout: Layout, dim: str) -> np.ndarray:
    """Where each new label is in the earlier fit, or -1. Positions stand in for absent labels."""
    labels = layout.coords.get(dim, xr.Variable(dim, np.arange(layout.sizes[dim])))
    old, new = comparable(ds[dim].variable, labels)
    if old.equals(new):
        return np.arange(len(new))
    if not old.is_unique:
        raise ValueError(f"init= has repeated labels along {dim!r}, so they cannot be matched")
    positions = old.get_indexer(new)
    if dim != layout.settings["time_dim"] and (positions < 0).all():
        raise ValueError(
            f"init= shares no label along {dim!r} with the data; check their types and spelling"
        )
    return positions
