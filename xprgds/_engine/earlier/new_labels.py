"""A transform to new labels of one mode.

Their factors are on the scale of the fitted ones, so the result is like a selection from a fit of
all the labels, old and new. Its `shape` says so.
"""

import json
from functools import partial

import numpy as np
import xarray as xr

from ..._counts.counts import Counts, Scanned
from ..._feedback import progress_bar
from ..._labels import plain_coords
from ..._posterior.hidden import hidden_labels
from ..._posterior.schema import DRAW, is_mask
from ..._posterior.view import View
from ..._terms.base import Given, Onward, Term
from ..._terms.exposure import Exposure
from ...samplers._allocation.impute import HiddenSets
from ...samplers._models.new_labels import LabelTotals, NewLabels, State
from ...samplers._random.streams import Keys
from .. import holes
from ..local.in_process import Runner
from ..local.sweeps import Sweeper
from ..planning import self_pairs
from .new_counts import NewCounts
from .options import Options


class OverLabels:
    """Making one gives the new posterior's `frame` and `terms`, and masks any empty diagonal."""

    follows = False

    def __init__(
        self, view: View, counts: Counts, known: Given, follows: bool | None, mode: str
    ) -> None:
        for name, value in (("follows", follows), ("covariates", known["covariates"])):
            if value is not None:
                raise ValueError(f"{name}= is for new steps, and new labels have the fit's steps")
        self._view, self._mode = view, mode
        self.frame, self.terms = _frame(view, counts, mode, known["exposure"])
        diagonals = [modes for modes in view.settings.self_pairs if mode in modes]
        counts.masks += [self_pairs.mask_of(counts, modes) for modes in diagonals]

    def inferred(
        self, new: NewCounts, scanned: Scanned, runner: Runner, options: Options
    ) -> xr.Dataset:
        """Return the frame with all that the counts decide, but for their masks."""
        view, mode = self._view, self._mode
        sets = [*new.hidden_sets(scanned), new.widened(holes.gathered(runner, new.counts))]
        phi, loglik = _draw(view, new, mode, HiddenSets(sets), scanned, runner, options)
        drawn = {f"phi_{mode}": xr.Variable((*DRAW, "component", mode), phi)}
        drawn["loglik"] = xr.Variable(DRAW, loglik)
        ds = self.frame.assign({name: view.variable(name, x) for name, x in drawn.items()})
        shape, unseen = list(view.origin.shape), dict(view.origin.unseen_labels)
        shape[view.dims.index(mode)] += ds.sizes[mode]
        unseen[mode] = ds.get_index(mode)[scanned.unseen.get(mode, [])].astype(str).tolist()
        unseen = {name: labels for name, labels in unseen.items() if labels}
        return ds.assign_attrs(shape=json.dumps(shape), unseen_labels=json.dumps(unseen))


def _frame(
    view: View, counts: Counts, mode: str, exposure: object
) -> tuple[xr.Dataset, tuple[Term, ...]]:
    """Return the new posterior, without what the counts decide."""
    old = [k for k, x in view.ds.variables.items() if mode in x.dims or is_mask(k)]
    frame = view.ds.drop_vars([*old, "loglik"], errors="ignore").copy()
    coords = {mode: np.arange(counts.da.sizes[mode])} | plain_coords(counts.da, view.time_dim)
    of_mode = {k: x for k, x in coords.items() if k == mode or getattr(x, "dims", ()) == (mode,)}
    frame = frame.assign_coords({k: x for k, x in of_mode.items() if k not in frame.variables})
    term = Exposure.of(view)
    if term is None and counts.covered is not None and (counts.covered != 1).any():
        raise ValueError(
            "the span= of the new counts covers only part of a step, which the fit's covered "
            "whole; leave that step out, and pass absent='unobserved'"
        )
    if term is None or mode not in term.dims:
        if exposure is not None:
            raise ValueError(f"exposure= is for a fit whose exposure varied over {mode!r}")
        return frame, view.terms
    if not isinstance(exposure, xr.DataArray) or not exposure.ndim:
        raise ValueError(
            f"this fit had an exposure over {term.dims}, so new labels need theirs; pass exposure= "
            "as a DataArray"
        )
    frame = term.at_new_steps(view, frame, Onward(None), exposure)
    after = term.after(frame, exposure, view.time_dim)
    return frame, tuple(after if x is term else x for x in view.terms)


def _draw(
    view: View,
    new: NewCounts,
    mode: str,
    hidden: HiddenSets,
    scanned: Scanned,
    runner: Runner,
    options: Options,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors as (chain, sample, component, label), and the log-likelihood."""
    chains, samples = (view.ds.sizes[dim] for dim in DRAW)
    axis, K, shape = new.dims.index(mode), view.settings.K, new.shape
    (totals,) = runner.run([LabelTotals(axis, shape[axis])])
    steps = np.append(scanned.observed_steps, np.ones(shape[0] - len(scanned.observed_steps)))
    labels = NewLabels(axis, hidden, steps, totals)
    sweeper = Sweeper(runner, scanned.cells, sum(shape), K, lambda *_: labels.stages)
    phi, loglik = np.empty((chains, samples, K, shape[axis])), np.empty((chains, samples))
    rates = view.component_rates(observed_only=True).where(view.ds["step_observed"], 0)
    seen, fitted = ~hidden_labels(view, mode), view.each_sample(rates)
    with progress_bar(options.progress, "transforming", "sample", chains * samples) as bar:
        for (chain, sample), factors, likelihood in fitted:
            keys = partial(Keys, options.seed * 2**32 + sample, chain)
            by_label = np.split(factors.modes, np.cumsum(factors.sizes))[view.modes.index(mode)]
            state: State = labels.start(new.factors(factors), likelihood, by_label[seen], keys(0))
            (state,) = sweeper.advance([state], [keys], range(1, options.sweeps + 1))
            (total,) = runner.run([labels.loglik_pass(state)])
            phi[chain, sample], loglik[chain, sample] = state.weights.T, labels.loglik(state, total)
            bar.update()
    return phi, loglik
