"""A state-space model's poles and low-frequency behaviour, whatever the units of its states and of time."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, solve_sylvester
from scipy.sparse import csgraph, csr_array

from loopwright.arrays import Array, Complexes
from loopwright.models.realization import balancing_scales

EPS = np.finfo(float).eps
# Results under this share of the terms that made them are what is left of a cancellation.
CANCELLED = 1e-11


class Modes:
    """The model as groups of states that all drive one another, each balanced by itself.

    `M` is A, or A − I for a sampled model, so that an integrator is an eigenvalue of zero in both. Each state
    comes before those that drive it, which makes `M` block triangular: no group's rounding reaches another's
    eigenvalues.
    """

    def __init__(self, A: Array, B: Array, C: Array, *, sampled: bool) -> None:
        M, self.sampled = A - sampled * np.eye(len(A)), sampled
        driven = _driven_by(M)
        leaders = np.argmax(driven & driven.T, axis=1) if len(M) else np.zeros(0)
        order = np.lexsort((leaders, -driven.sum(axis=1)))
        M, self.driven = M[np.ix_(order, order)], driven[np.ix_(order, order)]
        edges = np.flatnonzero(np.diff(leaders[order], prepend=-1, append=-1))
        self.groups = list(map(slice, edges[:-1], edges[1:]))
        scales = np.ones(len(M))
        for group in self.groups:
            scales[group] = balancing_scales(M[group, group])
        self.M, self.B, self.C = (
            M * scales / scales[:, None],
            B[order] / scales[:, None],
            C[:, order] * scales,
        )

    @cached_property
    def eigenvalues(self) -> Complexes:
        """Of `M`, group by group. An integrator's is exactly zero."""
        blocks = [self.M[group, group] for group in self.groups]
        zero = 1e-10 if self.sampled else 1e-13 * max((np.abs(block).max() for block in blocks), default=0.0)
        return np.concatenate([np.zeros(0, complex), *(self._eigenvalues(block, zero) for block in blocks)])

    def _eigenvalues(self, block: Array, zero: float) -> Complexes:
        values = (np.linalg.eigvals(block) if len(block) > 1 else block[0]).astype(complex)
        order = np.argsort(np.abs(values))
        sizes = np.append(np.abs(values[order]), 1e-4 * np.abs(block).max())
        # Rounding moves a zero far where others crowd it, and splits a double zero into a pair.
        pair = (
            len(block) > 1 and abs(values[order[:2]].sum()) <= 1e-3 * sizes[1] and sizes[1] <= 1e-3 * sizes[2]
        )
        if len(block) > 1 and (pair or sizes[0] <= 1e-3 * sizes[1]):
            singular = np.linalg.svd(block, compute_uv=False)
            if singular[-1] <= 4 * len(block) * EPS * (singular[0] + self.sampled):
                values[order[: 1 + pair]] = 0.0
        return np.where(np.abs(values) <= zero, 0.0, values)

    def response(self, point: complex) -> Complexes:
        """C (point I − M)⁻¹ B, which is infinite for the pairs that have a pole there."""
        try:
            return self.C @ np.linalg.solve(point * np.eye(len(self.M)) - self.M, self.B)
        except np.linalg.LinAlgError:
            near, further = (self.response(point + step * abs(point)) for step in (1e-9, 2e-9))
            return np.where(np.abs(near) > 1.5 * np.abs(further), np.inf, 2 * near - further)

    @cached_property
    def near_zero(self) -> tuple[Array, Array]:
        """The response as level + slope / point. Integrators in series make the slope infinite."""
        level, slope = np.zeros((2, len(self.C), self.B.shape[1]))
        if self.eigenvalues.all():
            return self.response(0.0).real, slope
        seen = (self.C != 0) @ self.driven
        for j, column in enumerate(self.B.T):
            sizes = self._state_sizes(column)
            # States that a pair does not involve are left out, so that its zeros stay exact.
            involved, pattern_of = np.unique(seen & (sizes > 0), axis=0, return_inverse=True)
            for index, states in enumerate(involved):
                rows, scales = pattern_of.ravel() == index, sizes[states]
                M = self.M[np.ix_(states, states)] * scales / scales[:, None]
                b, C = column[states] / scales, self.C[np.ix_(rows, states)] * scales
                level[rows, j], slope[rows, j] = _split(M, b, C, np.abs(self.eigenvalues[states]))
        return level, slope

    def _state_sizes(self, column: Array) -> Array:
        """Roughly how far a unit step at this input moves each state, which sets the groups' scales."""
        rates, sizes = np.abs(self.eigenvalues), np.zeros(len(self.M))
        slowest = rates[rates > 0].min() if rates.any() else 1.0
        for group in reversed(self.groups):
            own = rates[group][rates[group] > 0]
            drive = np.abs(self.M[group]) @ sizes + np.abs(column[group])
            sizes[group] = drive.max() / (own.min() if len(own) else slowest)
        return sizes


def _driven_by(M: Array) -> NDArray[np.bool_]:
    """Whether the state of each column drives that of each row, through any others. Each drives itself."""
    if M.all():
        return np.ones(M.shape, dtype=bool)
    return np.isfinite(csgraph.shortest_path(csr_array(M != 0), unweighted=True))


def _split(M: Array, b: Array, C: Array, rates: Array) -> tuple[Array, Array]:
    """The level and slope for one input. The integrating modes are split off in a Schur form."""
    if rates.all():
        return -C @ np.linalg.solve(M, b), np.zeros(len(C))
    cut = rates[rates > 0].min(initial=np.inf) / 2
    T, Z, k = schur(M, sort=lambda real, imag: np.hypot(real, imag) <= cut)
    b, C, chain = Z.T @ b, C @ Z, T[:k, :k]
    X = solve_sylvester(chain, -T[k:, k:], -T[:k, k:]) if 0 < k < len(T) else T[:k, k:]
    level = -(C[:, :k] @ X + C[:, k:]) @ np.linalg.solve(T[k:, k:], b[k:])
    drive, reach = b[:k] - X @ b[k:], np.linalg.norm(C, axis=1)
    slope, rounding = C[:, :k] @ drive, CANCELLED * np.linalg.norm(b)
    slope[np.abs(slope) <= reach * rounding] = 0.0
    noise = CANCELLED * np.linalg.norm(M) + 10 * np.abs(np.linalg.eigvals(chain)).max(initial=0.0)
    for _ in range(k - 1):
        drive, rounding = chain @ drive, np.linalg.norm(chain) * rounding + noise * np.linalg.norm(drive)
        bend = C[:, :k] @ drive
        slope = np.where(np.abs(bend) > reach * rounding, np.copysign(np.inf, bend), slope)
    return level, slope
