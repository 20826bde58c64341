"""From the input and the options of a fit to the layout of its posterior, and its design."""

from dataclasses import replace

import numpy as np

from ... import _checks, _memory
from ..._counts.counts import Scanned
from ..._labels import plain_coords
from ..._posterior.records import Settings
from ..._posterior.schema import Layout
from ..._terms import registry
from ..._terms.registry import Inputs
from ..._time.axis import TimeAxis
from ...samplers._allocation.impute import HiddenSets
from ...samplers._models.base import Design
from ...samplers._models.registry import sampler_type
from ...samplers._tensor.documents import Documents
from . import anchors, schedule
from .options import Options

_BYTES_PER_ACTIVATION = 24  # of a document: itself, its copy for the kernel, and its counts


def first_layout(counts: Inputs, options: Options) -> Layout:
    """Return the posterior's layout without the terms, and without what the counts decide."""
    numbers = options.K, options.chains, options.burn_in, options.samples, options.thin
    about = counts.nan, counts.time_dim, list(counts.modes), options.init is not None
    settings = Settings(options.model, *numbers, *about, options.requested)
    fixed = sampler_type(options.model).fixed_settings(options.model, len(counts.modes))
    coords = {
        name: coord.transpose(*(dim for dim in counts.dims if dim in coord.dims))
        for name, coord in plain_coords(counts.da, counts.time_dim).items()
    }
    seed, axis = _checks.seed_or_random(options.seed), TimeAxis.of(counts.da, counts.time_dim)
    sizes = dict(zip(counts.dims, counts.shape, strict=True))
    layout = Layout(settings, seed, sizes, axis, coords).with_settings(**fixed)
    return anchors.with_anchors(layout, options.anchors, counts.renamed)


def check_memory(layout: Layout, stored: bool, documents: int) -> None:
    size = layout.nbytes()
    # A sweep holds the old state, the new one, the kernel's copy and the count sums.
    working = 4 * size // layout.settings.samples
    working += _BYTES_PER_ACTIVATION * documents * layout.settings.K * layout.settings.chains
    _memory.check_room("running the chains", working, "lower K or chains")
    if not stored:
        advice = "pass store='posterior.zarr' to write it as it is drawn, or lower samples or K"
        _memory.check_room("the posterior", size + working, advice)


def design_of(layout: Layout, scanned: Scanned, documents: Documents | None) -> Design:
    settings, (steps, *sizes) = layout.settings, layout.sizes.values()
    T = int(np.flatnonzero(scanned.observed_steps)[-1]) + 1
    design = Design(
        K=settings.K,
        sizes=tuple(sizes),
        observed=scanned.observed_steps[:T].astype(float),
        step_totals=scanned.step_totals[:T],
        horizon=steps - T,
        hidden=HiddenSets(scanned.sets),
        holes=scanned.holes > 0,
        eta_rates=tuple(settings.eta_rates),
        repeats=schedule.repeats(scanned.nonzeros, T, settings.K),
        documents=documents,
    )
    design = replace(design, anchors=anchors.for_sampler(layout, design))
    return registry.in_design(settings.terms, design, settings.dims, layout.made)
