"""Small dense algebra for block kernels: NumPy when interpreted, scalar loops when compiled.

numba compiles these loops several times sooner than `@` and slice assignment, and they allocate nothing.
"""

from typing import NamedTuple

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.native.functions import compiles_as


def _assign(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@compiles_as(_assign)
def assign(target: Array, source: Array) -> None:
    """target[:] = the start of source. Source may lie further along the same array."""
    target[:] = source[: len(target)]


def _gather(target: Array, source: Array, indices: Indices) -> None:
    for i in range(len(indices)):
        target[i] = source[np.uint64(indices[i])]


@compiles_as(_gather)
def gather(target: Array, source: Array, indices: Indices) -> None:
    """target[:] = source[indices]."""
    source.take(indices, out=target, mode="clip")


def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiles_as(_dot, reorder_sums=True)
def dot(a: Array, b: Array) -> float:
    """a · b."""
    return a.dot(b)


def _add_vector(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] += source[i]


@compiles_as(_add_vector)
def add_vector(target: Array, source: Array) -> None:
    """target += source."""
    target += source


def _add_scaled(target: Array, source: Array, scale: float) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@compiles_as(_add_scaled)
def add_scaled(target: Array, source: Array, scale: float) -> None:
    """target += scale × the start of source."""
    target += scale * source[: len(target)]


def _multiply(target: Array, matrix: Array, vector: Array) -> None:
    for i in range(len(target)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        target[i] = total


@compiles_as(_multiply, reorder_sums=True)
def multiply(target: Array, matrix: Array, vector: Array) -> None:
    """target[:] = matrix @ vector. Target and vector are different arrays."""
    matrix.dot(vector, out=target)


def _add_product(target: Array, matrix: Array, vector: Array, scale: float) -> None:
    for i in range(len(target)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        target[i] += scale * total


@compiles_as(_add_product, reorder_sums=True)
def add_product(target: Array, matrix: Array, vector: Array, scale: float) -> None:
    """target += scale × matrix @ vector. Target and vector are different arrays."""
    target += scale * matrix.dot(vector)


class Sparse(NamedTuple):
    """A matrix as its nonzero entries."""

    rows: Indices
    columns: Indices
    values: Array


def sparse(matrix: Array) -> Sparse:
    rows, columns = (indices.astype(np.int64) for indices in np.nonzero(matrix))
    return Sparse(rows, columns, matrix[rows, columns])


def _multiply_sparse(target: Array, matrix: Sparse, vector: Array) -> None:
    entry = 0
    for row in range(len(target)):
        total = 0.0
        while entry < len(matrix.rows) and matrix.rows[entry] == row:
            total += matrix.values[entry] * vector[np.uint64(matrix.columns[entry])]
            entry += 1
        target[row] = total


@compiles_as(_multiply_sparse)
def multiply_sparse(target: Array, matrix: Sparse, vector: Array) -> None:
    """target[:] = matrix @ vector. Target and vector are different arrays."""
    target[:] = np.bincount(matrix.rows, matrix.values * vector[matrix.columns], len(target))


def _add_outer(matrix: Array, vector: Array, scale: float) -> None:
    for i in range(len(vector)):
        factor = scale * vector[i]
        if factor != 0.0:
            for j in range(len(vector)):
                matrix[i, j] += factor * vector[j]


@compiles_as(_add_outer)
def add_outer(matrix: Array, vector: Array, scale: float) -> None:
    """matrix += scale × vector vectorᵀ."""
    matrix += (scale * vector)[:, None] * vector


def _add_matrix(target: Array, source: Array) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] += source[i, j]


@compiles_as(_add_matrix)
def add_matrix(target: Array, source: Array) -> None:
    """target += source."""
    target += source


def _all_finite(values: Array) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= abs(values[i]) < np.inf
    return finite


@compiles_as(_all_finite)
def all_finite(values: Array) -> bool:
    """Whether no value is NaN or infinite."""
    return np.count_nonzero(np.isfinite(values)) == len(values)
