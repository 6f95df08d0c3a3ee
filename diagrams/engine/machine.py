"""A plan with its memory, ready to be stepped."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.diagrams.engine import handover
from loopwright.diagrams.engine.failures import Failure, attempt, chatter, not_finite, raised
from loopwright.diagrams.engine.listing import Nest, all_steps
from loopwright.diagrams.engine.loop import CALL, CHECK, LOGGED, NONE, PHASE, UPDATE, Loop, is_due, run_ticks
from loopwright.diagrams.engine.memory import Memory, columns_of
from loopwright.diagrams.engine.program import Program
from loopwright.diagrams.engine.state import Event, State
from loopwright.diagrams.planning.netlist import Terminal
from loopwright.diagrams.planning.plan import Plan
from loopwright.solvers.native import native
from loopwright.solvers.native.calls import NO_FAILURE, Call, call_list, run_calls
from loopwright.solvers.native.pointers import call_address
from loopwright.solvers.ode import events, history
from loopwright.solvers.ode.past import Past
from loopwright.solvers.ode.system import NEEDS_ROOM, REASON, SLOW

_run_compiled = native(run_ticks)


def _succeeds(table: Any, due: Indices) -> bool:
    """Make the one call in this table, of either form, from Python."""
    if isinstance(table, np.ndarray):
        return not call_address(table[0, 0], (table[0, 1],))
    return run_calls(table, due) == NO_FAILURE


class Machine:
    shortest_stretch = 1

    def __init__(self, plan: Plan, seed: int, start: State | None, logged: Sequence[Terminal]) -> None:
        self.plan, self.tick = plan, handover.first_tick(start, plan.timing.dt)
        self.memory = memory = Memory(plan, seed, start.values if start else {})
        self.logged = columns_of(memory.signal_spans, logged)
        self.progress = np.zeros(3, dtype=np.int64)
        pasts, time = handover.restore_blocks(memory, start) if start else {}, self.tick * plan.timing.dt
        self.histories = {
            path: handover.new_history(memory, path, pasts.get(path), time) for path in memory.delayed
        }
        self.program = Program(memory, self.histories)
        self.fresh = not (start and handover.restore_solvers(self.program, start))
        self.events: list[Event] = list(start._events) if start else []
        self.prepare(compiled=False)

    def prepare(self, *, compiled: bool) -> None:
        """Choose how the next ticks run. The memory is the same either way."""
        memory, program, self.compiled = self.memory, self.program, compiled
        self.loop = Loop(
            outputs=program.outputs.table(compiled),
            updates=program.updates.table(compiled),
            rates=np.array(memory.rates, dtype=np.int64),
            due=program.due,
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
        steps = dict.fromkeys(
            step for _, step in all_steps(self.program.outputs.steps + self.program.updates.steps)
        )
        calls = [step.outline if isinstance(step, Nest) else step for step in steps]
        return [Call(run_ticks, [loop, 0, True, no_rows, no_rows]), *calls]

    def interpreted_blocks(self) -> dict[str, str]:
        """The blocks that a compiled run calls back in Python, each with the reason."""
        calls = [step for by_path in self.memory.calls.values() for step in by_path.items()]
        return {path: call.why_interpreted for path, call in calls if call.why_interpreted}

    @property
    def engine(self) -> str:
        return "compiled" if self.compiled else "python"

    @property
    def rows_logged(self) -> int:
        """How many rows the last `advance` filled."""
        return int(self.progress[LOGGED])

    @property
    def failed_between_samples(self) -> bool:
        """Whether the last `advance` failed in the integration that follows a sample."""
        in_last_call = (
            self.progress[PHASE] == UPDATE and self.progress[CALL] == len(self.program.updates.steps) - 1
        )
        return bool(self.program.integration and in_last_call)

    def advance(self, log: Array, draws: Array | None = None) -> Failure | None:
        """Run a tick for each row of `log`, or up to a failure."""
        draws = self.memory.draw(len(log)) if draws is None else draws
        done, failure, run = 0, None, _run_compiled if self.compiled else run_ticks
        self.program.work.trouble[REASON] = 0
        with np.errstate(all="ignore"):
            while done < len(log) and not failure:
                self.progress.fill(0)
                run(self.loop, self.tick, self.fresh, draws[done:], log[done:])
                if self.progress[PHASE] != NONE:
                    failure = self._finish_interval() if self.failed_between_samples else self._failure()
                done, self.tick, self.fresh = done + self.rows_logged, self.tick + self.rows_logged, False
        self.progress[LOGGED] = done
        self._collect_events()
        return failure

    def _finish_interval(self) -> Failure | None:
        """The integrator pauses for what only Python can do. Do that, and call it again."""
        program = self.program
        while (reason := program.work.trouble[REASON]) in (NEEDS_ROOM, SLOW):
            if reason == SLOW and (failure := chatter(program)):
                return failure
            self._make_room()
            last = program.updates.table(self.compiled)[-1:]
            if _succeeds(last, program.due):
                return None
        return raised(program, program.updates.steps[-1])

    def _make_room(self) -> None:
        self._collect_events()
        for path, record in list(self.histories.items()):
            if history.is_crowded(record):
                self.load_past(path, history.past_of(record))

    def load_past(self, path: str, past: Past) -> None:
        """Replace the record of a block's delayed input."""
        record = history.load(self.histories[path], past)
        if record is not self.histories[path]:
            self.histories[path] = record
            self.program.arrange()
            self.prepare(compiled=self.compiled)

    def _collect_events(self) -> None:
        guards, paths, spans = self.program.guards, self.program.guarded, self.memory.margin_spans
        if count := int(guards.tally[events.LOGGED]):
            named = [
                (paths[owner], "guard", i - spans[paths[owner]].start)
                for i, owner in enumerate(guards.owners)
            ]
            found = zip(guards.times[:count].tolist(), guards.which[:count].tolist(), strict=True)
            self.events += [Event(time, *named[i]) for time, i in found]
            guards.tally[events.LOGGED] = 0

    def look_ahead(self) -> Failure | None:
        """Compute the next tick's outputs. No state changes, but by the events that are due."""
        self.memory.clock[:] = self.tick * self.plan.timing.dt, self.plan.timing.dt
        steps = self.program.outputs.steps
        due = [
            step
            for step in steps
            if self.fresh or not step[0] or is_due(self.tick, *self.plan.rates[step[0]])
        ]
        return attempt(self.program, due, check=True)

    def _failure(self) -> Failure:
        program, index = self.program, self.progress[CALL]
        if self.progress[PHASE] == UPDATE:
            return raised(program, program.updates.steps[index])
        steps = program.outputs.steps
        computed = steps if self.progress[PHASE] == CHECK else steps[:index]
        return not_finite(program, computed) or raised(program, steps[index])

    def snapshot(self) -> State:
        """The state before the next tick. Python objects in it are handed over, so step no further."""
        last_sample = (self.tick - 1) * self.plan.timing.dt
        return handover.snapshot(self.program, self.tick, [e for e in self.events if e.time > last_sample])
