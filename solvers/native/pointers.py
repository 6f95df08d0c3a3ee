"""The two things that compiled code does with raw addresses."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from loopwright.solvers.native.functions import compiles_as, compiles_by


@cache
def c_function(arguments: int) -> Any:
    """The ctypes type of a function that takes addresses and returns a status."""
    return ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * arguments)


def _build_call() -> Any:
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic

    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            raw = context.get_value_type(types.voidptr)
            pointers = [
                builder.inttoptr(builder.extract_value(values[1], i), raw) for i in range(len(arguments))
            ]
            kind = ir.FunctionType(ir.IntType(32), [raw] * len(pointers))
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), pointers)

        return types.int32(types.int64, arguments), generate

    return intrinsic(call)


@compiles_by(_build_call)
def call_address(address: int, arguments: tuple[int, ...]) -> int:
    """Call the C function at `address` with these addresses."""
    return c_function(len(arguments))(int(address))(*map(int, arguments))


def _compiled_address(array: Any) -> int:
    return int(np.int64(array.ctypes.data))


@compiles_as(_compiled_address)
def address(array: Any) -> int:
    """Where an array's data lie."""
    return array.ctypes.data
