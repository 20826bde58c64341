"""What `model="auto"` chooses. docs/choosing.md has the evidence."""

from dataclasses import replace

from .._counts.counts import Scanned
from .._posterior.schema import Layout, taken_names
from .._time import seasons
from ..models import PRGDS

FOR_COUNTS = PRGDS(likelihood="negative_binomial", phi_concentration="learn")
"""It also stands in until the data is read, since it takes any counts."""

_ENOUGH_ONES = 100  # with fewer, counts of rare events could be all 1 by chance


def choose_model(layout: Layout, scanned: Scanned, boolean: bool) -> PRGDS:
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
        new = taken_names(richer, layout.settings) - taken_names(model, layout.settings)
        if not new & {*layout.sizes, *layout.coords}:  # the input's own names come first
            model = richer
    return model
