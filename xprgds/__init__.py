"""Poisson-randomized gamma dynamical systems for labelled counts over time.

Importing this package adds the `.prgds` accessor to xarray objects. The public interface is that
accessor and the names in `__all__`; whatever starts with an underscore may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import accessor as accessor
from ._simulate import simulate
from ._version import __version__
from .models import BPTF, GPDPFA, PGDS, PRGDS

if TYPE_CHECKING:
    from . import datasets, distributions
    from ._counts.storage import open_counts
    from ._events.matrix import from_matrix
    from ._events.table import from_events
    from ._posterior.storage.reading import open_posterior
    from ._queries.summaries.diagnostics import Diagnostics

__all__ = [
    "BPTF",
    "GPDPFA",
    "PGDS",
    "PRGDS",
    "Diagnostics",
    "__version__",
    "datasets",
    "distributions",
    "from_events",
    "from_matrix",
    "open_counts",
    "open_posterior",
    "simulate",
]

# numba, SciPy and Zarr take seconds to import, so what needs them loads when first used.
_LAZY = {
    "Diagnostics": "._queries.summaries.diagnostics",
    "from_events": "._events.table",
    "from_matrix": "._events.matrix",
    "open_counts": "._counts.storage",
    "open_posterior": "._posterior.storage.reading",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "distributions"):
        return _import_module(f".{name}", __name__)
    if name in _LAZY:
        return getattr(_import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
