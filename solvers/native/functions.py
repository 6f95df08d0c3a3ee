"""A function with everything that it calls: its fingerprint, and its twin for numba."""

import dis
import hashlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from loopwright.solvers.native.arguments import NotCompilable

F = TypeVar("F", bound=Callable[..., Any])
# numba has its own versions of what these offer.
BUILT_IN = ("numpy", "math", "cmath", "operator", "numba", "builtins")

_library_fingerprints: dict[FunctionType, str] = {}
_twins: dict[str, Any] = {}


def compiles_as(loops: Callable[..., Any], *, reorder_sums: bool = False) -> Callable[[F], F]:
    """Give a primitive a second body for compiled code, where scalar loops beat NumPy's calls."""

    def mark(function: F) -> F:
        vars(loops)["reorder_sums"] = reorder_sums
        vars(function)["compiled_body"] = loops
        return function

    return mark


def compiles_by(builder: Callable[[], Any]) -> Callable[[F], F]:
    """Have `builder()` make a primitive's numba form, so that numba is imported only to compile."""

    def mark(function: F) -> F:
        vars(function)["builder"] = builder
        return function

    return mark


def in_library(function: Callable[..., Any]) -> bool:
    return (function.__module__ or "").startswith("loopwright.")


def _is_built_in(module: str | None) -> bool:
    return (module or "").partition(".")[0] in BUILT_IN


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


@lru_cache(maxsize=1024)
def _global_names(outer: CodeType) -> set[str]:
    operations = (operation for code in _codes(outer) for operation in dis.get_instructions(code))
    return {operation.argval for operation in operations if operation.opname == "LOAD_GLOBAL"}


def _globals_used(function: FunctionType) -> dict[str, Any]:
    names = _global_names(function.__code__)
    if names & {"print", "breakpoint"}:
        raise NotCompilable(f"{function.__name__} prints or stops in a debugger")
    return {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}


def _members_used(module: ModuleType, user: FunctionType) -> dict[str, Any]:
    names = sorted({name for code in _codes(user.__code__) for name in code.co_names})
    return {
        name: vars(module)[name]
        for name in names
        if not isinstance(vars(module).get(name, module), ModuleType)
    }


def fingerprint(function: FunctionType, callers: tuple[FunctionType, ...] = ()) -> str:
    """A digest of the function's code and of every function and constant that it reaches."""
    if function in _library_fingerprints:
        return _library_fingerprints[function]
    if function in callers:
        raise NotCompilable(f"{function.__name__} calls itself")
    marks = vars(function)
    if "compiled_body" in marks:
        return fingerprint(marks["compiled_body"], callers)
    body = marks.get("builder", function)
    parts: list[Any] = [function.__module__, function.__qualname__, marks.get("reorder_sums")]
    for code in _codes(body.__code__):
        constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts]
        parts += [code.co_code, code.co_names, code.co_varnames]
        parts += [c for c in constants if not isinstance(c, CodeType)]
    if body is function:
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in [*_globals_used(function).values(), *captured, *(function.__defaults__ or ())]:
            parts.append(describe(value, (*callers, function)))
    digest = hashlib.sha256(repr(parts).encode()).hexdigest()
    # A user may change a global between runs; the library's do not change.
    if in_library(function) and not function.__closure__:
        _library_fingerprints[function] = digest
    return digest


def describe(value: Any, callers: tuple[FunctionType, ...] = ()) -> Any:
    """Plain data that changes whenever `value` would compile differently."""
    value = _undecorated(value)
    if isinstance(value, FunctionType) and not _is_built_in(value.__module__):
        return fingerprint(value, callers)
    if isinstance(value, ModuleType):
        if _is_built_in(value.__name__):
            return value.__name__
        return [
            (name, describe(member, callers)) for name, member in _members_used(value, callers[-1]).items()
        ]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [describe(member, callers) for member in value]
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", ())
    if value is None or isinstance(value, int | float | complex | str | np.generic):
        return repr(value)
    if isinstance(value, np.ufunc) or (callable(value) and _is_built_in(getattr(value, "__module__", None))):
        return getattr(value, "__module__", None), value.__name__
    raise NotCompilable(f"it uses a Python object ({type(value).__name__})")


def _undecorated(value: Any) -> Any:
    """The plain function under a user's own @njit, or under @native."""
    return getattr(value, "py_func", value) if callable(value) else value


def twin(value: Any, user: FunctionType | None = None, *, counted: bool, inline: bool = False) -> Any:
    """What compiled code sees in place of `value`: functions become numba's, all else stays."""
    import numba

    value = _undecorated(value)
    if isinstance(value, ModuleType) and user and not _is_built_in(value.__name__):
        module = ModuleType(value.__name__)
        vars(module).update(
            {name: twin(member, counted=counted) for name, member in _members_used(value, user).items()}
        )
        return module
    if not isinstance(value, FunctionType) or _is_built_in(value.__module__):
        return value
    function = vars(value).get("compiled_body", value)
    # A call copies every array of a record, which costs more than a small QP.
    inline = inline or function is not value or in_library(function)
    key = f"{fingerprint(function)}{inline}{counted}"
    if key not in _twins:
        if "builder" in vars(function):
            _twins[key] = vars(function)["builder"]()
        else:
            names = {
                name: twin(used, function, counted=counted) for name, used in _globals_used(function).items()
            }
            cells = tuple(
                CellType(twin(cell.cell_contents, function, counted=counted))
                for cell in function.__closure__ or ()
            )
            names["__name__"] = function.__module__
            copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
            # Symbols are named after the function, and two bodies under one name would be linked as one.
            copy.__qualname__ = f"{function.__name__}_{key[:16]}{inline:d}{counted:d}"
            _twins[key] = numba.njit(
                error_model="numpy",
                # A user's slip must raise, as it does in Python, and not overwrite another block's memory.
                boundscheck=not in_library(function),
                fastmath={"reassoc", "contract"} if vars(function).get("reorder_sums") else False,
                forceinline=inline,
                _nrt=counted,
                no_cpython_wrapper=True,
                no_cfunc_wrapper=True,
            )(copy)
    return _twins[key]
