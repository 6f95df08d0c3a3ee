"""What happened inside a step: the state between its ends, and the signals that follow from it."""

from typing import Any, NamedTuple

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.native import assign
from loopwright.solvers.native.calls import NO_FAILURE, run_calls
from loopwright.solvers.ode import implicit
from loopwright.solvers.ode.banded import solve
from loopwright.solvers.ode.polynomials import NODES, TERMS

from loopwright.solvers.ode.system import (  # isort: skip
    ELAPSED, ERROR, FAILED_CALL, IS_STIFF, PROBED, RETRY, SHARE, STEP, System, Workspace, error_norm,
    evaluate, set_clock,
)  # fmt: skip

# Dormand and Prince's continuous extension, as in Hairer, Nørsett and Wanner, section II.6.
QUARTIC_WEIGHTS = np.array(
    [
        -12715105075 / 11282082432,
        0.0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
EARLY, LATE = float(implicit.NODES[0]), float(implicit.NODES[1])


class Probe(NamedTuple):
    """`calls` compute `signals` and `margins`. `samples` has a row for each margin, and then for each of the
    `watched` signals, with its values at the nodes.

    At the share θ of a step, x = start + θ (a + (1 − θ) (b + θ (c + (1 − θ) d))). `curve` has a to d.
    """

    calls: Any
    signals: Array
    watched: Indices
    margins: Array
    samples: Array
    curve: Array


def _move_to(share: float, x: Array, start: Array, curve: Array) -> None:
    rest = 1.0 - share
    for i in range(len(x)):
        x[i] = start[i] + share * (
            curve[0, i] + rest * (curve[1, i] + share * (curve[2, i] + rest * curve[3, i]))
        )


def look(system: System, work: Workspace, probe: Probe, share: float) -> bool:
    """Compute the signals at this share of the step. If a call raises, the step is rejected."""
    if share == 1.0:
        assign(system.x, work.end)
    else:
        _move_to(share, system.x, work.start, probe.curve)
    set_clock(system.clock, work.now, work.now[ELAPSED] + share * work.now[STEP])
    work.trouble[FAILED_CALL] = run_calls(probe.calls, system.due)
    if work.trouble[FAILED_CALL] != NO_FAILURE:
        work.now[ERROR] = np.inf
    return work.trouble[FAILED_CALL] == NO_FAILURE


def is_rejected(now: Array) -> bool:
    return not now[ERROR] <= 1.0 or now[RETRY] > 0.0


def sample_step(system: System, work: Workspace, probe: Probe) -> None:
    """Fill `probe.samples` over the share of the step that counts, and leave the signals at its end."""
    now, guards = work.now, len(probe.margins)
    if is_rejected(now) or now[PROBED] == now[SHARE]:
        return
    if now[PROBED] == 0.0:
        _trace(work, probe.curve)
        if work.carried[IS_STIFF]:
            now[ERROR] = max(now[ERROR], _error_between_stages(system, work, probe.curve))
    now[PROBED] = now[SHARE]
    for node in range(TERMS):
        if is_rejected(now) or not look(system, work, probe, now[SHARE] * (0.5 + 0.5 * NODES[node])):
            return
        for i in range(guards):
            probe.samples[i, node] = probe.margins[i]
        for i in range(len(probe.watched)):
            probe.samples[guards + i, node] = probe.signals[probe.watched[i]]


def _trace(work: Workspace, curve: Array) -> None:
    h, slopes, Z = work.now[STEP], work.stages, work.increments
    for i in range(len(work.start)):
        change = curve[0, i] = work.end[i] - work.start[i]
        curve[3, i] = 0.0
        if work.carried[IS_STIFF]:
            # Radau's collocation polynomial, through its three stages.
            early = (Z[0, i] / EARLY - change) / (1.0 - EARLY)
            late = (Z[1, i] / LATE - change) / (1.0 - LATE)
            curve[2, i] = (late - early) / (LATE - EARLY)
            curve[1, i] = early - EARLY * curve[2, i]
        else:
            curve[1, i] = h * slopes[0, i] - change
            curve[2, i] = change - h * slopes[6, i] - curve[1, i]
            for stage in range(7):
                curve[3, i] += h * QUARTIC_WEIGHTS[stage] * slopes[stage, i]


def _error_between_stages(system: System, work: Workspace, curve: Array) -> float:
    """A stiff step may end well and be poor on the way. This turns the defect at its middle into an error."""
    h, defect = work.now[STEP], work.real_side
    _move_to(0.5, system.x, work.start, curve)
    if not evaluate(system, work, work.now[ELAPSED] + 0.5 * h, defect):
        return np.inf
    for i in range(len(defect)):
        defect[i] -= (curve[0, i] + 0.25 * curve[2, i]) / h
    solve(work.real_factors, work.bands, work.pivots[0], defect)
    return error_norm(defect, work, system.relative_tolerance, 1.0)
