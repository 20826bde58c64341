"""The factors of a mode that the exposure varies over, where a Dirichlet is not conjugate.

They are w[i, k] ~ Gam(η[i], 1). So φ[k] = w[·, k] / Σ w[·, k] has its Dirichlet prior still, and
the sums make one more term of the rate.

A Metropolis step moves scale between that term and the model's own variables. A step's weight now
differs between the components, but the PGDS's backward pass needs one for all. It takes the
largest, and draws extra counts for the others to make up the difference.
"""

from collections.abc import Mapping

import numpy as np

from .._allocation.impute import axis_rows
from .._compiled.special import TINY
from .._factors import learned_prior
from .._models.base import Design
from .._models.gibbs import GibbsSampler, GibbsState
from .._models.outline import COMPONENT
from .._models.term import Arrays, Term
from .._random.dirichlet import draw_gamma_matrix
from .._random.streams import Key, Keys
from .._tensor.exposure import Exposure, total_along

FACTOR = "factor_scale"
SUMS = "phi_sums"  # (the exposure's modes, K)


class FactorScale(Term):
    def __init__(self, exposure: Exposure) -> None:
        super().__init__(FACTOR, (COMPONENT,))
        self._exposure = exposure

    def value(self, s: GibbsState) -> np.ndarray:
        return np.maximum(s.terms[SUMS].prod(axis=0), TINY)

    def start(self, design: Design, keys: Keys | None) -> Arrays:
        """The first sweep finds their scale."""
        return {SUMS: np.ones((len(self._exposure.modes), design.K))}

    def carry_over(
        self, design: Design, earlier: Mapping[str, np.ndarray], known: np.ndarray
    ) -> Arrays:
        fresh = self.start(design, None)
        fresh[SUMS][0] = earlier.get(FACTOR, 1.0)
        return fresh

    def draw_phi(
        self,
        chain: GibbsSampler,
        s: GibbsState,
        phi: np.ndarray,
        counts: np.ndarray,
        keys: Keys,
        warming_up: bool,
    ) -> np.ndarray:
        """One mode after another."""
        modes = list(chain.design.modes())
        for m in self._exposure.modes:
            phi[modes[m]] = s.phi[modes[m]]
        s.phi, s.terms[SUMS] = phi, s.terms[SUMS].copy()
        eta = np.full(len(phi), chain.phi_concentration) if s.eta is None else s.eta.copy()
        for j, m in enumerate(self._exposure.modes):
            rows, lent = modes[m], chain.lent(s, m)
            mass = eta[rows].sum() * chain.design.K + (lent.counts.sum() if lent else 0.0)
            self.move_sums(chain, s, j, mass, keys)
            s.terms[SUMS][j] = 1.0  # so that the rates leave out this mode, which is drawn next
            rates = total_along(m + 1, axis_rows(chain.factors(s), chain.gains(s)), self._exposure)
            if s.eta is not None and not warming_up and learned_prior.is_due(keys.sweep):
                key, s.eta = keys(f"eta{m}"), eta
                eta[rows] = learned_prior.draw_eta_of_gammas(
                    key, counts[rows], rates, eta[rows], chain.design.eta_rate(m), lent
                )
            own = counts[rows].astype(float)
            if lent:
                own[lent.where] += lent.counts
            phi[rows], s.terms[SUMS][j] = draw_weights(keys(f"w{m}"), eta[rows], own, rates)
        return phi

    def move_sums(
        self, chain: GibbsSampler, s: GibbsState, j: int, mass: float, keys: Keys
    ) -> None:
        """Metropolis on one mode's sums against the model's own scale, which changes no rate.

        Their total is proposed from its prior, of shape `mass`, so only the scale's vague prior can
        refuse it.
        """
        rng = np.random.default_rng(keys(f"sums{j}"))
        ratio = rng.gamma(mass) / s.terms[SUMS][j].sum()
        accepted = False
        if 1e-30 < ratio < 1e30:
            moved, log_ratio = chain.rescaled(s, 1 / ratio)
            if accepted := log_ratio > -rng.exponential():
                vars(s).update(vars(moved))
                s.terms[SUMS][j] *= ratio
        chain.acceptances.count("factor scale", accepted, 1)

    def report(self, design: Design, s: GibbsState, keys: Keys) -> Arrays:
        return {FACTOR: self.value(s)}


def draw_weights(
    key: Key, eta: np.ndarray, counts: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """w[i, k] ~ Gam(η[i] + counts[i, k], 1 + rates[i, k]), as φ and the sums.

    `rates` are what multiplies w in the counts' means.
    """
    weights = np.maximum(draw_gamma_matrix(key, eta[:, None] + counts) / (1 + rates), TINY)
    totals = weights.sum(axis=0)
    return np.maximum(weights / totals, TINY), totals
