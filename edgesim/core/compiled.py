"""The decorators for code that Numba compiles."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_compiled_modules: set[str] = set()


def formula(function: Function) -> Function:
    """Mark a function that stays plain Python, and that kernels may call as well.

    Written with NumPy operations, it serves arrays in Python and scalars in kernels. It must not
    allocate arrays when compiled: in return, passing arrays to it costs no reference counting.
    """
    _compiled_modules.add(function.__module__)
    return cast(Function, register_jitable(error_model="numpy", _nrt=False)(function))


def kernel(function: Function) -> Function:
    """Compile a function on first use, cache it on disk, and let it run without the GIL."""
    _compiled_modules.add(function.__module__)
    # Numba notices edits to a kernel's own file only, so a corrected formula elsewhere would
    # leave stale machine code. A cache folder named after all the sources prevents that.
    chosen = numba.config.CACHE_DIR
    root = Path(chosen) if chosen else Path(__file__).parent / "__pycache__"
    numba.config.CACHE_DIR = str(root / f"kernels-{_fingerprint(function.__module__)}")
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = chosen


@cache
def _fingerprint(module_name: str) -> str:
    """A hash of a module's source and of the modules that its kernels draw on."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    origins = set()
    for value in vars(module).values():
        if isinstance(value, ModuleType) and value.__name__.startswith("edgesim."):
            digest.update(Path(value.__file__ or "").read_bytes())
        if isinstance(value, type) and value.__module__.startswith("edgesim."):
            digest.update(Path(sys.modules[value.__module__].__file__ or "").read_bytes())
        origins.add(getattr(value, "__module__", ""))
    for origin in sorted((origins & _compiled_modules) - {module_name}):
        digest.update(_fingerprint(origin).encode())
    return digest.hexdigest()[:12]
