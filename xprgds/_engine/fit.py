"""A fit from start to end: check, claim the store, scan, sweep."""

import logging
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .. import _checks
from .._counts.counts import Scanned
from .._counts.masks import EVER_OBSERVED, Mask
from .._feedback import say
from .._posterior import kept_masks
from .._posterior.records import DOCUMENTS_PER_STEP, Settings
from .._posterior.schema import is_mask, step_coords
from .._posterior.storage.sinks import Checkpoint, MemorySink, Sink
from .._posterior.view import View
from .._terms.registry import Inputs
from .._time.checks import check_neighbours
from ..samplers._factors import learned_prior
from ..samplers._likelihoods import likelihood_named
from ..samplers._models.base import Sampler
from ..samplers._models.documents import DocumentSampler
from ..samplers._models.registry import sampler_type
from ..samplers._random.streams import Keys
from ..samplers._tensor.documents import Documents
from . import holes
from .earlier.resume import as_decided, check_same_call, check_same_data, keeps_samples, migrated
from .earlier.warm_start import Earlier, view_of
from .local.in_process import Runner
from .local.loop import Chains
from .planning import documents, gross_cells, schedule, self_pairs
from .planning.automatic import choose_model
from .planning.layout import check_memory, design_of, first_layout
from .planning.options import DIAGONAL, GROSS_CELLS, Options
from .runners import make_runner, readable_anywhere

if TYPE_CHECKING:
    from .._posterior.storage.store import StoreSink


def fit(counts: Inputs, options: Options) -> xr.Dataset:
    started, plan = time.monotonic(), _Plan(counts, options)
    with ExitStack() as stack:
        runner, store = plan.runner(stack), plan.claim_store(stack)
        plan.check_steps()
        scanned = plan.scan(runner)
        if scanned.marked:
            line = f"The file marks {scanned.marked:,} values as missing, so they are read as NaN."
            say(options.progress, line)
        unobserved = plan.find_documents(runner, scanned)
        if any([plan.sets_cells_aside(runner, scanned), plan.hides(unobserved)]):
            runner.close()
            scanned = plan.scan(runner := plan.runner(stack))
        scanned = plan.with_documents(runner, scanned)
        plan.record_unknown_cells(runner, scanned)
        sampler = plan.sampler(runner, scanned)
        start = None
        if store is not None and plan.stored is not None:
            saved = store.load_checkpoint()
            check_same_data(str(options.store), saved.fingerprint, scanned.fingerprint)
            start = migrated(saved, plan.stored.settings)
        start = start or plan.start(sampler, scanned)
        chains = Chains(sampler, plan.layout, runner, scanned.cells, start, started)
        chains.time_a_trial(may_refuse=plan.stored is None)
        if store is not None and plan.stored is not None:
            store.reopen(plan.layout, keeps_samples(saved, plan.stored.settings))
        elif store is not None:
            store.create(plan.layout, start)
        sink: Sink = store or MemorySink(plan.layout)
        chains.run(sink, options.progress)
        posterior = sink.result()
    for line in sampler.acceptances.lines():
        logging.getLogger("xprgds").info(line)
    if sink.finished < (samples := plan.layout.settings.samples):
        advice = "; the same call with resume=True continues it" if store else ""
        _checks.warn(
            f"the fit was interrupted, so the posterior is partial: it has {sink.finished} of "
            f"{samples} samples per chain{advice}"
        )
    return posterior if store is None else readable_anywhere(posterior)


