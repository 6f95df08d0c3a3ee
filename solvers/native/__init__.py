"""Plain Python functions as cached machine code, through numba."""

from loopwright.solvers.native.algebra import (
    Sparse,
    add_matrix,
    add_outer,
    add_product,
    add_scaled,
    add_vector,
    all_finite,
    assign,
    dot,
    gather,
    multiply,
    multiply_sparse,
    sparse,
)
from loopwright.solvers.native.compiler import native
from loopwright.solvers.native.functions import compiles_as

__all__ = [
    "Sparse",
    "add_matrix",
    "add_outer",
    "add_product",
    "add_scaled",
    "add_vector",
    "all_finite",
    "assign",
    "compiles_as",
    "dot",
    "gather",
    "multiply",
    "multiply_sparse",
    "native",
    "sparse",
]
