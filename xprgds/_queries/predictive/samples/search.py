"""One pass over the counts, which judges each by what the chains expect without it."""

import numpy as np

from ....samplers._tensor.cells import among, cell_keys
from ..mixture import Mixture
from ..surprises import Surprises
from ..totals import Stretch
from .expectation import Expectation
from .totals import Coverage, SampleTotals
from .zeros import Ceilings

_AT_ONCE = 2**18
# A zero with a lower rate has a tail chance over 0.9. Nearly all cells may be such, so they are not
# searched. If the table has room for them, it is filled from so many candidates.
_TELLING_RATE, _CANDIDATES = 0.1, 2**12


def _without_own(
    chains: list[Expectation],
    index: np.ndarray,
    fitted: np.ndarray,
    coverage: Coverage,
    single: bool,
) -> Mixture:
    """Return the distribution of some totals or `single` cells, of which the fit saw `fitted`."""
    moments, binary = [], single and bool(chains[0].likelihood.largest)
    for chain, known, present, seen, whole in zip(chains, *coverage[1:], strict=True):
        likelihood, whole = chain.likelihood, np.maximum(whole, 1e-300)
        # Presences do not add up to a value of their own kind, so totals take them as counts.
        cut = np.where(known > 1e-200, present / np.maximum(known, 1e-200), 1.0)
        latent = fitted / np.maximum(cut, 1e-200)
        if not likelihood.largest:
            latent[fitted > 0] = likelihood.mean_latent(
                fitted[fitted > 0], seen[fitted > 0] / likelihood.gain
            )
        mean, variance = chain.without_own(index, latent, seen / whole)
        scale = (
            known / whole * likelihood.counts_per_rate / likelihood.gain * (1 if binary else cut)
        )
        moments.append([scale * mean, scale * mean * chain.dispersion(index) + scale**2 * variance])
    mean, variance = np.stack(moments, axis=1)
    return Mixture.even(mean, variance, binary)


def search(
    totals: SampleTotals,
    chains: list[Expectation],
    best: Surprises,
    single: bool,
    most_exposure: float,
) -> None:
    """Offer all totals that have a count, and the zeros that could be among the best."""
    ceilings = Ceilings(chains)

    def offer(stretch: Stretch, index: np.ndarray, values: np.ndarray) -> None:
        coverage = totals.coverage(index, stretch.holes)
        known = coverage.cells > 0.5
        index, (y, fitted) = index[:, known], values[:, known]
        coverage = Coverage(*(x[..., known] for x in coverage))
        best.offer(index, y, _without_own(chains, index, fitted, coverage, single))

    def offer_zeros(stretch: Stretch, index: np.ndarray, done: np.ndarray) -> None:
        zeros = index[:, ~among(cell_keys(index, totals.shape), done)]
        for first in range(0, zeros.shape[1], _AT_ONCE):
            part = zeros[:, first : first + _AT_ONCE]
            offer(stretch, part, np.zeros((2, part.shape[1])))

    def least_rate() -> float:
        return max(-best.bar, _TELLING_RATE) / most_exposure

    for stretch in totals.read():
        listed, values = stretch.counts
        for first in range(0, listed.shape[1], _AT_ONCE):
            offer(stretch, listed[:, first : first + _AT_ONCE], values[:, first : first + _AT_ONCE])
        done = cell_keys(listed, totals.shape)
        if -best.bar < _TELLING_RATE:
            likeliest = ceilings.highest(stretch.box, max(_CANDIDATES, 4 * best.n) + len(done))
            offer_zeros(stretch, likeliest, done)
            done = np.union1d(done, cell_keys(likeliest, totals.shape))
        for index in ceilings.above(stretch.box, least_rate):
            offer_zeros(stretch, index, done)
