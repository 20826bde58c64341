"""From the figures of `diagnostics` to verdicts and advice.

A chain's *halves* are its earlier and its later samples. *Busy cells* are the strongest cell of
each of the 20 largest components. There is no doubt about the predictions if all of these hold:

- There are 8 samples or more.
- For the median busy cell, the halves' predictions differ by under half the spread of its count.
- `burn_in` was the default, or the log-likelihood moves by under 0.5% between the halves.
- The checks of rhythm and dispersion pass.

Each check gives advice beyond these limits:

- **Rhythm.** The changes in the components' levels, less their seasons, have a spectral peak of 25
  times its surroundings, in the first and the last chain. It must swing by 3% of the level, and
  repeat over three times in 20 steps or more.
- **Convergence.** R-hat is over 1.1 and the halves are over 5% apart, or 2% for the log-likelihood.
  Or the busy cells have a worst R-hat over 1.3, or a median ESS under 50.
- **Agreement.** It is under 0.8, or under half of the counts are in trusted components.
- **K.** Over 90% of the components are in use.
- **Dispersion.** The log-likelihood of the real counts, beside that of counts drawn from the fit,
  shows over 1.15 times the variance. The Bernoulli likelihood and documents are not checked.
- **Anchors.** One is not in use, or under a tenth of its labels' weight comes from counts.
- **Missed labels.** Over some stretch of time a label's counts are over 5% from the fit's, and luck
  would give any label such a gap less than one time in twenty.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._labels import show
from ..._posterior.view import View
from ...samplers._models.registry import sampler_type
from . import anchors
from .convergence import LEAST_SAMPLES
from .matches import MATCH

_DISPERSION = 1.15
_DRIFT, _PREDICTION_ERROR = 0.005, 0.5
_ESS = 50
_TRUSTED_SHARE = 0.5
# A quantity is unsettled beyond both an R-hat and a gap: R-hat alone would fault a wobble of any
# size, if it is slow. The worst of 20 cells is high by chance.
# Sound chains differ in how many spare components they keep, each of which fits some noise. That
# moves the log-likelihood by up to a per cent or two, and is for the verdict on the components.
_LIMITS = {
    "log-likelihood": (1.1, 0.02),
    "effective number of components": (np.inf, np.inf),
    "rates of busy cells, worst": (1.3, 0.0),
}
_USUAL_LIMITS = 1.1, 0.05
_JUDGED_BY_ESS = "rates of busy cells, median"
_AUTO = "model='auto'"


class Figures(NamedTuple):
    table: pd.DataFrame
    in_use: np.ndarray
    K: int
    agreement: float
    independent: bool
    trusted_share: float
    dispersion_ratio: float
    dispersion_unchecked: bool  # though the likelihood has one that could be wrong
    drift: float
    prediction_error: float
    missed_season: str | float | None
    unsupported_anchors: dict[str, str]
    misfits: pd.DataFrame | None
    usual_schedule: bool  # whose burn-in is known to be enough, unless the rates say otherwise

    @property
    def ran_long_enough(self) -> bool:
        return self.usual_schedule and self.prediction_error <= _PREDICTION_ERROR

    @property
    def is_drifting(self) -> bool:
        return self.drift > _DRIFT and not self.ran_long_enough

    def doubt_about_predictions(self) -> str | None:
        if np.isnan(self.drift):
            return "there are too few samples to tell"
        if self.missed_season:
            return "forecasts lack a rhythm that the counts have"
        if self.is_drifting or self.prediction_error > _PREDICTION_ERROR:
            return "they differ between the chains, or between their first and second halves"
        if self.dispersion_ratio > _DISPERSION:
            return "their intervals are too narrow"
        if self.dispersion_unchecked:
            return "the width of their intervals could not be checked"
        return None


def advice(view: View, figures: Figures) -> list[str]:
    topics = _on_rhythm, _on_convergence, _on_agreement, _on_size, _on_dispersion
    sentences = [on(view, figures) for on in (*topics, _on_anchors, _on_misfits)]
    return [text for text in sentences if text] or ["No problem was found."]


def _on_rhythm(view: View, figures: Figures) -> str | None:
    if (season := figures.missed_season) is None:
        return None
    every = season if isinstance(season, str) else f"{season:g} steps"
    seasons = (*getattr(view.model, "seasons", ()), season)
    return (
        f"The counts have a rhythm that repeats every {every}, and the model has no such season. "
        f"Fit PRGDS(seasons={seasons if len(seasons) > 1 else season!r}, ...)."
    )


def _on_convergence(view: View, figures: Figures) -> str | None:
    table, sizes = figures.table, view.ds.sizes
    unsettled = [
        name
        for name, row in table.iterrows()
        if (row[["r_hat", "gap"]].to_numpy() > _LIMITS.get(name, _USUAL_LIMITS)).all()
    ]
    if sizes["sample"] < LEAST_SAMPLES:
        return "There are too few samples to judge convergence. Run longer, with more samples."
    if figures.is_drifting and view.outline.markov:
        return "The log-likelihood is still drifting. Run longer, with a larger burn_in."
    if unsettled and not view.outline.markov:
        return "The starts found different optima. Predict with all, or read the best by loglik."
    if unsettled:
        who = "The chains disagree" if sizes["chain"] > 1 else "The chain is still drifting"
        then = (
            "Run longer, with a larger burn_in."
            if figures.prediction_error > _PREDICTION_ERROR
            else "That is too little to matter for predictions, but intervals for the variables "
            "may be too narrow. A larger burn_in and thin help, if slowly."
        )
        return f"{who} on: {'; '.join(unsettled)}. {then}"
    if view.outline.markov and table.loc[_JUDGED_BY_ESS, "ess"] < _ESS:
        if figures.ran_long_enough:
            return (
                "The samples are strongly correlated. That hardly moves the predictions, but "
                "intervals for the variables may be too narrow. A larger thin widens them."
            )
        return (
            "The samples are strongly correlated. Run longer, with more samples or a larger thin."
        )
    return None


def _on_agreement(view: View, figures: Figures) -> str | None:
    if view.ds.sizes["chain"] == 1:
        return "One chain cannot show whether another would disagree. Use chains=2 or more."
    if not figures.independent:
        return (
            "No component is trusted: the chains are not independent, since init= started them "
            "from the same chain. Give init= as many independent chains as the new fit has."
        )
    if figures.agreement < MATCH or figures.trusted_share < _TRUSTED_SHARE:
        better = "A larger thin" if view.outline.learns_prior else _AUTO
        return (
            "The chains found different components. Interpret only the `trusted_components`. "
            f"{better} makes more of them repeat."
        )
    return None


def _on_size(view: View, figures: Figures) -> str | None:
    fixed = sampler_type(view.model).fixed_settings(view.model, len(view.modes))
    if figures.in_use.mean() > 0.9 * figures.K and "K" not in fixed:
        if view.settings.has_dated_documents:
            return "Nearly all components are in use. A larger K would give finer ones."
        other = f" Under a fixed prior spare ones seldom fall silent, so try {_AUTO} too."
        return (
            "Nearly all components are in use. Raise K, and keep it if the held-out score "
            f"improves: compare() takes a list of K.{other * (not view.outline.learns_prior)}"
        )
    return None


def _on_dispersion(view: View, figures: Figures) -> str | None:
    if (ratio := figures.dispersion_ratio) > _DISPERSION:
        wider = view.likelihood_type.if_too_narrow
        name = view.name if "likelihood" in vars(view.model) else "PRGDS"
        fix = f"Try {_AUTO}, or {name}(likelihood={wider!r})." if wider else "Raise K."
        return f"The counts vary about {ratio:.1f} times as much as the likelihood allows. {fix}"
    if figures.dispersion_unchecked and not view.origin.forgot_nan:
        return "Dispersion was not checked, as that needs all steps, labels and components."
    if figures.dispersion_unchecked:
        return (
            "Dispersion was not checked, as this posterior does not know which cells were NaN. "
            "Give them as observed= instead."
        )
    return None


def _on_anchors(view: View, figures: Figures) -> str | None:
    return anchors.in_words(unsupported) if (unsupported := figures.unsupported_anchors) else None


def _on_misfits(view: View, figures: Figures) -> str | None:
    if (table := figures.misfits) is None or table.empty:
        return None
    worst = "; ".join(
        f"{mode}={show(label)} {'at' if first == last else f'from {show(first)} to'} {show(last)}, "
        f"with {count / expected:.2f} times the expected counts"
        for mode, label, first, last, count, expected, _ in table.head(3).itertuples(index=False)
    )
    more = f"; and {len(table) - 3:,} more, which `misfits` lists" * (len(table) > 3)
    return (
        f"The fit misses some labels over a stretch of time: {worst}{more}. The bands of their "
        "rates are too narrow, so judge a change in one of them from its counts."
    )
