"""Plants that another program simulates: a Python object, or an FMI co-simulation unit."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, numbers
from loopwright.blocks.block import Block, Context, Setup
from loopwright.blocks.plants.fmu_instance import Instance
from loopwright.blocks.plants.fmu_variables import Interface, labels_of
from loopwright.errors import LoopwrightError
from loopwright.models.model import SECONDS


class _Session:
    """A run's own simulator, started at first use. One that cannot be copied passes to the next run, once."""

    def __init__(self, start: Callable[[], Any]) -> None:
        self._start: Callable[[], Any] | None = start

    @cached_property
    def simulator(self) -> Any:
        assert self._start is not None
        return self._start()

    def __deepcopy__(self, memo: dict[int, Any]) -> _Session:
        if self._start is None:
            raise LoopwrightError(
                "This external plant cannot be copied, and another run has already gone on from here. "
                "Start from that run, or from the beginning."
            )
        successor = _Session(self._start)
        try:
            successor.simulator = copy.deepcopy(self.simulator, memo)
        except (TypeError, ValueError, copy.Error):
            successor.simulator, self._start = self.simulator, None
        return successor


class ExternalPlant(Block):
    """A plant that a Python object simulates.

    Args:
        plant: An object with a method `step(u, dt)` that holds u for dt, in the diagram's time unit, and
            returns the outputs. Each run steps its own copy. For one that cannot be copied, such as a
            link to another program, give a function that opens it.
        y0: The outputs at the start.

    Inputs:
        u: What `step` is given.

    Outputs:
        y: What `step` last returned, and `y0` before that.
    """

    inputs = {"u": None}

    def __init__(self, plant: Any, y0: ArrayLike) -> None:
        self.is_factory = isinstance(plant, type) or not hasattr(plant, "step")
        if self.is_factory and not callable(plant):
            raise LoopwrightError(
                f"A {type(plant).__name__} has no step method. Give it step(u, dt), returning y."
            )
        self.plant, self.y0 = plant, numbers(y0, "y0").ravel()
        self.outputs = {"y": len(self.y0)}

    def _copy(self) -> Any:
        try:
            return copy.deepcopy(self.plant)
        except (TypeError, ValueError, copy.Error) as error:
            raise LoopwrightError(
                f"Its plant cannot be copied ({error}). Give a function that makes one."
            ) from error

    def setup(self, context: Context) -> Setup:
        return Setup({"reading": self.y0, "session": _Session(self.plant if self.is_factory else self._copy)})

    @staticmethod
    def output(reading: Array, y: Array) -> None:
        for i in range(len(y)):
            y[i] = reading[i]

    @staticmethod
    def update(session: _Session, u: Array, dt: float, reading: Array) -> None:
        result = np.ravel(session.simulator.step(u.copy(), dt))
        if result.shape != reading.shape or result.dtype == object:
            raise LoopwrightError(f"step returned {result}. It must return {len(reading)} numbers, like y0.")
        reading[:] = result


class FMUPlant(Block):
    """An FMI 2 or 3 co-simulation unit, run through fmpy.

    An FMU is a program: load only trusted ones. Its clock is in seconds, converted from the diagram's
    time unit where that is a known one. An array has a channel for each entry, row by row. If the FMU ends
    the simulation, the run stops with an error that holds the log so far.

    Args:
        path: The .fmu file.
        inputs: The names or aliases of the real, integer, Boolean or enumeration variables to set.
            Default None, which is all its real inputs.
        outputs: The same for the variables to read. Default None, which is all its real outputs, or its
            other numeric outputs if none is real.
        parameters: Start values, by name. Structural parameters among them size the arrays. Default None.

    Inputs:
        u: The variables of `inputs`, in order. The port is absent if there are none.

    Outputs:
        y: The variables of `outputs`, in order.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.path, self.parameters = os.path.abspath(path), dict(parameters or {})
        interface = Interface(self.path, inputs, outputs, self.parameters)
        chosen = {"u": interface.inputs, "y": interface.outputs}
        self._names = [[variable.name for variable in variables] for variables in chosen.values()]
        self.labels = labels = {port: labels_of(variables) for port, variables in chosen.items()}
        self.inputs = {"u": len(labels["u"].names)} if interface.inputs else {}
        self.outputs = {"y": len(labels["y"].names)}

    def setup(self, context: Context) -> Setup:
        inputs, outputs = self._names
        session = _Session(partial(Instance, self.path, inputs, outputs, self.parameters))
        return Setup(
            {"session": session},
            {"seconds": context.dt * SECONDS.get(context.time_unit, 1.0), "u": np.zeros(0)},
        )

    @staticmethod
    def output(session: _Session, y: Array) -> None:
        y[:] = session.simulator.reading

    @staticmethod
    def update(session: _Session, u: Array, seconds: float) -> None:
        session.simulator.step(u, seconds)
