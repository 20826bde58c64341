"""Whether a fit is the same as the one in a store."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from .._posterior.known_terms import seasons_in
from .._posterior.schema import STEP_FLAGS, Layout, is_mask, read_model, read_settings
from ..samplers._models.outline import season_names


def _refuse(store: str, differences: list[str]) -> None:
    if differences:
        raise ValueError(
            f"cannot resume {store}, because this fit differs from the one there: "
            f"{'; '.join(differences)}. Repeat the original call, or start afresh with "
            "another store, or with fit(overwrite=True)"
        )


def _differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    return [
        f"{name} is {given.get(name)!r}, but was {stored.get(name)!r}"
        for name in {**stored, **given}
        if stored.get(name) != given.get(name)
    ]


def _flat(settings: dict[str, Any], seed: str) -> dict[str, Any]:
    model = dict(settings.pop("model"))
    return {"model": model.pop("name"), **model, **settings, "seed": int(seed)}


def _same(given: xr.Variable, stored: xr.Variable) -> bool:
    # As plain arrays, since pandas 2 takes the same dates in two units for different indexes.
    # Workers may not see the store, so it is read here.
    local = stored.to_base_variable()
    if local.chunks:
        local = local.compute(scheduler="threads")
    return given.to_base_variable().equals(local)


def as_decided(store: str, earlier: xr.Dataset, layout: Layout) -> Layout:
    """The layout with what the stored run decided, if this call leaves the same things open."""
    stored = read_settings(earlier.attrs)
    theirs, ours = stored.get("requested", {}), layout.settings.get("requested", {})
    _refuse(store, _differences({name: theirs.get(name, stored.get(name)) for name in ours}, ours))
    settings = layout.settings | {
        name: stored[name] for name in ("burn_in", "thin") if name in ours
    }
    return replace(
        layout,
        model=read_model(stored) if "model" in ours else layout.model,
        settings=settings | ({"requested": theirs} if theirs else {}),
    )


def with_stored_cycles(earlier: xr.Dataset, layout: Layout) -> Layout:
    """Seasons go on as they were planned, since another release may plan them otherwise."""
    stored = read_settings(earlier.attrs)
    theirs, ours = ([x.name for x in seasons_in(each)] for each in (stored, layout.settings))
    if not ours or ours != theirs or earlier.sizes.get(layout.axis.dim) != len(layout.axis):
        return layout
    names = [name for x in map(season_names, ours) for name in (x.phase, x.dim)]
    coords = {x: earlier[x].variable.to_base_variable().compute(scheduler="threads") for x in names}
    settings = layout.settings | {"cycles": stored["cycles"]}
    return replace(layout, settings=settings, coords=layout.coords | coords)


def check_same_call(store: str, earlier: xr.Dataset, layout: Layout) -> None:
    """Compare all that is known before the data is read."""
    stored = read_settings(earlier.attrs)
    stored["model"] |= vars(read_model(stored))  # with the defaults of settings added since
    stored = _flat(stored, earlier.attrs["seed"])
    given = _flat(json.loads(layout.attrs(False)["settings"]), str(layout.seed))
    given |= vars(layout.model)
    if given["samples"] > stored["samples"]:
        given["samples"] = stored["samples"]
    if given["model"] != stored["model"]:
        _refuse(store, [f"model is {given['model']}, but was {stored['model']}"])
    _refuse(store, _differences(stored, given))

    def lengths(sizes: Mapping[Any, int]) -> dict[str, int]:
        return {f"the length of {dim!r}": sizes[dim] for dim in layout.sizes}

    _refuse(store, _differences(lengths(earlier.sizes), lengths(layout.sizes)))
    frame = layout.frame(0)
    names = {*frame.coords, *earlier.coords} - {"sample", *STEP_FLAGS}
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
