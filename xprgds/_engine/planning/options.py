"""The arguments of `fit` that are not about the data."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from ... import _checks, _memory
from ...samplers._models.registry import sampler_type
from . import automatic

_MOST_CHAINS = 1000


@dataclass
class Options:
    """Checked. `burn_in` and `thin` become None where they are to be decided on the way."""

    K: int
    model: Any
    chains: int
    burn_in: Any
    samples: int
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
    model_by_default: bool = False
    defaults: list[str] = field(default_factory=list)  # of the two, those left as they were
    requested: dict[str, str | float] = field(
        default_factory=dict
    )  # what was left for the fit to decide

    def __post_init__(self) -> None:
        self.K = _checks.whole_number("K", self.K, 1, _checks.MAX_K)
        self.chains = _checks.whole_number("chains", self.chains, 1, _MOST_CHAINS)
        self.samples = _checks.whole_number("samples", self.samples, 1)
        if isinstance(self.model, str) and self.model == "auto":
            self.requested["model"], self.model = "auto", automatic.FOR_COUNTS
        self._check_schedule()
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
        for name, least in (("burn_in", 0), ("thin", 1)):
            given = getattr(self, name)
            if name == "burn_in" and isinstance(given, str) and given == "auto":
                self.requested |= {name: "auto"} if markov else {}
                given = None
            elif self.time_limit is not None and isinstance(given, _checks.Default):
                self.requested[name], given = "planned", None
            else:
                self.defaults += [name] * (markov and isinstance(given, _checks.Default))
                given = _checks.whole_number(name, given, least)
            setattr(self, name, given)
        if self.time_limit is not None and None not in (self.burn_in, self.thin):
            raise ValueError(
                "time_limit= plans burn_in and thin, so leave out at least one of them"
            )
