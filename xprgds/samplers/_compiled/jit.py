"""The one place that tells numba how to compile and cache.

Kernels are compiled at first use, and cached beside the source or in the user's cache folder, with
other files for each kind of CPU. One compiled version serves every K and number of modes. Kernels
never allocate memory, and all but the briefest release the GIL.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, TypeVar, cast

import numba
from numba.types import unliteral

if TYPE_CHECKING:
    from numba.core.caching import FunctionCache
    from numba.core.compiler import CompileResult

F = TypeVar("F", bound=Callable[..., object])

# Without numba's runtime, passing an array costs no atomic reference count. In return compiled
# code cannot allocate: outputs and scratch space are arguments.
_OPTIONS: dict[str, str | bool] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def _cache_for(function: Callable[..., object]) -> FunctionCache:
    """A cache for one version of all the source in `samplers`, built from numba's private parts.

    numba's own watches only the caller's file, and fails on an index that names a class since
    moved. It also numbers the files of one index, so two processes that write at once can mix up
    their machine code. So if those parts change, no cache is safer than that one.
    """
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    class Cache(FunctionCache):
        # A full disk or a damaged file only costs a compilation.
        def load_overload(self, *args: object, **options: object) -> CompileResult | None:
            with contextlib.suppress(Exception):
                return super().load_overload(*args, **options)
            return None

        def save_overload(self, *args: object, **options: object) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(*args, **options)

    disk_cache = Cache(function)
    if not isinstance(disk_cache._cache_file, IndexDataCacheFile):
        raise TypeError("numba keeps its index elsewhere")
    stamp = disk_cache._impl.locator.get_source_stamp()

    def file_for(key: object) -> IndexDataCacheFile:
        """The key has the types of the arguments, and the CPU with its features."""
        whole = repr((key, numba.__version__, _source_digest())).encode()
        name = f"{disk_cache._impl.filename_base}-{hashlib.sha256(whole).hexdigest()[:16]}"
        return IndexDataCacheFile(disk_cache._cache_path, name, stamp)

    disk_cache._cache_file = SimpleNamespace(
        load=lambda key: file_for(key).load(key),
        save=lambda key, data: file_for(key).save(key, data),
        flush=lambda: None,
    )
    return disk_cache


def _cached(function: F, nogil: bool) -> F:
    compiled = numba.njit(nogil=nogil, **_OPTIONS)(function)
    with contextlib.suppress(Exception):  # also raised where no cache folder is writable
        compiled._cache = _cache_for(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(function, nogil=True)


def kernel_with_gil(function: F) -> F:
    """Like `kernel`, for a function that is over sooner than it could get the GIL back."""
    return _cached(function, nogil=False)


def _inner(function: F, **options: object) -> F:
    compiled = numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    # numba would compile a version for each constant that it meets, such as a counter's first 0.
    if (template := getattr(compiled, "get_call_template", None)) is not None:
        compiled.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return _inner(function)


def inline(function: F) -> F:
    """Like `helper`, but always inlined: for the inside of a hot loop."""
    return _inner(function, forceinline=True)


def reordered(function: F) -> F:
    """Like `inline`, and a sum may be taken in another, fixed order, so that it vectorizes."""
    return _inner(function, forceinline=True, fastmath={"contract", "reassoc"})
