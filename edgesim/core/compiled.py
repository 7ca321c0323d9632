"""The decorators for code that Numba compiles, and the cache of its machine code.

A `kernel` is a loop that is compiled on first use. A `formula` is a small function that both Python
and kernels call, so that a search and a prediction compute the same thing.
"""

import ast
import hashlib
import inspect
import re
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import caching, event
from numba.extending import overload, overload_method, register_jitable

from edgesim.core.formula_compiler import FormulaCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

_IMPORT = re.compile(rb"^(?:from [\w.]+ )?import (?:\([^)]*\)|(?:.*\\\r?\n)*.*)", re.MULTILINE)
"""At a module's top level. Parsing whole modules for these would slow every start by a tenth."""
_METHODS: dict[str, dict[type, Callable[..., Any]]] = defaultdict(dict)
"""Those of the classes `with_formulas`, by name and class."""
_OF_FORMULAS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": FormulaCompiler,
}


def formula(function: Function) -> Function:
    """Mark a function that stays plain Python, and that kernels may call as well.

    Written with NumPy operations, it serves arrays in Python and scalars in kernels. It must not
    allocate arrays when compiled: in return, passing arrays to it costs no reference counting.
    """
    return cast(Function, register_jitable(**_OF_FORMULAS)(function))


def inlined(function: Function) -> Function:
    """Mark a `formula` on a hot path, where a call with a large tuple costs more than its work."""
    compiled = register_jitable(**_OF_FORMULAS, forceinline=True)(function)
    return cast(Function, compiled)


def pasted(function: Function) -> Function:
    """Mark a `formula` that returns a part of an array, which only its caller's own code may do."""
    return cast(Function, register_jitable(inline="always", _nrt=True)(function))


def not_inlined(function: Function) -> Function:
    """Mark a large `formula`. Any other is inlined if its caller is, and compiled for each call."""
    compiled = register_jitable(**_OF_FORMULAS, forceinline=False)(function)
    return cast(Function, compiled)


def with_formulas(cls: Class) -> Class:
    """Mark a named tuple whose methods are all `inlined` formulas.

    A kernel is compiled for each class that it is given, so it pays nothing for the choice.
    """
    for name, method in vars(cls).items():
        if inspect.isfunction(method) and method.__module__ == cls.__module__:
            _compile_method(cls, name, method)
    return cls


def _compile_method(cls: type, name: str, method: Callable[..., Any]) -> None:
    if not _METHODS[name]:
        # Numba asks only one function for each name, so that one looks the class up.
        @wraps(method)
        def choose(self: Any, *_: Any) -> Callable[..., Any] | None:
            return _METHODS[name].get(self.instance_class)

        options = _OF_FORMULAS | {"forceinline": True}
        overload_method(numba.types.BaseNamedTuple, name, jit_options=options)(choose)
    _METHODS[name][cls] = method


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`np.where` for a `formula`. Numba's own would allocate an array even for single numbers."""
    return np.where(condition, if_true, if_false)


def _where_in_kernels(condition: Any, if_true: Any, if_false: Any) -> Callable[..., Any]:
    def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
        return if_true if condition else if_false

    return choose


overload(where, jit_options=_OF_FORMULAS | {"forceinline": True})(_where_in_kernels)


def kernel(function: Function) -> Function:
    """Compile a function on first use, cache it on disk, and let it run without the GIL."""
    # Without `_nrt`, one that a formula calls would take over its ban on allocating.
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=True, no_cfunc_wrapper=True)(
        function
    )
    # Numba notices edits to a kernel's own file only, so a corrected formula or constant elsewhere
    # would leave stale machine code. A cache folder named after all the sources prevents that.
    chosen = numba.config.CACHE_DIR
    folder = _cache_folder(chosen, _fingerprint(function.__module__))
    if folder is not None:
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher._cache = _DispensableCache(function)  # as `cache=True` would set Numba's own
        except RuntimeError:  # Numba found no room for its folder
            pass
        finally:
            numba.config.CACHE_DIR = chosen
    return cast(Function, dispatcher)


