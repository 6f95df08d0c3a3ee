"""A diagram as a function of its state, with time and noise taken out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import lcm

import numpy as np

from loopwright.arrays import Array
from loopwright.blocks.sources import Constant
from loopwright.diagrams.engine.machine import Failure, Machine
from loopwright.diagrams.engine.memory import columns_of
from loopwright.diagrams.engine.state import State
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Netlist, Placed, Terminal
from loopwright.diagrams.planning.plan import Plan, make_plan

MOST_INTERPRETED_STATES = 30


class OutOfRange(DiagramError):
    """A block failed at a trial state."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(f"{failure.block} failed: {failure.reason.rstrip('.')}. Start from another state.")


def is_source(placed: Placed) -> bool:
    return not placed.block.inputs and not placed.block.derivative


def replanned(plan: Plan, blocks: dict[str, Placed], held: Mapping[Terminal, Array]) -> Plan:
    """A plan of these blocks, with the `held` outputs as constants, at tolerances fit for differences."""
    stand_in = {terminal: (f"{terminal[0]}:{terminal[1]}", "out") for terminal in held}
    rewired = {
        stand_in[terminal][0]: Placed(Constant(value), hidden=True) for terminal, value in held.items()
    }
    for path, placed in blocks.items():
        rewired[path] = replace(
            placed, sources={port: stand_in.get(s, s) for port, s in placed.sources.items()}
        )
    widths = {
        (path, port): w
        for path in blocks.keys() & plan.blocks
        for port, w in plan.contexts[path].widths.items()
    }
    timing = replace(
        plan.timing, relative_tolerance=1e-11, absolute_tolerance=min(plan.timing.absolute_tolerance, 1e-12)
    )
    signals = {name: stand_in.get(terminal, terminal) for name, terminal in plan.signals.items()}
    return make_plan(plan.name, Netlist(rewired, signals), timing, widths)


def signals_at(plan: Plan, start: State | None) -> dict[Terminal, Array]:
    """Every output at the next sample, with noise off and test signals at their means."""
    resting = {
        (path, port): np.full(plan.width((path, port)), placed.block.at_rest, dtype=float)
        for path, placed in plan.blocks.items()
        if placed.block.at_rest is not None
        for port in placed.block.outputs
    }
    calm = replanned(plan, {path: p for path, p in plan.blocks.items() if p.block.at_rest is None}, resting)
    machine = Machine(calm, 0, start, [])
    if machine.memory.objects:
        raise DiagramError(
            f"{next(iter(machine.memory.objects))[0]} keeps its state in a Python object, "
            "which cannot be varied. Simulate until it settles, or identify a model from a test."
        )
    if failure := machine.look_ahead():
        raise OutOfRange(failure)
    return {
        key: machine.memory.signal(key) for key in machine.memory.signal_spans if key[0] in plan.blocks
    } | resting


class Dynamics:
    """`self(z)` gives z one `period` later, or its derivative if nothing is sampled, and the watched signals.

    z holds the blocks' states, and the outputs that slow blocks are holding.
    """

    def __init__(self, plan: Plan, start: State | None, watched: list[Terminal]) -> None:
        self.machine = machine = Machine(plan, 0, start, watched)
        memory = machine.memory
        slow = [key for key in memory.signal_spans if plan.rates[key[0]] != (1, 0)]
        self.continuous = not machine.updates and not slow
        self.ticks = lcm(*(plan.rates[path][0] * setup.cycle for path, setup in memory.setups.items()))
        self.period = self.ticks * plan.timing.dt
        self.start_tick = machine.tick
        self._held = columns_of(memory.signal_spans, slow)
        self._log, self._draws = (
            np.zeros((self.ticks, len(machine.logged))),
            np.zeros((self.ticks, len(memory.draws))),
        )
        self._all = self._read()
        self._varied = np.ones(len(self._all), dtype=bool)
        if not self.continuous:
            machine.prepare(compiled=len(self._all) * self.ticks > MOST_INTERPRETED_STATES)
            # A state that waits for the first sample is NaN until then.
            self._advance(machine.tick)
            self._all = np.where(np.isnan(self._all), self._read(), self._all)
            self._varied = np.isfinite(self._all)
        # The same place in the cycle of rates, once every offset has passed.
        latest = max(offset for _, offset in plan.rates.values())
        self._tick = self.start_tick + self.ticks * -(-max(latest - self.start_tick, 0) // self.ticks)
        self.z = self._all[self._varied]

    def _read(self) -> Array:
        return np.concatenate([self.machine.memory.states, self.machine.memory.signals[self._held]])

    def load(self, z: Array) -> None:
        memory = self.machine.memory
        self._all[self._varied] = z
        memory.states[:], memory.signals[self._held] = np.split(self._all, [len(memory.states)])

    def _advance(self, tick: int) -> None:
        self.machine.tick = tick
        if failure := self.machine.advance(self._log, self._draws):
            raise OutOfRange(failure)

    def __call__(self, z: Array) -> tuple[Array, Array]:
        machine, memory = self.machine, self.machine.memory
        self.load(z)
        if not self.continuous:
            self._advance(self._tick)
            return self._read()[self._varied], self._log[0].copy()
        memory.clock[0] = self._tick * machine.plan.timing.dt
        if failure := machine.interpret([*machine.outputs, *memory.calls["derivative"].items()]):
            raise OutOfRange(failure)
        return np.pad(memory.slopes, (0, len(z) - len(memory.slopes))), memory.signals[machine.logged]

    def owner(self, index: int) -> str:
        """Whose state an entry of z is."""
        position, spans = np.flatnonzero(self._varied)[index], self.machine.memory.state_spans
        return next(
            (f"{name} of {path}" for (path, name), s in spans.items() if s.start <= position < s.stop), "held"
        )


def jacobian(function: Callable[[Array], Array], point: Array, *, central: bool) -> Array:
    """By differences. At the edge of a block's range they are one-sided."""
    middle = function(point)

    def moved(j: int, step: float) -> tuple[Array, float]:
        trial = point.copy()
        trial[j] += step
        try:
            return function(trial), trial[j]
        except OutOfRange:
            return middle, point[j]

    matrix = np.zeros((len(middle), len(point)))
    for j, step in enumerate((1e-5 if central else 1e-6) * np.maximum(np.abs(point), 0.1)):
        above, high = moved(j, step)
        below, low = moved(j, -step) if central or high == point[j] else (middle, point[j])
        if high > low:
            matrix[:, j] = (above - below) / (high - low)
    return matrix
