"""How values reach compiled code: as one table of 64-bit words.

Only the kinds of the arguments shape the machine code. Values and sizes stay in the table, so changing
a parameter never recompiles.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np

from loopwright.arrays import Array, Indices

Kind = tuple[Any, ...]
# What an entry returns if its function raised: with its arrays as it left them, or as it found them.
FAILED, UNDONE = 1, 2
DTYPES = {np.dtype(name): name for name in ("float64", "int64", "complex128", "bool_", "int32")}


class NotCompilable(Exception):
    """The function or one of its arguments is beyond numba. The message says why."""


@dataclass(frozen=True)
class Live:
    """A number that is read from `cell[0]` at each call."""

    cell: Array


def tabulate(values: Iterable[Any]) -> tuple[Kind, Indices]:
    """The kinds of the values, and their table. The caller keeps the arrays alive.

    The last word is left for the address of a function that takes over when the compiled one fails.
    """
    words: list[int] = []
    kinds = tuple(_enter(value, words) for value in values)
    return kinds, np.array([*words, 0], dtype=np.int64)


def _enter(value: Any, words: list[int]) -> Kind:
    if isinstance(value, np.ndarray) and value.dtype in DTYPES and value.flags.c_contiguous and value.ndim:
        words += (address_of(value), *value.shape)
        return "array", DTYPES[value.dtype], value.ndim, value.flags.writeable
    if isinstance(value, float | np.floating):
        words += struct.unpack("q", struct.pack("d", value))
        return ("float",)
    if isinstance(value, bool | np.bool_):
        words.append(int(value))
        return ("bool",)
    if isinstance(value, int | np.integer):
        if not -(2**63) <= int(value) < 2**63:
            raise NotCompilable("it is given an integer of more than 64 bits")
        words.append(int(value))
        return ("int",)
    if isinstance(value, Live):
        words.append(address_of(value.cell))
        return ("live",)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        hints = getattr(type(value), "__annotations__", {})
        members = (
            float(v) if type_name(hints.get(name)) == "float" else v
            for name, v in zip(value._fields, value, strict=True)
        )
        return "record", type(value), tuple(_enter(member, words) for member in members)
    if isinstance(value, FunctionType):
        return "function", value
    raise NotCompilable(f"it uses a Python object ({type(value).__name__})")


def all_writable(kind: Kind) -> Kind:
    """The kind, with no array in it read-only."""
    if kind[0] == "record":
        return *kind[:2], tuple(map(all_writable, kind[2]))
    return (*kind[:3], True) if kind[0] == "array" else kind


def type_name(hint: Any) -> str:
    """An annotation's last name, whether it is a type or the text that postponed annotations leave."""
    if hint == Indices:
        return "Indices"
    text = hint if isinstance(hint, str) else getattr(hint, "__forward_arg__", getattr(hint, "__name__", ""))
    return text.rpartition(".")[2]


def address_of(array: Any) -> int:
    return array.ctypes.data
