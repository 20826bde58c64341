"""Whether the data support each anchor."""

import numpy as np

from ..._labels import show, show_some
from ..._posterior.records import ANCHOR_PRIOR
from ..._posterior.view import View
from . import visible

_OWN_PART = 0.1  # of a label's weight in the component, which must come from counts


def unsupported_anchors(view: View, counts: np.ndarray) -> dict[str, str]:
    """Return why the data do not support some anchors, by their names.

    `counts` are by chain, sample and component.
    """
    anchors, ds = view.settings.anchors, view.ds
    whole = [ds.sizes[mode] for mode in view.modes] == view.origin.shape[1:]
    if not anchors or ANCHOR_PRIOR not in ds or not whole or view.origin.transform:
        return {}
    sizes, likelihood, numbers = counts.mean(axis=1), view.likelihood(), view.anchor_numbers()
    per_count = np.mean(likelihood.gain / likelihood.counts_per_rate)
    used = visible.in_use(sizes)
    priors, doubts = iter(ds[ANCHOR_PRIOR].mean("sample").values.T), {}
    for number, (name, by_mode) in enumerate(anchors.items()):
        strengths = {
            mode: np.array([next(priors) for _ in places]) for mode, places in by_mode.items()
        }
        for k in np.flatnonzero(numbers == number):
            has = sizes[:, k] > 0  # in a pooled posterior, a chain may have it elsewhere
            if not (used[has, k].all() and has.any()):
                doubts[name] = "its component has next to no counts"
                continue
            for mode, places in by_mode.items():
                phi = ds[f"phi_{mode}"].isel({"component": k, mode: places}).mean("sample").values.T
                whole = sizes[:, k] * float(per_count) + view.factor_prior(mode).sum()
                lent = strengths[mode] / (whole + strengths[mode].sum(axis=0))
                if (weak := ((1 - lent / phi)[:, has] < _OWN_PART).any(axis=1)).any():
                    labels = show_some(ds.get_index(mode)[places][weak])
                    doubts[name] = f"the weight of {labels} in it comes from the anchor alone"
    return doubts


def in_words(unsupported: dict[str, str]) -> str:
    reasons = "; ".join(f"{show(name)}, as {why}" for name, why in unsupported.items())
    return (
        f"The data do not support the anchor {reasons}. Do not report it as found; choose labels "
        "that occur together."
    )
