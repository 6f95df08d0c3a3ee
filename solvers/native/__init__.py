"""Plain Python functions as cached machine code, through numba."""

from loopwright.solvers.native.algebra import (
    add_matrix,
    add_outer,
    add_product,
    add_scaled,
    all_finite,
    assign,
    dot,
    gather,
    multiply,
)
from loopwright.solvers.native.compiler import native
from loopwright.solvers.native.functions import compiles_as

__all__ = [
    "add_matrix",
    "add_outer",
    "add_product",
    "add_scaled",
    "all_finite",
    "assign",
    "compiles_as",
    "dot",
    "gather",
    "multiply",
    "native",
]
