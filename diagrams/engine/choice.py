"""Whether a run ends sooner interpreted, or after compiling."""

import sys
from collections import defaultdict

from loopwright.diagrams.engine.machine import Machine
from loopwright.solvers.ode.interval import integration_step

# Rough costs, in seconds.
STARTING_NUMBA = 0.7
GETTING_READY = {"loaded": 0.0, "cached": 0.02, "new": 0.5}
INTEGRATOR_FACTOR = 10
# With more continuous states, even a trial step in Python can take seconds.
MOST_INTERPRETED_STATES = 16

_interpreted_seconds: defaultdict[frozenset[str], float] = defaultdict(float)


def _blocks(machine: Machine) -> frozenset[str]:
    return frozenset(type(placed.block).__qualname__ for placed in machine.plan.blocks.values())


def compiling_cost(machine: Machine) -> float:
    """The seconds that compiling would take, less those already spent on interpreting such diagrams.

    The discount makes a long series of short runs turn to compiled code, as one long run would.
    """
    if len(machine.memory.continuous) > MOST_INTERPRETED_STATES:
        return 0.0
    calls = {call.function: call for call in machine.calls_to_compile()}
    cost = sum(
        GETTING_READY[call.readiness()] * (INTEGRATOR_FACTOR if f is integration_step else 1)
        for f, call in calls.items()
    )
    return cost + STARTING_NUMBA * ("numba" not in sys.modules) - _interpreted_seconds[_blocks(machine)]


def note_interpreted(machine: Machine, seconds: float) -> None:
    _interpreted_seconds[_blocks(machine)] += seconds
