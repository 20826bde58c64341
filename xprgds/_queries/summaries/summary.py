"""The table that describes the components of one chain."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks
from ..._posterior.hidden import seen_steps
from ..._posterior.view import View
from . import labels
from .chains import profiles_to_match, shown
from .components import mean_counts
from .matches import verdicts
from .tables import Table, of_chain
from .visible import shares


class Timing(NamedTuple):
    """By component, over the observed steps."""

    burstiness: np.ndarray
    peak: np.ndarray  # a position among all the steps


def timing(chain: View) -> Timing | None:
    """Return each component's burstiness and peak, or None for a model without dynamics."""
    if (counts := mean_counts(chain)) is None:
        return None
    peak = np.flatnonzero(seen_steps(chain))[counts.to_numpy().argmax(axis=0)]
    return Timing((counts.diff().abs().mean() / counts.mean()).to_numpy(), peak)


def summary(view: View, n: int, chain: int | None, by: str) -> pd.DataFrame:
    n, by = _checks.whole_number("n", n, 1), _checks.choice("by", by, labels.RANKINGS)
    profiles = profiles_to_match(view)
    counting = shown(view, chain, profiles)
    in_time, ds = timing(counting), counting.ds
    columns: dict[str, Any] = {"share": shares(counting)}
    if in_time is not None:
        future = counting["step_forecast"]
        past = ~future | future.all()
        theta = ds["theta"].isel({counting.time_dim: past.values})
        columns["zeros"] = (theta == 0).mean(["chain", "sample", counting.time_dim]).values
        columns["burstiness"] = in_time.burstiness
        columns["peak"] = ds.get_index(counting.time_dim)[in_time.peak]
    match = verdicts(view, chain, profiles)["match"]
    if match.notna().any() or view.ds.sizes.get("chain", 1) > 1 or view.origin.pooled:
        columns["match"] = match.to_numpy()
    for mode, leading in labels.leading(counting, n, by).items():
        columns[f"top {mode}"] = [", ".join(map(str, ds.get_index(mode)[each])) for each in leading]
    table = Table(columns, index=ds.get_index("component")).sort_values("share", ascending=False)
    return of_chain(table, counting)
