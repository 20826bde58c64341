"""How often each Metropolis move is accepted. One that never is would still pass as exact.

A move that is hardly ever accepted leaves its variables to mix slowly. `fit` logs the counts of all
chains when it ends, to the logger "xprgds" at the level INFO. A resumed fit counts from 0 again.
"""

import threading
from typing import SupportsInt


class Acceptances:
    """Summed over the chains, which may count from several threads. No checkpoint keeps them."""

    def __init__(self) -> None:
        self.by_move: dict[str, tuple[int, int]] = {}  # accepted, and proposed
        self._lock = threading.Lock()

    def count(self, move: str, accepted: SupportsInt, proposed: int) -> None:
        with self._lock:
            before = self.by_move.get(move, (0, 0))
            self.by_move[move] = before[0] + int(accepted), before[1] + int(proposed)

    def lines(self) -> list[str]:
        return [
            f"{move}: accepted {accepted:,} of {proposed:,} proposals ({accepted / proposed:.0%})"
            for move, (accepted, proposed) in sorted(self.by_move.items())
            if proposed
        ]
