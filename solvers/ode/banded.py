"""LU factors of (shift I − J), real or complex, touching only the band that J occupies."""

from typing import Any

from loopwright.arrays import Array, Indices


def find_bands(jacobian: Array, bands: Indices) -> None:
    """How far the nonzeros reach below and above the diagonal."""
    below = above = 0
    for i in range(len(jacobian)):
        for j in range(len(jacobian)):
            if jacobian[i, j] != 0.0:
                below, above = max(below, i - j), max(above, j - i)
    bands[0], bands[1] = below, above


def factor(shift: Any, jacobian: Array, bands: Indices, lu: Any, pivots: Indices) -> bool:
    """Elimination with row exchanges, which widen the upper band. The diagonal is kept inverted."""
    n, below, reach = len(lu), bands[0], bands[0] + bands[1]
    for i in range(n):
        for j in range(max(0, i - below), min(n, i + reach + 1)):
            lu[i, j] = -jacobian[i, j]
        lu[i, i] += shift
    for k in range(n):
        last_row, last_column = min(n, k + below + 1), min(n, k + reach + 1)
        pivot, largest = k, 0.0
        for i in range(k, last_row):
            size = abs(lu[i, k].real) + abs(lu[i, k].imag)
            if size > largest:
                pivot, largest = i, size
        if largest == 0.0:
            return False
        pivots[k] = pivot
        for j in range(k, last_column):
            lu[k, j], lu[pivot, j] = lu[pivot, j], lu[k, j]
        lu[k, k] = 1.0 / lu[k, k]
        for i in range(k + 1, last_row):
            ratio = lu[i, k] = lu[i, k] * lu[k, k]
            if ratio != 0.0:
                for j in range(k + 1, last_column):
                    lu[i, j] -= ratio * lu[k, j]
    return True


def solve(lu: Any, bands: Indices, pivots: Indices, side: Any) -> None:
    """Overwrite the right-hand side with the solution."""
    n, below, reach = len(lu), bands[0], bands[0] + bands[1]
    for k in range(n):
        value = side[pivots[k]]
        side[pivots[k]] = side[k]
        side[k] = value
        for i in range(k + 1, min(n, k + below + 1)):
            side[i] -= lu[i, k] * value
    for k in range(n - 1, -1, -1):
        value = side[k]
        for j in range(k + 1, min(n, k + reach + 1)):
            value -= lu[k, j] * side[j]
        side[k] = value * lu[k, k]
