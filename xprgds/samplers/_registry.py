"""Which sampler serves which model."""

from typing import Any

from ..models import PRGDS, Model
from ._base import Design, Sampler
from ._prgds import PRGDSSampler

_SAMPLERS: dict[type, Any] = {PRGDS: PRGDSSampler}


def sampler_for(model: Model, design: Design) -> Sampler:
    return _SAMPLERS[type(model)](model, design)