def claim_first_use(module: ModuleType) -> bool:
    """Whether a module's kernels have room on disk and are not there yet. It says so only once."""
    caches = [getattr(member, "_cache", None) for member in vars(module).values()]
    folders = [
        Path(cache.cache_path)
        for cache in caches
        if isinstance(cache, _DispensableCache) and cache.module_name == module.__name__
    ]
    if not folders or any(folders[0].glob("*.nbi")):
        return False
    try:
        (folders[0] / "claimed").touch(exist_ok=False)
    except OSError:
        return False
    return True


class _DispensableCache(caching.FunctionCache):  # type: ignore[misc]
    """A kernel's machine code on disk. If a file is damaged or the disk is full, it compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.module_name = function.__module__

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes raises errors of any kind
            self._discard()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._discard()

    def _discard(self) -> None:
        """Delete all of the kernel's files, or a new index might point to old code."""
        for file in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
            with suppress(OSError):
                file.unlink()


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Adds up the time for which Numba holds its compiler's lock, in any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._total = 0.0
        self._began = 0.0

    def on_start(self, _: object) -> None:
        with self._lock:
            if self._depth == 0:
                self._began = time.monotonic()
            self._depth += 1

    def on_end(self, _: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._total += time.monotonic() - self._began

    def other_time(self) -> float:
        with self._lock:
            now = self._began if self._depth else time.monotonic()
            return now - self._total


_COMPILING = _Stopwatch()
event.register("numba:compiler_lock", _COMPILING)


def working_time() -> float:
    """A clock in seconds that stands still while kernels compile."""
    return _COMPILING.other_time()


class _Compilations(event.Listener):  # type: ignore[misc]
    """Calls a function whenever compiling begins. Loading from the cache does not count."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify

    def on_start(self, _: object) -> None:
        self._notify()

    def on_end(self, _: object) -> None:
        pass


def on_compiling(notify: Callable[[], None]) -> AbstractContextManager[object]:
    """Within the block, call `notify` for each function that this process has to compile."""
    listening: AbstractContextManager[object] = event.install_listener(
        "numba:compile", _Compilations(notify)
    )
    return listening


@cache
def _cache_folder(chosen: str, fingerprint: str) -> Path | None:
    """The first folder for machine code that can be written to, named after the fingerprint.

    Numba's own fallback would not have the fingerprint.
    """
    roots = [chosen, str(Path(__file__).parent / "__pycache__")]
    with suppress(RuntimeError, KeyError):  # a container's user may have no home
        roots.append(platformdirs.user_cache_dir("edgesim", appauthor=False))
    for root in filter(None, roots):
        with suppress(OSError):
            folder = Path(root, f"kernels-{fingerprint}")
            for directory in (folder, *folder.glob("*/")):
                directory.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=directory).close()
            return folder
    return None


@cache
def _fingerprint(module_name: str) -> str:
    """A hash of a module's source, and of all that it draws on in its own package."""
    files = {}
    waiting = [module_name]
    root = _package_root(module_name)
    while waiting:
        name = waiting.pop()
        has_source = getattr(sys.modules.get(name), "__file__", None)
        if name not in files and has_source and _package_root(name) == root:
            files[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(files[name] for name in sorted(files))).hexdigest()[:12]


@cache
def _package_root(module_name: str) -> Path:
    package = sys.modules[module_name.partition(".")[0]]
    return Path(getattr(package, "__file__", None) or "").parent


@cache
def _read(module_name: str) -> tuple[bytes, list[str]]:
    """A hash of a module's source, and the names that it imports."""
    source = Path(sys.modules[module_name].__file__ or "").read_bytes()
    names = []
    try:
        statements = ast.parse(b"\n".join(_IMPORT.findall(source))).body
    except SyntaxError:  # a line of some text looked like one
        statements = ast.parse(source).body
    for statement in statements:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            names.append(statement.module)
            names += [f"{statement.module}.{alias.name}" for alias in statement.names]
    return hashlib.sha256(source).digest(), names
