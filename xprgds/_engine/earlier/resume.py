"""Whether a fit is the same as the one in a store."""

import json
from collections.abc import Hashable, Mapping

import xarray as xr

from ..._posterior.records import DOCUMENTS_PER_STEP, Settings
from ..._posterior.schema import STEP_FLAGS, Layout, is_mask
from ..._posterior.storage.sinks import Checkpoint
from ..._posterior.view import View
from ..planning.options import DIAGONAL, GROSS_CELLS


def _refuse(store: str, differences: list[str]) -> None:
    if differences:
        raise ValueError(
            f"cannot resume {store}, because this fit differs from the one there: "
            f"{'; '.join(differences)}. Repeat the original call, or start afresh with "
            "another store, or with fit(overwrite=True)"
        )


def _differences(stored: Mapping[str, object], given: Mapping[str, object]) -> list[str]:
    return [
        f"{name} is {given.get(name)!r}, but was {stored.get(name)!r}"
        for name in {**stored, **given}
        if stored.get(name) != given.get(name)
    ]


def _flat(settings: Settings, seed: int) -> dict[str, object]:
    record = json.loads(json.dumps(settings.record()))
    return record | {"model": type(settings.model).__name__, **vars(settings.model), "seed": seed}


def _same(given: xr.Variable, stored: xr.Variable) -> bool:
    # As plain arrays, since pandas 2 takes the same dates in two units for different indexes.
    # Workers may not see the store, so it is read here.
    local = stored.to_base_variable()
    if local.chunks:
        local = local.compute(scheduler="threads")
    return given.to_base_variable().equals(local)


def as_decided(store: str, stored: Settings, layout: Layout) -> Layout:
    """Return the layout with the stored run's value for all that this call leaves open."""
    ours, record = layout.settings.requested, stored.record() | dict(stored.requested)
    asked = {name: ours[name] for name in ("model", "time_limit") if name in ours}
    _refuse(store, _differences({name: record.get(name) for name in asked}, asked))
    decided = {x: getattr(stored, x) for x in ("model", "burn_in", "samples", "thin") if x in ours}
    set_aside = {DIAGONAL: stored.self_pairs, GROSS_CELLS: stored.left_out}
    as_given = [name for name in layout.settings.as_given if set_aside[name]]
    _refuse(store, [f"as_given has {name!r}, which that fit set aside" for name in as_given])
    kept = {x: getattr(stored, x) for x in ("requested", "eta_rates", "starts", "as_given")}
    return layout.with_settings(**decided, **kept)


def check_same_call(store: str, view: View, layout: Layout) -> None:
    """Compare all that is known before the data is read."""
    earlier, samples = view.ds, min(view.settings.samples, layout.settings.samples)
    stored = _flat(view.settings, int(earlier.attrs["seed"]))
    given = _flat(layout.settings, layout.seed) | {"samples": samples}
    if given["model"] != stored["model"]:
        _refuse(store, [f"model is {given['model']}, but was {stored['model']}"])
    _refuse(store, _differences(stored, given))

    def lengths(sizes: Mapping[Hashable, int] | Mapping[str, int]) -> dict[str, int]:
        return {f"the length of {dim!r}": sizes[dim] for dim in layout.sizes}

    _refuse(store, _differences(lengths(earlier.sizes), lengths(layout.sizes)))
    frame = layout.frame(0)
    names = {*frame.coords, *earlier.coords} - {"sample", *STEP_FLAGS, DOCUMENTS_PER_STEP}
    _refuse(
        store,
        [
            f"the {'mask' if is_mask(name) else 'labels'} {name!r} changed"
            for name in sorted(map(str, names))
            if name not in frame.coords
            or name not in earlier.coords
            or not _same(frame.variables[name], earlier.variables[name])
        ],
    )


def check_same_data(store: str, stored: Mapping[str, int], given: Mapping[str, int]) -> None:
    _refuse(store, [f"the data's {fault}" for fault in _differences(stored, given)])


def migrated(checkpoint: Checkpoint, settings: Settings) -> Checkpoint | None:
    """Return the checkpoint in today's form, or None if its run has to start again.

    Releases before 0.2.0 had other warm-ups, which cannot be taken up halfway.
    """
    notes, burn_in = checkpoint.notes, settings.burn_in
    if "warms_up" in notes:
        return checkpoint
    if burn_in is None and "time_limit" not in settings.requested:
        return None
    if settings.init or not settings.outline.markov:
        warm_up = 0
    elif "climb" in notes:
        whole = sum(notes["climb"])
        warm_up = whole if burn_in is None else min(whole, 4 * burn_in // 5)
    else:
        warm_up = 1000 if burn_in is None else min(1000, burn_in // 2)
    if checkpoint.sweep < warm_up:
        return None
    return checkpoint._replace(notes=notes | {"warms_up": False})


def keeps_samples(checkpoint: Checkpoint, settings: Settings) -> bool:
    """Return whether the stored samples belong to the run that goes on from this checkpoint.

    Samples are written sooner than checkpoints. If an earlier release was killed in between, the
    rest of its burn-in now leads elsewhere, or to components with other numbers.
    """
    return "warms_up" in checkpoint.notes or checkpoint.sweep > (settings.burn_in or 0)
