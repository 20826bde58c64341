"""Which sampler serves which model."""

from typing import Any

from ..models import BPTF, GPDPFA, PGDS, PRGDS, Model
from ._base import Design, Sampler
from ._bptf import BPTFSampler
from ._gpdpfa import GPDPFASampler
from ._pgds import PGDSSampler
from ._prgds import PRGDSSampler

_SAMPLERS: dict[type, Any] = {
    PRGDS: PRGDSSampler,
    PGDS: PGDSSampler,
    GPDPFA: GPDPFASampler,
    BPTF: BPTFSampler,
}


def sampler_for(model: Model, design: Design) -> Sampler:
    return _SAMPLERS[type(model)](model, design)
