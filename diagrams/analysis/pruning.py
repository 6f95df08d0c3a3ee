"""Taking out of a linearised system, [[A, B], [C, D]], the states that play no part in its response."""

from typing import Any

import numpy as np

from loopwright.arrays import Array, Indices

# What differences leave of a sum that should be zero, as a share of its terms.
NOISE = 1e-6


def _keeping(system: Array, n: int, kept: Indices) -> Array:
    rows, columns = (np.concatenate([kept, np.arange(n, size)]) for size in system.shape)
    return system[np.ix_(rows, columns)]


def connected(system: Array, n: int) -> tuple[Array, Indices]:
    """The system of those of its n states that lie between an input and an output, and which they are."""
    A, B, C = system[:n, :n], system[:n, n:], system[n:, :n]
    kept = np.flatnonzero(_reached(A, B) & _reached(A.T, C.T))
    return _keeping(system, n, kept), kept


def _reached(A: Array, B: Array) -> Any:
    """The states that some chain of nonzero entries joins to an input."""
    reached, fresh = np.zeros(len(A), dtype=bool), B.any(axis=1)
    while fresh.any():
        reached |= fresh
        fresh = A[:, fresh].any(axis=1) & ~reached
    return reached


def without_totals(system: Array, n: int, *, sampled: bool) -> tuple[Array, int]:
    """The system with one state fewer for each total that it conserves, and its new order.

    Such a total is an integrator that nothing drives. Noise in the slopes would drive it, and make a ramp.
    """
    while n > 1:
        motion = system[:n] - sampled * np.eye(n, system.shape[1])
        rates, vectors = np.linalg.eig(motion[:, :n].T)
        totals = vectors.T[np.abs(rates) <= NOISE * np.abs(rates).max()].real
        sizes = np.abs(system[:n])
        total = next((w for w in totals if (np.abs(w @ motion) <= NOISE * (np.abs(w) @ sizes)).all()), None)
        if total is None:
            break
        k = int(np.argmax(np.abs(total) * sizes.sum(axis=1)))
        system = system.copy()
        system[:, :n] -= np.outer(system[:, k], total / total[k])
        system, n = _keeping(system, n, np.delete(np.arange(n), k)), n - 1
    return system, n
