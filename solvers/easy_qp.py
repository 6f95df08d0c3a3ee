"""The closed form of a QP whose solution touches at most one limit, as a controller's mostly does."""

from loopwright.arrays import Array


def solve_if_easy(
    H: Array,
    f: Array,
    A: Array,
    lower: Array,
    upper: Array,
    tolerance: float,
    scratch: Array,
    x: Array,
    multipliers: Array,
) -> bool:
    """Try no limit, and then the one that is broken most.

    True if that meets all the others, which proves it optimal.
    """
    n = len(x)
    if not _factor(H, scratch):
        return False
    for i in range(n):
        x[i] = -f[i]
    _solve(scratch, x)
    multipliers.fill(0.0)
    limit, excess = _worst(A, lower, upper, x)
    if not abs(excess) > tolerance:
        return abs(excess) <= tolerance

    row, direction, curvature = scratch[n], scratch[n + 1], 0.0
    for i in range(n):
        row[i] = direction[i] = A[limit - n, i] if limit >= n else 1.0 if i == limit else 0.0
    _solve(scratch, direction)
    for i in range(n):
        curvature += row[i] * direction[i]
    multipliers[limit] = excess / curvature
    for i in range(n):
        x[i] -= multipliers[limit] * direction[i]
    return abs(_worst(A, lower, upper, x)[1]) <= tolerance


def _worst(A: Array, lower: Array, upper: Array, x: Array) -> tuple[int, float]:
    """The limit that x breaks most, and by how much: above zero for an upper one. NaN if x has one."""
    n, worst, largest = len(x), 0, 0.0
    for limit in range(len(lower)):
        value = x[limit] if limit < n else 0.0
        if limit >= n:
            for i in range(n):
                value += A[limit - n, i] * x[i]
        if not lower[limit] <= value <= upper[limit]:
            excess = value - (upper[limit] if value > upper[limit] else lower[limit])
            if excess != excess:
                return limit, excess
            if abs(excess) > abs(largest):
                worst, largest = limit, excess
    return worst, largest


def _factor(H: Array, factors: Array) -> bool:
    """H = L D Lᵀ, with L below the diagonal, 1 / D on it, and D Lᵀ above. False if H is near singular."""
    for i in range(len(H)):
        for j in range(i + 1):
            total = H[i, j]
            for k in range(j):
                total -= factors[i, k] * factors[k, j]
            if j < i:
                factors[j, i], factors[i, j] = total, total * factors[j, j]
            elif total > 1e-6 * H[i, i]:
                factors[i, i] = 1.0 / total
            else:
                return False
    return True


def _solve(factors: Array, side: Array) -> None:
    n = len(side)
    for i in range(n):
        total = side[i]
        for k in range(i):
            total -= factors[i, k] * side[k]
        side[i] = total
    for i in range(n - 1, -1, -1):
        total = side[i]
        for k in range(i + 1, n):
            total -= factors[i, k] * side[k]
        side[i] = total * factors[i, i]
