"""The models that there are. A new one needs its settings, its sampler and a line here.

The rest of the package learns all it needs from the sampler's `Outline`, so the model can then be
stored, resumed, forecast, scored and plotted. For `transform` it also needs `follow` and
`update_steps`. tests/samplers/models/test_registry.py has a complete example.
"""

from ...models import BPTF, GPDPFA, PGDS, PRGDS, Model
from .base import Sampler
from .bptf import BPTFSampler
from .gpdpfa import GPDPFASampler
from .pgds import PGDSSampler
from .prgds import PRGDSSampler

SAMPLERS: dict[type, type[Sampler]] = {
    PRGDS: PRGDSSampler,
    PGDS: PGDSSampler,
    GPDPFA: GPDPFASampler,
    BPTF: BPTFSampler,
}


def sampler_type(model: object) -> type[Sampler]:
    if type(model) not in SAMPLERS:
        choices = ", ".join(f"xprgds.{kind.__name__}()" for kind in SAMPLERS)
        raise TypeError(f"model must be one of {choices} or 'auto', but is {model!r}")
    return SAMPLERS[type(model)]


def model_named(name: str) -> type[Model]:
    for kind in SAMPLERS:
        if kind.__name__ == name:
            return kind
    raise ValueError(f"this version of xprgds has no model {name!r}; upgrade it")
