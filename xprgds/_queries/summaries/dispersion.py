"""Whether the counts vary more than the likelihood allows."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._counts.blocks import make_cells
from ..._posterior.hidden import within_steps
from ..._posterior.view import View
from ...samplers._allocation.generate import draw_values
from ...samplers._allocation.impute import HiddenSets
from ...samplers._compiled.threads import share
from ...samplers._likelihoods import Likelihood
from ...samplers._likelihoods.loglik import LogLikelihood
from ...samplers._tensor.cells import Factors
from ..cores import all_cores

_REPLICATES, _ENOUGH_CELLS = 4, 2**22  # with so many drawn non-zeros, the ratio is known to 1%
_CELLS_AT_ONCE = 2**20


def can_be_checked(view: View) -> bool:
    """Presences have no dispersion, and the log-likelihood of documents is given their own w."""
    return not view.likelihood_type.largest and view.settings.documents is None


def dispersion_ratio(view: View) -> float:
    """Compare the data's log-likelihood with that of data drawn from the same samples.

    A count whose variance is D times what the likelihood says loses about (D - 1) / 2 nats.
    """
    ds = view.ds
    sizes = [ds.sizes.get(dim) for dim in (*view.dims, "component")]
    whole = sizes == [*view.origin.shape, view.settings.K]  # as `loglik` has it
    if not can_be_checked(view) or view.origin.forgot_nan or not whole:
        return np.nan
    some = np.linspace(0, ds.sizes["sample"] - 1, -(-_REPLICATES // ds.sizes["chain"])).astype(int)
    hidden, seen = within_steps(view), view["step_observed"]
    view = View(ds.isel(sample=np.unique(some)))
    rng, loglik, losses, cells = np.random.default_rng(0), view["loglik"].values, [], 0
    rates = view.component_rates(observed_only=True).where(seen, 0)
    for draw, factors, likelihood in view.each_sample(rates):
        replica, nonzeros = _replica(rng, factors, likelihood, hidden, seen.values)
        losses.append(replica - loglik[draw])
        cells += nonzeros
        if cells > _ENOUGH_CELLS:
            break
    # With few non-zeros the draws scatter widely, so only a loss beyond that counts.
    loss, scatter = sum(losses), 2 * np.std(losses) * math.sqrt(len(losses))
    return max(1 + 2 * (loss - np.clip(loss, -scatter, scatter)) / max(cells, 1), 0.0)


def _replica(
    rng: np.random.Generator,
    factors: Factors,
    likelihood: Likelihood,
    hidden: HiddenSets,
    seen: np.ndarray,
) -> tuple[float, int]:
    """Return the log-likelihood of counts drawn from a sample, and how many are not 0."""
    mu = factors.time * HiddenSets().reach(0, factors, seen)
    most = np.minimum(mu.sum(axis=1) * likelihood.gain, float(math.prod(factors.sizes)))
    batch_of_step = np.cumsum(most) // _CELLS_AT_ONCE

    def draw(batch: float, stream: np.random.Generator) -> tuple[Any, int]:
        part = factors._replace(time=factors.time * (batch_of_step == batch)[:, None])
        index, values = draw_values(stream, part, likelihood)
        visible = ~hidden.covers(index)
        cells = make_cells(index[:, visible], values[visible])
        return LogLikelihood(factors, likelihood.for_kernels).add(cells, 0), len(cells)

    batches = np.unique(batch_of_step)
    tasks = [partial(draw, *each) for each in zip(batches, rng.spawn(len(batches)), strict=True)]
    with all_cores():
        terms, nonzeros = map(sum, zip(*share(tasks), strict=True))
    rate = hidden.visible_rate(factors, seen)
    return LogLikelihood.finish(terms, likelihood.for_kernels, rate), nonzeros
