"""Unobserved cells that a mask gives over some of the axes, such as sender = receiver.

Each listed cell stands for all positions along the other, *free* axes. Its counts are drawn per
component with the free axes summed out, and only each component's total is then spread over them.
So the cost follows the listed cells, whatever the tensor's size and however large the counts.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._random.streams import Keys
from .._tensor.cells import CellSet, Factors, among, cell_keys, covered
from .._tensor.exposure import Exposure, total_along
from .allocate import Allocator

_BATCH_WEIGHTS = 2**20


class HiddenSets:
    """The union of some sets of cells. Where they overlap, the largest owns the cell."""

    def __init__(self, sets: Sequence[CellSet] = ()) -> None:
        self._sets: list[CellSet] = []
        self._terms: dict[tuple[int, ...], list[tuple[int, list[CellSet]]]] = {}
        alike: dict[tuple[int, ...], list[CellSet]] = {}
        for cells in sets:  # merged, since every subset of the sets has an intersection
            alike.setdefault(cells.axes, []).append(cells)
        for cells in sorted(
            map(_union, alike.values()), key=lambda cells: (-len(cells), cells.axes)
        ):
            for earlier in self._sets:
                if set(earlier.axes) <= set(cells.axes):
                    cells = cells.where(~earlier.covers(cells.by_axis()))
            if len(cells):
                self._sets.append(cells)

    def __bool__(self) -> bool:
        return bool(self._sets)

    @property
    def axes(self) -> set[int]:
        """The axes that some set lists its cells over."""
        return {axis for cells in self._sets for axis in cells.axes}

    @property
    def listed(self) -> int:
        """The number of cells in the sets' own lists, which is what their cost follows."""
        return sum(map(len, self._sets))

    def covers(self, index: np.ndarray) -> np.ndarray:
        return covered(self._sets, index)

    def impute(self, factors: Factors, steps: np.ndarray, keys: Keys, sums: np.ndarray) -> None:
        """Draw the counts of the hidden cells per component, and add them to `sums`."""
        rows = axis_rows(factors, steps)
        out = np.split(sums[:, : rows[0].shape[1]], factors.offsets()[1:])
        for position, cells in enumerate(self._sets):
            rng = np.random.default_rng(keys(f"spread{position}"))
            owners = [s for s in self._sets[:position] if not set(s.axes) <= set(cells.axes)]
            if owners or factors.exposure:
                totals, done = _draw_and_discard(rng, cells, owners, rows, factors.exposure, out)
            else:
                totals, done = _draw(keys(f"hidden{position}"), cells, rows, out), set(cells.axes)
            for axis in sorted(set(range(len(rows))) - done):
                k, place, counts = spread(rng, np.arange(len(totals)), totals, rows[axis])
                np.add.at(out[axis], (place, k), counts)

    def draw_tokens(
        self, rng: np.random.Generator, rows: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell and the component of every token of the union's Poisson counts."""
        axes, parts = range(len(rows)), []
        for position, cells in enumerate(self._sets):
            for index, k, counts in _draw_placed(rng, cells, set(axes), rows, None):
                counts[covered(self._sets[:position], index)] = 0
                parts.append(np.repeat([*(index[axis] for axis in axes), k], counts, axis=1))
        tokens = np.concatenate(parts, axis=1)
        return tokens[:-1], tokens[-1]

    def mass(self, rows: Sequence[np.ndarray], exposure: Exposure | None = None) -> np.ndarray:
        """Σ Π_axes rows[axis][i, k] over the union, for each k, by inclusion and exclusion."""
        total = np.zeros(rows[0].shape[1], rows[0].dtype)
        for sign, groups in self._intersections(exposure):
            term = sign * _free_total(rows, [axis for cells in groups for axis in cells.axes])
            for cells in groups:
                term = term * sum(x.sum(axis=0) for _, x in _weights(cells, rows, exposure))
            total = total + term
        return total

    def mass_along(
        self, axis: int, rows: Sequence[np.ndarray], exposure: Exposure | None = None
    ) -> np.ndarray:
        """The derivative of `mass` by rows[axis]: the other axes' product, summed for each row."""
        rows = [np.ones_like(row) if a == axis else row for a, row in enumerate(rows)]
        total = np.zeros_like(rows[axis])
        for sign, groups in self._intersections(exposure):
            term = sign * _free_total(rows, [axis, *(a for cells in groups for a in cells.axes)])
            for cells in groups:
                part = np.zeros_like(total if axis in cells.axes else total[0])
                for batch, weights in _weights(cells, rows, exposure):
                    if axis in cells.axes:
                        np.add.at(part, batch[axis], weights)
                    else:
                        part += weights.sum(axis=0)
                term = term * part
            total += term
        return total

    def visible_along(
        self, axis: int, rows: Sequence[np.ndarray], exposure: Exposure | None
    ) -> np.ndarray:
        """As `mass_along`, over the cells outside the union."""
        size, uneven = len(rows[axis]), [x.axes for x in (*self._sets, exposure) if x]
        if not any(axis in axes for axes in uneven):  # then one row stands for all
            rows = [row[:1] if a == axis else row for a, row in enumerate(rows)]
        hidden = self.mass_along(axis, rows, exposure)
        visible = np.maximum(total_along(axis, rows, exposure) - hidden, 0)
        return visible if len(visible) == size else np.repeat(visible, size, axis=0)

    def visible_at(
        self, index: Mapping[int, np.ndarray], rows: Mapping[int, np.ndarray]
    ) -> np.ndarray:
        """Return the product of some axes' rows, summed outside the union at places on the others.

        The result has a row for each place of the `index`, or one if that has no axes.
        """
        totals = {axis: x.sum(axis=0) for axis, x in rows.items()}
        whole = math.prod(totals.values(), start=np.ones(1))
        visible = np.tile(whole, (max(map(len, index.values()), default=1), 1))
        for sign, groups in self._intersections(None):
            free = set(rows).difference(*(cells.axes for cells in groups))
            parts = [_sums_at(cells, index, rows, len(whole)) for cells in groups]
            visible -= sign * math.prod([*parts, *(totals[axis] for axis in free)])
        return np.where(visible <= 1e-12 * whole, 0, visible)  # where only rounding is left

    def reach(self, axis: int, factors: Factors, steps: np.ndarray) -> np.ndarray:
        """`visible_along` for some factors, with each step weighted by `steps`."""
        return self.visible_along(axis, axis_rows(factors, steps), factors.exposure)

    def rate(self, factors: Factors, steps: np.ndarray) -> float:
        """Σ μ in the union, with each step weighted by `steps`."""
        return float(self.mass(axis_rows(factors, steps), factors.exposure).sum()) if self else 0.0

    def visible_rate(self, factors: Factors, steps: np.ndarray) -> float:
        """Σ μ outside the union, at the steps marked 1. Each mode's factors must sum to 1."""
        time = factors.time
        if factors.exposure:
            time = time * total_along(0, axis_rows(factors, steps), factors.exposure)
        return time[steps > 0].sum() - self.rate(factors, steps)

    def _intersections(self, exposure: Exposure | None) -> list[tuple[int, list[CellSet]]]:
        """Each intersection as a product of sets that share no axis.

        One of them has all the axes of the exposure.
        """
        axes = exposure.axes if exposure else ()
        if self._sets and axes not in self._terms:
            shape, terms = exposure.values.shape if exposure else (), []
            exposed = (
                [CellSet(axes, shape, np.indices(shape).reshape(len(axes), -1))] if axes else []
            )
            for size in range(1, len(self._sets) + 1):
                for chosen in itertools.combinations(self._sets, size):
                    groups: list[CellSet] = []
                    for cells in (*chosen, *exposed):
                        for other in [g for g in groups if set(g.axes) & set(cells.axes)]:
                            groups.remove(other)
                            cells = cells.joined(other)
                        groups.append(cells)
                    terms.append((1 if size % 2 else -1, groups))
            self._terms[axes] = terms
        return self._terms.get(axes, [])


def _union(sets: list[CellSet]) -> CellSet:
    if len(sets) == 1:
        return sets[0]
    return replace(sets[0], index=np.hstack([cells.index for cells in sets])).in_order()


def _sums_at(
    cells: CellSet, index: Mapping[int, np.ndarray], rows: Mapping[int, np.ndarray], width: int
) -> np.ndarray:
    """Return the product of the rows, summed over the set's cells at each place of the index."""
    own, sizes = cells.by_axis(), dict(zip(cells.axes, cells.shape, strict=True))
    keys, wanted = np.zeros(len(cells), int), np.zeros(1, int)
    if kept := [axis for axis in cells.axes if axis in index]:
        shape = tuple(sizes[axis] for axis in kept)
        keys, wanted = (cell_keys(np.array([x[a] for a in kept]), shape) for x in (own, index))
    distinct, back = np.unique(wanted, return_inverse=True)
    chosen, sums = np.flatnonzero(among(keys, distinct)), np.zeros((len(distinct), width))
    size = max(1, _BATCH_WEIGHTS // max(width, 1))
    for batch in np.split(chosen, range(size, len(chosen), size)):
        n, factors = len(batch), (rows[axis][own[axis][batch]] for axis in own if axis in rows)
        places, targets = np.unique(np.searchsorted(distinct, keys[batch]), return_inverse=True)
        adding = sparse.csc_array((np.ones(n), targets, np.arange(n + 1)), (len(places), n))
        sums[places] += adding @ math.prod(factors, start=np.ones((n, width)))
    return sums[back]


def axis_rows(factors: Factors, steps: np.ndarray) -> list[np.ndarray]:
    """The factors of each axis, with each step's multiplied by `steps`."""
    modes = np.split(factors.modes, np.cumsum(factors.sizes[:-1]))
    return [factors.time * steps[:, None], *modes]


def _free_total(rows: Sequence[np.ndarray], axes: Sequence[int]) -> np.ndarray:
    free = [rows[axis].sum(axis=0) for axis in range(len(rows)) if axis not in axes]
    return math.prod(free, start=np.ones(rows[0].shape[1], rows[0].dtype))


def _weights(
    cells: CellSet, rows: Sequence[np.ndarray], exposure: Exposure | None = None
) -> Iterator[tuple[dict[int, np.ndarray], np.ndarray]]:
    """Batches of cells, each with its (cells, K) products over the set's own axes.

    The exposure counts if those include its own.
    """
    size = max(1, _BATCH_WEIGHTS // rows[0].shape[1])
    for start in range(0, len(cells), size):
        batch = {axis: index[start : start + size] for axis, index in cells.by_axis().items()}
        terms = [rows[axis][index] for axis, index in batch.items()]
        if exposure and exposure.axes[0] in batch:
            terms.append(exposure.at(batch)[:, None])
        yield batch, math.prod(terms[1:], start=terms[0])


def _draw(
    key: np.uint64, cells: CellSet, rows: list[np.ndarray], out: list[np.ndarray]
) -> np.ndarray:
    """Impute the cells as the holes of a smaller tensor, whose one step holds the free axes."""
    own = np.concatenate([rows[axis] for axis in cells.axes])
    sizes = tuple(len(rows[axis]) for axis in cells.axes)
    factors = Factors(_free_total(rows, cells.axes)[None], own, sizes)
    holes = np.zeros((len(cells), len(cells.axes) + 2), np.uint32)
    holes[:, 1:-1] = cells.index.T
    sums = Allocator(factors, key, None).over([holes])[:, : own.shape[1]]
    for axis, counts in zip(cells.axes, np.split(sums, factors.offsets()[1:])[1:], strict=True):
        out[axis] += counts
    return sums[0]


def _draw_placed(
    rng: np.random.Generator,
    cells: CellSet,
    placed: set[int],
    rows: list[np.ndarray],
    exposure: Exposure | None,
) -> Iterator[tuple[dict[int, np.ndarray], np.ndarray, np.ndarray]]:
    """Batches of the set's Poisson counts, as (position on each placed axis, component, count).

    The axes of the exposure must be placed. Counts are drawn under a bound on it, and thinned.
    """
    if exposure:
        rows, exposure = exposure.absorbed(rows)
    free = _free_total(rows, cells.axes)
    for batch, weights in _weights(cells, rows):
        drawn = rng.poisson(weights * free)
        parent, k = np.nonzero(drawn)
        counts, index = drawn[parent, k], {axis: i[parent] for axis, i in batch.items()}
        for axis in sorted(placed - set(cells.axes)):
            parent, place, counts = spread(rng, k, counts, rows[axis])
            k, index = k[parent], {a: i[parent] for a, i in index.items()} | {axis: place}
        yield index, k, rng.binomial(counts, exposure.at(index)) if exposure else counts


def draw_points(
    rng: np.random.Generator, cells: CellSet, factors: Factors, steps: np.ndarray
) -> np.ndarray:
    """The cell of every token of the set's Poisson counts, as an index over all axes."""
    rows, exposure = axis_rows(factors, steps), factors.exposure
    parts = [np.empty((len(rows), 0), np.int64)]
    for index, _, counts in _draw_placed(rng, cells, set(range(len(rows))), rows, exposure):
        parts.append(np.repeat([index[axis] for axis in range(len(rows))], counts, axis=1))
    return np.concatenate(parts, axis=1)


def _draw_and_discard(
    rng: np.random.Generator,
    cells: CellSet,
    owners: list[CellSet],
    rows: list[np.ndarray],
    exposure: Exposure | None,
    out: list[np.ndarray],
) -> tuple[np.ndarray, set[int]]:
    """Impute the cells, placing each count on the owners' axes too, and dropping what they own."""
    placed = set(cells.axes).union(*(each.axes for each in (*owners, exposure) if each))
    totals = np.zeros(rows[0].shape[1], np.int64)
    for index, k, counts in _draw_placed(rng, cells, placed, rows, exposure):
        for owner in owners:
            counts[owner.covers(index)] = 0
        for axis, place in index.items():
            np.add.at(out[axis], (place, k), counts)
        np.add.at(totals, k, counts)
    return totals, placed


def spread(
    rng: np.random.Generator, k: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Share counts[i] over the rows of weights[:, k[i]]. Returns the parts as (i, row, count).

    Each i costs the smaller of its count and the number of rows.
    """
    size = len(weights)
    many = np.flatnonzero(counts > size)
    chances = weights[:, k[many]].T
    shares = rng.multinomial(counts[many], chances / chances.sum(axis=1, keepdims=True))
    # NumPy hands rounding leftovers to the last row, which may have no weight.
    shares[chances == 0] = 0
    which, row = np.nonzero(shares)
    tokens = np.repeat(np.arange(len(k)), np.where(counts > size, 0, counts))
    cumulative, of_token = np.cumsum(weights.T, axis=1), k[tokens]
    target, places = rng.random(len(tokens)) * cumulative[of_token, -1], np.empty_like(tokens)
    order = np.argsort(of_token, kind="stable")
    components, firsts = np.unique(of_token[order], return_index=True)
    for component, group in zip(components, np.split(order, firsts[1:]), strict=False):
        places[group] = cumulative[component, :-1].searchsorted(target[group], "right")
    return (
        np.concatenate([many[which], tokens]),
        np.concatenate([row, places]),
        np.concatenate([shares[which, row], np.ones(len(tokens), np.int64)]),
    )
