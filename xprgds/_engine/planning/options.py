"""The arguments of `fit` that are not about the data."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from ... import _checks, _memory
from ..._arguments import as_list
from ...samplers._models.registry import sampler_type
from . import automatic
from .schedule import SAMPLES

_MOST_CHAINS = 1000
DIAGONAL, GROSS_CELLS = "diagonal", "gross cells"


def checked_as_given(given: object) -> list[str]:
    listed = [] if given is None else as_list(given)
    return sorted({_checks.choice("as_given", x, [DIAGONAL, GROSS_CELLS]) for x in listed})


@dataclass
class Options:
    """Checked. `burn_in` and `thin` become None where they are to be decided on the way."""

    K: int
    model: Any
    chains: int
    burn_in: Any
    samples: Any
    thin: Any
    time_limit: object
    seed: int | None
    init: xr.Dataset | None
    store: Any
    resume: bool
    overwrite: bool
    scheduler: object
    memory_limit: Any
    scratch_dir: Any
    progress: bool
    anchors: object = None
    as_given: Any = None
    documents: object = None
    # What was left for the fit to decide.
    requested: dict[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.K = _checks.whole_number("K", self.K, 1, _checks.MAX_K)
        self.chains = _checks.whole_number("chains", self.chains, 1, _MOST_CHAINS)
        if self.model is None or (isinstance(self.model, str) and self.model == "auto"):
            self.requested["model"], self.model = "auto", automatic.FOR_COUNTS
        self._check_schedule()
        self.as_given = checked_as_given(self.as_given)
        for name in ("resume", "overwrite", "progress"):
            _checks.flag(name, getattr(self, name))
        if self.seed is not None:
            self.seed = _checks.whole_number("seed", self.seed, 0)
        if self.resume and self.overwrite:
            raise ValueError("resume=True keeps a store and overwrite=True replaces it; choose one")
        if self.store is None and (self.resume or self.overwrite):
            raise ValueError("resume=True and overwrite=True need a store=")
        self.memory_limit = _memory.parse_limit(self.memory_limit)
        self.scratch_dir = _memory.parse_scratch_dir(self.scratch_dir)

    def _check_schedule(self) -> None:
        markov = sampler_type(self.model).outline_of(self.model).markov
        if self.time_limit is not None:
            self.requested["time_limit"] = _checks.duration("time_limit", self.time_limit)
            if not markov:
                raise ValueError("time_limit= plans sweeps, which BPTF lacks; lower its max_iter")
            if self.burn_in not in (None, "auto") and self.thin is not None:
                raise ValueError(
                    "time_limit= plans burn_in and thin, so leave out at least one of them"
                )
        if isinstance(self.burn_in, str) and self.burn_in == "auto":
            self.requested["burn_in"], self.burn_in = "auto", None
        for name, least in (("burn_in", 0), ("thin", 1), ("samples", 1)):
            if (given := getattr(self, name)) is not None:
                setattr(self, name, _checks.whole_number(name, given, least))
            elif name != "samples" and self.time_limit is not None:
                self.requested.setdefault(name, "planned")
            else:
                self.requested[name] = "auto"
        self.samples = self.samples or SAMPLES
