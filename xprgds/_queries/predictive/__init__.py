"""The distribution of counts, under a model's samples or under a forecast with history."""

from ..._arguments import Rho
from ..._posterior.view import View
from .base import Predictive
from .futures.predictive import OfFutures
from .samples.predictive import OfSamples


def predictive_of(view: View, rho: Rho = None) -> Predictive:
    """Return the distribution of the counts. `rho` is for the steps that a fit cannot know."""
    return OfFutures(view, rho) if view.origin.has_history else OfSamples(view, rho)
