"""The discrete Riccati equation, by doubling (Anderson, Second-order convergent algorithms, 1978).

SciPy's QZ solver takes many seconds on the hundreds of states that dead time brings, and refuses a cost that
leaves an input direction free, as one with more inputs than weighted outputs does.
"""

import numpy as np

from loopwright.arrays import Array

MOST_DOUBLINGS = 45
CONVERGED, ACCEPTABLE = 1e-12, 1e-6


def solve_riccati(A: Array, B: Array, Q: Array, scale: Array) -> Array | None:
    """The least P ≥ 0 with P = Aᵀ P A − Aᵀ P B (I + Bᵀ P B)⁻¹ Bᵀ P A + Q, or None if the cost is unbounded.

    `scale` has the typical size of each state.
    """
    A, B, squares = A * scale / scale[:, None], B / scale[:, None], np.outer(scale, scale)
    P, G, identity = Q * squares, B @ B.T, np.eye(len(A))
    best, least = P, np.inf
    with np.errstate(all="ignore"):
        for _ in range(MOST_DOUBLINGS):
            try:
                closed, spread = np.hsplit(np.linalg.solve(identity + G @ P, np.hstack([A, G])), 2)
            except np.linalg.LinAlgError:
                break
            growth = A.T @ P @ closed
            P, G, A = P + (growth + growth.T) / 2, G + A @ spread @ A.T, A @ closed
            sizes = np.abs(np.diag(P))
            change = np.max(np.abs(np.diag(growth)) / (sizes + 1e-9 * sizes.max() + 1e-300))
            # Along a direction that costs nothing, rounding doubles at each step. So keep the best so far.
            if change < least:
                best, least = P, change
            if not change > CONVERGED:
                break
    return best / squares if least <= ACCEPTABLE else None
