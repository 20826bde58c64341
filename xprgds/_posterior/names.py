"""Components that a user has named, as with `posterior.assign_coords(component=names)`."""

from typing import Any

import numpy as np
import pandas as pd

from .._labels import show, show_some
from .schema import DRAW
from .view import View


def is_name(label: object) -> bool:
    """Numbers are not names, even as text: that is how the unnamed ones sit beside the named."""
    return isinstance(label, str) and bool(label.strip()) and not label.isdecimal()


def positions_of_components(view: View, k: Any) -> list[int]:
    """Return the positions of one component or several, each given by its name or number."""
    labels, positions = view.ds.get_index("component"), []
    for each in list(np.atleast_1d(np.array(k, object))) or [k]:
        places = np.flatnonzero([label == each or str(label) == str(each) for label in labels])
        if len(places) > 1:
            raise ValueError(
                f"{len(places)} components are called {show(each)}; give each its own name"
            )
        if not len(places):
            raise ValueError(f"k must be among the components {show_some(labels)}, but is {k!r}")
        positions.append(int(places[0]))
    return list(dict.fromkeys(positions))


def source_positions(view: View) -> np.ndarray:
    """Return each component's place along `from_component`, the second axis of Π.

    Labels pair the two axes up, as a selection may have reordered one. Where only one axis was
    named, positions do.
    """
    targets, sources = (view.ds.get_index(dim) for dim in ("component", "from_component"))
    if targets.equals(sources):
        return np.arange(len(targets))
    if sources.is_unique and targets.isin(sources).all():
        return sources.get_indexer(targets)
    numbered = any(x.equals(pd.RangeIndex(view.settings.K)) for x in (targets, sources))
    if len(targets) != len(sources) or not numbered or _looks_reordered(view):
        raise ValueError(
            "the labels of 'component' and 'from_component' no longer tell which belong together; "
            "select the same ones from both, and before that give both the same names, with "
            ".assign_coords(component=names, from_component=names)"
        )
    return np.arange(len(targets))


def _looks_reordered(view: View) -> bool:
    """Active components mostly feed themselves, which puts Π's large entries on its diagonal."""
    if not {"pi", "theta"} <= view.ds.data_vars.keys():
        return False
    last = view.with_draw_dims().ds.isel(chain=[0], sample=slice(-10, None))
    pi = last["pi"].mean(DRAW).transpose("component", "from_component").values
    level = last["theta"].mean(set(last["theta"].dims) - {"component"}).values
    displaced = (level > 0.1 * level.mean()) & (pi.diagonal() < 0.1) & (pi.max(axis=1) > 0.8)
    return bool(displaced.sum() > 1)
