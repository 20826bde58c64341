"""BPTF (Schein et al. 2015) by coordinate ascent on its variational bound.

The rate of a cell is Σ_k Π_m f_m[i_m, k] at every step, with f_m ~ Gam(α, α b_m) and
q(f) = Gam(shape, rate). Each update is the best for its part given all the others as they are at
that moment, so the bound cannot fall.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import digamma, gammaln

from ...models import BPTF
from .._compiled.special import TINY
from .._random.draws import draw_gammas
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage
from .base import Sample, Sampler, Values
from .bptf_kernels import RowSums
from .gibbs import prior_phi
from .outline import LAMBDA, Outline


@dataclass
class State:
    """Checkpoints store the fields by name. In a draw, `shape / rate` is the drawn f."""

    shape: np.ndarray  # (Σ sizes, K)
    rate: np.ndarray  # (Σ sizes, K)
    b: np.ndarray  # (modes,)
    shared: np.ndarray  # (Σ sizes, K): the counts that the iteration under way gave to each row
    expected: float = math.inf  # E Σ μ over the observed cells
    bound: float = -math.inf  # at the start of the last iteration
    done: bool = False


class BPTFSampler(Sampler[State]):
    model: BPTF
    state_type = State

    @staticmethod
    def outline_of(model: BPTF) -> Outline:
        return Outline({"lambda_": LAMBDA}, terms=("lambda_",), markov=False)

    @staticmethod
    def fixed_settings(model: BPTF, modes: int) -> dict[str, int]:
        """Its sweeps are iterations, and its draws independent. One mode does not factorize."""
        return {"burn_in": model.max_iter, "thin": 1} | ({} if modes > 1 else {"K": 1})

    def renumbered(self, s: State, order: np.ndarray) -> State:
        shape, rate, shared = (x.take(order, axis=1) for x in (s.shape, s.rate, s.shared))
        return replace(s, shape=shape, rate=rate, shared=shared)

    def stages(self, sweep: int, warming_up: bool) -> list[Stage]:
        if sweep > self.model.max_iter:
            return []
        # Holes take one more pass for each mode, since each needs the modes before it updated.
        per_mode = range(len(self.design.sizes) if self.design.holes else 0)
        return [
            Stage(self.sharing, self.take_shares),
            *(Stage(partial(self.in_holes, m), partial(self.take_holes, m)) for m in per_mode),
        ]

    def sharing(self, s: State, keys: Keys) -> Pass:
        """Share each count over k in proportion to Π_m exp(E ln f_m)."""
        return RowSums(np.exp(digamma(s.shape)) / s.rate, self.design.sizes)

    def take_shares(self, s: State, total: np.ndarray, keys: Keys) -> State:
        if s.done:
            return s
        bound = total[-1, 0] - s.expected - self.divergence(s)
        if s.bound > -math.inf and bound - s.bound < self.model.tol * abs(s.bound):
            return replace(s, bound=bound, done=True)
        s = replace(s, shared=total[:-1], bound=bound)
        for mode in range(0 if self.design.holes else len(self.design.sizes)):
            s = self.update_mode(s, mode, 0.0)
        return s

    def in_holes(self, mode: int, s: State, keys: Keys) -> Pass:
        return RowSums(s.shape / s.rate, self.design.sizes, mode, self.design.exposure)

    def take_holes(self, mode: int, s: State, total: np.ndarray, keys: Keys) -> State:
        return s if s.done else self.update_mode(s, mode, total[list(self.design.modes())[mode]])

    def update_mode(self, s: State, mode: int, in_holes: np.ndarray | float) -> State:
        """shape = α + shared counts; rate = α b + Σ Π_{other modes} E f over the observed cells."""
        design, mean = self.design, s.shape / s.rate
        rows = [np.outer(design.observed, np.ones(design.K)), *(mean[r] for r in design.modes())]
        visible = design.hidden.visible_along(mode + 1, rows, design.exposure)
        exposure = np.maximum(visible - in_holes, 0)
        own, shape, rate, b = list(design.modes())[mode], s.shape.copy(), s.rate.copy(), s.b.copy()
        prior_shape, prior_rate = self._prior(b[mode])
        shape[own], rate[own] = prior_shape + s.shared[own], prior_rate + exposure
        mean = shape[own] / rate[own]
        b[mode] = 1 / mean.mean()
        expected, exact = float((mean * exposure).sum()), len(design.sizes) == 1
        return replace(s, shape=shape, rate=rate, b=b, expected=expected, done=exact)

    def _prior(self, b: float) -> tuple[float, float]:
        model = self.model
        return (
            (model.a0, model.b0) if len(self.design.sizes) == 1 else (model.alpha, model.alpha * b)
        )

    def divergence(self, s: State) -> float:
        """KL(q ‖ prior)."""
        total = 0.0
        for rows, b in zip(self.design.modes(), s.b, strict=True):
            (a0, b0), shape, rate = self._prior(b), s.shape[rows], s.rate[rows]
            terms = (shape - a0) * digamma(shape) - gammaln(shape) + gammaln(a0)
            total += (terms + a0 * np.log(rate / b0) + shape * (b0 / rate - 1)).sum()
        return total

    def _state(self, f: np.ndarray, shape: float) -> State:
        b = np.array([1 / f[rows].mean() for rows in self.design.modes()])
        return State(np.full_like(f, shape), shape / f, b, np.zeros_like(f))

    def start(self, keys: Keys) -> State:
        design = self.design
        weight = design.step_totals.sum() / design.observed.sum() / design.K
        return self._state(prior_phi(design, 1.0, keys) * weight ** (1 / len(design.sizes)), 100.0)

    def carry_over(self, earlier: Sample, keys: Keys) -> State:
        f = earlier.values["phi"] * earlier.values["lambda_"] ** (1 / len(self.design.sizes))
        return self.at_own_scale(self._state(f + 1e-9 * f.mean(), 100.0), earlier)

    def state_to_simulate(
        self, keys: Keys, total: float, level: float, persistence: float
    ) -> State:
        design = self.design
        weight = (total / design.T / design.K) ** (1 / len(design.sizes))
        return self._state(
            np.maximum(prior_phi(design, self.model.alpha, keys) * weight, TINY), 1.0
        )

    def rescaled(self, s: State, scale: float) -> tuple[State, float]:
        """b follows the factors, which leaves their prior as it was."""
        each = scale ** (1 / len(self.design.sizes))
        return replace(s, rate=s.rate / each, b=s.b / each), 0.0

    def converged(self, state: State) -> bool:
        return state.done

    def draw(self, state: State, keys: Keys) -> State:
        f = draw_gammas(keys("f"), state.shape.ravel(), state.rate.ravel()).reshape(
            state.shape.shape
        )
        return replace(state, shape=f, rate=np.ones_like(f))

    def _normalized(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """φ and λ"""
        phi, weight = state.shape / state.rate, np.ones(self.design.K)
        for rows in self.design.modes():
            total = phi[rows].sum(axis=0)
            phi[rows], weight = phi[rows] / total, np.maximum(weight * total, TINY)
        return phi, weight

    def factors(self, state: State) -> Factors:
        (phi, weight), design = self._normalized(state), self.design
        steps = np.ones(design.T) if design.step_exposure is None else design.step_exposure
        return Factors(np.outer(steps, weight), phi, design.sizes, design.cell_exposure)

    def sample(self, state: State, keys: Keys) -> Values:
        (phi, weight), design = self._normalized(state), self.design
        return {"lambda_": weight / design.unit, "phi": [phi[rows].T for rows in design.modes()]}
