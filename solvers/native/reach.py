"""What a function's code refers to outside itself."""

import builtins
import contextlib
import dis
import sys
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

Path = tuple[str, ...]
# numba has its own versions of what these offer.
BUILT_IN = ("numpy", "math", "cmath", "operator", "_operator", "numba", "builtins")


def home_of(function: FunctionType) -> str:
    """The module in which it was written. `__module__` will not do, since decorators copy it."""
    return function.__globals__.get("__name__") or ""


def in_library(function: FunctionType) -> bool:
    return home_of(function).startswith("loopwright.")


def is_built_in(module: str | None) -> bool:
    return (module or "").partition(".")[0] in BUILT_IN


def is_dispatcher(value: Any) -> bool:
    """Whether it is a function under numba's @njit."""
    return type(value).__name__ == "CPUDispatcher" and is_built_in(type(value).__module__)


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


@lru_cache(maxsize=4096)
def _paths(outer: CodeType) -> list[tuple[bool, Path]]:
    """Each dotted name that starts outside the function, and whether it starts in the closure."""
    found: list[tuple[bool, list[str]]] = []
    for code in codes_in(outer):
        path: list[str] = []
        for step in dis.get_instructions(code):
            captured = step.opname.endswith("DEREF") and step.argval in outer.co_freevars
            if captured or step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                found.append((captured, path := [step.argval]))
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                path.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                path = []
    return sorted({(captured, tuple(path)) for captured, path in found})


def captured_by(function: FunctionType) -> dict[str, Any]:
    """The variables of its closure that have a value."""
    captured = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            captured[name] = cell.cell_contents
    return captured


def reached_by(function: FunctionType) -> dict[Path, Any]:
    """The globals, captured variables and built-ins that it reads. `cfg.K` is followed into the module."""
    reached, closure = {}, captured_by(function)
    for captured, (first, *rest) in _paths(function.__code__):
        scope = closure if captured else function.__globals__
        scope = scope if captured or first in scope else vars(builtins)
        if first in scope:
            path, value = [first], scope[first]
            for name in rest:
                if not isinstance(value, ModuleType):
                    break
                path.append(name)
                value = getattr(value, name, NotImplemented)
            reached[tuple(path)] = value
    return reached


def is_shared_random(value: Any) -> bool:
    """Whether it is a function of `np.random` or `random`, whose one stream the whole process shares."""
    owner = getattr(value, "__self__", None) if callable(value) else None
    modules = np.random, sys.modules.get("random")
    return any(value is each for each in (np.random.seed, np.random.ranf, np.random.sample)) or (
        owner is not None and any(module and owner is module.random.__self__ for module in modules)
    )


@lru_cache(maxsize=1024)
def unseeded_draw(function: FunctionType) -> str:
    """The name by which it, or a function that it calls, draws from a shared stream that it never seeds."""
    seen, draws = [function], {}
    for caller in seen:
        for path, value in reached_by(caller).items():
            value = value.py_func if is_dispatcher(value) else value
            if is_shared_random(value):
                draws[value.__name__] = ".".join(path)
            elif isinstance(value, FunctionType) and value not in seen and _is_near(value, caller):
                seen.append(value)
    return "" if "seed" in draws else next(iter(draws.values()), "")


def _is_near(function: FunctionType, caller: FunctionType) -> bool:
    """A user's own function, and not the start of a walk through a whole package."""
    package = home_of(function).partition(".")[0]
    installed = package in sys.stdlib_module_names or "-packages" in function.__code__.co_filename
    return not in_library(function) and (not installed or home_of(function) == home_of(caller))
