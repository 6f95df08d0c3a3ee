"""The steady-state problem of a two-layer controller, in the move Δu from the present input.

    maximise  pᵀ Δu − ‖W₂ Δu‖²   subject to   limits on Δu,   low ≤ G Δu ≤ high

The output limits may be impossible to meet. `solve_softly` pays ‖W₃ δ‖² to miss them by δ (Tisza Contreras
et al., eqs. 1-2). `solve_by_rank` gives them up in order, by one LP a rank.
With W₂ = 0 that one is a true LP.
"""

from typing import NamedTuple

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.native import dot
from loopwright.solvers.qp import INFEASIBLE, QP, UNBOUNDED, new_qp, solve_qp

# A limit that is given up is moved this much further, in scaled units, to keep the next problem feasible.
MARGIN = 1e-9


class SteadyProblem(NamedTuple):
    """Entries run over the inputs and then the outputs, in engineering units.

    The caller fills `prices`, `lower` and `upper`. A solve fills `change` (Δu, then G Δu), `given_up` (how
    far each output lies past its limit) and `shadow_prices` (positive at an upper limit).
    """

    prices: Array
    lower: Array
    upper: Array
    change: Array
    given_up: Array
    shadow_prices: Array
    scales: Array
    limit_weight: Array
    ranks: Indices
    economics: QP
    feasibility: QP


def steady_problem(
    gain: Array, spans: Array, move_weight: Array, limit_weight: Array, ranks: Indices | None
) -> SteadyProblem:
    """`spans` are the inputs' usual ranges. `ranks` count from 0 without gaps; None makes the limits soft."""
    ny, nu = gain.shape
    # daqp's tolerances are absolute, so each problem is scaled to numbers near one.
    if ranks is None:
        scales, H = 1 / np.concatenate([move_weight, limit_weight]), 2 * np.eye(nu + ny)
        economics, feasibility = new_qp(nu + ny, np.hstack([gain, np.eye(ny)]), H), new_qp(1)
    else:
        reach = np.linalg.norm(gain * spans, axis=1)
        scales = np.concatenate([spans, np.where(reach > 0, reach, 1.0)])
        economics = new_qp(nu, gain, np.diag(2 * (move_weight * spans) ** 2), linear=not move_weight.any())
        feasibility = new_qp(nu + 2 * ny, np.zeros((ny, nu + 2 * ny)), linear=True)
    ranks = np.zeros(0, dtype=np.int64) if ranks is None else ranks
    lower, upper, change, shadow_prices = (np.zeros(nu + ny) for _ in range(4))
    return SteadyProblem(
        np.zeros(nu),
        lower,
        upper,
        change,
        np.zeros(ny),
        shadow_prices,
        scales,
        limit_weight,
        ranks,
        economics,
        feasibility,
    )


def _pose(problem: SteadyProblem, gain: Array, qp: QP) -> None:
    """The rows and limits, scaled. Slack variables may follow Δu."""
    (ny, nu), n, scales = gain.shape, len(qp.x), problem.scales
    for j in range(nu):
        qp.lower[j], qp.upper[j] = problem.lower[j] / scales[j], problem.upper[j] / scales[j]
    for i in range(ny):
        inverse = 1.0 / scales[nu + i]
        qp.lower[n + i], qp.upper[n + i] = problem.lower[nu + i] * inverse, problem.upper[nu + i] * inverse
        for j in range(nu):
            qp.A[i, j] = gain[i, j] * scales[j] * inverse


def _take(problem: SteadyProblem, gain: Array, qp: QP) -> None:
    (ny, nu), change = gain.shape, problem.change
    for j in range(nu):
        change[j] = min(max(qp.x[j] * problem.scales[j], problem.lower[j]), problem.upper[j])
    for i in range(ny):
        change[nu + i] = dot(gain[i], change[:nu])


def _excess(problem: SteadyProblem, entry: int) -> float:
    change = problem.change[entry]
    return change - min(max(change, problem.lower[entry]), problem.upper[entry])


def _optimize(problem: SteadyProblem, gain: Array) -> int:
    (ny, nu), qp = gain.shape, problem.economics
    size = 0.0
    for j in range(nu):
        qp.f[j] = -problem.prices[j] * problem.scales[j]
        size = max(size, abs(qp.f[j]))
    size = size if size > 0.0 and len(qp.H) == 0 else 1.0
    for j in range(nu):
        qp.f[j] /= size
    flag = solve_qp(qp)
    if flag > 0:
        _take(problem, gain, qp)
        for k in range(nu + ny):
            problem.shadow_prices[k] = (
                size * qp.multipliers[k if k < nu else len(qp.x) + k - nu] / problem.scales[k]
            )
    return flag


def solve_softly(problem: SteadyProblem, gain: Array) -> int:
    """Returns daqp's exit flag."""
    ny, nu = gain.shape
    _pose(problem, gain, problem.economics)
    flag = _optimize(problem, gain)
    for i in range(ny):
        problem.given_up[i] = _excess(problem, nu + i) if problem.shadow_prices[nu + i] != 0.0 else 0.0
    return flag


def solve_by_rank(problem: SteadyProblem, gain: Array) -> int:
    """Returns daqp's exit flag. After any failure but UNBOUNDED, `change` is still the best point found."""
    (ny, nu), qp, lp = gain.shape, problem.economics, problem.feasibility
    problem.given_up.fill(0.0)
    problem.shadow_prices.fill(0.0)
    _pose(problem, gain, qp)
    flag = _optimize(problem, gain)
    if flag > 0 or flag == UNBOUNDED:
        return flag

    _pose(problem, gain, lp)
    lp.x.fill(0.0)
    _take(problem, gain, lp)
    settled = True
    for rank in range(problem.ranks.max() + 1):
        settled &= _least_violation(problem, gain, rank)
        for i in range(ny):
            if problem.ranks[i] == rank:
                # Whatever this rank has reached, no later one may make worse.
                reached = problem.change[nu + i] / problem.scales[nu + i]
                qp.lower[nu + i] = min(qp.lower[nu + i], reached - MARGIN)
                qp.upper[nu + i] = max(qp.upper[nu + i], reached + MARGIN)
    flag = _optimize(problem, gain)
    for i in range(ny):
        excess = _excess(problem, nu + i)
        problem.given_up[i] = excess if abs(excess) > 100 * MARGIN * problem.scales[nu + i] else 0.0
    return flag if settled or flag == UNBOUNDED else INFEASIBLE


def _least_violation(problem: SteadyProblem, gain: Array, rank: int) -> bool:
    """Minimise the weighted sum of this rank's violations. Later ranks do not count yet."""
    (ny, nu), qp, lp = gain.shape, problem.economics, problem.feasibility
    first_row, heaviest = len(lp.x), 0.0
    for i in range(ny):
        if problem.ranks[i] == rank:
            heaviest = max(heaviest, problem.limit_weight[i] * problem.scales[nu + i])
    for i in range(ny):
        now, later = problem.ranks[i] == rank, problem.ranks[i] > rank
        lp.lower[first_row + i] = -np.inf if later else qp.lower[nu + i]
        lp.upper[first_row + i] = np.inf if later else qp.upper[nu + i]
        for slack, sign in ((nu + i, 1.0), (nu + ny + i, -1.0)):
            lp.A[i, slack], lp.lower[slack] = (sign, 0.0) if now else (0.0, -np.inf)
            lp.f[slack] = problem.limit_weight[i] * problem.scales[nu + i] / heaviest if now else 0.0
    solved = solve_qp(lp) > 0
    if solved:
        _take(problem, gain, lp)
    return solved
