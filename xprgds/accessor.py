"""The `.prgds` accessors. Importing xprgds registers them; the work is imported when first used."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from .models import PRGDS, Model

if TYPE_CHECKING:
    from ._stores import Location

__all__ = ["CountsAccessor"]

Masks = xr.DataArray | Sequence[xr.DataArray] | None
NaNMeaning = Literal["auto", "missing", "zero"]

_PRGDS = PRGDS()


@xr.register_dataarray_accessor("prgds")
class CountsAccessor:
    """`da.prgds`, for a DataArray of counts with a time dimension."""

    def __init__(self, da: xr.DataArray) -> None:
        self._da = da

    def fit(
        self,
        K: int = 100,
        *,
        model: Model = _PRGDS,
        time_dim: Hashable | None = None,
        observed: Masks = None,
        heldout: Masks = None,
        nan: NaNMeaning = "auto",
        chains: int = 2,
        burn_in: int = 1000,
        samples: int = 60,
        thin: int = 50,
        seed: int | None = None,
        init: xr.Dataset | None = None,
        store: Location | None = None,
        resume: bool = False,
        overwrite: bool = False,
        scheduler: Any = None,
        memory_limit: str | int | None = None,
        scratch_dir: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Draw from the posterior of a dynamical Poisson factorization of these counts.

        The array may be dense or sparse, in memory, in Dask chunks or in a lazily opened file. It
        is read once. Ctrl-C returns the samples so far.

        Parameters
        ----------
        K
            The number of components, up to 10,000. Those that are not needed fall silent.
        model
            The model and its priors.
        time_dim
            By default the dimension named "time", else the only one labelled with dates, else
            the only one with a name such as "t", "step", "year" or "time_ms".
        observed
            A boolean DataArray over any of the dimensions, or a list of them. False means unknown.
        heldout
            Likewise, but True marks cells that are known and hidden from the fit.
        nan
            Whether NaN means "missing" or "zero". "auto" takes it as missing, but refuses where
            there are signs that it stands for 0.
        chains, burn_in, samples, thin
            Each chain runs `burn_in` sweeps, then keeps `samples` samples, `thin` sweeps apart.
        seed
            Fixes the samples, however the data is held or the work divided. None draws a seed,
            which the posterior records.
        init
            Not available: it must be None.
        store
            A path, fsspec URL or Zarr store. Samples are written there as they are drawn, with a
            checkpoint every 30 seconds, and the result is lazy.
        resume
            Continue the fit in `store`, or extend it to more `samples`. Starts one if there is none.
        overwrite
            Replace the posterior in `store`. Nothing else is ever deleted.
        scheduler
            "threads", "synchronous" or a `dask.distributed` Client. By default, as in Dask, the
            active Client, else threads.
        memory_limit
            A size such as "1GB", per worker on a cluster. By default half of what the process may
            use. Non-zeros beyond 60% of it are spilled to disk.
        scratch_dir
            Where they are spilled. By default the system's temporary folder, or each worker's own.
        progress
            Whether to show progress bars.

        Returns
        -------
        xarray.Dataset
            The samples, with `chain` and `sample` dimensions and this array's labels.

        Examples
        --------
        >>> import xprgds
        >>> flights = xprgds.datasets.flights()
        >>> posterior = flights.prgds.fit(K=5, burn_in=20, samples=3, thin=2, seed=0, progress=False)
        >>> dict(posterior["phi_carrier"].sizes)
        {'chain': 2, 'sample': 3, 'component': 5, 'carrier': 16}
        """
        from ._counts.counts import Counts
        from ._engine.fit import Options, fit

        options = Options(
            K=K,
            model=model,
            chains=chains,
            burn_in=burn_in,
            samples=samples,
            thin=thin,
            seed=seed,
            init=init,
            store=store,
            resume=resume,
            overwrite=overwrite,
            scheduler=scheduler,
            memory_limit=memory_limit,
            scratch_dir=scratch_dir,
            progress=progress,
        )
        return fit(Counts(self._da, time_dim, observed, heldout, nan), options)

    def to_zarr(self, path: Location, *, nan: NaNMeaning = "auto", overwrite: bool = False) -> None:
        """Store the non-zeros, the unobserved cells and the labels, for `xprgds.open_counts`.

        Unlike xarray's own `to_zarr` this takes sparse arrays, and its size follows the number of
        non-zeros. The array is read chunk by chunk, in this process.

        Parameters
        ----------
        path
            A path, an fsspec URL or a Zarr store.
        nan
            What NaN means, as in `fit`.
        overwrite
            Replace counts stored there before. They stay whole until the new ones are.

        Examples
        --------
        >>> import xprgds
        >>> xprgds.datasets.flights().prgds.to_zarr("flights.zarr")
        >>> xprgds.open_counts("flights.zarr").shape
        (365, 3, 105, 16)
        """
        from ._counts.storage import write_counts

        write_counts(self._da, path, nan, overwrite)
