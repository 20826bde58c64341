"""A posterior over new steps: each sample's own short chain, with its factors held fixed."""

import json
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from ... import _checks, _memory
from ..._counts.counts import Counts
from ..._feedback import progress_bar
from ..._labels import plain_coords
from ..._posterior import new_labels
from ..._posterior.hidden import seen_steps
from ..._posterior.names import source_positions
from ..._posterior.records import Transformed
from ..._posterior.schema import DRAW, own_dims, step_coords
from ..._posterior.view import View
from ..._terms import registry
from ..._terms.base import Given, Onward, Term
from ..._time.axis import TimeAxis
from ..._time.checks import check_neighbours
from ...samplers._models.base import Values
from ...samplers._models.gibbs import GibbsSampler
from ...samplers._models.new_steps import NewSteps
from ...samplers._models.registry import sampler_type
from ...samplers._random.streams import Keys
from .. import holes
from ..local.in_process import Runner
from ..local.sweeps import Sweeper
from ..runners import make_runner
from .continuation import Continuation, continuation
from .new_counts import NewCounts


@dataclass
class Options:
    """The arguments of `transform` that are not about the data. Making one checks them."""

    follows: bool | None
    absent: str | None
    sweeps: int
    seed: Any
    scheduler: object
    memory_limit: Any
    scratch_dir: Any
    progress: bool

    def __post_init__(self) -> None:
        if self.follows is not None:
            self.follows = _checks.flag("follows", self.follows)
        if self.absent is not None:
            _checks.choice("absent", self.absent, ["zero", "unobserved"])
        self.sweeps = _checks.whole_number("sweeps", self.sweeps, 1)
        self.seed = _checks.seed_or_random(self.seed)
        self.memory_limit = _memory.parse_limit(self.memory_limit)
        self.scratch_dir = _memory.parse_scratch_dir(self.scratch_dir)
        _checks.flag("progress", self.progress)

    def runner(self, counts: Counts) -> Runner:
        running = self.scheduler, self.memory_limit, self.scratch_dir, self.progress
        return make_runner(*running, counts.inputs)


def given_counts(
    view: View, da: xr.DataArray, masks: tuple[object, object], nan: str, known: Given
) -> tuple[Counts, Given]:
    """And the known inputs, under the posterior's names. `masks` are `observed` and `heldout`."""
    observed, heldout = new_labels.named_alike(view, da, masks)
    known = {
        name: new_labels.named_alike(view, da, x) if isinstance(x, xr.DataArray) else x
        for name, x in known.items()
    }
    da = new_labels.over_own_dims(view, da)
    return Counts(da, view.time_dim, observed, heldout, nan, False), known


def transform(
    view: View,
    da: xr.DataArray,
    masks: tuple[object, object],
    nan: str,
    known: Given,
    options: Options,
) -> xr.Dataset:
    given, known = given_counts(view, da, masks, nan, known)
    view = view.with_draw_dims()
    view.need("theta", "transforming")
    view, kind = checked(view, view.time_dim, given.shape[0]), sampler_type(view.model)
    assert issubclass(kind, GibbsSampler)
    dim, coords = view.time_dim, plain_coords(given.da, view.time_dim)
    axis = view.axis.with_labels(coords[dim]) if dim in coords else None
    if axis is not None:
        check_neighbours(given.da, axis, view.axis)
    start = continuation(view, axis, options.follows)
    frame, terms = _frame(view, given, axis, coords, start, known)
    new = NewCounts(view, given, options.absent, frame, terms, dim)
    counts = new.to_scan()
    with closing(options.runner(counts)) as runner:
        scanned, lost = new.scan(counts, runner)
        design = new.design(scanned)
        steps = NewSteps(kind, view.model, design, start.gap)
        sweeper = Sweeper(runner, scanned.cells, design.rows, design.K, lambda *_: steps.stages)
        drawn = _draw(view, frame, start, new, steps, sweeper, runner, options)
        nan_mask = holes.nan_mask(runner, counts, scanned)
    kept, about_masks = new.kept_masks(frame.variables, scanned, nan_mask)
    frame = frame.assign(drawn).assign_coords(step_coords(dim, scanned.observed_steps) | kept)
    if dim not in coords:
        frame = frame.drop_vars(dim)
    how = str(options.seed), options.sweeps, start.last is not None
    record = Transformed(*how, new.unknown, lost, new.masks_of_fit)
    frame.attrs.pop("forecast_seed", None)
    return frame.assign_attrs(
        replace(view.settings, nan=given.nan, terms=terms).attrs() | about_masks,
        shape=json.dumps([frame.sizes[d] for d in view.dims]),
        nan_cells=int(scanned.nan_cells),
        transform=json.dumps(record._asdict()),
    )


