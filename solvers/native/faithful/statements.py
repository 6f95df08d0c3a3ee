"""Reading numba's intermediate form."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir

SAME_AS = {pow: operator.pow, np.power: operator.pow, operator.abs: abs}


def statements(function_ir: Any) -> Iterator[Any]:
    for block in function_ir.blocks.values():
        yield from block.body


def assignments(function_ir: Any) -> Iterator[tuple[str, Any]]:
    """Each variable's name, with the expression or variable that is assigned to it."""
    return ((s.target.name, s.value) for s in statements(function_ir) if isinstance(s, ir.Assign))


def operation_of(expression: Any, typemap: Any) -> tuple[Any, list[Any]]:
    """The Python function that an expression applies, and the variables that it is applied to."""
    match getattr(expression, "op", None) if isinstance(expression, ir.Expr) else None:
        case "binop":
            return expression.fn, [expression.lhs, expression.rhs]
        case "inplace_binop":
            return expression.immutable_fn, [expression.lhs, expression.rhs]
        case "unary":
            return expression.fn, [expression.value]
        case "call":
            called = typemap[expression.func.name]
            function = int if isinstance(called, types.NumberClass) else getattr(called, "typing_key", None)
            return SAME_AS.get(function, function), [*expression.args, *dict(expression.kws).values()]
    return None, []


def element_of(kind: Any) -> Any:
    """The type of a number, or of the numbers in an array."""
    kind = kind.type if isinstance(kind, types.Optional) else kind
    return kind.dtype if isinstance(kind, types.Array | types.IntEnumMember) else types.unliteral(kind)
