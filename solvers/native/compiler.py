"""Finds a function's machine code: in memory, on disk, or by compiling it."""

import contextlib
import hashlib
import marshal
import re
import sys
import threading
import warnings
from collections.abc import Callable
from functools import cache as remembered
from functools import wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec

import numpy as np

from loopwright.solvers.native import cache
from loopwright.solvers.native.arguments import Kind, NotCompilable, address_of, tabulate
from loopwright.solvers.native.functions import describe, fingerprint, in_library
from loopwright.solvers.native.pointers import call_address

P = ParamSpec("P")

_loaded: dict[str, tuple[int, Any]] = {}
_refused: dict[str, str] = {}
_library_keys: dict[tuple[FunctionType, Kind], str] = {}
_lock = threading.RLock()


@remembered
def _toolchain() -> str:
    """Everything outside a function that shapes its machine code."""
    from importlib.metadata import version

    import llvmlite.binding as llvm

    own = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    versions = sys.version, np.__version__, version("numba"), version("llvmlite")
    return repr((hashlib.sha256(own).hexdigest(), processor, versions))


def _all_ours(function: FunctionType, kinds: Kind) -> bool:
    functions = [function, *(kind[1] for kind in kinds if kind[0] == "function")]
    return all(in_library(each) and not each.__closure__ for each in functions)


def _key(function: FunctionType, kinds: Kind) -> str:
    if key := _library_keys.get((function, kinds)):
        return key
    key = hashlib.sha256(repr((fingerprint(function), describe(kinds), _toolchain())).encode()).hexdigest()[
        :32
    ]
    if _all_ours(function, kinds):
        _library_keys[function, kinds] = key
    return key


def readiness(function: FunctionType, kinds: Kind) -> str:
    """How far the function is from running: "loaded", "cached" or "new"."""
    key = _key(function, kinds)
    if key in _loaded or key in _refused:
        return "loaded"
    return "new" if cache.read(key) is None else "cached"


def entry_point(function: FunctionType, kinds: Kind) -> int:
    """The address of the function's entry for these kinds of argument. Raises `NotCompilable`."""
    key = _key(function, kinds)
    with _lock:
        if key not in _loaded and key not in _refused:
            if payload := cache.read(key):
                _loaded[key] = _load(payload, everything=not _all_ours(function, kinds))
            else:
                _compile(function, kinds, key)
    if key in _refused:
        raise NotCompilable(_refused[key])
    return _loaded[key][0]


def _compile(function: FunctionType, kinds: Kind, key: str) -> None:
    import numba

    from loopwright.solvers.native.entry import build_entry

    entry = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            if _all_ours(function, kinds):
                # Code that allocates nothing needs no reference counts, and compiles and runs faster without.
                with contextlib.suppress(Exception):
                    entry = build_entry(function, kinds, f"entry_{key}", counted=False)
            entry = entry or build_entry(function, kinds, f"entry_{key}", counted=True)
    # numba refuses code with errors of many classes, not all its own.
    except Exception as error:
        _refused[key] = f"numba cannot compile {function.__name__} ({_gist(error)})"
        return
    _loaded[key] = entry.address, entry
    if not entry._library.has_dynamic_globals:
        cache.write(key, marshal.dumps((entry.native_name, entry._library.serialize_using_object_code())))


def _gist(error: Exception) -> str:
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
    return next((line for line in lines if line and not line.startswith("Failed in")), repr(error))[:200]


def _load(payload: bytes, *, everything: bool) -> tuple[int, Any]:
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    name, serialized = marshal.loads(payload)
    with global_compiler_lock:
        context = cpu_target.target_context
        rtsys.initialize(context)
        if everything:
            # Slow, and only a user's code can need the symbols that it registers.
            context.refresh()
        library = context.codegen().unserialize_library(serialized)
        return library.get_pointer_to_function(name), library


def native(function: Callable[P, None]) -> Callable[P, None]:
    """Compile `function`, and the plain functions that it calls, at its first call.

    It takes arrays, numbers and named tuples of those, by position, and writes its results into arrays.
    """
    assert isinstance(function, FunctionType)
    is_float = [
        function.__annotations__.get(name) in (float, "float") for name in function.__code__.co_varnames
    ]

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> None:
        if named:
            raise TypeError(f"{function.__name__} takes its arguments by position")
        values: list[Any] = [
            np.ascontiguousarray(value) if isinstance(value, np.ndarray) else float(value) if cast else value
            for value, cast in zip(list[Any](arguments), is_float, strict=False)
        ]
        kinds, table = tabulate(values)
        if call_address(entry_point(function, kinds), (address_of(table),)):
            # Compiled code keeps no message; the same code in Python raises the error itself.
            function(*arguments, **named)
            raise RuntimeError(f"{function.__name__} failed when compiled, and not in Python")
        for given, used in zip(arguments, values, strict=True):
            if isinstance(given, np.ndarray) and used is not given and given.flags.writeable:
                given[...] = used

    vars(call)["py_func"] = function
    return call
