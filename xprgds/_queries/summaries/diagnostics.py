"""Whether to trust a fit, and what to do if not."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._posterior.view import View
from . import convergence
from .advice import Figures, advice
from .anchors import unsupported_anchors
from .components import independent_of, match_chains
from .dispersion import can_be_checked, dispersion_ratio
from .matches import matches
from .misfits import misfits
from .pooling import unpooled
from .rhythms import missed_season
from .visible import in_use, observed_counts


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `posterior.prgds.diagnostics()` found. Printing it gives a report.

    Attributes
    ----------
    table
        `r_hat` and `ess` of quantities that do not depend on the components' order or scale.
    components, components_in_use
        K, and for each chain how many components explain over a fiftieth of an even share of the
        counts.
    agreement
        From 0 to 1, how well the least similar chain's components match the first chain's, weighted
        by their counts. NaN with one chain, or if `init=` started all from the same one.
    dispersion_ratio
        About how many times more the counts vary around their rates than the likelihood allows.
        NaN where it cannot be checked.
    advice
        Sentences that say what to do.
    prediction_error
        How far the halves of the chains differ on the rate of a typical busy cell, in standard
        deviations of its count. R-hat compares them with the far smaller spread of the rate.
    predictions_trusted, doubt_about_predictions
        Whether another or a longer run would predict much the same, with fair intervals; and if
        not, why. It says nothing about how good the model's forecasts are: `score` does.
    trusted_components, trusted_share
        The first chain's components in use whose `match` is 0.8 or more and that are no copies,
        from the largest down, and their share of the counts. None is trusted unless some other
        chain is independent of the first.
    matches
        A row for each of that chain's components in use. From 0 to 1, how closely the least similar
        chain has it: `overall`, along time and along each mode, and in `size`. `match` is the worst
        of those. A `copy` resembles another component of its own chain at over 0.95.
    misfits
        If the counts were passed, a row for each label that the fit misses from a `first` to a
        `last` step: its `count` there, the `expected` count, and the `chance` that any label would
        be so far off by luck. Otherwise None.

    Examples
    --------
    >>> import xprgds
    >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
    >>> found = counts.prgds.fit(K=2, thin=1, seed=0, progress=False).prgds.diagnostics()
    >>> isinstance(found, xprgds.Diagnostics), found.components_in_use
    (True, (2, 2))
    """

    table: pd.DataFrame
    components: int
    components_in_use: tuple[int, ...]
    agreement: float
    dispersion_ratio: float
    advice: tuple[str, ...]
    doubt_about_predictions: str | None = None
    trusted_components: tuple[Any, ...] = ()
    trusted_share: float = 0.0
    matches: pd.DataFrame = field(default_factory=pd.DataFrame)
    misfits: pd.DataFrame | None = None
    prediction_error: float = np.nan

    @property
    def predictions_trusted(self) -> bool:
        return self.doubt_about_predictions is None

    def _checked(self) -> str:
        is_checked = not np.isnan(self.dispersion_ratio)
        spread = ", and the counts vary no more than the model allows" if is_checked else ""
        return (
            f"Another run would predict much the same: on busy cells, the chains differ by "
            f"{self.prediction_error:.2f} of a count's own spread{spread}. How well the model "
            "predicts was not checked; score() does that."
        )

    def __repr__(self) -> str:
        doubt, trusted = self.doubt_about_predictions, self.trusted_components
        facts = [
            f"components in use, by chain: {list(self.components_in_use)} of {self.components}",
            f"agreement of the chains' components: {self.agreement:.2f}",
            f"dispersion over what the likelihood allows: {self.dispersion_ratio:.2f}",
        ]
        verdicts = [
            f"There is doubt about the predictions: {doubt}." if doubt else self._checked(),
            f"Components that every chain finds: {', '.join(map(str, trusted))}. They have "
            f"{self.trusted_share:.0%} of the counts."
            if trusted
            else "No component is confirmed by another chain.",
        ]
        table = self.table.round({"r_hat": 2, "ess": 0}).to_string()
        verdicts = [textwrap.fill(text, 88, subsequent_indent="  ") for text in verdicts]
        advice = [
            textwrap.fill(text, 88, initial_indent="- ", subsequent_indent="  ")
            for text in self.advice
        ]
        return "\n".join([table, "", *facts, "", *verdicts, "", *advice])


def diagnostics(view: View, da: xr.DataArray | None) -> Diagnostics:
    view = unpooled(view.with_draw_dims())
    da = None if view.settings.has_dated_documents else da  # whose cells have no rates
    ratio, missed = float(dispersion_ratio(view)), None if da is None else misfits(view, da)
    counts, (profiles, _, overall) = observed_counts(view), match_chains(view)
    shares = counts.mean(axis=1) / counts.mean(axis=1).sum(axis=1, keepdims=True)
    used, others = in_use(shares), independent_of(view, 0)
    rates = convergence.watched_rates(view, profiles[0], counts[0].mean(axis=0))
    judged = matches(view, 0, profiles)
    pooled = view.origin.pooled
    figures = Figures(
        table=convergence.convergence_table(view, rates, counts),
        in_use=used.sum(axis=1),
        K=min(pooled.K, shares.shape[1]) if pooled else shares.shape[1],
        agreement=float((overall[others] @ shares[0]).min()) if others.any() else np.nan,
        independent=bool(others.any()),
        trusted_share=float(shares[0, judged["trusted"]].sum()),
        dispersion_ratio=ratio,
        dispersion_unchecked=bool(np.isnan(ratio) and can_be_checked(view)),
        drift=convergence.drift(view),
        prediction_error=convergence.prediction_error(view, rates),
        missed_season=missed_season(view),
        unsupported_anchors=unsupported_anchors(view, counts),
        misfits=missed,
        usual_schedule=view.settings.requested.get("burn_in") == "auto",
    )
    order = np.argsort(-shares[0], kind="stable")[: used[0].sum()]
    judged = judged.iloc[order]
    return Diagnostics(
        table=figures.table[["r_hat", "ess"]],
        components=figures.K,
        components_in_use=tuple(figures.in_use.tolist()),
        agreement=figures.agreement,
        dispersion_ratio=figures.dispersion_ratio,
        advice=tuple(advice(view, figures)),
        doubt_about_predictions=figures.doubt_about_predictions(),
        trusted_components=tuple(judged.index[judged["trusted"]].tolist()),
        trusted_share=figures.trusted_share,
        matches=judged,
        prediction_error=figures.prediction_error,
        misfits=missed,
    )
