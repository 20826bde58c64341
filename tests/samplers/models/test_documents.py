"""The joint-distribution test of a fit with documents, whose counts by component are its state."""

from dataclasses import replace

import numpy as np
import pytest

from tests.samplers.models import geweke
from tests.samplers.models.geweke import SHAPE, K, cell_set
from tests.samplers.models.test_prgds import MODEL, Prior
from xprgds._counts.blocks import make_cells
from xprgds.samplers._allocation.impute import HiddenSets
from xprgds.samplers._models import documents
from xprgds.samplers._models.base import Design
from xprgds.samplers._models.documents import COUNTS, DISPERSION, DocumentSampler
from xprgds.samplers._random.streams import Keys
from xprgds.samplers._tensor.documents import Documents

MASKS = geweke.MASKS | {
    "whole": ([], [cell_set((0, 1), (0, 0), (3, 1), (3, 2))], []),
    "cutting": ([], [cell_set((1, 2), (0, 0), (1, 1), (2, 1))], []),
}


def listed(y, hole, axis, sets):
    has_cells = ((y > 0) | hole).sum(axis=3 - axis)
    steps, labels = np.nonzero(has_cells)
    given = steps, labels, y.sum(axis=3 - axis)[steps, labels], has_cells[steps, labels]
    return Documents(axis, SHAPE, *given, False, tuple(sets))


def statistics(state, y):
    """The counts by component change their number of rows, so they are left out."""
    terms = {name: x for name, x in state.terms.items() if name != COUNTS}
    found = geweke.statistics(replace(state, terms=terms), y)
    return found | {f"phi[{i}]²": (row**2).mean() for i, row in enumerate(state.phi)}


def drifts(model, mask, axis=1, exposure=None, sampler_type=DocumentSampler, replicates=2000):
    steps, sets, holes = MASKS[mask]
    observed, exposure = np.ones(SHAPE[0]), geweke.EXPOSURES[exposure]
    observed[steps] = 0
    hole = np.zeros(SHAPE, bool)
    hole[tuple(np.array(holes, int).reshape(-1, 3).T)] = True
    hidden = HiddenSets(sets).covers(np.indices(SHAPE).reshape(3, -1)).reshape(SHAPE)
    hidden |= (observed == 0)[:, None, None]
    hole &= ~hidden
    given = HiddenSets(sets), hole.any(), geweke.terms_of(model, exposure, ()), exposure
    design = Design(K, SHAPE[1:], observed, np.zeros(SHAPE[0]), 0, *given)
    rng, shifts, moves = np.random.default_rng(0), [], []

    def draw_counts(state):
        """(step, first mode, second mode, component)"""
        factors, odds = np.split(state.phi, [SHAPE[1]]), state.terms[DISPERSION] - 1
        weights = Prior.weights(state) * geweke.further_terms(state, model, ())
        weights = weights * (exposure.values[:, None] if exposure else 1)
        w = rng.gamma(weights[:, None] * factors[axis - 1] / odds, odds)
        return np.moveaxis(rng.poisson(w[:, :, None] * factors[2 - axis]), 1, axis)

    for replicate in range(replicates):
        state = geweke.with_further_terms(rng, Prior.draw(rng, model), model, exposure, ())
        state.terms[DISPERSION] = start = 1 / rng.random(K)
        for sweep in range(5):
            counts = draw_counts(state)
            y = counts.sum(axis=-1) * ~(hidden | hole)
            if sweep == 0:
                before = statistics(state, y)
            known, keys = listed(y, hole, axis, sets), Keys(0, replicate, sweep)
            state.terms[COUNTS] = counts.sum(axis=3 - axis)[known.steps, known.labels]
            if len(known):
                index = np.array(np.nonzero((y > 0) | hole))
                sampler = sampler_type(model, replace(design, documents=known))
                (stage,) = sampler.stages(1, warming_up=False)
                sums = stage.begin(state, keys).over([make_cells(index, y[tuple(index)])])
                state = stage.finish(state, sums, keys)
        after = statistics(state, y)
        shifts.append([after[name] - value for name, value in before.items()])
        moves.append(state.terms[DISPERSION] != start)
    assert np.mean(moves) > geweke.LEAST_MOVES
    z = np.mean(shifts, axis=0) / np.maximum(np.std(shifts, axis=0) / replicates**0.5, 1e-12)
    return {name: x for name, x in zip(before, z, strict=True) if not abs(x) < geweke.CRITICAL}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "mask", "axis", "exposure"),
    [
        ({}, "none", 1, None),
        ({"phi_concentration": "learn"}, "whole", 1, None),
        ({}, "cutting", 1, None),
        ({"stationary": False}, "overlapping", 2, None),
        ({"seasons": (2, 2.5), "bursts": True}, "overlapping", 1, "time"),
    ],
    ids=str,
)
def test_a_sweep_keeps_the_joint_distribution(changes, mask, axis, exposure):
    assert not drifts(replace(MODEL, **changes), mask, axis, exposure)


@pytest.mark.slow
def test_it_would_notice_documents_without_counts_that_took_their_hidden_cells_for_zeros():
    class Forgetful(DocumentSampler):
        def add_unlisted(self, *_):
            return np.zeros(K, int)

    assert drifts(MODEL, "cutting", sampler_type=Forgetful)


@pytest.mark.slow
def test_it_would_notice_a_wrong_gain(monkeypatch):
    monkeypatch.setattr(documents, "gains", lambda s: np.ones(K))
    assert drifts(MODEL, "none", replicates=500)


@pytest.mark.slow
def test_dated_documents_keep_the_joint_distribution_too():
    steps, rng, shifts = np.array([0, 0, 0, 1, 3, 3]), np.random.default_rng(0), []
    shape, labels = (SHAPE[0], len(steps), SHAPE[1]), np.arange(len(steps))
    design = Design(K, shape[2:], np.array([1.0, 1, 0, 1]), np.zeros(SHAPE[0]), 0)

    def measured(state, y):
        padded = replace(state, phi=np.vstack([state.phi, np.ones((SHAPE[2], K))]))
        return statistics(padded, y.swapaxes(1, 2))

    for replicate in range(2000):
        state = Prior.draw(rng, MODEL)
        state = replace(state, phi=state.phi[: SHAPE[1]], terms={DISPERSION: 1 / rng.random(K)})
        for sweep in range(5):
            odds, y = state.terms[DISPERSION] - 1, np.zeros(shape, int)
            w = rng.gamma(Prior.weights(state)[steps] / odds, odds)
            counts = rng.poisson(w[:, None] * state.phi)
            y[steps, labels], state.terms[COUNTS] = counts.sum(axis=-1), counts.sum(axis=1)
            if sweep == 0:
                before = measured(state, y)
            known = Documents(1, shape, steps, labels, counts.sum(axis=(1, 2)), labels, True)
            sampler = DocumentSampler(MODEL, replace(design, documents=known))
            (stage,), keys = sampler.stages(1, warming_up=False), Keys(0, replicate, sweep)
            cells = make_cells(np.array(y.nonzero()), y[y > 0])
            state = stage.finish(state, stage.begin(state, keys).over([cells]), keys)
        shifts.append([x - before[name] for name, x in measured(state, y).items()])
    errors = np.std(shifts, axis=0) / len(shifts) ** 0.5
    assert (abs(np.mean(shifts, axis=0)) <= geweke.CRITICAL * errors).all()
