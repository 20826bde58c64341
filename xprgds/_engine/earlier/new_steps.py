"""A transform to new steps: each sample's own short chain, with its factors held fixed."""

import json
from functools import partial

import numpy as np
import xarray as xr

from ..._counts.counts import Counts, Scanned
from ..._feedback import progress_bar
from ..._labels import plain_coords
from ..._posterior.hidden import seen_steps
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
from ..local.in_process import Runner
from ..local.sweeps import Sweeper
from .continuation import Continuation, continuation
from .new_counts import NewCounts
from .options import Options


class OverSteps:
    """Making one gives the new posterior's `frame` and its `terms`."""

    def __init__(self, view: View, counts: Counts, known: Given, follows: bool | None) -> None:
        dim, coords = view.time_dim, plain_coords(counts.da, view.time_dim)
        axis = view.axis.with_labels(coords[dim]) if dim in coords else None
        if axis is not None:
            check_neighbours(counts.da, axis, view.axis)
        self._view, self._is_labelled = view, axis is not None
        self._start = continuation(view, axis, follows)
        self.follows = self._start.last is not None
        self.frame, self.terms = _frame(view, counts, axis, coords, self._start, known)

    def inferred(
        self, new: NewCounts, scanned: Scanned, runner: Runner, options: Options
    ) -> xr.Dataset:
        """Return the frame with all that the counts decide, but for their masks."""
        view, design, kind = self._view, new.design(scanned), sampler_type(self._view.model)
        assert issubclass(kind, GibbsSampler)
        steps = NewSteps(kind, view.model, design, self._start.gap)
        sweeper = Sweeper(runner, scanned.cells, design.rows, design.K, lambda *_: steps.stages)
        drawn = _draw(view, self.frame, self._start, new, steps, sweeper, runner, options)
        ds = self.frame.assign(drawn).assign_coords(
            step_coords(view.time_dim, scanned.observed_steps)
        )
        ds.attrs.pop("forecast_seed", None)
        ds.attrs["shape"] = json.dumps([ds.sizes[dim] for dim in view.dims])
        return ds if self._is_labelled else ds.drop_vars(view.time_dim)


def _frame(
    view: View,
    counts: Counts,
    axis: TimeAxis | None,
    coords: dict[str, xr.Variable],
    start: Continuation,
    known: Given,
) -> tuple[xr.Dataset, tuple[Term, ...]]:
    """Return the new posterior, without what the counts decide.

    Positions stand in for absent labels.
    """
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
                steps.start(*of_chain, keys_of(0))
                for of_chain, keys_of in zip(given, keys, strict=True)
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
    """Return for each chain, the arguments of `NewSteps.start`."""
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
    by_chain = []
    for chain in range(view.ds.sizes["chain"]):
        one_chain, theta = fixed.isel(chain=chain), past["theta"].values[chain].astype(float)
        values: Values = {
            name: np.array(x, view.variables[name].dtype, order="C")[()]
            for name in held
            if not set((x := one_chain[name]).dims) & set(view.modes)
        }
        values |= {name: float(past[name].values[chain, seen].mean()) for name in free}
        usual = theta[seen].mean(axis=0)
        before = usual if start.last is None else theta[start.last].copy()
        if view.origin.transform:  # a few steps cannot show that a component is never used
            usual = np.maximum(usual, usual.mean())
        by_chain.append((values | {"phi": new.phi(one_chain)}, before, usual))
    return by_chain
