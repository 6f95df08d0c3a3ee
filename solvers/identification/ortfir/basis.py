"""Generalised orthonormal bases, as the states of all-pass filters in series.

Heuberger, Van den Hof and Bosgra, "A generalized orthonormal basis for linear dynamical systems". A filter is
a `System` whose matrix [A B; C D] is orthogonal. The basis functions are the entries of (zI − A)⁻¹ B.
"""

from functools import reduce

import numpy as np
from scipy.linalg import null_space

from loopwright.arrays import Array, Complexes
from loopwright.solvers.identification.fitting.balancing import System


def basis_from_poles(poles: Complexes, repeats: int = 1) -> System:
    """A filter of one input. Complex `poles` come in conjugate pairs; all lie inside the unit circle."""
    sections = [_pair_section(p) if p.imag else _real_section(p.real) for p in poles if p.imag >= 0]
    return reduce(_in_series, sections * repeats)


def basis_from_model(A: Array, B: Array, repeats: int = 1) -> System:
    """A filter whose first states are those of an input-normal (`A`, `B`)."""
    completion = null_space(np.hstack([A, B])).T
    return reduce(_in_series, [System(A, B, completion[:, : len(A)], completion[:, len(A) :])] * repeats)


def for_each_input(basis: System, inputs: int) -> System:
    """Copies of a filter of one input, side by side."""
    return System(*(np.kron(np.eye(inputs), matrix).astype(float) for matrix in basis))


def _real_section(pole: float) -> System:
    """Laguerre's."""
    side = np.sqrt(1 - pole**2)
    return System(*np.reshape([pole, side, side, -pole], (4, 1, 1)))


def _pair_section(pole: complex) -> System:
    """Kautz's, as a lattice of two rotations."""
    outer = abs(pole) ** 2
    inner = -2 * pole.real / (1 + outer)
    inner_side, outer_side = np.sqrt(1 - inner**2), np.sqrt(1 - outer**2)
    A = np.array([[-inner, -inner_side * outer], [inner_side, -inner * outer]])
    return System(
        A, outer_side * np.array([[inner_side], [inner]]), np.array([[0, outer_side]]), np.array([[outer]])
    )


def _in_series(first: System, second: System) -> System:
    A = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return System(A, B, C, second.D @ first.D)
