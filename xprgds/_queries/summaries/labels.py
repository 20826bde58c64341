"""The labels that describe each component of one chain.

A label's *weight* is its φ, less the part that falls on hidden cells. So a country that did not
exist while a component was active does not describe it. Its *lift* is its share of the component's
expected counts over its share of all components'.

Lift alone would favour labels that hardly occur. So it ranks only a component's 200 heaviest
labels, and skips those with next to no weight: under a hundredth of the leading label's, and less
than if all labels weighed the same.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ... import _checks
from ..._labels import show
from ..._posterior import needs
from ..._posterior.draws import each_draw
from ..._posterior.hidden import at_every_step, hidden_labels, within_steps
from ..._posterior.names import is_name
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from . import visible
from .chains import shown
from .tables import Table, mean_and_interval, of_chain

RANKINGS = ("weight", "lift")
_FAINT = 0.01  # of the leading label's weight
_CANDIDATES = 200  # for a lift; among all the words of a text, the rarest would win
_LONGEST = 20  # characters of a label in a caption

Positions = dict[str, list[np.ndarray]]  # by mode and component, along the mode, best first


def _lifts(mu: np.ndarray) -> np.ndarray:
    """Return the lifts, from expected counts by (label, component)."""
    within = mu / np.maximum(mu.sum(axis=0), 1e-300)
    return within / np.maximum(mu.sum(axis=1, keepdims=True) / max(mu.sum(), 1e-300), 1e-300)


def _each_lifts(chain: View) -> Iterator[list[np.ndarray]]:
    return (list(map(_lifts, by_mode)) for by_mode in visible.mu_by_label(visible.thinned(chain)))


def _hides_cells(chain: View) -> bool:
    return chain.has_rates() and bool(within_steps(chain))


def _each_weights(chain: View) -> Iterator[list[np.ndarray]]:
    if _hides_cells(chain):
        return visible.factors_by_label(visible.thinned(chain))
    factors = [chain[f"phi_{mode}"].variable.transpose(*DRAW, mode, ...) for mode in chain.modes]
    return (tables for _, tables in each_draw(factors))


def _mean_weights(chain: View) -> dict[str, np.ndarray]:
    """Return for each mode the weights as (label, component), with -1 for a label never seen."""
    means, even = {}, chain.modes
    if _hides_cells(chain):
        even = visible.even_modes(chain)
        means = visible.mean_by_mode(chain, visible.factors_by_label(visible.thinned(chain), even))
    means |= {mode: chain.mean_factor(mode) for mode in even}
    for mode, weights in means.items():
        if not len(weights):
            raise ValueError(f"this posterior has no labels along {mode!r}; check its selection")
        hidden = hidden_labels(chain, mode)
        means[mode] = np.where((hidden & ~hidden.all())[:, None], -1, weights)
    return means


def _carries_weight(weights: np.ndarray) -> np.ndarray:
    return weights >= np.minimum(_FAINT * weights.max(axis=0), 1 / len(weights))


def _heaviest(weights: np.ndarray, n: int) -> np.ndarray:
    least = np.sort(weights, axis=0)[-min(n, len(weights))]
    return np.where(weights >= least, weights, -1)


def _best(scores: np.ndarray, allowed: np.ndarray, n: int) -> list[np.ndarray]:
    best = []
    for score, is_allowed in zip(scores.T, allowed.T, strict=True):
        places = np.flatnonzero(is_allowed)
        best.append(places[np.argsort(-score[places], kind="stable")[:n]])
    return best


def leading(chain: View, n: int, by: str, faint: bool = False) -> Positions:
    """Return up to n labels of each component. Unless `faint`, they must carry some weight."""
    scores = weights = _mean_weights(chain)
    if by == "lift":
        needs.checked(chain, "a lift")
        scores = visible.mean_by_mode(chain, _each_lifts(chain))
        weights = {mode: _heaviest(table, max(n, _CANDIDATES)) for mode, table in weights.items()}
    return {
        mode: _best(scores[mode], table >= 0 if faint else _carries_weight(table), n)
        for mode, table in weights.items()
    }


def _telling(chain: View, n: int, sizes: np.ndarray) -> Positions:
    """Return labels that are both heavy and distinctive, ranked by weight × ln(1 + lift)²."""
    by_mode = {}
    for mode, weights in _mean_weights(chain).items():
        scores = weights * np.log1p(_lifts(np.maximum(weights, 0) * sizes)) ** 2
        by_mode[mode] = _best(scores, _carries_weight(weights), n)
    return by_mode


def _one_cell(chain: View) -> Positions:
    """Return one label of each mode. They read as a cell, so it must be one that occurs.

    That is the component's heaviest cell which no mask always hides, among its leading labels. A
    name is paired with itself only if that cell has most of the counts, since few such occur.
    """
    weights, hidden, cells = _mean_weights(chain), at_every_step(chain), []
    names = [chain.ds.get_index(mode).to_numpy() for mode in chain.modes]
    for k in range(chain.ds.sizes["component"]):
        columns = [weights[mode][:, k] for mode in chain.modes]
        leaders = [np.argsort(-column, kind="stable")[:2] for column in columns]
        choices = [[x[0] for x in leaders]]  # and then the runner-up of each mode in turn
        choices += [[x[-1] if x is other else x[0] for x in leaders] for other in leaders]
        index = np.array(choices).T
        masses = math.prod(np.maximum(x[i], 0) for x, i in zip(columns, index, strict=True))
        is_hidden = hidden.covers(np.pad(index, ((1, 0), (0, 0))))
        texts = [
            [x for x in cell if isinstance(x, str)]
            for cell in zip(*map(np.take, names, index), strict=True)
        ]
        is_doubtful = np.array([len(set(x)) < len(x) for x in texts]) & (masses < 0.5)
        cells.append(index[:, np.argmax(masses - is_doubtful - 2 * is_hidden), None])
    return dict(zip(chain.modes, map(list, zip(*cells, strict=True)), strict=True))


def _sizes(chain: View) -> np.ndarray:
    """Return the components' sizes, or equal ones if the variables that tell were dropped."""
    if not chain.has_rates():
        return np.ones(chain.ds.sizes["component"])
    return visible.mu_in_all(visible.thinned(chain)).values.mean(axis=(0, 1))


