"""What `model="auto"` chooses. docs/evidence.md has the evidence."""

from dataclasses import replace

from ..._counts.counts import Scanned
from ..._posterior.schema import Layout
from ..._terms.registry import Inputs
from ...models import PRGDS
from .rhythms import RunPasses, seasons_in

FOR_COUNTS = PRGDS(likelihood="negative_binomial", phi_concentration="learn")
"""It also stands in until the data is read, since it takes any counts."""

_ENOUGH_ONES = 100  # with fewer, counts of rare events could be all 1 by chance


def choose_model(layout: Layout, scanned: Scanned, counts: Inputs, run: RunPasses) -> PRGDS:
    """Seasons and bursts cost a component its exact zeros, so they need a rhythm to earn them."""
    boolean = counts.da.dtype == bool
    ones = scanned.binary and scanned.nonzeros >= _ENOUGH_ONES
    model = replace(FOR_COUNTS, likelihood="bernoulli") if boolean or ones else FOR_COUNTS
    if layout.settings.documents is not None:  # which have a dispersion of their own
        model = replace(model, likelihood="poisson")
    rhythms = seasons_in(layout.axis, scanned, counts.shape, run)
    for addition in ({"seasons": rhythms}, {"bursts": bool(rhythms)}):
        richer = replace(model, **addition)
        if not layout.with_settings(model=richer).with_terms({}).clashes():  # the input comes first
            model = richer
    return model
