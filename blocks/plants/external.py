"""Plants that another program simulates: a Python object, or an FMI co-simulation unit."""

from __future__ import annotations

import copy
import os
import shutil
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, numbers
from loopwright.blocks.block import Block, Context, Labels, Setup
from loopwright.errors import LoopwrightError, suggestion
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
    time unit where that is a known one.

    Args:
        path: The .fmu file.
        inputs: The names of the real variables to set. Default None, which is all its real inputs.
        outputs: The names of the real variables to read. Default None, which is all its real outputs.
        parameters: Start values, by name. Default None.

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
        variables = {variable.name: variable for variable in _describe(self.path).modelVariables}
        reals = {name: v for name, v in variables.items() if v.type in ("Real", "Float64")}
        chosen = {
            port: [name for name, v in reals.items() if v.causality == causality]
            if names is None
            else list(names)
            for port, names, causality in (("u", inputs, "input"), ("y", outputs, "output"))
        }
        for names, known in ((chosen["u"] + chosen["y"], reals), (self.parameters, variables)):
            for name in names:
                if name not in known:
                    raise LoopwrightError(
                        f"{path} has no such variable as {name!r}. {suggestion(name, known)}"
                    )
        if not chosen["y"]:
            raise LoopwrightError(f"{path} declares no real outputs. Name some variables with outputs=[...].")
        self.references = [[reals[name].valueReference for name in names] for names in chosen.values()]
        self.inputs, self.outputs = {"u": len(chosen["u"])} if chosen["u"] else {}, {"y": len(chosen["y"])}
        self.labels = {
            port: Labels(names, [reals[name].unit or "" for name in names]) for port, names in chosen.items()
        }

    def setup(self, context: Context) -> Setup:
        session = _Session(partial(_Unit, self.path, self.parameters, *self.references))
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


def _describe(path: str) -> Any:
    try:
        import fmpy
    except ImportError:
        raise LoopwrightError('An FMU needs fmpy. Install Loopwright with its "fmu" extra.') from None
    try:
        description = fmpy.read_model_description(path)
    # fmpy raises plain Exception, among others.
    except Exception as error:
        raise LoopwrightError(
            f"Cannot read {path} as an FMU: {error}. Check the path, or export it again."
        ) from error
    if description.coSimulation is None or description.fmiVersion.startswith("1"):
        raise LoopwrightError(f"{path} is not an FMI 2 or 3 co-simulation unit. Export it as one.")
    return description


class _Unit:
    """One running instance of an FMU."""

    def __init__(
        self, path: str, parameters: Mapping[str, Any], inputs: list[int], outputs: list[int]
    ) -> None:
        import fmpy
        from fmpy.simulation import apply_start_values

        description, folder = _describe(path), fmpy.extract(path)
        instances: list[Any] = []
        weakref.finalize(self, _release, instances, folder)
        self.fmu = fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        instances.append(fmu)
        is_fmi2 = description.fmiVersion.startswith("2")
        self.set, self.get = (fmu.setReal, fmu.getReal) if is_fmi2 else (fmu.setFloat64, fmu.getFloat64)
        if is_fmi2:
            fmu.setupExperiment(startTime=0.0)
        apply_start_values(fmu, description, dict(parameters))
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        self.inputs, self.outputs, self.steps = inputs, outputs, 0
        self.reading = self.get(outputs)

    def step(self, u: Array, dt: float) -> None:
        self.set(self.inputs, u.tolist())
        self.fmu.doStep(currentCommunicationPoint=self.steps * dt, communicationStepSize=dt)
        self.reading, self.steps = self.get(self.outputs), self.steps + 1

    def __deepcopy__(self, memo: dict[int, Any]) -> _Unit:
        raise copy.Error("an FMU's instance cannot be copied")


def _release(instances: list[Any], folder: str) -> None:
    for fmu in instances:
        fmu.freeInstance()
    shutil.rmtree(folder, ignore_errors=True)
