"""`anchors=`: checked, and turned into positions."""

import difflib
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..._arguments import as_list
from ..._labels import plain_indexer, show
from ..._posterior.names import is_name
from ..._posterior.records import ANCHOR_LABEL
from ..._posterior.schema import Layout
from ...samplers._factors.anchors import Anchors
from ...samplers._models.base import Design

_FORM = "as in anchors={'terror': {'word': ['terrorism', 'attacks']}}"


def with_anchors(layout: Layout, given: object, renamed: Mapping[object, object]) -> Layout:
    """`renamed` gives the dimensions that the posterior calls something else."""
    if given is None or (isinstance(given, Mapping) and not given):
        return layout
    settings = layout.settings
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        raise TypeError(f"anchors= must give labels by name and then by mode, {_FORM}")
    if not settings.outline.markov:
        raise ValueError("anchors= needs a dynamical model, which BPTF is not")
    if len(given) > settings.K:
        raise ValueError(f"there are {len(given)} anchors, but only K={settings.K} components")
    by_anchor: dict[str, dict[str, list[int]]] = {}
    for name, by_mode in given.items():
        if not is_name(name):
            raise ValueError(f"an anchor's name must be text and no number, but is {name!r}")
        if not by_mode:
            raise ValueError(f"the anchor {name!r} has no labels; give some, {_FORM}")
        modes = {str(renamed.get(mode, mode)): labels for mode, labels in by_mode.items()}
        by_anchor[name] = {mode: _positions(layout, name, mode, x) for mode, x in modes.items()}
        if twin := next(
            (x for x in by_anchor if x != name and by_anchor[x] == by_anchor[name]), None
        ):
            raise ValueError(f"the anchors {twin!r} and {name!r} have the same labels; keep one")
    described = [
        f"{name}: {mode}={show(_index(layout, mode)[place])}"
        for name, by_mode in by_anchor.items()
        for mode, places in by_mode.items()
        for place in places
    ]
    layout.made[ANCHOR_LABEL] = xr.Variable(ANCHOR_LABEL, np.array(described, object))
    return layout.with_settings(anchors=by_anchor)


def _index(layout: Layout, mode: str) -> pd.Index:
    labels = layout.labels.get(mode)
    return pd.RangeIndex(layout.sizes[mode]) if labels is None else labels.to_index()


def _positions(layout: Layout, name: str, mode: str, given: object) -> list[int]:
    if mode not in (modes := layout.settings.modes):
        raise ValueError(f"the anchor {name!r} is on {mode!r}, but must be on some of {(*modes,)}")
    index = _index(layout, mode)
    labels = as_list(np.atleast_1d(given.values) if isinstance(given, xr.DataArray) else given)
    if (
        isinstance(given, Mapping)
        or not labels
        or any(isinstance(x, bool | np.bool_) for x in labels)
    ):
        raise ValueError(
            f"the anchor {name!r} must list one or more labels along {mode!r}, {_FORM}"
        )
    places = set[int]()
    for label in labels:
        if not len(matching := np.flatnonzero(index.astype(object) == plain_indexer(label, None))):
            spelled = {str(x).casefold(): x for x in index}
            near = [
                spelled[x] for x in difflib.get_close_matches(str(label).casefold(), spelled, 3)
            ]
            raise ValueError(
                f"the anchor {name!r} has {mode}={show(label)}, which the counts lack"
                + f"; did you mean {' or '.join(map(show, near))}?" * bool(near)
            )
        places.update(matching.tolist())
    return sorted(places)


def for_sampler(layout: Layout, design: Design) -> Anchors | None:
    settings, modes = layout.settings, tuple(design.modes())
    entries = [
        (modes[settings.modes.index(mode)].start + place, k)
        for k, by_mode in enumerate(settings.anchors.values())
        for mode, places in by_mode.items()
        for place in places
    ]
    rows, components = np.array(entries, int).reshape(-1, 2).T
    return Anchors(rows, components, modes) if entries else None