class _Plan:
    """The posterior's layout, which is filled in as the store and then the counts are read.

    A run that is resumed keeps all that its counts decided.
    """

    def __init__(self, counts: Inputs, options: Options) -> None:
        self._counts, self._options = counts, options
        self.layout = first_layout(counts, options).with_settings(as_given=options.as_given)
        self._documents: Documents | None = None  # as the last scan has them
        mode = documents.named_mode(options.documents, counts, counts.renamed)
        self.layout = self.layout.with_settings(documents=mode)
        if options.init is not None:
            self._follow(view_of(options.init).settings)
        self._earlier = None if options.init is None else Earlier(options.init, self.layout)
        if self._earlier is not None:
            self.layout = self.layout.with_settings(starts=self._earlier.starts(options.chains))
        self.stored: View | None = None  # the run to resume
        self._plan_terms()

    def _follow(self, earlier: Settings) -> None:
        """Leave out the mode of the documents, if an earlier fit found them to be dated."""
        if earlier.has_dated_documents and (mode := self.layout.settings.documents):
            self.layout = self.layout.without_mode(mode)
            self._keep_masks()

    def _plan_terms(self, observed: np.ndarray | None = None) -> None:
        """And check all that follows from the model."""
        init = self._earlier.view if self._earlier else None
        self.layout = layout = self.layout.with_terms(
            self._counts.known, observed, init, self.stored
        )
        layout.check_no_clash()
        for term in layout.settings.terms:
            term.check(
                layout.axis, np.ones(len(layout.axis), bool) if observed is None else observed
            )
        if mode := layout.settings.documents:
            documents.check_fit(layout, mode, was_named=bool(self._options.documents))
        if observed is None and self._options.documents is not False:  # it may turn out dated
            modes = [mode] if mode else documents.candidates(self._counts, len(layout.axis))[:1]
            layout = layout.without_mode(modes[0]) if modes else layout
        check_memory(layout, self._options.store is not None, len(self._documents or ()))

    def _keep_masks(self) -> None:
        layout, dims = self.layout, self.layout.settings.dims
        for name in list(filter(is_mask, layout.made)):
            del layout.made[name]
        masks = [mask for mask in self._counts.masks if {*mask.variable.dims} <= {*dims}]
        layout.made.update(kept_masks.to_coords(masks, dims, layout.labels))

    def runner(self, stack: ExitStack) -> Runner:
        options = self._options
        running = options.scheduler, options.memory_limit, options.scratch_dir, options.progress
        return stack.enter_context(closing(make_runner(*running, self._counts.inputs)))

    def claim_store(self, stack: ExitStack) -> "StoreSink | None":
        options, name = self._options, str(self._options.store)
        self._keep_masks()
        if options.store is None:
            return None
        from .._posterior.storage.store import claim  # Zarr takes half a second to import

        store = stack.enter_context(
            claim(options.store, self.layout, options.resume, options.overwrite)
        )
        if store.earlier is not None:
            self.stored = stored = View(store.earlier, may_be_empty=True)
            if options.seed is None:
                self.layout = replace(self.layout, seed=int(store.earlier.attrs["seed"]))
            self.layout = as_decided(name, stored.settings, self.layout)
            self._follow(stored.settings)
            self._set_aside(stored.settings.self_pairs, stored.settings.left_out)
            self._take_unknown_cells(stored)
            self._plan_terms()
            check_same_call(name, stored, self.layout)
        return store

    def _take_unknown_cells(self, stored: View) -> None:
        """Take what `record_unknown_cells` kept, for which the fingerprint vouches."""
        origin = stored.origin
        kept = [x for x in origin.masks if x == origin.nan_mask or x.startswith(EVER_OBSERVED)]
        if stored.settings.documents:  # the mask of those that had nothing but holes
            kept += [name for name in origin.masks if name not in self.layout.made]
        self.layout.made.update({name: stored.ds.variables[name] for name in kept})
        self.layout = replace(
            self.layout,
            nan_mask=origin.nan_mask,
            records_ever_observed=origin.records_ever_observed,
        )

    def check_steps(self) -> None:
        """Refuse gaps and unordered text, unless an earlier fit has already taken them as steps."""
        if self.stored is None:
            earlier = self._earlier.view.axis if self._earlier else None
            check_neighbours(self._counts.da, self.layout.axis, earlier)

    def scan(self, runner: Runner) -> Scanned:
        self._documents = None
        return self._counts.scan(
            runner.read, likelihood_named(self.layout.settings.model.likelihood)
        )

    def find_documents(self, runner: Runner, scanned: Scanned) -> Mask | None:
        """List the documents, if any, and return a mask for those that have nothing but holes."""
        counts, mode = self._counts, self.layout.settings.documents
        if dated := documents.dated_mode(counts, scanned, runner.run, self._options.documents):
            mode = dated
            self.layout = self.layout.with_settings(documents=mode)
            documents.check_fit(self.layout, mode, was_named=False)
            line = f"Each label of {mode!r} occurs at one step, so they are taken as documents."
            say(self._options.progress, line)
        if mode is None:
            return None
        self._documents, unobserved = documents.listed(mode, counts, scanned, runner.run)
        is_dated, was_dated = self._documents.dated, self.layout.settings.has_dated_documents
        if is_dated != was_dated and (self._earlier or self.stored):
            raise ValueError(
                f"each label of {mode!r} must occur at one step in both fits, or in neither"
            )
        if is_dated:
            self.layout = self.layout.without_mode(mode)
            self._keep_masks()
        return unobserved

    def hides(self, mask: Mask | None) -> bool:
        if mask is not None:
            self._counts.masks.append(mask)
            if self.stored is None:
                self._keep_masks()
        return mask is not None

    def with_documents(self, runner: Runner, scanned: Scanned) -> Scanned:
        """List the documents of the last scan, and return that scan as their fit takes it."""
        if (mode := self.layout.settings.documents) is None:
            return scanned
        if self._documents is None:
            self._documents = documents.listed(mode, self._counts, scanned, runner.run)[0]
        if not self._documents.dated:
            return scanned
        per_step = xr.Variable(self._counts.time_dim, self._documents.per_step)
        self.layout.made[DOCUMENTS_PER_STEP] = per_step
        return documents.with_dated(scanned, self._documents, mode)

    def sets_cells_aside(self, runner: Runner, scanned: Scanned) -> bool:
        """Hide empty diagonals and gross cells, say so, and return whether there were any."""
        counts, options = self._counts, self._options
        if self.stored is not None or self.layout.settings.has_dated_documents:
            return False
        pairs, cells = [], np.empty((0, len(counts.dims) + 1), int)
        if DIAGONAL not in options.as_given:
            earlier = self._earlier.view.settings.self_pairs if self._earlier else []
            pairs = self_pairs.empty_diagonals(counts, scanned, runner.run, earlier)
        if GROSS_CELLS not in options.as_given and gross_cells.could_be_any(scanned.step_totals):
            (largest,) = runner.run([gross_cells.LargestCells(len(counts.dims))])
            total, steps = int(scanned.step_totals.sum()), int(scanned.observed_steps.sum())
            cells = gross_cells.among(largest, total, steps)
        for modes in pairs:
            say(options.progress, self_pairs.in_words(modes))
        if len(cells):
            say(options.progress, gross_cells.in_words(cells, counts))
        self._set_aside(pairs, cells[:, :-1].tolist())
        return bool(pairs or len(cells))

    def _set_aside(self, pairs: list[list[str]], cells: list[list[int]]) -> None:
        counts = self._counts
        counts.masks += [self_pairs.mask_of(counts, modes) for modes in pairs]
        # The posterior tells a diagonal by its labels, so positions stand in for absent ones.
        for mode in (mode for modes in pairs for mode in modes):
            self.layout.labels.setdefault(mode, xr.Variable(mode, np.arange(counts.da.sizes[mode])))
        if cells:
            counts.masks.append(holes.mask_of(np.array(sorted(cells)).T, counts))
        if pairs or cells:
            self.layout = self.layout.with_settings(self_pairs=pairs, left_out=cells)
            self._keep_masks()

    def record_unknown_cells(self, runner: Runner, scanned: Scanned) -> None:
        """Keep masks for the NaN, and for the cells that are unknown at every step."""
        counts = self._counts
        if self.stored is not None or self.layout.settings.has_dated_documents:
            return
        if mask := holes.nan_mask(runner, counts, scanned):
            counts.masks.append(mask)
            self._keep_masks()
            name = kept_masks.last_name(counts.masks, "observed")
            self.layout = replace(self.layout, nan_mask=name)
        never = holes.never_observed(runner, counts, scanned)
        self.layout.made.update(kept_masks.ever_observed(never, counts.dims, self.layout.labels))

    def sampler(self, runner: Runner, scanned: Scanned) -> Sampler:
        counts, layout = self._counts, self.layout
        layout.made.update(step_coords(counts.time_dim, scanned.observed_steps))
        layout = replace(layout, nan_cells=scanned.nan_cells, unseen=scanned.unseen)
        if self.stored is None and "model" in self._options.requested:
            layout = layout.with_settings(model=choose_model(layout, scanned, counts, runner.run))
        if self.stored is None and layout.settings.outline.learns_prior:
            total, (_, *sizes) = scanned.fingerprint["total count"], layout.sizes.values()
            rates = [learned_prior.rate_for(n, total) for n in sizes]
            layout = layout.with_settings(eta_rates=rates if max(rates) > 1 else [])
        self.layout, model = layout, layout.settings.model
        self._plan_terms(scanned.observed_steps)
        kind: type[Sampler] = sampler_type(model) if self._documents is None else DocumentSampler
        return kind(model, design_of(self.layout, scanned, self._documents))

    def start(self, sampler: Sampler, scanned: Scanned) -> Checkpoint:
        settings, design, earlier = self.layout.settings, sampler.design, self._earlier
        keys = [Keys(self.layout.seed, chain, 0) for chain in range(settings.chains)]
        if earlier is None:
            states = list(map(sampler.start, keys))
        else:
            states = [
                sampler.carry_over(earlier.chain(k.chain, design.T, settings), k) for k in keys
            ]
        settings = schedule.with_usual_numbers(settings, scanned.cells)
        self.layout = replace(self.layout, settings=settings)
        notes = {"warms_up": earlier is None and settings.outline.markov}
        return Checkpoint(0, list(map(sampler.fields, states)), scanned.fingerprint, notes)
