"""The QP of zone QDMC (Tisza Contreras et al., eqs. 3-4), in the moves Δu, ordered by time and then by input.

    minimise  Σ ‖Q (ŷ − y_sp)‖² + Σ ‖R Δu‖² + Σ ‖R_u (u − u_s)‖²

An output counts only at the steps where its free response is outside its zone, and y_sp is then the limit.
"""

from typing import NamedTuple

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.native import add_matrix, add_outer, add_scaled
from loopwright.solvers.qp import QP, new_qp


class ZoneProblem(NamedTuple):
    """`rows` is Q times the dynamic matrix: models × outputs × steps × moves.

    `grams` sums their squares over the steps.

    The QP's variables are the moves over `scales`, one an input, since daqp's tolerances are absolute.
    """

    rows: Array
    grams: Array
    output_weight: Array
    input_hessian: Array
    target_pull: Array
    scales: Array
    qp: QP


def zone_problem(
    steps: Array, move_times: Indices, output_weight: Array, move_weight: Array, target_weight: Array
) -> ZoneProblem:
    """`steps` has the step coefficients from t = dt on: models × outputs × inputs × prediction horizon."""
    (models, ny, nu, p), m = steps.shape, len(move_times)
    effect = (
        np.sum((steps[0] * output_weight[:, None, None]) ** 2, axis=(0, 2))
        + move_weight**2
        + target_weight**2
    )
    scales = np.where(effect > 0, effect, 1.0) ** -0.5
    steps, move_weight, target_weight = steps * scales[:, None], move_weight * scales, target_weight * scales
    rows = np.zeros((models, ny, p, m, nu))
    for move, time in enumerate(move_times):
        rows[:, :, time:, move] = steps[..., : p - time].swapaxes(2, 3)
    rows = rows.reshape(models, ny, p, m * nu) * output_weight[:, None, None]
    totals = np.kron(np.tri(m), np.eye(nu)).astype(float)
    pull = np.tile(target_weight**2, m)
    hessian = np.diag(np.tile(move_weight**2, m)) + totals.T @ (pull[:, None] * totals)
    # The first move's total is the move itself, so a simple bound serves for it.
    return ZoneProblem(
        rows,
        rows.swapaxes(2, 3) @ rows,
        output_weight,
        hessian,
        totals.T @ pull / np.tile(scales, m),
        scales,
        new_qp(m * nu, totals[nu:]),
    )


def add_zone(problem: ZoneProblem, model: int, i: int, free: Array, low: float, high: float) -> None:
    """Add output i's term to the cost."""
    rows, qp, outside = problem.rows[model, i], problem.qp, 0
    for k in range(len(rows)):
        outside += (free[k] < low) | (free[k] > high)
    if outside == 0:
        return
    # Where most steps count, it is quicker to add them all and take the others off.
    from_all = 2 * outside > len(rows)
    if from_all:
        add_matrix(qp.H, problem.grams[model, i])
    for k in range(len(rows)):
        error = free[k] - min(max(free[k], low), high)
        if error != 0.0:
            add_scaled(qp.f, rows[k], problem.output_weight[i] * error)
        if (error == 0.0) == from_all:
            add_outer(qp.H, rows[k], -1.0 if from_all else 1.0)


def limit_moves(problem: ZoneProblem, j: int, down: float, up: float, max_move: float, forced: float) -> None:
    """Input j may go `down` or `up` from where it is, or must make the move `forced` and then stay.

    An input that is more than one move outside its limits returns at full speed,
    so the QP is always feasible.
    """
    qp, nu, per_unit = problem.qp, len(problem.scales), 1.0 / problem.scales[j]
    down, up, max_move, forced = down * per_unit, up * per_unit, max_move * per_unit, forced * per_unit
    n, free = len(qp.x), np.isnan(forced)
    for k in range(j + nu, n, nu):
        qp.lower[k], qp.upper[k] = (-max_move, max_move) if free else (0.0, 0.0)
        qp.lower[n - nu + k] = min(down, max_move) if free else -np.inf
        qp.upper[n - nu + k] = max(up, -max_move) if free else np.inf
    qp.lower[j] = min(max(down, -max_move), max_move) if free else forced
    qp.upper[j] = min(max(up, -max_move), max_move) if free else forced
