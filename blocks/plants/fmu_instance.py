"""One running instance of an FMU, taken through the standard's states for co-simulation."""

import contextlib
import copy
import shutil
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

from loopwright.arrays import Array
from loopwright.blocks.plants.fmu_variables import Interface, check_whole, is_whole, size_of
from loopwright.errors import LoopwrightError

DISCARD = 2
# FMI 2's kinds of status.
LAST_SUCCESSFUL_TIME, TERMINATED = 2, 3


class Instance:
    """`reading` holds the outputs at `time`, in seconds."""

    def __init__(
        self, path: str, inputs: Sequence[str], outputs: Sequence[str], parameters: Mapping[str, Any]
    ) -> None:
        import fmpy
        from fmpy.simulation import apply_start_values

        self.interface = interface = Interface(path, inputs, outputs, parameters)
        description, folder = interface.description, fmpy.extract(path)
        self.is_fmi2 = description.fmiVersion.startswith("2")
        self._last_calls: list[Any] = []
        weakref.finalize(self, _release, self._last_calls, folder)
        self.fmu = fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        self._last_calls.append(fmu.freeInstance)
        if self.is_fmi2:
            fmu.setupExperiment(startTime=0.0)
        if interface.structure:
            fmu.enterConfigurationMode()
            apply_start_values(fmu, description, interface.structure)
            fmu.exitConfigurationMode()
        apply_start_values(fmu, description, interface.start)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        self._last_calls.insert(0, fmu.terminate)
        self._setters = [(v, size_of(v), self._method("set", v)) for v in interface.inputs]
        self._getters = [(v, size_of(v), self._method("get", v)) for v in interface.outputs]
        self._ended_at: float | None = None
        self._since, self._steps, self._dt = 0.0, 0, 0.0
        self.reading = self._read()

    @property
    def time(self) -> float:
        """Counted from the last change of step, since a running sum would drift."""
        return self._since + self._steps * self._dt

    def _method(self, verb: str, variable: Any) -> Any:
        enumeration = "Integer" if self.is_fmi2 else "Int64"
        return getattr(self.fmu, verb + (enumeration if variable.type == "Enumeration" else variable.type))

    def _read(self) -> list[float]:
        return [
            float(bool(value) if variable.type == "Boolean" else value)
            for variable, size, get in self._getters
            for value in get([variable.valueReference], *([size] if variable.shape else []))
        ]

    def _write(self, values: list[Any]) -> None:
        first = 0
        for variable, size, put in self._setters:
            own, first = values[first : first + size], first + size
            if is_whole(variable):
                check_whole(variable, own)
                own = list(map(int, own))
            put([variable.valueReference], own)

    def _advance(self, dt: float) -> float | None:
        """The time at which the FMU asks to end the simulation, if it does."""
        from fmpy.fmi1 import FMICallException

        try:
            answer = self.fmu.doStep(currentCommunicationPoint=self.time, communicationStepSize=dt)
        except FMICallException as error:
            if error.status != DISCARD:
                # After an error the standard allows no call but the one that frees the instance.
                del self._last_calls[:-1]
            elif self.is_fmi2:
                with contextlib.suppress(FMICallException):
                    if self.fmu.getBooleanStatus(TERMINATED):
                        return self.fmu.getRealStatus(LAST_SUCCESSFUL_TIME)
            raise LoopwrightError(
                f"{error} Check the FMU's inputs and messages, or try a shorter dt."
            ) from error
        return answer[3] if not self.is_fmi2 and answer[1] else None

    def step(self, u: Array, dt: float) -> None:
        if dt != self._dt:
            self._since, self._steps, self._dt = self.time, 0, dt
        if self._ended_at is None:
            self._write(u.tolist())
            self._ended_at = self._advance(dt)
        # If it ends at the end of a step, that step's outputs stand.
        if self._ended_at is not None and self._ended_at < self.time + dt * (1 - 1e-6):
            raise LoopwrightError(
                f"The FMU ended the simulation at {self._ended_at:g} s of its own time. "
                "Run for less time, or change what makes it end."
            )
        self.reading, self._steps = self._read(), self._steps + 1

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        raise copy.Error("an FMU's instance cannot be copied")


def _release(last_calls: list[Any], folder: str) -> None:
    for call in last_calls:
        # The run is over, and has its results whatever the FMU now says.
        with contextlib.suppress(Exception):
            call()
    shutil.rmtree(folder, ignore_errors=True)
