"""A fit from start to end: check, claim the store, scan, sweep."""

import logging
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from .. import _checks, _memory
from .._counts.counts import Counts, Scanned
from .._labels import plain_coords
from .._posterior import kept_masks, known_terms
from .._posterior.schema import Layout, check_no_clash, step_coords
from .._posterior.storage.sinks import Checkpoint, MemorySink, Sink
from .._time import seasons
from .._time.axis import TimeAxis
from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import likelihood_named
from ..samplers._models.base import Design, Sampler
from ..samplers._models.registry import sampler_type
from ..samplers._random.streams import Keys
from .automatic import choose_model
from .loop import Chains
from .options import Options
from .resume import as_decided, check_same_call, check_same_data, with_stored_cycles
from .runners import make_runner, readable_anywhere
from .warm_start import Earlier


def fit(counts: Counts, options: Options) -> xr.Dataset:
    started, layout = time.monotonic(), _layout(counts, options)
    check_no_clash([*counts.dims, *layout.coords], options.model, layout.settings)
    earlier = None if options.init is None else Earlier(options.init, layout)
    layout = _with_model(layout, counts, options)
    with ExitStack() as stack:
        runner = make_runner(
            options.scheduler,
            options.memory_limit,
            options.scratch_dir,
            options.progress,
            counts.inputs,
        )
        stack.enter_context(closing(runner))
        layout.coords.update(kept_masks.to_coords(counts.masks, counts.dims, layout.coords))
        store = None
        if options.store is not None:
            from .._posterior.storage.store import claim  # Zarr takes half a second to import

            store = stack.enter_context(
                claim(options.store, layout, options.resume, options.overwrite)
            )
            if store.earlier is not None:
                if options.seed is None:
                    layout = replace(layout, seed=int(store.earlier.attrs["seed"]))
                layout = as_decided(str(options.store), store.earlier, layout)
                layout = with_stored_cycles(store.earlier, _with_model(layout, counts, options))
                check_same_call(str(options.store), store.earlier, layout)

        scanned = counts.scan(runner.read, likelihood_named(layout.model.likelihood))
        layout.coords.update(step_coords(counts.time_dim, scanned.observed_steps))
        layout = replace(layout, nan_cells=scanned.nan_cells, unseen=scanned.unseen)
        resuming = store is not None and store.earlier is not None
        if "model" in options.requested and not resuming:
            model = choose_model(layout, scanned, counts.da.dtype == bool)
            layout = _with_model(replace(layout, model=model), counts, options)
        _check_seasons(layout, scanned.observed_steps)
        design = _design(counts, scanned, layout)
        sampler = sampler_type(layout.model)(layout.model, design)
        if store is not None and resuming:
            start = store.load_checkpoint()
            check_same_data(str(options.store), start.fingerprint, scanned.fingerprint)
        else:
            states = [
                _start(sampler, earlier, Keys(layout.seed, c, 0)) for c in range(options.chains)
            ]
            start = Checkpoint(0, list(map(sampler.fields, states)), scanned.fingerprint, {})
        chains = Chains(sampler, layout, runner, scanned.nonzeros + scanned.holes, start, started)
        chains.time_a_trial(may_refuse=not resuming)
        if store is not None and resuming:
            store.reopen(layout)
        elif store is not None:
            store.create(layout, start)
        sink: Sink = store or MemorySink(layout)
        chains.run(sink, options.progress)
        posterior = sink.result()
    for line in sampler.acceptances.lines():
        logging.getLogger("xprgds").info(line)
    if sink.finished < options.samples:
        advice = "; the same call with resume=True continues it" if store else ""
        _checks.warn(
            f"the fit was interrupted, so the posterior is partial: it has {sink.finished} of "
            f"{options.samples} samples per chain{advice}"
        )
    return posterior if store is None else readable_anywhere(posterior)


def _start(sampler: Sampler, earlier: Earlier | None, keys: Keys) -> Any:
    if earlier is None:
        return sampler.start(keys)
    return sampler.carry_over(*earlier.chain(keys.chain, sampler.design.T), keys)


def _layout(counts: Counts, options: Options) -> Layout:
    settings = {
        name: getattr(options, name) for name in ("K", "chains", "burn_in", "samples", "thin")
    }
    settings |= {"nan": counts.nan, "time_dim": counts.time_dim, "modes": list(counts.modes)}
    settings["init"] = options.init is not None
    settings |= {"requested": options.requested} if options.requested else {}
    settings |= sampler_type(options.model).fixed_settings(options.model, len(counts.modes))
    sizes = dict(zip(counts.dims, counts.shape, strict=True))
    coords = {
        name: coord.transpose(*(dim for dim in counts.dims if dim in coord.dims))
        for name, coord in plain_coords(counts.da, counts.time_dim).items()
    }
    seed, axis = _checks.seed_or_random(options.seed), TimeAxis.of(counts.da, counts.time_dim)
    layout = Layout(options.model, settings, seed, sizes, axis, coords)
    return known_terms.with_exposure(layout, counts.exposure)


def _with_model(layout: Layout, counts: Counts, options: Options) -> Layout:
    """With all that follows from its model, once that is checked."""
    layout = known_terms.with_seasons(layout, options.init)
    _check_seasons(layout, np.ones(counts.shape[0], bool))
    _check_memory(layout, stored=options.store is not None)
    return layout


def _check_seasons(layout: Layout, observed: np.ndarray) -> None:
    for season in known_terms.seasons_in(layout.settings):
        seasons.check_length(season, layout.axis, observed)


def _check_memory(layout: Layout, stored: bool) -> None:
    usable, size = _memory.usable_memory(), layout.nbytes()
    # A sweep holds the old state, the new one, the kernel's copy and the count sums.
    working = 4 * size // layout.settings["samples"]
    if working > usable:
        raise MemoryError(
            f"the chains need about {format_bytes(working)} to run, but this process may use only "
            f"{format_bytes(usable)}; lower K or chains"
        )
    if not stored and size + working > 0.8 * usable:
        raise MemoryError(
            f"the posterior would take {format_bytes(size)}, too much of the "
            f"{format_bytes(usable)} that this process may use; pass store='posterior.zarr' to "
            "write it to disk as it is drawn, or lower samples or K"
        )


def _design(counts: Counts, scanned: Scanned, layout: Layout) -> Design:
    T = int(np.flatnonzero(scanned.observed_steps)[-1]) + 1
    return Design(
        K=layout.settings["K"],
        sizes=counts.shape[1:],
        observed=scanned.observed_steps[:T].astype(float),
        step_totals=scanned.step_totals[:T],
        horizon=counts.shape[0] - T,
        hidden=HiddenSets(scanned.sets),
        holes=scanned.holes > 0,
        **known_terms.for_design(layout, scanned.observed_steps[:T]),
    )
