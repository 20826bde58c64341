"""Which sampler serves which model."""

from typing import Any

from ...models import BPTF, GPDPFA, PGDS, PRGDS, Model
from .base import Design, Sampler
from .bptf import BPTFSampler
from .gpdpfa import GPDPFASampler
from .pgds import PGDSSampler
from .prgds import PRGDSSampler

_SAMPLERS: dict[type, Any] = {
    PRGDS: PRGDSSampler,
    PGDS: PGDSSampler,
    GPDPFA: GPDPFASampler,
    BPTF: BPTFSampler,
}


def sampler_for(model: Model, design: Design) -> Sampler:
    return _SAMPLERS[type(model)](model, design)
