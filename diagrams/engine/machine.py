"""A plan with its memory, ready to be stepped."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from loopwright.arrays import Array
from loopwright.diagrams.engine.loop import CALL, CHECK, LOGGED, NONE, PHASE, UPDATE, Loop, is_due, run_ticks
from loopwright.diagrams.engine.memory import Memory, columns_of
from loopwright.diagrams.engine.state import State
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Terminal
from loopwright.diagrams.planning.plan import Plan
from loopwright.solvers.native import native
from loopwright.solvers.native.calls import NO_FAILURE, Call, call_list, run_calls
from loopwright.solvers.ode.interval import integrate
from loopwright.solvers.ode.system import FAILED_CALL, IS_STIFF, WORST_STATE, System, new_workspace

_run_compiled = native(run_ticks)


@dataclass(frozen=True)
class Failure:
    block: str
    time: float
    reason: str
    cause: BaseException | None = None


class Machine:
    shortest_stretch = 1

    def __init__(self, plan: Plan, seed: int, start: State | None, logged: Sequence[Terminal]) -> None:
        self.plan, self.tick, self.fresh, self.compiled = plan, 0, True, False
        self.memory = memory = Memory(plan, seed, start.values if start else {})
        self.logged = columns_of(memory.signal_spans, logged)
        self.progress = np.zeros(3, dtype=np.int64)
        self.workspace = new_workspace(len(memory.continuous))
        self.outputs = list(memory.calls["output"].items())
        self.updates = list(memory.calls["update"].items())
        self.stages = [(path, memory.calls["output"][path]) for path in plan.between_samples]
        self.stages += memory.calls["derivative"].items()
        if start:
            self._restore(start)
        self.prepare(compiled=False)

    def _integration(self, stages: object) -> list[Call]:
        memory, timing = self.memory, self.plan.timing
        tolerances = timing.relative_tolerance, timing.absolute_tolerance
        always = np.ones(1, dtype=np.int64)
        # Error control is poor across a jump, so a step is integrated in pieces between the known ones.
        jumps = {round(share, 10) for setup in memory.setups.values() for share in setup.jumps}
        edges = timing.dt * np.array(sorted({0.0, *jumps, 1.0}))
        arrays = stages, always, memory.continuous, memory.slopes, memory.clock
        systems = [System(*arrays, begin, end - begin, *tolerances) for begin, end in pairwise(edges)]
        return [Call(integrate, [system, self.workspace]) for system in systems if len(memory.continuous)]

    def prepare(self, *, compiled: bool) -> None:
        """Choose how the next ticks run. The memory is the same either way."""
        memory, self.compiled = self.memory, compiled
        self.integration = self._integration(call_list(_listed(self.stages), compiled=compiled))
        self.loop = Loop(
            outputs=call_list(_listed(self.outputs), compiled=compiled),
            updates=call_list(_listed(self.updates) + self.integration, compiled=compiled),
            rates=np.array(memory.rates, dtype=np.int64),
            due=np.ones(len(memory.rates), dtype=np.int64),
            everything=np.ones(len(memory.rates), dtype=np.int64),
            dt=self.plan.timing.dt,
            clock=memory.clock,
            draws=memory.draws,
            signals=memory.signals,
            checked=memory.checked,
            logged=self.logged,
            progress=self.progress,
        )

    def calls_to_compile(self) -> list[Call]:
        """Every call that a compiled run would make, the loop's own too."""
        no_calls, no_rows = call_list([], compiled=True), np.zeros((0, 0))
        loop = self.loop._replace(outputs=no_calls, updates=no_calls)
        own = [Call(run_ticks, [loop, 0, True, no_rows, no_rows]), *self._integration(no_calls)]
        return own + _listed(self.outputs + self.updates + self.stages)

    def interpreted_blocks(self) -> dict[str, str]:
        """The blocks that a compiled run calls back in Python, each with the reason."""
        calls = self.outputs + self.updates + self.stages
        return {path: call.why_interpreted for path, call in calls if call.why_interpreted}

    @property
    def engine(self) -> str:
        return "compiled" if self.compiled else "python"

    @property
    def rows_logged(self) -> int:
        """How many rows the last `advance` filled."""
        return int(self.progress[LOGGED])

    def advance(self, log: Array, draws: Array | None = None) -> Failure | None:
        """Run a tick for each row of `log`, or up to a failure."""
        self.progress.fill(0)
        draws = self.memory.draw(len(log)) if draws is None else draws
        with np.errstate(all="ignore"):
            (_run_compiled if self.compiled else run_ticks)(self.loop, self.tick, self.fresh, draws, log)
            if self.progress[PHASE] != NONE:
                return self._failure()
        self.tick, self.fresh = self.tick + len(log), False
        return None

    def interpret(self, calls: Sequence[tuple[str, Call]], *, check: bool = True) -> Failure | None:
        """Make these calls in Python, outside the loop, at the time on the clock."""
        time, due = float(self.memory.clock[0]), np.ones(len(self.memory.rates), dtype=np.int64)
        with np.errstate(all="ignore"):
            failed = run_calls(call_list(_listed(calls), compiled=False), due)
        made = [path for path, _ in (calls if failed == NO_FAILURE else calls[:failed]) if check]
        return self.not_finite(made, time) or (None if failed == NO_FAILURE else _raised(calls[failed], time))

    def look_ahead(self) -> Failure | None:
        """Compute the next tick's outputs, and change no state."""
        self.memory.clock[:] = self.tick * self.plan.timing.dt, self.plan.timing.dt
        return self.interpret(
            [(p, call) for p, call in self.outputs if self.fresh or is_due(self.tick, *self.plan.rates[p])]
        )

    def _failure(self) -> Failure:
        index, time = self.progress[CALL], float(self.memory.clock[0])
        if self.progress[PHASE] == UPDATE:
            if index >= len(self.updates):
                return self._integration_failure(time)
            return _raised(self.updates[index], time)
        computed = self.outputs if self.progress[PHASE] == CHECK else self.outputs[:index]
        return self.not_finite([path for path, _ in computed], time) or _raised(self.outputs[index], time)

    def not_finite(self, paths: Sequence[str], time: float) -> Failure | None:
        """The first of these blocks with an output that is NaN or infinite, and may not be."""
        for path in paths:
            placed = self.plan.blocks[path]
            for port in placed.block.outputs:
                values = self.memory.signal((path, port))
                if port not in placed.block.may_be_missing and not np.isfinite(values).all():
                    channel = int(np.argmin(np.isfinite(values)))
                    found = f"{path}.{port}[{channel}] is {values[channel]}"
                    return Failure(path, time, f"{found}. {self._advice(path, port)}")
        return None

    def _advice(self, path: str, port: str) -> str:
        for name, source in self.plan.blocks[path].sources.items():
            if (
                np.isnan(self.memory.signal(source)).any()
                and source[1] in self.plan.blocks[source[0]].block.may_be_missing
            ):
                return f"Its input {name} had no value; this block needs one at every sample"
        if self.memory.clock[0] == 0:
            return f"Check its parameters, and that its output kernel writes in place, as in {port}[:] = ..."
        return "Look in the log for an unstable loop, or an input out of the block's range"

    def _integration_failure(self, time: float) -> Failure:
        memory, trouble = self.memory, self.workspace.trouble
        if trouble[FAILED_CALL] != NO_FAILURE:
            return _raised(self.stages[trouble[FAILED_CALL]], time)
        finite = np.isfinite(memory.slopes)
        index = trouble[WORST_STATE] if finite.all() else np.argmin(finite)
        path, name = next(key for key, span in memory.state_spans.items() if span.start <= index < span.stop)
        reason = (
            "cannot be integrated to the tolerance" if finite.all() else "has a derivative that is not finite"
        )
        return Failure(
            path, time, f"its state {name} {reason}. Check that it stays in the range of its equations"
        )

    def snapshot(self) -> State:
        """The state before the next tick. Python objects in it are handed over, so step no further."""
        memory, work = self.memory, self.workspace
        integrator = {"states": list(memory.calls["derivative"]), "carried": work.carried.copy()}
        if work.carried[IS_STIFF]:
            integrator |= {"jacobian": work.jacobian.copy(), "bands": work.bands.copy()}
        signals = memory.signals.copy()
        return State(
            self.tick * self.plan.timing.dt,
            {key: value.copy() for key, value in memory.state.items()} | memory.objects,
            {terminal: signals[span] for terminal, span in memory.signal_spans.items()},
            self.plan.signals,
            {key: generator.bit_generator.state for key, generator in memory.generators.items()},
            integrator,
        )

    def _restore(self, start: State) -> None:
        memory, dt = self.memory, self.plan.timing.dt
        self.tick = round(start.time / dt)
        if abs(self.tick * dt - start.time) > 1e-6 * dt:
            raise DiagramError(
                f"The start is at t = {start.time:g}, between steps of {dt:g}. Keep the same dt."
            )
        for (path, name), value in memory.state.items():
            if np.shape(given := start.values.get((path, name), value)) != value.shape:
                raise DiagramError(
                    f"The state {name} of {path} had the shape {np.shape(given)} and now has {value.shape}. "
                    "Keep the block's sizes, or rename it to start it afresh."
                )
            value[...] = given
        held = [key for key in memory.signal_spans if self.plan.rates[key[0]] != (1, 0)]
        self.fresh = any(len(start._outputs.get(key, ())) != self.plan.width(key) for key in held)
        for key in [] if self.fresh else held:
            memory.signal(key)[:] = start._outputs[key]
        for key in memory.generators.keys() & start._generators.keys():
            memory.generators[key].bit_generator.state = start._generators[key]
        saved = dict(start._integrator)
        if saved.pop("states", None) == list(memory.calls["derivative"]):
            for name, value in saved.items():
                getattr(self.workspace, name)[...] = value


def _raised(named: tuple[str, Call], time: float) -> Failure:
    """The failure of a call that has just raised."""
    path, error = named[0], named[1].explain()
    reason = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    if "read-only" in reason:
        reason += (
            ". Only update may change the state, only output may write outputs, and none may write inputs"
        )
    return Failure(path, time, reason, error)


def _listed(calls: Sequence[tuple[str, Call]]) -> list[Call]:
    return [call for _, call in calls]
