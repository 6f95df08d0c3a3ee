"""Stable sampled systems in input-normal form, and their balanced reduction.

Moore, "Principal component analysis in linear systems". Gramians are kept as square roots, so that modes
far weaker than the strongest keep their digits.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from loopwright.arrays import Array

# A state this much weaker than the strongest is rounding.
NEGLIGIBLE = 1e-10


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def gramian_root(A: Array, B: Array) -> Array:
    """L with L Lᵀ = Σ Aᵏ B Bᵀ Aᵀᵏ. Each pass doubles the number of terms."""
    root, power = B, A
    for _ in range(60):
        later = power @ root
        root, power = np.transpose(np.linalg.qr(np.hstack([root, later]).T, mode="r")), power @ power
        if abs(power).max(initial=0.0) < 1e-17:
            break
    return root


def input_normal(system: System) -> System:
    """The same system with A Aᵀ + B Bᵀ = I, less the states that no input reaches."""
    U, sizes, _ = np.linalg.svd(gramian_root(system.A, system.B), full_matrices=False)
    reached = sizes > NEGLIGIBLE * sizes.max(initial=0.0)
    U, sizes = U[:, reached], sizes[reached]
    return _projected(system, (U / sizes).T, U * sizes)


def ranked(normal: System) -> tuple[System, Array]:
    """An input-normal system with its states in order of their Hankel singular values, and those values."""
    U, sizes, _ = np.linalg.svd(gramian_root(normal.A.T, normal.C.T))
    return _projected(normal, U.T, U), np.pad(sizes, (0, len(U) - len(sizes)))


def truncated(system: System, order: int) -> System:
    """The first `order` states. Of a ranked system, that is its balanced truncation, which is stable."""
    return System(system.A[:order, :order], system.B[:order], system.C[:, :order], system.D)


def stacked(systems: list[System]) -> System:
    """One system with all their outputs, from the inputs that they share."""
    A, B, C, D = zip(*systems, strict=True)
    return System(block_diag(*A), np.vstack(B), block_diag(*C), np.vstack(D))


def _projected(system: System, left: Array, right: Array) -> System:
    return System(left @ system.A @ right, left @ system.B, system.C @ right, system.D)
