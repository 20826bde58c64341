"""`init=`: the last sample of an earlier fit, carried over to new labels."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._posterior import needs
from ..._posterior.names import source_positions
from ..._posterior.new_labels import places_of
from ..._posterior.records import ANCHOR_LABEL, ANCHOR_PRIOR, Settings
from ..._posterior.schema import Layout
from ..._posterior.view import View
from ...samplers._models.base import Sample

# A new label starts with this part of an even share in every component, so that the other modes
# decide where its first counts go.
_NEW_LABEL = 0.1


def view_of(init: object) -> View:
    if not isinstance(init, xr.Dataset):
        raise TypeError(f"init must be a posterior Dataset, but is a {type(init).__name__}")
    return View(init).with_draw_dims()


class Earlier:
    """Making one checks that the earlier fit suits the new one."""

    def __init__(self, init: object, layout: Layout) -> None:
        view, settings = view_of(init), layout.settings
        ds, dims = view.ds, settings.dims
        for what, theirs, ours in (
            ("model", view.name, type(settings.model).__name__),
            ("K", ds.sizes.get("component"), settings.K),
            ("time dimension", view.time_dim, dims[0]),
            ("modes", sorted(view.modes), sorted(dims[1:])),
        ):
            if theirs != ours:
                raise ValueError(
                    f"init= has the {what} {theirs!r}, but this fit has {ours!r}; they must agree"
                )
        needs.checked(view, "init=")
        etas = {f"eta_{mode}" for mode in view.modes}
        self._has_prior = etas <= view.variables.keys() & ds.data_vars.keys()
        labels: dict[str, xr.Variable] = {
            x: xr.Variable(x, np.arange(layout.sizes[x])) for x in dims
        }
        labels |= layout.labels
        self._positions = {dim: places_of(view, labels[dim], "init=") for dim in dims}
        self._time_dim, self._modes = dims[0], dims[1:]
        self._observed = ds["step_observed"].values
        if "from_component" in ds.dims:
            ds = ds.isel(from_component=source_positions(view))
        # Loaded now, since the new fit may overwrite the store that it comes from.
        last = ds[[name for name in view.variables if name in ds]].isel(sample=-1)
        last = last.reset_coords(drop=True).compute()
        if ANCHOR_PRIOR in last:  # on the labels of the new anchors, where 0 is none
            lent = last[ANCHOR_PRIOR].drop_duplicates(ANCHOR_LABEL)
            wanted = layout.made[ANCHOR_LABEL].values if settings.anchors else np.empty(0, object)
            lent = lent.reindex({ANCHOR_LABEL: wanted}, fill_value=0.0)
            last = last.drop_dims(ANCHOR_LABEL).assign({ANCHOR_PRIOR: lent})
        of_terms = view.ds[[*view.ds.coords.keys() & view.settings.term_coords]].compute()
        self.view = View(view.ds.assign_coords(of_terms.coords))
        # A mean or a copy in float32 serves as a start too, once it has the sampler's types.
        types = {name: np.dtype(x.dtype) for name, x in view.variables.items() if name in last}
        self._last = last.assign({name: _as(last[name], dtype) for name, dtype in types.items()})

    def starts(self, chains: int) -> list[int]:
        """Return which of so many new chains share a start, as the settings record it."""
        before = self.view.starts()
        sources = [before[chain % len(before)] for chain in range(chains)]
        return sources if len(set(sources)) < chains else []

    def chain(self, chain: int, T: int, settings: Settings) -> Sample:
        """Return a chain's variables on the first T new steps."""
        last = self._last.isel(chain=chain % self._last.sizes["chain"])
        for term in settings.terms:
            last = term.carried(self.view, last)
        last = self._anchors_first(last, settings)
        places = self._positions[self._time_dim]
        known = (places >= 0) & self._observed[places]
        if not known.any():  # wholly new steps follow on from the last one seen
            source = np.full(len(places), np.argmax(np.cumsum(self._observed)))
        else:
            source = pd.Series(places).where(known).ffill().bfill().to_numpy(int)
        last = last.isel({self._time_dim: source[:T]}, missing_dims="ignore")
        last = last.transpose(self._time_dim, "component", ..., missing_dims="ignore")
        values = {
            str(name): np.array(x, order="C") if x.ndim else x.item() for name, x in last.items()
        }
        rows = []
        for mode in self._modes:
            phi, places = values.pop(f"phi_{mode}").T, self._positions[mode]
            phi = np.where((places >= 0)[:, None], phi[places], _NEW_LABEL / len(places))
            rows.append(phi / phi.sum(axis=0))
        if self._has_prior:
            by_mode = [(values[f"eta_{mode}"], self._positions[mode]) for mode in self._modes]
            values["eta"] = np.concatenate(
                [np.where(i >= 0, x[i], np.median(x)) for x, i in by_mode]
            )
        phi = np.ascontiguousarray(np.concatenate(rows))
        return Sample(values | {"phi": phi}, known[:T], any(x.in_units for x in self.view.terms))

    def _anchors_first(self, sample: xr.Dataset, settings: Settings) -> xr.Dataset:
        """Swap each anchor with its namesake, or else with the component that suits it best."""
        names, order = sample["component"].values.tolist(), np.arange(settings.K)
        for k, (name, by_mode) in enumerate(settings.anchors.items()):
            counts = sample["theta"].sum([self._time_dim]) * sample.get("lambda_", 1)
            for mode, places in by_mode.items():
                known = [x for x in self._positions[mode][places] if x >= 0]
                weights = sample[f"phi_{mode}"].isel({mode: known})
                counts = counts * (weights**0.5).sum([mode]) ** 2  # so that no one label decides
            scores = np.where(np.isin(names, list(settings.anchors)), -1, counts)
            scores = np.where([x == name for x in names], np.inf, scores)
            best = k + int(np.argmax(scores[order[k:]]))
            order[[k, best]] = order[[best, k]]
        return sample.isel(component=order, from_component=order, missing_dims="ignore")


def _as(values: xr.DataArray, dtype: np.dtype) -> xr.DataArray:
    return (values.copy(data=np.ceil(values.data)) if dtype.kind == "i" else values).astype(dtype)
