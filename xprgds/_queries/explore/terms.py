"""What the page says of each component's anchor, seasons and covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._posterior.view import View
from ..._terms.covariates import Covariates
from ..._terms.seasons import season_names
from ..._time.seasons import Season
from ..summaries import cycles, visible
from ..summaries.anchors import unsupported_anchors
from ..summaries.multipliers import each_covariate, median_and_interval
from ..summaries.tables import mean_and_interval
from .text import numbers, text

_MULTIPLIERS = 12  # of a component: those furthest from 1


def anchors(chain: View) -> list[str]:
    """For each component a sentence or two, or nothing."""
    given, numbered = list(chain.settings.anchors.items()), chain.anchor_numbers()
    whole = [chain.ds.sizes[mode] for mode in chain.modes] == chain.origin.shape[1:]
    doubts = unsupported_anchors(chain, visible.observed_counts(chain)) if given else {}

    def about(name: str, by_mode: Mapping[str, list[int]]) -> str:
        labels = [
            x for mode, i in by_mode.items() for x in chain.ds.get_index(mode)[i if whole else []]
        ]
        start = "It was named before the fit, by an anchor"
        doubt = f" The data do not support that: {doubts[name]}." if name in doubts else ""
        return f"{start}{' on ' * whole}{text(', '.join(map(text, labels)))}.{doubt}"

    return [about(*given[number]) if number >= 0 else "" for number in numbered]


def _knot(season: Season, phase: float) -> str:
    if season.name == "week":
        return cycles.WEEKDAYS[int(7 * phase + 1e-6)]
    if season.name == "day":
        return "{:02}:{:02}".format(*divmod(round(1440 * phase), 60))
    if season.name != "year":
        return f"step {phase * season.period:.4g}"
    if not season.smooth:
        return cycles.MONTHS[int(12 * phase + 1e-6)]
    day = pd.Timestamp("2001-01-01") + pd.Timedelta(days=365 * phase)
    return f"{day.day} {cycles.MONTHS[day.month - 1]}"


def seasons(chain: View) -> tuple[list[dict[str, Any]], list[np.ndarray]]:
    """Each season's axis, and its (3, knot, component) mean and band."""
    axes, values = [], []
    if all(season_names(x.name).values in chain.ds for x in cycles.seasons_of(chain)):
        for season, phases, draws in cycles.each_season(chain):
            name = season.name if season.name.isalpha() else f"cycle of {season.name} steps"
            axes.append({"name": name, "labels": [_knot(season, x) for x in phases]})
            values.append(mean_and_interval(draws))
    return axes, values


def multipliers(chain: View) -> list[list[list[Any]]]:
    """For each component, rows of what is compared, the multiplier, and its interval."""
    names, columns, term = [], [], Covariates.of(chain)
    if term and all(x.names.values in chain.ds for x in term.each):
        for x, draws in each_covariate(chain):
            for level in set(range(x.seen)) - {x.reference}:
                value, against = text(x.levels[level]), text(x.levels[x.reference])
                names.append(text(f"{x.name}: {value}, against {against}"))
                columns.append(median_and_interval(draws[:, level]))
    table = np.reshape(columns, (len(names), 3, chain.ds.sizes["component"]))
    largest = np.sort(np.argsort(-abs(np.log(table[:, 0])), axis=0)[:_MULTIPLIERS], axis=0)
    return [
        [[names[i], *numbers(table[i, :, k])] for i in chosen] for k, chosen in enumerate(largest.T)
    ]
