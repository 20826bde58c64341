"""`da.prgds`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from .._arguments import (
    Anchors,
    Covariates,
    Masks,
    NaNMeaning,
)
from .._checks import Default
from ..models import PRGDS, Model

if TYPE_CHECKING:
    from .._stores import Location


_PRGDS = PRGDS()
_BURN_IN, _THIN = Default(1000), Default(50)


@xr.register_dataarray_accessor("prgds")
class CountsAccessor:
    """`da.prgds`, for a DataArray of counts with a time dimension."""

    def __init__(self, da: xr.DataArray) -> None:
        self._da = da

    def fit(
        self,
        K: int = 100,
        *,
        model: Model | Literal["auto"] = _PRGDS,
        time_dim: Hashable | None = None,
        observed: Masks = None,
        heldout: Masks = None,
        exposure: xr.DataArray | None = None,
        covariates: Covariates = None,
        anchors: Anchors = None,
        nan: NaNMeaning = "auto",
        chains: int = 2,
        burn_in: int | Literal["auto"] = _BURN_IN,
        samples: int = 60,
        thin: int = _THIN,
        time_limit: str | float | timedelta | None = None,
        seed: int | None = None,
        init: xr.Dataset | None = None,
        store: Location | None = None,
        resume: bool = False,
        overwrite: bool = False,
        scheduler: object = None,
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
            The number of components, up to 10,000.
        model
            "auto", or one of `PRGDS()`, `PGDS()`, `GPDPFA()` and `BPTF()` with its priors. The
            default is `PRGDS()`, the paper's. "auto" is a PRGDS with the priors whose components
            repeat best from seed to seed, and the seasons that the dates allow. The posterior's
            settings record them.
        time_dim
            By default the dimension whose labels have the attribute axis="T", else the one named
            "time", else the only one labelled with dates or timedeltas, else the only one with a
            name such as "t", "step", "year" or "time_ms".
        observed
            A boolean DataArray over any of the dimensions, or a list of them. False means unknown.
        heldout
            Likewise, but True marks cells that are known and hidden from the fit, to be scored.
        exposure
            An effort or a population that multiplies each cell's rate: a DataArray over time, some
            modes, or both. It is matched by label, and may have more. 0 means unobserved.
        covariates
            What is known ahead, such as holidays or the weather: a Dataset or DataFrame over time,
            with booleans, categories and numbers. It is matched by label, and may reach into the
            future. Each component gets its own multiplier for each. The model must be a PRGDS.
        anchors
            Components that you have in mind, by name and then by mode, such as
            `{"terror": {"word": ["terrorism", "attacks"]}}`. Every chain has a component of that
            name, which keeps those labels among its leading ones and learns the rest.
        nan
            Whether NaN means "missing" or "zero". "auto" takes it as missing, but refuses where
            there are signs that it stands for 0.
        chains, burn_in, samples, thin
            Each chain runs `burn_in` sweeps, then keeps `samples` samples, `thin` sweeps apart.
            burn_in="auto" ends it when more would gain little. Above three million non-zeros, the
            defaults of `burn_in` and `thin` shorten, and the posterior's settings record them.
        time_limit
            A duration such as "30min", or seconds. `burn_in` and `thin`, unless you give them, are
            planned so that the fit ends near that time. The posterior's settings record them.
        seed
            Fixes the samples, however the data is held or the work divided; BPTF's only to within
            rounding. None draws a seed, which the posterior records.
        init
            An earlier fit of the same kind of model and K, to start from. It is matched by label,
            so steps and labels may come and go. Components keep their numbers. It gives only the
            start, so pass its model and its other arguments again.
        store
            A path, fsspec URL or Zarr store. Samples are written there as they are drawn, with a
            checkpoint every 30 seconds, and the result is lazy.
        resume
            Continue the fit in `store`, or extend it to more `samples`, or start it if need be.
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
            Whether to show progress: as bars in a terminal or notebook, and a few lines in a log.

        Returns
        -------
        xarray.Dataset
            The samples, with `chain` and `sample` dimensions and this array's labels.

        Examples
        --------
        >>> import xprgds
        >>> flights = xprgds.datasets.flights()
        >>> posterior = flights.prgds.fit(K=5, burn_in=20, samples=3, thin=2, progress=False)
        >>> dict(posterior["phi_carrier"].sizes)
        {'chain': 2, 'sample': 3, 'component': 5, 'carrier': 16}
        """
        from .._engine.fit import fit
        from .._engine.planning.options import Options
        from .._terms.registry import Inputs

        options = Options(
            K=K,
            model=model,
            chains=chains,
            burn_in=burn_in,
            samples=samples,
            thin=thin,
            time_limit=time_limit,
            seed=seed,
            init=init,
            store=store,
            resume=resume,
            overwrite=overwrite,
            scheduler=scheduler,
            memory_limit=memory_limit,
            scratch_dir=scratch_dir,
            progress=progress,
            anchors=anchors,
            model_by_default=model is _PRGDS,
        )
        known = {"exposure": exposure, "covariates": covariates}
        return fit(Inputs(self._da, time_dim, observed, heldout, nan, **known), options)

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
        from .._counts.storage import write_counts

        write_counts(self._da, path, nan, overwrite)

    def holdout(
        self,
        smoothing: int = 6,
        forecasting: int = 2,
        *,
        observed: Masks = None,
        exposure: xr.DataArray | None = None,
        seed: int | None = None,
        time_dim: Hashable | None = None,
        nan: NaNMeaning = "auto",
    ) -> xr.DataArray:
        """Choose whole steps to pass as `heldout=`, as in the paper's study.

        Parameters
        ----------
        smoothing
            How many steps to pick at random, each with observed steps before and after it.
        forecasting
            How many of the last observed steps to hold out.
        observed, exposure, time_dim, nan
            As for `fit`. Unobserved steps are never chosen; to find those that are NaN, an array
            of floats is read.
        seed
            Fixes the choice.

        Examples
        --------
        >>> import xprgds
        >>> heldout = xprgds.datasets.flights().prgds.holdout(seed=0)
        >>> heldout.dims, int(heldout.sum())
        (('day',), 8)
        """
        from .._checks import seed_or_random
        from .._counts.holdout import holdout, observed_steps
        from .._terms.registry import Inputs

        counts = Inputs(self._da, time_dim, observed, None, nan, exposure=exposure)
        return holdout(counts, observed_steps(counts), smoothing, forecasting, seed_or_random(seed))

    def compare(
        self,
        models: Mapping[str, Model | Literal["auto"]],
        K: int | Sequence[int] = 100,
        *,
        masks: int = 3,
        smoothing: int = 6,
        forecasting: int = 2,
        time_dim: Hashable | None = None,
        observed: Masks = None,
        exposure: xr.DataArray | None = None,
        covariates: Covariates = None,
        nan: NaNMeaning = "auto",
        chains: int = 2,
        burn_in: int | Literal["auto"] = _BURN_IN,
        samples: int = 60,
        thin: int = _THIN,
        seed: int | None = None,
        store: str | os.PathLike[str] | None = None,
        scheduler: object = None,
        memory_limit: str | int | None = None,
        scratch_dir: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Fit and score some models on the same random masks, against the static BPTF.

        Parameters
        ----------
        models
            Stationary models, or "auto", by name. The baseline "BPTF" is added, unless it is among
            them.
        K
            The number of components. A list gives the result a dimension `K`, and each gain is then
            over BPTF with that K.
        masks, smoothing, forecasting
            How many masks to draw, and the steps that each holds out, as in `holdout`.
        store
            A folder or URL for all the posteriors. The same call then resumes the study, also with
            more models, masks or samples.
        covariates
            As for `fit`. The baseline goes without.
        time_dim, observed, exposure, nan, chains, burn_in, samples, thin, seed
            As for `fit`.
        scheduler, memory_limit, scratch_dir, progress
            As for `fit`.

        Returns
        -------
        xarray.Dataset
            `information_gain` over BPTF by model, task and mask, where higher is better; all that
            `score` returns; `heldout`, the masks; and with a store, each posterior's in `store`.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> models = {"sparse": xprgds.PRGDS(), "PGDS": xprgds.PGDS()}
        >>> study = counts.prgds.compare(models, K=5, burn_in=200, thin=1, seed=0, progress=False)
        >>> dict(study["information_gain"].sizes)
        {'model': 3, 'task': 2, 'mask': 3}
        """
        from .._studies.compare import compare
        from .._terms.registry import Inputs

        options = {"chains": chains, "burn_in": burn_in, "samples": samples, "thin": thin}
        known = {"exposure": exposure, "covariates": covariates}
        counts = Inputs(self._da, time_dim, observed, None, nan, **known)
        reading = {"time_dim": time_dim, "observed": observed, "nan": nan}
        running = {"scheduler": scheduler, "memory_limit": memory_limit, "scratch_dir": scratch_dir}
        shared = {**options, **reading, **running, "progress": progress}
        return compare(counts, models, K, masks, smoothing, forecasting, seed, store, shared)

    def backtest(
        self,
        models: Mapping[str, Model | Literal["auto"]],
        K: int = 100,
        *,
        horizon: int,
        origins: int | Sequence[Any] = 4,
        history: bool | Sequence[bool] = False,
        time_dim: Hashable | None = None,
        observed: Masks = None,
        exposure: xr.DataArray | None = None,
        covariates: Covariates = None,
        nan: NaNMeaning = "auto",
        chains: int = 2,
        burn_in: int | Literal["auto"] = _BURN_IN,
        samples: int = 60,
        thin: int = _THIN,
        seed: int | None = None,
        store: str | os.PathLike[str] | None = None,
        scheduler: object = None,
        memory_limit: str | int | None = None,
        scratch_dir: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Forecast from several points in the past, and score that against what followed.

        Each model is fitted afresh to the steps up to each origin. Three baselines are added, which
        see no more and take each cell by itself: "moving average", "seasonal moving average" and
        "level and season".

        Parameters
        ----------
        models
            Stationary models, or "auto", by name.
        horizon
            How many steps each forecast goes ahead.
        origins
            How many forecasts to make, one after another up to the last observed step. Or a list
            of labels, each the last step that a fit sees.
        history
            Whether the forecasts get the counts up to their origin as `history=`. With
            `[False, True]` each fit gives both, the second under a name like "auto with history".
        store
            A folder or URL for all the posteriors. The same call then resumes the backtest, also
            with more models, origins or samples.
        covariates
            As for `fit`. Forecasts know them ahead, and the baselines go without.
        K, time_dim, observed, exposure, nan, chains, burn_in, samples, thin, seed
            As for `fit`.
        scheduler, memory_limit, scratch_dir, progress
            As for `fit`.

        Returns
        -------
        xarray.Dataset
            By model, origin and lead: `information_rate`, `mae`, `quantile_loss` and `coverage`, as
            from `score`; the mean of the step's total as `forecast`, with its 90% band from `low`
            to `high`; and `covered`, 1 if that band holds the true `total`. A step with no known
            `cells` scores NaN.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> quick = {"burn_in": 100, "samples": 10, "thin": 1, "seed": 0, "progress": False}
        >>> scores = counts.prgds.backtest({"auto": "auto"}, 5, horizon=3, origins=2, **quick)
        >>> dict(scores["information_rate"].sizes)
        {'model': 4, 'origin': 2, 'lead': 3}
        """
        from .._studies.backtest import backtest
        from .._terms.registry import Inputs

        options = {"chains": chains, "burn_in": burn_in, "samples": samples, "thin": thin}
        running = {"scheduler": scheduler, "memory_limit": memory_limit, "scratch_dir": scratch_dir}
        shared = {"K": K, **options, **running, "progress": progress}
        known = {"exposure": exposure, "covariates": covariates}
        counts = Inputs(self._da, time_dim, observed, None, nan, **known)
        return backtest(counts, models, horizon, origins, history, seed, store, shared)
