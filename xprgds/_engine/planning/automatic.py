"""What `model="auto"` chooses. docs/repeatability.md has the evidence."""

from dataclasses import replace

from ..._counts.counts import Scanned
from ..._posterior.schema import Layout
from ..._terms.registry import Inputs
from ..._time import seasons
from ...models import PRGDS

FOR_COUNTS = PRGDS(likelihood="negative_binomial", phi_concentration="learn")
"""It also stands in until the data is read, since it takes any counts."""

_ENOUGH_ONES = 100  # with fewer, counts of rare events could be all 1 by chance


def choose_model(layout: Layout, scanned: Scanned, counts: Inputs) -> PRGDS:
    boolean = counts.da.dtype == bool
    ones = scanned.binary and scanned.nonzeros >= _ENOUGH_ONES
    model = replace(FOR_COUNTS, likelihood="bernoulli") if boolean or ones else FOR_COUNTS
    axis = layout.axis
    allowed = [
        name
        for name in seasons.named_periods(axis)
        if seasons.cycles_seen(seasons.plan(name, axis), axis, scanned.observed_steps)
        >= seasons.LEAST_CYCLES
    ]
    for addition in ({"seasons": allowed}, {"bursts": bool(allowed)}):
        richer = replace(model, **addition)
        if not layout.with_settings(model=richer).with_terms({}).clashes():  # the input comes first
            model = richer
    return model
