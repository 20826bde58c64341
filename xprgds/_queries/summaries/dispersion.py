"""Whether the counts vary more than the likelihood allows."""

import math

import numpy as np

from ..._counts.blocks import make_cells
from ..._posterior.hidden import within_steps
from ..._posterior.view import View
from ...samplers._allocation.generate import draw_values
from ...samplers._allocation.impute import HiddenSets
from ...samplers._likelihoods.loglik import LogLikelihood

_REPLICATES, _ENOUGH_CELLS = 4, 2**22  # with so many drawn non-zeros, the ratio is known to 1%
_CELLS_AT_ONCE = 2**20


def dispersion_ratio(view: View) -> float:
    """Compare the data's log-likelihood with that of data drawn from the same samples.

    A count whose variance is D times what the likelihood says loses about (D - 1) / 2 nats.
    """
    ds = view.ds
    sizes = [ds.sizes.get(dim) for dim in (*view.dims, "component")]
    whole = sizes == [*view.origin.shape, view.settings.K]  # as `loglik` has it
    if view.likelihood_type.largest or view.origin.forgot_nan or not whole:
        return np.nan
    some = np.linspace(0, ds.sizes["sample"] - 1, -(-_REPLICATES // ds.sizes["chain"])).astype(int)
    hidden, seen = within_steps(view), view["step_observed"]
    view = View(ds.isel(sample=np.unique(some)))
    rng, loglik, losses, cells = np.random.default_rng(0), view["loglik"].values, [], 0
    for draw, factors, likelihood in view.each_sample(
        view.component_rates(observed_only=True).where(seen, 0)
    ):
        mu = factors.time * HiddenSets().reach(0, factors, seen.values)
        most = np.minimum(mu.sum(axis=1) * likelihood.gain, float(math.prod(factors.sizes)))
        terms, batch = 0, np.cumsum(most) // _CELLS_AT_ONCE
        for number in np.unique(batch):
            part = factors._replace(time=factors.time * (batch == number)[:, None])
            index, values = draw_values(rng, part, likelihood)
            visible = ~hidden.covers(index)
            terms = LogLikelihood(factors, likelihood.for_kernels).add(
                make_cells(index[:, visible], values[visible]), terms
            )
            cells += visible.sum()
        rate = hidden.visible_rate(factors, seen.values)
        losses.append(LogLikelihood.finish(terms, likelihood.for_kernels, rate) - loglik[draw])
        if cells > _ENOUGH_CELLS:
            break
    # With few non-zeros the draws scatter widely, so only a loss beyond that counts.
    loss, scatter = sum(losses), 2 * np.std(losses) * math.sqrt(len(losses))
    return max(1 + 2 * (loss - np.clip(loss, -scatter, scatter)) / max(cells, 1), 0.0)
