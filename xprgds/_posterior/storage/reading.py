"""Opening a stored posterior."""

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store

from ..._stores import (
    DECODING,
    Location,
    inherited_labels,
    open_netcdf,
    open_store,
    protected,
    quiet_zarr,
)
from ..records import Settings
from .replacement import ReplacementGuard


def finished_samples(group: zarr.Group) -> int:
    """Return how many samples are whole. A sample's `loglik` is NaN until all else is written."""
    unfinished = np.isnan(np.asarray(group["loglik"])).any(axis=0)
    return int(np.argmax(np.append(unfinished, True)))


def sample_lengths(group: zarr.Group) -> dict[str, int]:
    """Return the length of each variable over `sample`, the user's own included."""
    return {
        key: array.shape[dims.index("sample")]
        for key, array in group.arrays()
        if "sample" in (dims := getattr(array.metadata, "dimension_names", None) or ())
        and key != "sample"
    }


def open_posterior(path: Location) -> xr.Dataset:
    """Open the finished samples of a posterior, lazily.

    This works on a store that a fit is still writing to or was killed in, where `xr.open_zarr`
    would also show the samples that are not there yet. It opens what `to_zarr` and `to_netcdf`
    wrote, too, and a node of a DataTree by its path, as in "tree.zarr/posterior".

    Parameters
    ----------
    path
        A path, an fsspec URL or a Zarr store. A zip of a store works too. A netCDF file behind a
        URL is read into memory.

    Returns
    -------
    xarray.Dataset
        Backed by Dask. Its attribute `partial` is 1 if samples are still to come.

    Examples
    --------
    >>> import xprgds
    >>> counts, _ = xprgds.simulate({"time": 8, "word": 20}, seed=0)
    >>> _ = counts.prgds.fit(K=3, burn_in=5, samples=4, thin=1, store="words.zarr", progress=False)
    >>> xprgds.open_posterior("words.zarr").sizes["sample"]
    4
    """
    store = open_store(path, writable=False)
    if (posterior := open_netcdf(path, store)) is not None:
        Settings.read(posterior.attrs, str(path))
        return protected(posterior, store)
    return open_finished(store, str(path))


def open_finished(store: Store, name: str) -> xr.Dataset:
    with quiet_zarr():
        try:
            group = zarr.open_group(ReplacementGuard(store), mode="r", use_consolidated=False)
        except FileNotFoundError:
            hint = "; for a folder inside a zip, use zip://FOLDER::FILE.zip" * (".zip" in name)
            raise FileNotFoundError(f"there is no posterior at {name}{hint}") from None
        settings = Settings.read(group.attrs, name)
        if "checkpoint" not in group:  # written by plain xarray, perhaps as a selection
            posterior = _open(ReplacementGuard(store))
            unlabelled = {dim: n for dim, n in posterior.sizes.items() if dim not in posterior}
            posterior = posterior.assign_coords(inherited_labels(store, unlabelled)).drop_encoding()
            if group.attrs.get("partial") and "sample" in posterior.dims and "loglik" in posterior:
                posterior = posterior.dropna("sample", subset=["loglik"])
            return protected(posterior, store)
        if "loglik" not in group:
            raise FileNotFoundError(f"the posterior at {name} is still being set up; try again")
        finished = finished_samples(group)
        # While a run is being extended, its arrays differ in length, which xarray refuses.
        lengths = sample_lengths(group)
        whole = settings.variables if finished else ()
        guarded = ReplacementGuard(store, whole)
        parts = [
            _open(guarded, ["sample", *(key for key, n in lengths.items() if n != length)])
            for length in set(lengths.values())
        ]
    posterior, *others = (_with_samples(part, finished) for part in parts)
    for other in others:
        new = {key: v for key, v in other.variables.items() if key not in posterior.variables}
        posterior = posterior.assign(new).set_coords(list(other.coords))
    posterior = posterior.assign_coords(sample=np.arange(finished))
    return protected(posterior.assign_attrs(partial=int(finished < settings.samples)), store)


def _with_samples(part: xr.Dataset, n: int) -> xr.Dataset:
    """Return n samples. A variable that a user added is padded, if the run was extended since."""
    if (missing := n - part.sizes["sample"]) > 0:
        return part.pad(sample=(0, missing), keep_attrs=True)
    return part.isel(sample=slice(n))


def _open(store: Store, without: list[str] | None = None) -> xr.Dataset:
    return xr.open_zarr(
        store, consolidated=False, drop_variables=without, **DECODING
    ).drop_encoding()