def captions(chain: View) -> list[str]:
    """Return each component's name, or else its number and a few labels: `12: war, army`."""
    ds, names = chain.ds, chain.ds["component"].values.tolist()
    modes = [mode for mode in chain.modes if f"phi_{mode}" in ds]
    if all(map(is_name, names)) or modes != chain.modes:
        return list(map(str, names))
    modes = [mode for mode in modes if ds.sizes[mode] > 1] or modes
    sizes = _sizes(chain)
    is_cell = len(modes) > 2
    best = _one_cell(chain) if is_cell else _telling(chain, 3 if len(modes) == 1 else 2, sizes)
    used = visible.in_use(sizes)

    def words(mode: str, k: int) -> str:
        labels = ds.get_index(mode)[best[mode][k]]
        text = ", ".join(short(as_text(label), _LONGEST) for label in labels)
        return f"{mode} " * (labels.dtype.kind in "biuf") + text

    def caption(k: int) -> str:
        return (
            f"{names[k]}{'' if used[k] else ' (unused)'}: {' · '.join(words(m, k) for m in modes)}"
        )

    return [name if is_name(name) else caption(k) for k, name in enumerate(names)]


def short(words: str, most: int) -> str:
    words = " ".join(words.split())
    return words if len(words) <= most else f"{words[: most - 1].rstrip()}…"


def as_text(label: object) -> str:
    return label if isinstance(label, str) else show(label)


def estimates(chain: View, positions: Positions, by: str) -> dict[str, list[np.ndarray]]:
    """Return the mean weight or lift of those labels and its 90% interval, as (3, label)."""
    cells = {
        mode: (
            np.concatenate(by_component),
            np.repeat(np.arange(len(by_component)), list(map(len, by_component))),
        )
        for mode, by_component in positions.items()
    }
    draws: dict[str, list[np.ndarray]] = {mode: [] for mode in positions}
    for tables in _each_lifts(chain) if by == "lift" else _each_weights(chain):
        for mode, table in zip(chain.modes, tables, strict=True):
            draws[mode].append(table[cells[mode]])
    ends = {
        mode: np.cumsum(list(map(len, by_component)))[:-1]
        for mode, by_component in positions.items()
    }
    return {m: np.split(mean_and_interval(np.array(x)), ends[m], axis=1) for m, x in draws.items()}


def top(view: View, n: int, chain: int | None, by: str | None) -> pd.DataFrame:
    n = _checks.whole_number("n", n, 1)
    ranking = "weight" if by is None else _checks.choice("by", by, RANKINGS)
    if by is not None:
        needs.checked(view, "an interval")
    view = shown(view, chain)
    positions, weights = leading(view, n, ranking, faint=ranking == "weight"), _mean_weights(view)
    figures = None if by is None else estimates(view, positions, by)
    rows = []
    for k, component in enumerate(view.ds["component"].values.tolist()):
        for mode in view.modes:
            places = positions[mode][k]
            for rank, label in enumerate(view.ds.get_index(mode)[places]):
                lift, low, high = (np.nan,) * 3 if figures is None else figures[mode][k][:, rank]
                weight = weights[mode][places[rank], k]
                rows.append((component, mode, rank + 1, label, lift, low, high, weight))
    columns = ["component", "mode", "rank", "label", "lift", "low", "high", "weight"]
    table = Table(rows, columns=columns).set_index(columns[:3]).sort_index()
    kept = {None: ["label", "weight"], "weight": ["label", "weight", "low", "high"]}
    return of_chain(table[kept.get(by, columns[3:])], view)