def checked(view: View, dim: str, length: int) -> View:
    """For so many new steps or labels along a dimension."""
    purpose = "transforming"
    for name in view.essential_variables():
        view.need(name, purpose)
    view.need_own_dims(purpose)
    view.need_dims(view.dims, purpose)
    view.need_all_components(purpose)
    fitted = zip(view.modes, view.origin.shape[1:], strict=True)
    if any(view.ds.sizes[mode] != size for mode, size in fitted if mode != dim):
        raise ValueError(
            "transforming needs all the labels of the fit; to use only some, select them from the "
            "new counts and pass absent='unobserved'"
        )
    replaced = [x for x in view.ds.data_vars.values() if dim in x.dims]
    size = sum(x.nbytes for x in replaced) // view.ds.sizes[dim] * length
    usable = _memory.usable_memory()
    if size > 0.8 * usable:
        raise MemoryError(
            f"the new posterior would take {format_bytes(size)}, too much of the "
            f"{format_bytes(usable)} that this process may use; select fewer samples first"
        )
    if "from_component" in view.ds.dims:
        return View(view.ds.isel(from_component=source_positions(view)))
    return view


def _frame(
    view: View,
    counts: Counts,
    axis: TimeAxis | None,
    coords: dict[str, xr.Variable],
    start: Continuation,
    known: Given,
) -> tuple[xr.Dataset, tuple[Term, ...]]:
    """The new posterior, without what the counts decide. Positions stand in for absent labels."""
    dim, first = view.time_dim, 0 if start.last is None else start.last + 1 + start.gap
    positions = TimeAxis(xr.Variable(dim, np.arange(first, first + counts.shape[0])))
    frame = view.frame_for(axis or positions)
    frame = frame.assign_coords(
        {name: x for name, x in coords.items() if x.dims == (dim,) and name not in frame.variables}
    )
    steps = Onward(axis, None if start.by_labels else positions, start.last is not None, counts)
    return registry.at_new_steps(view, frame, steps, known)


def _draw(
    view: View,
    frame: xr.Dataset,
    start: Continuation,
    new: NewCounts,
    steps: NewSteps,
    sweeper: Sweeper,
    runner: Runner,
    options: Options,
) -> dict[str, xr.Variable]:
    chains, samples = (view.ds.sizes[dim] for dim in DRAW)
    drawn: dict[str, np.ndarray] = {}
    inferred = [name for name in view.variables if name not in frame.variables]
    with progress_bar(options.progress, "transforming", "sample", samples) as bar:
        for sample in range(samples):
            keys = [partial(Keys, options.seed * 2**32 + sample, chain) for chain in range(chains)]
            given = _fixed(view, frame, sample, start, new)
            states = [
                steps.start(*own, keys_of(0)) for own, keys_of in zip(given, keys, strict=True)
            ]
            states = sweeper.advance(states, keys, range(1, options.sweeps + 1))
            totals = runner.run(list(map(steps.loglik_pass, states)))
            for chain, (state, total) in enumerate(zip(states, totals, strict=True)):
                found = steps.sample(state, total, keys[chain](options.sweeps + 1))
                for name, value in ((x, found[x]) for x in inferred if x in found):
                    if name not in drawn:
                        shape = chains, samples, *np.shape(value)
                        drawn[name] = np.empty(shape, view.variables[name].dtype)
                    drawn[name][chain, sample] = value
            bar.update()
    dims = {name: (*DRAW, *own_dims(view.variables[name], view.time_dim)) for name in drawn}
    return {name: view.variable(name, xr.Variable(dims[name], x)) for name, x in drawn.items()}


def _fixed(
    view: View, frame: xr.Dataset, sample: int, start: Continuation, new: NewCounts
) -> list[tuple[Values, np.ndarray, np.ndarray]]:
    """For each chain, the arguments of `NewSteps.start`."""
    dim, seen = view.time_dim, seen_steps(view).values
    held = [name for name in view.variables if name in frame.data_vars]
    free = [name for name, x in view.variables.items() if own_dims(x, dim) == (dim,)]
    order = "chain", dim, "component", ...
    fixed, past = (
        ds[names]
        .isel(sample=sample)
        .reset_coords(drop=True)
        .transpose(*order, missing_dims="ignore")
        .compute()
        for ds, names in ((frame, held), (view.ds, ["theta", *free]))
    )
    found = []
    for chain in range(view.ds.sizes["chain"]):
        own, theta = fixed.isel(chain=chain), past["theta"].values[chain].astype(float)
        values: Values = {
            name: np.array(x, view.variables[name].dtype, order="C")[()]
            for name in held
            if not set((x := own[name]).dims) & set(view.modes)
        }
        values |= {name: float(past[name].values[chain, seen].mean()) for name in free}
        usual = theta[seen].mean(axis=0)
        before = usual if start.last is None else theta[start.last].copy()
        if view.origin.transform:  # a few steps cannot show that a component is never used
            usual = np.maximum(usual, usual.mean())
        found.append((values | {"phi": new.phi(own)}, before, usual))
    return found
