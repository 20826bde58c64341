"""Counts drawn from a model, with the parameters that made them."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from . import _checks
from ._arguments import Covariates
from .models import PRGDS, Model

__all__ = ["simulate"]


def simulate(
    coords: Mapping[str, Any],
    K: int = 5,
    *,
    model: Model | None = None,
    total: float = 10_000,
    level: float = 10.0,
    persistence: float = 0.95,
    dispersion: float | None = None,
    exposure: xr.DataArray | None = None,
    covariates: Covariates = None,
    seed: int | None = None,
) -> tuple[xr.DataArray, xr.Dataset]:
    """Draw sparse, labelled counts from a model.

    The factors, the activations and the counts are drawn as the model says. Its scales and
    transitions are set by `total`, `level` and `persistence` instead, because the vague priors
    that suit a fit give nearly empty or enormous data. Cost follows the number of non-zeros.

    Parameters
    ----------
    coords
        For each dimension, time first, its labels or its length.
    K
        The number of components.
    model
        `PRGDS()`, which is the default, `PGDS()`, `GPDPFA()` or `BPTF()`. Its concentration for the
        factors sets how few labels each component uses. The multipliers of any further terms are
        drawn with a spread of half their mean.
    total
        The expected sum of all counts; under the Bernoulli likelihood, before they are cut to 1.
    level
        Where the activations start. Lower levels are burstier, and can die out.
    persistence
        The share of its activation that a component keeps for itself at the next step, in
        the models that have transitions.
    dispersion
        Variance over mean under the negative binomial likelihood, where it is 2 by default.
    exposure, covariates
        As for `fit`.
    seed
        None draws one, and records it in the truth.

    Returns
    -------
    counts : xarray.DataArray
        Backed by `sparse.COO`.
    truth : xarray.Dataset
        The parameters, as a posterior with one chain and one sample.

    Examples
    --------
    >>> import xprgds
    >>> counts, truth = xprgds.simulate({"year": range(2000, 2020), "word": 300}, K=4, seed=1)
    >>> counts.shape, truth["theta"].dims
    ((20, 300), ('chain', 'sample', 'year', 'component'))
    """
    from ._counts.blocks import BLOCK_CELLS, make_cells
    from ._counts.chunks import coo_from_cells
    from ._labels import check_storable_names, plain_coords
    from ._posterior.records import Settings
    from ._posterior.schema import Layout, step_coords
    from ._terms import registry
    from ._time.axis import TimeAxis
    from .samplers._allocation.generate import draw_values
    from .samplers._models.base import Design
    from .samplers._models.gibbs import GibbsSampler
    from .samplers._models.registry import sampler_type
    from .samplers._random.streams import Keys

    if isinstance(model, str):
        raise TypeError(f"to simulate, give a model such as xprgds.PRGDS(), and not {model!r}")
    model = PRGDS() if model is None else model
    kind = sampler_type(model)
    if not isinstance(coords, Mapping) or not 2 <= len(coords) <= _checks.MAX_MODES + 1:
        raise ValueError(
            f"coords must give time and from 1 to {_checks.MAX_MODES} more dimensions, as in "
            f"{{'time': 50, 'word': 200}}, but is {coords!r}"
        )
    time_dim, *modes = coords
    check_storable_names(coords)
    labels = {
        dim: np.arange(_checks.whole_number(f"the length of {dim!r}", given, 1, _checks.MAX_LENGTH))
        if np.ndim(given) == 0
        else given
        for dim, given in coords.items()
    }
    sizes = {
        dim: _checks.whole_number(f"the length of {dim!r}", len(v), 1) for dim, v in labels.items()
    }
    T, *mode_sizes = shape = tuple(sizes.values())
    K, seed = _checks.whole_number("K", K, 1, _checks.MAX_K), _checks.seed_or_random(seed)
    total = _checks.real_number("total", total, 1e-6, 1e15)

    no_cells = np.zeros((len(shape), 0), np.int64), np.zeros(0, np.int64)
    frame = xr.DataArray(coo_from_cells(*no_cells, shape), labels, list(labels))
    known = registry.aligned({"exposure": exposure, "covariates": covariates}, frame, list(sizes))
    settings = Settings(model, K, 1, 0, 1, 1, "auto", time_dim, modes, False)
    axis, steps = TimeAxis.of(frame, time_dim), step_coords(time_dim, np.ones(T, bool))
    layout = Layout(settings, seed, sizes, axis, plain_coords(frame, time_dim), steps)
    (layout := layout.with_terms(known)).check_no_clash()
    design = Design(K, tuple(mode_sizes), np.ones(T), np.zeros(T), 0)
    sampler = kind(
        model, registry.in_design(layout.settings.terms, design, list(sizes), layout.made)
    )
    keys = Keys(seed, 0, 0)
    state = sampler.state_to_simulate(
        keys,
        total=total,
        level=_checks.real_number("level", level, 1e-6, 1e9),
        persistence=_checks.real_number("persistence", persistence, 0, 1),
    )
    if layout.settings.terms:
        state = sampler.with_total(sampler.with_terms(state, keys), total)
    if dispersion is not None:
        if "dispersion" not in sampler.likelihood_type.variables:
            raise ValueError("dispersion= needs a model with likelihood='negative_binomial'")
        dispersion = _checks.real_number("dispersion", dispersion, 1 + 1e-6, 1e9)
        state = cast(GibbsSampler, sampler).at_dispersion(state, 1.0, dispersion)
    rng = np.random.default_rng(keys("counts"))
    index, values = draw_values(rng, sampler.factors(state), sampler.likelihood(state))
    counts = xr.DataArray(coo_from_cells(index, values, shape), labels, list(labels), "count")

    blocks = np.split(make_cells(index, values), range(BLOCK_CELLS, len(values), BLOCK_CELLS))
    loglik = sampler.loglik(state, sampler.loglik_pass(state).over(blocks))
    sample = layout.by_name(sampler.sample(state, keys)) | {"loglik": loglik}
    return counts, layout.dataset({k: np.asarray(v)[None, None] for k, v in sample.items()}, 1)
