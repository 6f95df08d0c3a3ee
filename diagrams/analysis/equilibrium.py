"""The steady state of a diagram."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array
from loopwright.diagrams.analysis.dynamics import (
    Dynamics,
    OutOfRange,
    is_source,
    jacobian,
    replanned,
    signals_at,
)
from loopwright.diagrams.engine.state import State
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.plan import Plan

MOST_ITERATIONS = 120
# In periods. Much longer, and rounding would move what the diagram conserves.
LONGEST_STRIDE = 1e7
TOLERANCE = 1e-7


def steady_state(plan: Plan, start: State | None) -> State:
    held = {key: value for key, value in signals_at(plan, start).items() if is_source(plan.blocks[key[0]])}
    frozen = replanned(
        plan, {path: placed for path, placed in plan.blocks.items() if not is_source(placed)}, held
    )
    dynamics = Dynamics(frozen, start, [])
    z = _settle(dynamics)
    dynamics(z)
    dynamics.load(z)
    dynamics.machine.tick = dynamics.start_tick
    found = dynamics.machine.snapshot()
    return replace(
        found,
        values={**(start.values if start else {}), **found.values},
        _outputs={**found._outputs, **held},
        _signals=plan.signals,
        _generators=start._generators if start else {},
        _integrator={},
    )


def _settle(dynamics: Dynamics) -> Array:
    """Pseudo-transient continuation: implicit steps of growing stride, which end as Newton's method.

    Unlike Newton's alone it follows the diagram's own motion from afar, and keeps conserved totals.
    """

    def motion(z: Array) -> Array:
        return dynamics(z)[0] * dynamics.period if dynamics.continuous else dynamics(z)[0] - z

    z, stride = dynamics.z, 10.0
    drift, slope, peak = motion(z), None, np.abs(z)
    for _ in range(MOST_ITERATIONS):
        scale = np.abs(z) + 1e-3 * peak + 1e-9
        if not drift.any():
            return z
        slope = jacobian(motion, z, central=False) if slope is None else slope
        try:
            step = np.linalg.solve(np.eye(len(z)) / stride - slope, drift)
            after = motion(z + step)
        except (OutOfRange, np.linalg.LinAlgError):
            stride /= 7
            continue
        if stride >= LONGEST_STRIDE and (np.abs(step) <= TOLERANCE * scale).all():
            return z + step
        # How far the result is from what the linear model promised, against the size of the step.
        surprise = np.linalg.solve(np.eye(len(z)) / stride - slope, after - step / stride)
        scale += np.abs(step)
        ratio = np.linalg.norm(surprise / scale) / (np.linalg.norm(step / scale) + TOLERANCE)
        if not ratio < 1.0 and stride > 1.0:
            stride /= 7
            continue
        z, drift, peak = z + step, after, np.maximum(peak, np.abs(z + step))
        stride = min(stride * (30 if ratio < 0.1 else 3), LONGEST_STRIDE)
        slope = slope if ratio < 0.01 else None
    worst = dynamics.owner(int(np.argmax(np.abs(drift) / scale)))
    raise DiagramError(
        f"No steady state was found: the state {worst} keeps moving. "
        "Look for an integrator that nothing balances, or simulate for a while and give that run as start."
    )
