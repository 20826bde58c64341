"""What stands in for a chain's state while it climbs."""

from dataclasses import dataclass, replace

import numpy as np

from .._models.gibbs import GibbsState


@dataclass
class Climbing:
    """A row is a step or a label, and a column is a component that is still alive."""

    state: GibbsState  # the start, with the dispersion so far
    totals: np.ndarray  # (rows,): each row's latent counts
    shares: np.ndarray  # (rows, columns) float32: how those divide
    speed: np.ndarray  # (rows, columns) float32
    factors: np.ndarray  # (rows, columns), of the latent rate
    discounts: np.ndarray  # (columns,): what multiplies each rate, as the price of its parameters

    @property
    def width(self) -> int:
        return self.shares.shape[1]

    def counts(self) -> np.ndarray:
        return self.shares * self.totals[:, None].astype(np.float32)

    def with_columns(self, columns: np.ndarray) -> "Climbing":
        """Return a copy that has these columns, and whose arrays may be changed."""
        names = "shares", "speed", "factors", "discounts"
        taken = {name: getattr(self, name).take(columns, axis=-1) for name in names}
        return replace(self, totals=self.totals.copy(), **taken)
