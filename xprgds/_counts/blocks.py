"""Blocks of cells, kept in memory up to a budget and in a scratch file beyond it.

A block has up to 2¹⁷ rows, in the narrowest type that holds them. If a mode has over 512 labels,
each block is sorted by the mode that has the most, so that its factor rows stay in the CPU's cache.
The scratch file has no name, so it disappears however the process ends.
"""

import contextlib
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, NamedTuple

import numpy as np

from ..samplers._tensor.cells import CACHED_ROWS

BLOCK_CELLS = 2**17


def make_cells(index: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
    """Rows of (step, index in each mode, count), in the narrowest type that holds them."""
    largest = max(index.max(initial=0), np.max(counts, initial=0))
    cells = np.empty((index.shape[1], len(index) + 1), np.min_scalar_type(int(largest)))
    cells[:, :-1], cells[:, -1] = index.T, counts
    return cells


def in_order(cells: np.ndarray) -> np.ndarray:
    """Cells in order of the widest mode, so that the processor can fetch its factor rows ahead."""
    last = [int(cells[:, axis].max(initial=0)) for axis in range(1, cells.shape[1] - 1)]
    if max(last) < CACHED_ROWS:
        return cells
    labels = cells[:, 1 + np.argmax(last)] >> max(0, max(last).bit_length() - 16)
    return cells.take(np.argsort(labels.astype(np.uint16), kind="stable"), axis=0)  # by radix


class Packer:
    """Regroups cells of any length into full blocks. Threads may share one."""

    def __init__(self, deliver: Callable[[int, np.ndarray], None]) -> None:
        self._deliver = deliver
        self._pending: list[np.ndarray] = []
        self._waiting = self._delivered = 0
        self._lock = threading.Lock()

    def add(self, cells: np.ndarray) -> None:
        with self._lock:
            while len(cells):
                room = BLOCK_CELLS - self._waiting
                self._pending.append(cells[:room])
                self._waiting += len(self._pending[-1])
                cells = cells[room:]
                if self._waiting == BLOCK_CELLS:
                    self.flush()

    def flush(self) -> None:
        if self._pending:
            self._deliver(self._delivered, in_order(np.concatenate(self._pending)))
            self._pending, self._waiting = [], 0
            self._delivered += 1


class _Spilled(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class Blocks:
    """Named blocks. The scratch file has no name, so it disappears however the process ends."""

    def __init__(self, budget: int, scratch_dir: str | None) -> None:
        self._budget, self._scratch_dir = budget, scratch_dir
        self._blocks: dict[Hashable, np.ndarray | _Spilled] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False
        self.held_bytes = self.spilled_bytes = 0

    @classmethod
    def holding(cls, blocks: Iterable[np.ndarray]) -> "Blocks":
        """Return blocks that stay in memory."""
        held = cls(0, None)
        held._blocks.update(enumerate(blocks))
        return held

    def put(self, name: Hashable, cells: np.ndarray) -> None:
        with self._lock:
            if self._closed:
                raise RuntimeError("the fit that these counts belong to has ended")
            if self.held_bytes + cells.nbytes <= self._budget:
                self._blocks[name] = cells
                self.held_bytes += cells.nbytes
            else:
                self._blocks[name] = self._spill(cells)

    def beside(self) -> "Blocks":
        """Others, within what is left of the budget."""
        return Blocks(self._budget - self.held_bytes, self._scratch_dir)

    def _spill(self, cells: np.ndarray) -> _Spilled:
        place = _Spilled(self.spilled_bytes, cells.shape, cells.dtype)
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._scratch_dir)  # noqa: SIM115
            self._file.seek(place.offset)
            self._file.write(cells.data)
            self._file.flush()
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot spill the non-zeros to {self._scratch_dir or tempfile.gettempdir()} "
                f"({error.strerror}); pass a scratch_dir= with more room, or raise memory_limit=",
            ) from error
        self.spilled_bytes += cells.nbytes
        return place

    def get(self, name: Hashable) -> np.ndarray:
        return self._load(self._blocks[name])

    def _load(self, block: np.ndarray | _Spilled) -> np.ndarray:
        if isinstance(block, np.ndarray):
            return block
        cells = np.empty(block.shape, block.dtype)
        with self._lock:
            assert self._file is not None
            self._file.seek(block.offset)
            if self._file.readinto(cells.data) != cells.nbytes:  # type: ignore[attr-defined]
                raise OSError("the scratch file that holds the non-zeros was cut short")
        return cells

    def stream(self, part: int = 0, parts: int = 1) -> Iterator[np.ndarray]:
        """One of `parts` equal shares of the cells. Spilled blocks are read one ahead."""
        blocks = list(self._blocks.values())
        # Whole blocks are dealt out. The last few, which may be short, are each cut into shares.
        dealt = max(0, len(blocks) - 1) // parts * parts
        mine = blocks[part:dealt:parts] + blocks[dealt:]
        for position, cells in enumerate(self._read_ahead(mine)):
            if position >= dealt // parts:
                cells = cells[len(cells) * part // parts : len(cells) * (part + 1) // parts]
            yield cells

    def _read_ahead(self, blocks: list[np.ndarray | _Spilled]) -> Iterator[np.ndarray]:
        if not (self.spilled_bytes and blocks):
            yield from map(self._load, blocks)
        else:
            with ThreadPoolExecutor(1, thread_name_prefix="xprgds-read") as reader:
                loading = reader.submit(self._load, blocks[0])
                for block in blocks[1:]:
                    ready, loading = loading, reader.submit(self._load, block)
                    yield ready.result()
                yield loading.result()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._blocks.clear()
            if self._file is not None:
                with contextlib.suppress(OSError):  # it retries a write that was reported as failed
                    self._file.close()
