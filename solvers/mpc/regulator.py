"""The QPs for the moves of state-space MPC: eq. 27 of Pannocchia et al., and eq. 2 of Tuan et al.

Everything that is known at a sample stands in one vector: the state, its load Bd d, the output bias Dd d,
the last input, the input target and the output target. The best unconstrained plan is linear in that vector,
and a departure z from that plan costs ‖z‖². So a sample at which no limit binds needs no solver.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from loopwright.arrays import Array, Indices
from loopwright.errors import LoopwrightError
from loopwright.solvers.mpc.least_distance import LeastDistance, least_distance, solve_least_distance
from loopwright.solvers.mpc.riccati import solve_riccati
from loopwright.solvers.mpc.sampled import Sampled
from loopwright.solvers.native import add_product, dot, multiply

WITHIN_LIMITS, LIMIT_SOFTENED, NOT_SOLVED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Tuning:
    """The weights stand inside the norms. `limited` lists the outputs that may have limits."""

    handles: Sequence[int]
    horizon: int
    move_times: Indices
    output_weight: Array
    move_weight: Array
    target_weight: Array
    limit_weight: Array
    limited: Indices


class MoveProblem(NamedTuple):
    """The rows are the moves, their running totals from the second on, and then the watched outputs.

    `reach` holds the lower and upper limits of the first two kinds, and `zones` those of each output.
    """

    known: Array
    best_moves: Array
    best_outputs: Array
    move_rows: Array
    output_rows: Array
    watched: Indices
    moves: Array
    reach: Array
    zones: Array
    inputs_only: LeastDistance
    with_outputs: LeastDistance
    plan: Array
    outputs: Array
    lower: Array
    upper: Array
    z: Array


class _Plan:
    """Signals over the horizon as matrices, with a column for each free choice and each known number."""

    def __init__(self, plant: Sampled, tuning: Tuning) -> None:
        self.plant, self.tuning, self.B = plant, tuning, plant.B[:, tuning.handles]
        (ny, n), nu = plant.C.shape, len(tuning.handles)
        self.choices = nu * len(tuning.move_times)
        ends = np.cumsum([self.choices, n, n, ny, nu, nu, ny])
        self.free, self.x, self.load, self.bias, self.last_u, self.u_target, self.y_target = np.split(
            np.eye(ends[-1]), ends[:-1]
        )

    def steady(self) -> Array:
        """The state and the input at the targets."""
        plant, rest = self.plant, self.plant.rest
        x = rest.settled @ (self.B @ self.u_target + self.load)
        shortfall = (self.y_target - self.bias - plant.C @ x) / plant.y_scale[:, None]
        levels = np.linalg.pinv(plant.C @ rest.ramps / plant.y_scale[:, None]) @ shortfall
        return np.vstack([x + rest.ramps @ levels, self.u_target])

    def steps(self, feedback: Array | None = None) -> Iterator[tuple[Array | None, Array, Array, Array]]:
        """At each sample the move, if there is one, and the input; then the next state and output.

        `feedback` towards the targets changes no optimum. It keeps an unstable model's matrices small.
        """
        from scipy.sparse import csr_array

        A, times = csr_array(self.plant.A), [*self.tuning.move_times, self.tuning.horizon]
        x, u, choices = self.x, self.last_u, iter(np.split(self.free, len(times) - 1))
        steady = self.steady() if feedback is not None else 0.0
        for k in range(self.tuning.horizon):
            move = next(choices) if k in times else None
            if move is not None:
                if feedback is not None and k + 1 in times:
                    move = move - feedback @ (np.vstack([x, u]) - steady)
                u = u + move
            x = A @ x + self.B @ u + self.load
            yield move, u, x, self.plant.C @ x + self.bias


def regulator_problem(plant: Sampled, tuning: Tuning) -> MoveProblem:
    """Eq. 27. Its outputs at j = 0 are past changing, and those at j = N are in the terminal cost."""
    plan, (root, feedback) = _Plan(plant, tuning), terminal_cost(plant, tuning)
    costs, moves, outputs = [], [], []
    for k, (move, u, x, y) in enumerate(plan.steps(feedback), start=1):
        if move is not None:
            moves.append(move)
            costs.append(tuning.move_weight[:, None] * move)
        if k == tuning.horizon:
            costs.append(root @ (np.vstack([x, u]) - plan.steady()))
        else:
            costs.append(tuning.output_weight[:, None] * (y - plan.y_target))
            costs.append(tuning.target_weight[:, None] * (u - plan.u_target))
            outputs.append(y[tuning.limited])
    return _problem(plan, costs, moves, outputs)


def tracking_problem(plant: Sampled, tuning: Tuning) -> MoveProblem:
    """Eq. 2: each planned input is charged for its distance from the last one applied."""
    plan = _Plan(plant, tuning)
    costs, moves, outputs = [], [], []
    for move, u, _, y in plan.steps():
        if move is not None:
            moves.append(move)
            costs.append(tuning.move_weight[:, None] * (u - plan.last_u))
        costs.append(tuning.output_weight[:, None] * (y - plan.y_target))
        outputs.append(y[tuning.limited])
    return _problem(plan, costs, moves, outputs)


def terminal_cost(plant: Sampled, tuning: Tuning) -> tuple[Array, Array]:
    """A square root of the Riccati weight on the state and the previous input, and the LQR gain."""
    n, nu = plant.order, len(tuning.handles)
    B = np.vstack([plant.B[:, tuning.handles], np.eye(nu)])
    A = np.hstack([np.vstack([plant.A, np.zeros((nu, n))]), B])
    weighted = block_diag(tuning.output_weight[:, None] * plant.C, np.diag(tuning.target_weight))
    scale, B = np.concatenate([plant.x_scale, plant.u_scale[tuning.handles]]), B / tuning.move_weight
    P = solve_riccati(A, B, weighted.T @ weighted, scale)
    if P is None:
        raise LoopwrightError(
            "its Riccati equation has no solution: the inputs cannot steady every unstable or integrating "
            "mode of a weighted output. Add an input, take the weight off, or use a minimal StateSpace."
        )
    values, vectors = np.linalg.eigh(P * np.outer(scale, scale))
    gain = np.linalg.solve(np.eye(nu) + B.T @ P @ B, B.T @ P @ A) / tuning.move_weight[:, None]
    return np.sqrt(values.clip(0))[:, None] * vectors.T / scale, gain


def _problem(plan: _Plan, costs: list[Array], moves: list[Array], outputs: list[Array]) -> MoveProblem:
    count, tuning, residuals = plan.choices, plan.tuning, np.vstack(costs)
    Q, R = np.linalg.qr(residuals[:, :count])
    departure, best = solve_triangular(R, np.eye(count)), -solve_triangular(R, Q.T @ residuals[:, count:])
    planned, predicted = np.vstack(moves), np.vstack([residuals[:0], *outputs])
    move_rows, output_rows = planned[:, :count] @ departure, predicted[:, :count] @ departure
    nu, watched = len(tuning.handles), np.tile(tuning.limited, len(outputs))
    totals = np.kron(np.tri(len(moves)), np.eye(nu))[nu:]
    hard = np.vstack([move_rows, totals @ move_rows])
    return MoveProblem(
        np.zeros(best.shape[1]),
        planned[:, :count] @ best + planned[:, count:],
        predicted[:, :count] @ best + predicted[:, count:],
        move_rows,
        output_rows,
        watched,
        np.zeros(count),
        np.zeros((2, len(hard))),
        np.zeros((2, len(plan.plant.C))),
        least_distance(hard),
        least_distance(hard, output_rows, tuning.limit_weight[watched]),
        np.zeros(len(hard)),
        np.zeros(len(watched)),
        np.zeros(len(hard) + len(watched)),
        np.zeros(len(hard) + len(watched)),
        np.zeros(count),
    )


def limit_input(
    problem: MoveProblem, j: int, nu: int, down: float, up: float, most: float, forced: float
) -> None:
    """Input j may go `down` or `up` in all, by at `most` a move. Unless NaN, `forced` is its only move.

    From outside its limits it must come back as fast as it may, so these limits can always hold.
    """
    low, high, count = problem.reach[0], problem.reach[1], len(problem.z)
    for k in range(j, count, nu):
        low[k], high[k] = -most, most
    for k in range(count + j, len(low), nu):
        low[k], high[k] = min(down, most), max(up, -most)
    low[j], high[j] = min(max(down, -most), most), max(min(up, most), -most)
    if not np.isnan(forced):
        for k in range(j, len(low), nu):
            low[k], high[k] = (0.0, 0.0) if k < count else (-np.inf, np.inf)
        low[j] = high[j] = forced


def solve_moves(problem: MoveProblem, nu: int) -> int:
    """Fill `problem.moves`. The output limits enter only if the best plan without them breaks one."""
    plan, lower, upper, z, moves = problem.plan, problem.lower, problem.upper, problem.z, problem.moves
    count, first, outcome = len(z), len(plan), WITHIN_LIMITS
    multiply(moves, problem.best_moves, problem.known)
    for k in range(first):
        if k < count:
            plan[k] = moves[k]
        else:
            plan[k] = plan[k - count + nu] + plan[k - count if k < count + nu else k - nu]
        lower[k], upper[k] = problem.reach[0, k] - plan[k], problem.reach[1, k] - plan[k]
    z.fill(0.0)
    if not solve_least_distance(problem.inputs_only, lower, upper, z):
        outcome = NOT_SOLVED
    multiply(problem.outputs, problem.best_outputs, problem.known)
    for k in range(len(problem.watched)):
        low, high = problem.zones[0, problem.watched[k]], problem.zones[1, problem.watched[k]]
        lower[first + k], upper[first + k] = low - problem.outputs[k], high - problem.outputs[k]
        if not lower[first + k] <= dot(problem.output_rows[k], z) <= upper[first + k]:
            outcome = LIMIT_SOFTENED
    if outcome == LIMIT_SOFTENED and not solve_least_distance(problem.with_outputs, lower, upper, z):
        outcome = NOT_SOLVED
    add_product(moves, problem.move_rows, z, 1.0)
    return outcome
