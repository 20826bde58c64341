"""The `.prgds` accessors. Importing xprgds registers them; the work is imported when first used."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from ._arguments import (
    Anchors,
    AsGiven,
    Covariates,
    Dims,
    Grouping,
    Indexers,
    Masked,
    Masks,
    NaNMeaning,
    Ranking,
    Rho,
    merged,
)
from .models import Model

if TYPE_CHECKING:
    import pandas as pd

    from ._posterior.view import View
    from ._queries.explore.page import Explorer
    from ._queries.plots.accessor import Plots
    from ._queries.summaries.diagnostics import Diagnostics
    from ._stores import Location

__all__ = ["CountsAccessor", "PosteriorAccessor"]


@xr.register_dataarray_accessor("prgds")
class CountsAccessor:
    """`da.prgds`, for a DataArray of counts with a time dimension."""

    def __init__(self, da: xr.DataArray) -> None:
        self._da = da

    def fit(
        self,
        K: int | None = None,
        *,
        model: Model | Literal["auto"] | None = None,
        time_dim: Hashable | None = None,
        observed: Masks = None,
        heldout: Masks = None,
        exposure: xr.DataArray | None = None,
        covariates: Covariates = None,
        anchors: Anchors = None,
        documents: Hashable | Literal[False] | None = None,
        nan: NaNMeaning = "auto",
        as_given: AsGiven = None,
        chains: int = 2,
        burn_in: int | Literal["auto"] | None = None,
        samples: int | None = None,
        thin: int | None = None,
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
            The number of components, up to 10,000. By default 100, or that of `init` or of a
            resumed store.
        model
            "auto", or one of `PRGDS()`, `PGDS()`, `GPDPFA()` and `BPTF()` with its priors. The
            default is "auto": a PRGDS with a learned prior and a likelihood that suits the counts,
            and with seasons if they show a rhythm. The posterior's settings record it. `PRGDS()` is
            the paper's model.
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
            modes, or both. It is matched by label, and further labels are ignored. 0 means
            unobserved.
        covariates
            What is known ahead, such as holidays or the weather: a Dataset or DataFrame over time,
            with booleans, categories and numbers. It is matched by label, and may reach into the
            future. Each component gets its own multiplier for each. The model must be a PRGDS.
        anchors
            Components that you have in mind, by name and then by mode, such as
            `{"terror": {"word": ["terrorism", "attacks"]}}`. Every chain has a component of that
            name, which keeps those labels among its leading ones and learns the rest.
        documents
            The mode whose labels, each at one step, are documents: "country" for a speech by each
            country in each year. Each document then has activations of its own around the model's.
            By default only dated documents are taken so: those of `from_matrix`, or a mode of ten
            labels or more, each of which has all its counts at one step. Such a mode gets no
            factors. False takes no mode so.
        nan
            Whether NaN means "missing" or "zero". "auto" takes it as missing, but refuses where
            there are signs that it stands for 0.
        as_given
            "diagonal", "gross cells" or a list of both, to fit those as they are. Otherwise two
            kinds of cell are taken as unobserved, at the cost of a second reading: those that pair
            a label with itself, if they are always 0; and a few counts far above all the rest.
        chains, burn_in, samples, thin
            Each chain runs `burn_in` sweeps, then keeps `samples` samples, `thin` sweeps apart.
            By default those are 320, 60 and 6, and they shorten above 500,000 non-zeros. "auto"
            means that default too. The posterior's settings record them. The paper has
            burn_in=1000 and thin=50.
        time_limit
            A duration such as "30min", or seconds. `burn_in` and `thin`, unless you give them, are
            planned so that the fit ends near that time. The posterior's settings record them.
        seed
            Fixes the samples, however the data is held or the work divided; BPTF's only to within
            rounding. None draws a seed, which the posterior records.
        init
            An earlier fit of the same kind of model and K, to start from. It is matched by label,
            so steps and labels may come and go. Components keep their numbers. Without `model`,
            the new fit also takes its model, and its `anchors`, `observed`, `exposure`,
            `covariates` and `nan` unless you pass them. An error asks for any that do not reach
            the new steps and labels. With `model`, it gives only the start.
        store
            A path, fsspec URL or Zarr store. Samples are written there as they are drawn, with a
            checkpoint every 30 seconds, and the result is lazy.
        resume
            Continue the fit in `store`, or extend it to more `samples`, or start it if need be.
            Without `model` or `K`, it takes the store's.
        overwrite
            Replace the posterior in `store`. Nothing else is ever deleted.
        scheduler
            "threads", "synchronous" or a `dask.distributed` Client. By default, as in Dask, the
            active Client, else threads.
        memory_limit
            A size such as "1GB". By default half of what the process may use. Non-zeros beyond half
            of it are spilled to disk. On a cluster it is the client's, and Dask limits the workers.
        scratch_dir
            Where they are spilled. By default the system's temporary folder.
        progress
            Whether to show progress: as bars in a terminal or notebook, and a few lines in a log.

        Returns
        -------
        xarray.Dataset
            The samples, with `chain` and `sample` dimensions and this array's labels. Matching
            components have the same number in every chain.

        Examples
        --------
        >>> import xprgds
        >>> flights = xprgds.datasets.flights()
        >>> posterior = flights.prgds.fit(K=5, burn_in=20, samples=3, thin=2, progress=False)
        >>> dict(posterior["phi_carrier"].sizes)
        {'chain': 2, 'sample': 3, 'component': 5, 'carrier': 16}
        """
        from ._engine.earlier.inherited import Call, settled
        from ._engine.fit import fit
        from ._engine.planning.options import Options
        from ._feedback import say
        from ._terms.registry import Inputs

        known = {"exposure": exposure, "covariates": covariates}
        call = Call(K, model, as_given, anchors, time_dim, observed, nan, documents, known)
        call = settled(call, self._da, init, store if resume else None)
        options = Options(
            K=call.K,
            model=call.model,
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
            anchors=call.anchors,
            as_given=call.as_given,
            documents=call.documents,
        )
        for line in call.lines:
            say(progress, line)
        counts = Inputs(self._da, call.time_dim, call.observed, heldout, call.nan, **call.known)
        return fit(counts, options)

    def to_zarr(self, path: Location, *, nan: NaNMeaning = "auto", overwrite: bool = False) -> None:
        """Store the non-zeros, the unobserved cells and the labels, for `xprgds.open_counts`.

        Unlike xarray's own `to_zarr` this takes sparse arrays, and its size follows the number of
        non-zeros. The array is read a few chunks at a time, and this process writes them.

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

    def gaps_as(
        self, meaning: Literal["unobserved", "zero", "skipped"], *, time_dim: Hashable | None = None
    ) -> xr.DataArray:
        """Say what the steps are that the time labels lack, since `fit` refuses a gap.

        Parameters
        ----------
        meaning
            "zero" adds the missing steps with counts of 0. "unobserved" adds them too, with a
            coordinate `recorded` that is False there and acts as an `observed` mask. "skipped"
            adds none, and marks the labels as one step each, however far apart they are.
        time_dim
            As for `fit`.

        Returns
        -------
        xarray.DataArray
            The counts, which stay sparse or lazy if they were. Where steps are added, labels that
            only spell dates or numbers become those. "zero" and "unobserved" also add a calendar's
            holidays. If no step is missing, the array is unchanged.

        Examples
        --------
        >>> import xarray as xr, xprgds
        >>> da = xr.DataArray([[4], [5], [7]], {"year": [2001, 2002, 2004], "word": ["tax"]})
        >>> da.prgds.gaps_as("unobserved")["recorded"].values.tolist()
        [True, True, False, True]
        """
        from ._counts.gaps import gaps_as

        return gaps_as(self._da, meaning, time_dim)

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
        from ._checks import seed_or_random
        from ._counts.holdout import holdout, observed_steps
        from ._terms.registry import Inputs

        counts = Inputs(self._da, time_dim, observed, None, nan, exposure=exposure)
        return holdout(counts, observed_steps(counts), smoothing, forecasting, seed_or_random(seed))

    def compare(
        self,
        models: Mapping[str, Model | Literal["auto"]],
        K: int | Sequence[int] = 100,
        *,
        masks: int | None = None,
        smoothing: int | None = None,
        forecasting: int | None = None,
        heldout: xr.DataArray | Sequence[Masks] | None = None,
        time_dim: Hashable | None = None,
        observed: Masks = None,
        exposure: xr.DataArray | None = None,
        covariates: Covariates = None,
        nan: NaNMeaning = "auto",
        as_given: AsGiven = None,
        chains: int = 2,
        burn_in: int | Literal["auto"] | None = None,
        samples: int | None = None,
        thin: int | None = None,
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
            How many masks to draw, and the steps that each holds out, as in `holdout`. By default
            3, 6 and 2.
        heldout
            Your own masks in place of those, such as scattered cells or some neurons in some
            trials. Each item of a list is one mask of the study, in any form that `fit` takes.
        store
            A folder or URL for all the posteriors. The same call then resumes the study, also with
            more models, masks or samples.
        covariates
            As for `fit`. The baseline goes without.
        time_dim, observed, exposure, nan, as_given, chains, burn_in, samples, thin, seed
            As for `fit`.
        scheduler, memory_limit, scratch_dir, progress
            As for `fit`.

        Returns
        -------
        xarray.Dataset
            `information_gain` over BPTF by model, task and mask, where higher is better; all that
            `score` returns; `heldout`, the masks that it drew; and with a store, each posterior's
            path in `store`.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> models = {"sparse": xprgds.PRGDS(), "PGDS": xprgds.PGDS()}
        >>> study = counts.prgds.compare(models, K=5, burn_in=200, thin=1, seed=0, progress=False)
        >>> dict(study["information_gain"].sizes)
        {'model': 3, 'task': 2, 'mask': 3}
        """
        from ._studies.compare import Masking, compare
        from ._terms.registry import Inputs

        options = {"chains": chains, "burn_in": burn_in, "samples": samples, "thin": thin}
        known = {"exposure": exposure, "covariates": covariates}
        counts = Inputs(self._da, time_dim, observed, None, nan, **known)
        reading = {"time_dim": time_dim, "observed": observed, "nan": nan, "as_given": as_given}
        running = {"scheduler": scheduler, "memory_limit": memory_limit, "scratch_dir": scratch_dir}
        shared = {**options, **reading, **running, "progress": progress}
        design = Masking(masks, smoothing, forecasting, heldout)
        return compare(counts, models, K, design, seed, store, shared)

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
        as_given: AsGiven = None,
        chains: int = 2,
        burn_in: int | Literal["auto"] | None = None,
        samples: int | None = None,
        thin: int | None = None,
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
        K, time_dim, observed, exposure, nan, as_given, chains, burn_in, samples, thin, seed
            As for `fit`.
        scheduler, memory_limit, scratch_dir, progress
            As for `fit`.

        Returns
        -------
        xarray.Dataset
            By model, origin and lead: `information_rate`, `mae`, `quantile_loss` and `coverage`, as
            from `score`; the mean of the step's total as `forecast`, with its 90% band from `low`
            to `high`; and `covered`, 1 if that band holds the true `total`. A step with no known
            `cells` scores NaN. `period` is the one that a baseline chose, in steps. With a store,
            `store` has each posterior's path.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> quick = {"burn_in": 100, "samples": 10, "thin": 1, "seed": 0, "progress": False}
        >>> scores = counts.prgds.backtest({"auto": "auto"}, 5, horizon=3, origins=2, **quick)
        >>> dict(scores["information_rate"].sizes)
        {'model': 4, 'origin': 2, 'lead': 3}
        """
        from ._studies.backtest import backtest
        from ._terms.registry import Inputs

        options = {"chains": chains, "burn_in": burn_in, "samples": samples, "thin": thin}
        running = {"scheduler": scheduler, "memory_limit": memory_limit, "scratch_dir": scratch_dir}
        shared = {"K": K, "as_given": as_given, **options, **running, "progress": progress}
        known = {"exposure": exposure, "covariates": covariates}
        counts = Inputs(self._da, time_dim, observed, None, nan, **known)
        return backtest(counts, models, horizon, origins, history, seed, store, shared)


@xr.register_dataset_accessor("prgds")
class PosteriorAccessor:
    """`posterior.prgds`, for a Dataset that `fit` returned, however it was saved and reopened."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    if not TYPE_CHECKING:  # which would accept any name

        def __getattr__(self, name: str) -> Any:
            if name[0] == "_" or name not in vars(CountsAccessor):
                raise AttributeError(f"a Dataset's .prgds has no attribute {name!r}")
            variable = next(iter(self._ds.data_vars), "counts")
            raise AttributeError(
                f"{name} is for a DataArray of counts, and this is a Dataset; pick a variable, as "
                f"in ds[{variable!r}].prgds.{name}(...)"
            )

    def _view(self, purpose: str) -> View:
        """Return the posterior, once it is known to have what this purpose needs."""
        from ._posterior import needs
        from ._posterior.view import View

        return needs.checked(View(self._ds), purpose)

    def rate(
        self,
        indexers: Indexers | None = None,
        *,
        sum_over: Dims = (),
        groupby: Grouping | None = None,
        rho: Rho = None,
        masked: Masked = None,
        **labels: object,
    ) -> xr.DataArray:
        """The expected count of each cell under each sample, lazily.

        Under the Bernoulli likelihood it is the chance that the cell is 1.

        Parameters
        ----------
        indexers, **labels
            The cells, as for `.sel`. They are selected first, so the tensor's size does not matter.
            Selecting by `component` gives those components' part of the rate.
        sum_over
            Dimensions to total, without building the tensor. Only the Bernoulli likelihood has to
            visit every cell, chunk by chunk.
        groupby
            A coordinate's name, or a DataArray or Series over one dimension, such as each state's
            region. That dimension gives way to the totals of its groups.
        rho
            For a non-stationary fit, ρ at unobserved steps: a number, one for each selected step,
            or a DataArray over any of time, chain and sample.
        masked
            Which unobserved cells are 0. By default those that were never observed at any step,
            such as a sender to itself. "zero" adds those that are missing at some steps, but not
            held-out ones. "keep" gives every cell the model's rate.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 10, "i": 100_000, "j": 100_000}, seed=0)
        >>> posterior.prgds.rate(i=3, j=4).dims
        ('chain', 'sample', 'time')
        >>> round(posterior.prgds.rate(sum_over=["time", "i", "j"]).compute().item())
        10000
        """
        from ._queries.predictive import Cells

        cells = Cells(merged(indexers, labels), sum_over, groupby, rho, masked)
        return cells.of(self._view("a rate")).rate()

    def contributions(
        self,
        indexers: Indexers | None = None,
        *,
        sum_over: Dims = (),
        groupby: Grouping | None = None,
        rho: Rho = None,
        masked: Masked = None,
        **labels: object,
    ) -> xr.DataArray:
        """Each component's part of the expected counts, lazily. The parts add up to `rate`.

        The result keeps the dimension `component`. A component that matches poorly differs between
        the chains, so select a chain or `pool` them before you average it.

        Parameters
        ----------
        indexers, sum_over, groupby, rho, masked, **labels
            As for `rate`.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 10, "word": ["tax", "war"]}, seed=0)
        >>> posterior.prgds.contributions(chain=0, word="tax").mean("sample").dims
        ('time', 'component')
        """
        from ._queries.predictive import Cells

        cells = Cells(merged(indexers, labels), sum_over, groupby, rho, masked)
        return cells.contributions(self._view("a contribution"))

    def allocate(
        self,
        counts: xr.DataArray,
        *,
        sum_over: Dims = (),
        groupby: Grouping | None = None,
        chain: int | None = None,
    ) -> xr.DataArray:
        """The real counts, shared among the components, lazily. The parts add up to the counts.

        Each count is shared in proportion to the components' mean rates in its cell. After a fit
        with documents, each document's own activations are found from its counts first, so the
        documents may be new. The counts are read once, at a cost that follows their non-zeros.

        Parameters
        ----------
        counts
            Held in any way that `fit` takes, and matched by label. A step or a label that the fit
            lacks says nothing about the component. NaN gives 0.
        sum_over, groupby
            As for `rate`. The name may also be that of a coordinate of the counts.
        chain
            The chain whose components to take. By default the first.

        Returns
        -------
        xarray.DataArray
            Over the dimensions that are left, and `component`. It is sparse if it has over 2²⁶
            values.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"time": 10, "word": 40}, seed=0)
        >>> parts = posterior.prgds.allocate(counts, sum_over="word")
        >>> parts.dims, round(float(parts.sum())) == counts.as_numpy().sum().item()
        (('time', 'component'), True)
        """
        from ._queries.allocation.lazy import Allocation

        return Allocation(self._view("allocating"), counts, chain).lazy(sum_over, groupby)

    def predict(
        self,
        indexers: Indexers | None = None,
        *,
        sum_over: Dims = (),
        groupby: Grouping | None = None,
        rho: Rho = None,
        masked: Masked = None,
        seed: int | None = None,
        **labels: object,
    ) -> xr.DataArray:
        """A count for each cell, drawn under each sample, lazily.

        Parameters
        ----------
        indexers, sum_over, groupby, rho, masked, **labels
            As for `rate`.
        seed
            Fixes the draws of one selection.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 10, "word": ["tax", "war"]}, seed=0)
        >>> posterior.prgds.predict(word="tax", seed=1).dtype
        dtype('int64')
        """
        from ._queries.predictive import Cells

        cells = Cells(merged(indexers, labels), sum_over, groupby, rho, masked)
        return cells.of(self._view("a prediction")).predict(seed)

    def quantiles(
        self,
        q: float | Sequence[float],
        indexers: Indexers | None = None,
        *,
        sum_over: Dims = (),
        groupby: Grouping | None = None,
        rho: Rho = None,
        masked: Masked = None,
        seed: int | None = None,
        **labels: object,
    ) -> xr.DataArray:
        """Quantiles of the counts that `predict` draws, over all chains and samples, lazily.

        Each is a whole count: the smallest that has a share `q` of the draws at or below it. The
        draws are gathered for a few cells at a time, so they need not fit in memory.

        Parameters
        ----------
        q
            One or more numbers from 0 to 1. A list gives the dimension `quantile`.
        indexers, sum_over, groupby, rho, masked, seed, **labels
            As for `predict`.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 10, "word": ["tax", "war"]}, seed=0)
        >>> future = posterior.prgds.forecast(3, draws=200)
        >>> list(future.prgds.quantiles([0.05, 0.5, 0.95]).to_dataframe().reset_index())
        ['quantile', 'time', 'word', 'count']
        """
        from ._queries.prediction.quantiles import checked_levels, quantiles
        from ._queries.predictive import Cells

        levels, cells = (
            checked_levels(q),
            Cells(merged(indexers, labels), sum_over, groupby, rho, masked),
        )
        return quantiles(cells.of(self._view("a quantile"), all_draws=True).predict(seed), levels)

    def forecast(
        self,
        steps: int,
        *,
        history: xr.DataArray | None = None,
        draws: int | None = None,
        labels: Any = None,
        exposure: float | Sequence[float] | xr.DataArray | None = None,
        covariates: Covariates = None,
        rho: Rho = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Futures that go on from the end of the time axis.

        Parameters
        ----------
        steps
            How far to go.
        history
            The counts up to the posterior's last step, with its labels, held in any way that `fit`
            takes. Each cell's own level, season and noise then join the components'
            forecast, with weights that are tuned on the history itself. It is read once. Without
            it, each sample's activations are drawn forward, lazily.
        draws
            The number of futures: by default 1,000 with `history`, and otherwise one for each
            sample. Without `history` it is rounded up, so that the chains have equally many.
        labels
            Of the future steps. By default dates and numbers are continued. They must leave no gap.
        exposure
            That of the future steps, if the fit had one: a DataArray, a number, or one number for
            each step. It can be left out if the fit's had no time dimension, or came from `span=`.
        covariates
            If the fit had any, a table that has them at the future steps. It may be the fit's own.
        rho
            For a non-stationary fit, ρ at the future steps, as for `rate`.
        seed
            Fixes the draws.

        Returns
        -------
        xarray.Dataset
            Over the future steps, for `quantiles`, `predict`, `rate`, `contributions`, `score`,
            `anomalies` and `plot.prediction`. Without `history` it has a posterior's other methods
            too, except `diagnostics`.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"year": range(2000, 2020), "word": 9}, seed=0)
        >>> future = posterior.prgds.forecast(3, history=counts)
        >>> future.prgds.quantiles([0.05, 0.95], word=0)["year"].values
        array([2020, 2021, 2022])
        """
        from ._queries.prediction.forecast import forecast

        known = {"exposure": exposure, "covariates": covariates}
        view = self._view("a forecast")
        if history is None:
            return forecast(view, steps, labels, rho, seed, known, draws)
        from ._queries.prediction.history.forecast import forecast_with_history

        return forecast_with_history(view, steps, labels, rho, seed, known, draws, history)

    def score(self, da: xr.DataArray, *, rho: Rho = None) -> xr.Dataset:
        """Score the cells that were held out of a fit, or those of a forecast, if they are known.

        Parameters
        ----------
        da
            The counts, held in any way that `fit` takes. A forecast is scored at the steps that it
            shares with them.
        rho
            For a non-stationary fit, ρ at the held-out steps, as for `rate`.

        Returns
        -------
        xarray.Dataset
            For the tasks "smoothing" and "forecasting", or for a forecast the second alone:
            `information_rate` in nats per cell, where lower is better, and apart for zeros and
            non-zeros; `mae`; `quantile_loss`; the `coverage` of the cells' 90% bands; `pit` and
            `calibration_error`; and the numbers of `cells`, `nonzeros` and `impossible` counts.
            `baseline_gain` is by how many nats the fit beats `baseline_rate`, the score of each
            cell's mean over its fitted steps. If cells were held out at all steps, that mean is
            over the mode that serves best, and NaN if none does. A forecast has neither.
            Where the zeros are too many to visit, `information_rate_se` and `mae_se` are above 0.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> heldout = counts.prgds.holdout(seed=0)
        >>> posterior = counts.prgds.fit(K=5, heldout=heldout, thin=1, seed=0, progress=False)
        >>> posterior.prgds.score(counts)["cells"].values
        array([240.,  80.])
        """
        from ._queries.prediction.score import score

        return score(self._view("a score").at_hand(), da, rho)

    def anomalies(self, da: xr.DataArray, n: int = 20, *, sum_over: Dims = ()) -> pd.DataFrame:
        """The `n` most surprising cells, zeros included, from the most surprising down.

        Each count is compared with a prediction that leaves that count out. So a spike is found
        even if a component was fitted to it. The counts are read once, chunk by chunk.

        Parameters
        ----------
        da
            The counts, held in any way that `fit` takes. A selection of them narrows the search.
        n
            How many rows to return.
        sum_over
            Modes to total. The rows are then totals, over the cells that are known.

        Returns
        -------
        pandas.DataFrame
            A column for each dimension, then the `count`, the `expected` count, the `tail_chance`
            of a count as far out on that side, and the `surprise`, which is -log₁₀ of that chance
            and goes on where the chance itself rounds to 0.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> counts = counts.as_numpy()
        >>> counts[12, 7] += 500
        >>> posterior.prgds.anomalies(counts, 1)[["time", "word"]].to_dict("records")
        [{'time': 12, 'word': 7}]
        """
        from ._queries.prediction.anomalies import anomalies

        return anomalies(self._view("finding anomalies").at_hand(), da, n, sum_over)

    def transform(
        self,
        da: xr.DataArray,
        *,
        along: Hashable | None = None,
        observed: Masks = None,
        heldout: Masks = None,
        exposure: float | Sequence[float] | xr.DataArray | None = None,
        covariates: Covariates = None,
        nan: NaNMeaning = "auto",
        absent: Literal["zero", "unobserved"] | None = None,
        follows: bool | None = None,
        sweeps: int = 100,
        seed: int | None = None,
        scheduler: object = None,
        memory_limit: str | int | None = None,
        scratch_dir: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Infer new steps, or new labels of one mode, with all else in each sample held fixed.

        Labels that the fit never saw are left out, with a warning that counts them. The fit's
        `observed=` masks that have no time dimension still apply.

        Parameters
        ----------
        da
            Counts over the same dimensions as the fit's, with one step or more.
        along
            The dimension whose labels are new: by default time. For a mode, such as new trials or
            documents, each label gets factors on the scale of the fitted ones, and its expected
            total follows its counts. The steps are then matched to the fit's by label.
        observed, heldout, nan
            As for `fit`.
        exposure, covariates
            Those of the new steps, as for `forecast`. New labels need an exposure only if the fit's
            varied over their mode.
        absent
            Whether a label that the fit has and `da` lacks is "zero" or "unobserved". Without it,
            such counts are refused.
        follows
            True continues from the fit's last step, and False starts from its mean activations. By
            default the time labels decide: the new steps continue from the last observed step
            before them, if there is one, and any gap is counted. If they do not tell, the steps
            start afresh, unless the fit has a season, which needs an answer.
        sweeps
            How long each sample's own chain runs.
        seed, scheduler, memory_limit, scratch_dir, progress
            As for `fit`.

        Returns
        -------
        xarray.Dataset
            A posterior over the new steps or labels, and the fit's other labels. Its attribute
            `transform` records, as JSON, what was left out and whether the steps followed the fit.

        Examples
        --------
        >>> import xprgds
        >>> counts, truth = xprgds.simulate({"year": range(2000, 2020), "word": 40}, seed=0)
        >>> earlier = truth.sel(year=slice(2016))
        >>> later = earlier.prgds.transform(counts.sel(year=slice(2017, None)), progress=False)
        >>> dict(later["theta"].sizes)
        {'chain': 1, 'sample': 1, 'year': 3, 'component': 5}
        """
        from ._engine.earlier.options import Options
        from ._engine.earlier.transform import transform

        view = self._view("transforming")
        running = scheduler, memory_limit, scratch_dir, progress
        options = Options(follows, absent, sweeps, seed, *running)
        known = {"exposure": exposure, "covariates": covariates}
        return transform(view, da, along, (observed, heldout), nan, known, options)

    def align(self, other: xr.Dataset | None = None) -> xr.Dataset:
        """Renumber the components so that a number means the same in every chain.

        They are matched by the Hungarian algorithm, on their activations and factors.

        Parameters
        ----------
        other
            A fit whose first chain's numbers to take, of any model and K. By default this one.

        Returns
        -------
        xarray.Dataset
            With every variable permuted, lazily if this one is lazy. Two coordinates over chain and
            component are added: `component_match`, from 0 to 1, and `component_origin`, the number
            that the component had in the fit. The match of chains that share a start is NaN.

        Examples
        --------
        >>> import xprgds
        >>> _, truth = xprgds.simulate({"time": 30, "word": 500}, K=3, level=50, seed=0)
        >>> shuffled = truth.roll(component=1, from_component=1)
        >>> shuffled.prgds.align(truth)["component_origin"].values
        array([[1, 2, 0]])
        """
        from ._queries.summaries.components import align

        return align(self._view("describing components"), other)

    def pool(self) -> xr.Dataset:
        """One posterior from all chains, whose intervals include their disagreement.

        Components that match at 0.8 along every dimension become one. Each of the others keeps a
        column of its own, which is empty in the samples of the chains that lack it. So there may be
        more than K, none is a blend, and every sample has exactly the rates that it had.

        Returns
        -------
        xarray.Dataset
            With one chain that has all the samples. It is lazy if this one is, or if it would take
            over four times the memory. The first chain's components keep their numbers. The
            coordinates `pooled_match` and `pooled_trusted` remember how well the chains agreed.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> posterior = counts.prgds.fit(K=2, samples=10, thin=1, seed=0, progress=False)
        >>> posterior.prgds.pool()["loglik"].shape
        (1, 20)
        """
        from ._queries.summaries.pooling import pool

        return pool(self._view("pooling"))

    def effects(
        self,
        by: Grouping,
        *,
        adjust: Grouping | Sequence[Grouping] = (),
        counts: xr.DataArray | None = None,
        cluster: Grouping | None = None,
        chain: int | None = None,
    ) -> pd.DataFrame:
        """Which components differ between groups of labels or of documents, or change at a date.

        Each label's share in each component is regressed on `by`. So the evidence is how the labels
        vary, however many counts they have. The p-values come from shuffling the groups.

        Over time, the effect is the change of the shares where `by` changes, less their trend. It
        compares a window on either side, each of up to a fifteenth of the series. The evidence is
        how that compares with their changes at the other dates.

        Parameters
        ----------
        by
            A coordinate's name, a DataArray or a Series, over one mode or over time. It may hold
            booleans, categories or numbers. It is matched by label.
        adjust
            One or more of the same kind and over the same dimension, to hold equal. Between groups,
            `share_against` is then what the labels at `value` would have had at `against`.
        counts
            With the counts, the rows are documents, each with the shares that `allocate` gives it.
            `by` and `adjust` may then go over both time and the documents' mode.
        cluster
            Of the same kind: which rows belong together, such as the blogs of one author. With
            `counts`, the default is that the documents of one label do.
        chain
            As for `summary`.

        Returns
        -------
        pandas.DataFrame
            A row for each `component`, from the largest down, and each `value` but the one that it
            is compared `against`. The `effect` is the mean `share` at that value less the
            `share_against`, with a 90% interval from `low` to `high`. For a number it is per unit,
            from the mean on. `q_value` corrects the `p_value` for testing all the components in
            use. `match` and `trusted` say whether other chains find the component too.
            `attrs["sizes"]` has the number of labels in each group.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "speaker": 40, "word": 50}, seed=0)
        >>> list(posterior.prgds.effects(posterior["speaker"] < 15))[:6]
        ['component', 'value', 'against', 'effect', 'low', 'high']
        """
        from ._queries.effects.table import Question, effects

        question = Question(by, adjust, counts, cluster)
        return effects(self._view("an effect").at_hand(), question, chain)

    def summary(
        self, n: int = 5, *, chain: int | None = None, by: Ranking = "weight"
    ) -> pd.DataFrame:
        """A row for each component, from the largest down.

        Its columns are the `share` of the observed counts; the share of steps at which θ is exactly
        0 (`zeros`); `burstiness`, the mean change between steps over the mean level; the `peak`
        step; the `match` in the other chains, from 0 to 1, which is the worst of the figures in
        `diagnostics().matches`; and each mode's top labels, less those that have next to no weight.
        BPTF has no columns about time.

        Parameters
        ----------
        n
            How many top labels to list for each mode.
        chain
            The one chain to show. By default the components are the first chain's, and each one's
            figures rest on every chain that has it.
        by
            Whether they are ranked by "weight" or by "lift", as in `top`.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> list(posterior.prgds.summary())
        ['share', 'zeros', 'burstiness', 'peak', 'top word']
        """
        from ._queries.summaries.summary import summary

        return summary(self._view("a summary").at_hand(), n, chain, by)

    def top(
        self,
        n: int = 10,
        *,
        chain: int | None = None,
        by: Ranking | None = None,
        counts: xr.DataArray | None = None,
        groupby: Grouping | None = None,
    ) -> pd.DataFrame:
        """The `n` leading labels of each component, by component, mode and rank.

        Parameters
        ----------
        n
            How many labels to list for each component and mode.
        chain
            As for `summary`.
        by
            "weight" ranks by φ, less the part that falls on hidden cells. "lift" ranks by a label's
            share of the component over its share of all counts, among the 200 heaviest labels that
            have some weight. Either adds the ends of a 90% interval, `low` and `high`. By default
            it is the mean weights alone.
        counts
            Ranks the labels by their parts of these counts, as `allocate` shares them, and gives
            each one's `count`, `weight` and `lift`. After a fit with documents, the table also
            lists the documents of which each component has the largest share, as their `weight`.
            A short one ranks a little lower than its share.
        groupby
            As for `allocate`: gives the leading labels within each group, such as each decade. A
            lift is then over the label's weight in the whole component, and "lift" ranks by weight
            times its logarithm. So it finds the labels that set a group apart. A group in which a
            component has next to no counts is left out.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> posterior.prgds.top(3).loc[2, "word"].shape
        (3, 2)
        >>> list(posterior.prgds.top(3, by="lift"))
        ['label', 'lift', 'low', 'high', 'weight']
        """
        from ._queries.allocation.leaders import top_of_counts
        from ._queries.summaries.labels import top

        if counts is not None:
            return top_of_counts(self._view("allocating"), n, chain, by, counts, groupby)
        if groupby is not None:
            raise ValueError("groupby= ranks the labels by real counts, so pass counts= too")
        return top(self._view("describing components").at_hand(), n, chain, by)

    def episodes(self, *, chain: int | None = None) -> pd.DataFrame:
        """The stretches in which a component stands far above its usual level, most marked first.

        The usual level is the component's median or its trend, whichever is higher, apart from
        seasons, covariates and exposure. An episode stays at twice that, and peaks at over three
        times. It must also exceed the component's jitter. Five or more similar peaks do not count,
        and a rise that fills the last third of the series is taken for a trend.

        Parameters
        ----------
        chain
            As for `summary`.

        Returns
        -------
        pandas.DataFrame
            The `component` and its `description`; the `start`, `peak` and `end`, where the first
            and the last step have a tenth of the peak's excess; and the expected `count` within,
            also as a `share` of the component's.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 60, "word": 40}, level=50, seed=0)
        >>> posterior["theta"][0, 0, 20:24, 1] *= 20
        >>> posterior.prgds.episodes()[["component", "start", "end"]].values.tolist()
        [[1, 20, 23]]
        """
        from ._queries.summaries.episodes import episodes

        return episodes(self._view("a summary").at_hand(), chain)

    def transitions(self, n: int = 10, *, chain: int | None = None) -> pd.DataFrame:
        """The `n` largest flows between different components, of those that hold, if any do.

        A flow holds if every chain finds it, and the one component's surprises go with the other's
        a step later more than those of any pair do when shifted in time. That takes 24 steps.

        The `flow` is the expected counts, over all observed steps, that `to_component` owes to the
        activation of `from_component` a step earlier. `low` and `high` bound its 90% interval.
        `share` is that part of the receiver's counts, and `pi` is the mean entry of Π. `from` and
        `to` describe the two components.

        Parameters
        ----------
        n
            How many rows to return.
        chain
            As for `summary`.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> list(posterior.prgds.transitions(3))[:5]
        ['from_component', 'to_component', 'flow', 'low', 'high']
        """
        from ._queries.summaries.flows import transitions

        return transitions(self._view("a flow").at_hand(), n, chain)

    def multipliers(self, *, chain: int | None = None) -> pd.DataFrame:
        """What each covariate does to the rate of each component in use.

        A row gives the `multiplier` at one `value` of a `covariate`, with a 90% interval from `low`
        to `high`. It is relative to the value in `against`: False, the first category, or the
        middle one of a number's knots, of which there are up to five.

        Parameters
        ----------
        chain
            As for `summary`.

        Examples
        --------
        >>> import pandas as pd, xprgds
        >>> known = pd.DataFrame({"sale": [True, False, False] * 10})
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, covariates=known, seed=0)
        >>> list(posterior.prgds.multipliers())
        ['component', 'covariate', 'value', 'against', 'multiplier', 'low', 'high']
        """
        from ._queries.summaries.multipliers import multipliers

        return multipliers(self._view("a multiplier"), chain)

    def diagnostics(self, da: xr.DataArray | None = None) -> Diagnostics:
        """Check convergence, K and the likelihood, and say what to do. See `xprgds.Diagnostics`.

        Parameters
        ----------
        da
            The counts that were fitted, held in any way that `fit` takes. They are read once, to
            name the labels that the fit misses over a stretch of time. A fit of dated documents
            has no such check.

        Examples
        --------
        >>> import xprgds
        >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> posterior = counts.prgds.fit(K=2, samples=3, seed=0, progress=False)
        >>> posterior.prgds.diagnostics().advice[0]
        'There are too few samples to judge convergence. Run longer, with more samples.'
        """
        from ._queries.summaries.diagnostics import diagnostics

        return diagnostics(self._view("diagnosing").at_hand(), da)

    def explore(self, *, counts: xr.DataArray | None = None, chain: int | None = None) -> Explorer:
        """A page to browse the components. Jupyter shows it, and `.save(path)` writes it.

        It is one HTML file that needs no network. Components can be sorted and searched by label,
        and each has an address of its own. Each shows its course, episodes, labels, seasons,
        covariates and flows, and its match in the other chains.

        Parameters
        ----------
        counts
            With the counts, it also shows each component's labels by period, and after a fit with
            documents its best ones.
        chain
            As for `summary`.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> posterior.prgds.explore().save("components.html")
        """
        from ._queries.explore.page import explore

        return explore(self._view("exploring").at_hand(), chain, counts)

    def to_arviz(self) -> xr.Dataset:
        """The aligned samples in memory, as a Dataset with `draw` for `sample`.

        ArviZ 0.23 and 1.x both take it. Select from a large posterior first.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> posterior.prgds.to_arviz()["tau"].dims
        ('chain', 'draw')
        """
        from ._queries.summaries.components import to_arviz

        return to_arviz(self._view("describing components"))

    @property
    def plot(self) -> Plots:
        """Pictures, such as `overview`, `component` and `prediction`. They need matplotlib.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> posterior.prgds.plot.activations().figure.savefig("activations.png")
        """
        from ._posterior.view import View
        from ._queries.plots.accessor import Plots

        return Plots(View(self._ds))
