"""Cells that have had no count. They keep the components' rates, scaled by how such cells fared."""

import numpy as np

from .candidates import Cells

_MOST_RATIO = 10.0


class Newcomers:
    """Adds up the counts of recent steps, by how long before them their cell had its first."""

    def __init__(self, observed: np.ndarray, leads: np.ndarray) -> None:
        self._leads, self._steps = leads, np.arange(len(observed))
        ages, self._first_step = self._steps[::-1], np.argmax(observed)
        self._weights = observed * np.exp2(-ages / max(len(ages) / 10, 2))
        self._longest = max(
            1, min(leads.max(), (np.flatnonzero(observed)[-1] - self._first_step) // 2)
        )
        self._counts, self._total, self._squares = np.zeros(self._longest), 0.0, 0.0
        # Early on every cell is new.
        self._weights = self._weights * (self._steps >= self._first_step + self._longest)

    def add(self, cells: Cells) -> None:
        first = np.argmax(cells.y > 0, axis=0)
        was_silent = first > np.argmax(cells.exposure > 0, axis=0)  # and not just unknown
        steps, columns = np.nonzero(cells.y)
        y, ages = cells.y[steps, columns], steps - first[columns]
        counts, new = y * self._weights[steps], was_silent[columns] & (ages < self._longest)
        self._counts += np.bincount(ages[new], counts[new], self._longest)
        self._total += counts.sum()
        self._squares += counts[new] @ y[new]

    def ratios(self, in_all: np.ndarray, in_unlisted: np.ndarray) -> np.ndarray:
        """Return what scales the components' rates at each lead, given what they expect."""
        counts = np.cumsum(self._counts)[np.minimum(self._leads, self._longest) - 1]
        expected = self._total * np.maximum(in_unlisted, 0) / np.maximum(in_all, 1e-300)
        return np.minimum((counts + 1) / (expected + 1), _MOST_RATIO)

    @property
    def dispersion(self) -> float:
        return float((self._squares + 1) / (self._counts.sum() + 1))
