"""A fit from start to end: check, claim the store, scan, sweep."""

import logging
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import xarray as xr

from .. import _checks
from .._posterior import kept_masks
from .._posterior.schema import Layout, step_coords
from .._posterior.storage.sinks import Checkpoint, MemorySink, Sink
from .._posterior.view import View
from .._terms.registry import Inputs
from ..samplers._likelihoods import likelihood_named
from ..samplers._models.base import Design, Sampler
from ..samplers._models.registry import sampler_type
from ..samplers._random.streams import Keys
from .earlier.resume import as_decided, check_same_call, check_same_data
from .earlier.warm_start import Earlier
from .feedback import say
from .local.loop import Chains
from .planning import large
from .planning.automatic import choose_model
from .planning.layout import check_memory, design_of, first_layout
from .planning.options import Options
from .runners import make_runner, readable_anywhere


def fit(counts: Inputs, options: Options) -> xr.Dataset:
    started, layout = time.monotonic(), first_layout(counts, options)
    earlier = None if options.init is None else Earlier(options.init, layout)
    init, stored = earlier.view if earlier else None, None

    def planned(layout: Layout, observed: np.ndarray | None = None) -> Layout:
        """With all that follows from its model, once that is checked."""
        layout = layout.with_terms(counts.known, observed, init, stored)
        layout.check_no_clash()
        for term in layout.settings.terms:
            term.check(
                layout.axis, np.ones(len(layout.axis), bool) if observed is None else observed
            )
        check_memory(layout, stored=options.store is not None)
        return layout

    layout = planned(layout)
    if earlier is not None:
        earlier.warn_of_losses(layout.settings, options.model_by_default)
    with ExitStack() as stack:
        runner = make_runner(
            options.scheduler,
            options.memory_limit,
            options.scratch_dir,
            options.progress,
            counts.inputs,
        )
        stack.enter_context(closing(runner))
        layout.made.update(kept_masks.to_coords(counts.masks, counts.dims, layout.labels))
        store = None
        if options.store is not None:
            from .._posterior.storage.store import claim  # Zarr takes half a second to import

            store = stack.enter_context(
                claim(options.store, layout, options.resume, options.overwrite)
            )
            if store.earlier is not None:
                if options.seed is None:
                    layout = replace(layout, seed=int(store.earlier.attrs["seed"]))
                stored = View(store.earlier, may_be_empty=True)
                layout = planned(
                    as_decided(str(options.store), stored.settings, layout, options.defaults)
                )
                check_same_call(str(options.store), stored, layout)

        scanned = counts.scan(runner.read, likelihood_named(layout.settings.model.likelihood))
        layout.made.update(step_coords(counts.time_dim, scanned.observed_steps))
        layout = replace(layout, nan_cells=scanned.nan_cells, unseen=scanned.unseen)
        resuming = stored is not None
        if "model" in options.requested and not resuming:
            layout = layout.with_settings(model=choose_model(layout, scanned, counts))
        layout = planned(layout, scanned.observed_steps)
        model = layout.settings.model
        sampler = sampler_type(model)(model, design_of(layout, scanned))
        cells, notes = scanned.nonzeros + scanned.holes, {}
        if large.is_large(scanned) and layout.settings.outline.markov and not resuming:
            layout = _shortened(layout, options, sampler.design, cells)
            notes = {} if earlier else {"climb": large.climb_sweeps(sampler.design, cells)}
        if store is not None and resuming:
            start = store.load_checkpoint()
            check_same_data(str(options.store), start.fingerprint, scanned.fingerprint)
        else:
            keys = [Keys(layout.seed, chain, 0) for chain in range(options.chains)]
            states = [_start(sampler, earlier, layout, each) for each in keys]
            start = Checkpoint(0, list(map(sampler.fields, states)), scanned.fingerprint, notes)
        chains = Chains(sampler, layout, runner, cells, start, started)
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


def _shortened(layout: Layout, options: Options, design: Design, cells: int) -> Layout:
    if not (numbers := large.shortened(layout.settings, options.defaults, design, cells)):
        return layout
    call = " and ".join(f"{name}={x}" for name, x in numbers.items())
    say(options.progress, f"with {cells:,} cells to sweep over, the defaults shorten to {call}")
    requested = dict(layout.settings.requested) | dict.fromkeys(numbers, large.BY_SIZE)
    return layout.with_settings(**numbers, requested=requested)


def _start(sampler: Sampler, earlier: Earlier | None, layout: Layout, keys: Keys) -> object:
    if earlier is None:
        return sampler.start(keys)
    return sampler.carry_over(earlier.chain(keys.chain, sampler.design.T, layout.settings), keys)
