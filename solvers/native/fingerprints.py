"""One rule for reusing machine code and a sweep's rows: all that decides the result is in its fingerprint.

A value that this module cannot see through goes to `Fingerprint.other`. It is never known by its name or
its `repr` alone.
"""

import hashlib
from abc import ABC, abstractmethod
from enum import Enum
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from loopwright.solvers.native.reach import reached_by

PLAIN = {type(None), type(...), type(NotImplemented), bool, int, float, complex, str, bytes, range}


def digest(parts: Any) -> str:
    """Of plain data, whose `repr` says all."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@lru_cache(maxsize=4096)
def _code_digest(code: CodeType) -> str:
    """What the code does, wherever in a file it stands."""
    constants = [
        _code_digest(c) if isinstance(c, CodeType) else sorted(map(repr, c)) if type(c) is frozenset else c
        for c in code.co_consts
    ]
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    # The flags for *args and **kwargs.
    signature = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & 0b1100
    return digest((code.co_code, code.co_exceptiontable, constants, names, signature))


class Fingerprint(ABC):
    """Digests that are the same in every process. Use an instance once: it remembers what it has seen."""

    def __init__(self) -> None:
        # The values are kept, so that no other can take their ids.
        self._seen: dict[int, tuple[Any, str]] = {}
        self._depth = 0

    def of(self, value: Any) -> Any:
        """Plain data that changes whenever `value`, or anything that it reaches, does."""
        if type(value) in PLAIN:
            return value
        if id(value) not in self._seen:
            self._depth += 1
            self._seen[id(value)] = value, f"the one at depth {self._depth}"
            self._seen[id(value)] = value, digest(self._parts(value))
            self._depth -= 1
        return [self._seen[id(value)][1]]

    def _parts(self, value: Any) -> Any:
        if type(value) is tuple:
            return "tuple", *map(self.of, value)
        if (type(value) is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            data = hashlib.sha256(value.tobytes()).hexdigest()
            return isinstance(value, np.generic), value.dtype.descr, value.shape, data
        if isinstance(value, FunctionType):
            return "function", self.function(value)
        if isinstance(value, Enum):
            return "member", self.of(type(value)), value.name, self.of(value.value)
        return self.other(value)

    def function(self, function: FunctionType) -> Any:
        """Its code, its defaults and all that it reaches."""
        named = tuple((function.__kwdefaults__ or {}).items())
        reached = [(path, self.of(value)) for path, value in reached_by(function).items()]
        return (
            _code_digest(function.__code__),
            self.of(function.__defaults__),
            named and self.of(named),
            reached,
        )

    @abstractmethod
    def other(self, value: Any) -> Any:
        """The parts of a class, a module or any other object."""
