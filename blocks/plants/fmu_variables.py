"""An FMU's variables, as its description declares them (FMI 2.0 and 3.0)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loopwright.blocks.block import Labels
from loopwright.errors import LoopwrightError, suggestion

REAL = ("Real", "Float32", "Float64")
NOT_NUMBERS = ("String", "Binary", "Clock")


def is_whole(variable: Any) -> bool:
    return variable.type not in (*REAL, *NOT_NUMBERS)


def size_of(variable: Any) -> int:
    return int(np.prod(variable.shape or ()))


def check_whole(variable: Any, values: Any) -> None:
    """An integer would otherwise be cut short, or wrap round, in silence."""
    name = {"Integer": "int32", "Enumeration": "int32"}.get(variable.type, variable.type.lower())
    low, high = (0, 1) if name == "boolean" else (np.iinfo(name).min, np.iinfo(name).max)
    for value in np.ravel(values).tolist():
        if not isinstance(value, str) and (value % 1 != 0 or not low <= value <= high):
            raise LoopwrightError(
                f"The FMU's {variable.name} takes whole numbers from {low} to {high}, and was given {value}. "
                "Round the value, or limit it."
            )


def labels_of(variables: Sequence[Any]) -> Labels:
    """An array has a channel for each entry, row by row, counted from 1 as in FMI's own names."""
    names, units = [], []
    for variable in variables:
        for place in np.ndindex(*(variable.shape or ())):
            names.append(variable.name + (f"[{','.join(str(i + 1) for i in place)}]" if place else ""))
            units.append(variable.unit or getattr(variable.declaredType, "unit", None) or "")
    return Labels(names, units)


class Interface:
    """The FMU's `description`, the variables chosen as `inputs` and `outputs`, and its start values.

    `structure` holds the start values that may change the sizes of arrays, and `start` the rest.
    """

    def __init__(
        self,
        path: str,
        inputs: Sequence[str] | None,
        outputs: Sequence[str] | None,
        parameters: Mapping[str, Any],
    ) -> None:
        self.path, self.description = path, _description(path)
        self._variables = {variable.name: variable for variable in self.description.modelVariables}
        structural = [name for name in parameters if self._named(name).causality == "structuralParameter"]
        self.structure = {name: self._start_value(name, parameters[name]) for name in structural}
        self._resize()
        self.start = {
            name: self._start_value(name, v) for name, v in parameters.items() if name not in structural
        }
        self.inputs, self.outputs = self._chosen(inputs, "input"), self._chosen(outputs, "output")
        if not self.outputs:
            raise LoopwrightError(f"{path} declares no outputs. Name some variables with outputs=[...].")
        if len({(variable.type, variable.valueReference) for variable in self.inputs}) < len(self.inputs):
            raise LoopwrightError(
                f"inputs names one variable of {path} twice, or by two aliases. Name it once."
            )

    def _named(self, name: str) -> Any:
        if name not in self._variables:
            raise LoopwrightError(
                f"{self.path} has no such variable as {name!r}. {suggestion(name, self._variables)}"
            )
        return self._variables[name]

    def _resize(self) -> None:
        sizes = {self._named(name).valueReference: value for name, value in self.structure.items()}
        for variable in self._variables.values():
            dimensions = zip(variable.dimensions or (), variable.shape or (), strict=True)
            variable.shape = tuple(int(sizes.get(each.valueReference, size)) for each, size in dimensions)

    def _start_value(self, name: str, given: Any) -> Any:
        """As fmpy takes it: an array as a flat list, and a value with its unit as a pair."""
        variable = self._named(name)
        if isinstance(given, str) or (isinstance(given, tuple) and isinstance(given[-1], str)):
            return given
        shape = variable.shape or ()
        if variable.type != "Binary" and np.shape(given) not in (shape, (size_of(variable),)):
            wanted = f"{' × '.join(map(str, shape))} values" if shape else "one value"
            raise LoopwrightError(
                f"The FMU's {name} takes {wanted}, not the shape {np.shape(given)}. Give that."
            )
        if is_whole(variable):
            check_whole(variable, given)
        return (
            given
            if variable.type == "Binary"
            else np.ravel(given).tolist()
            if shape
            else np.ravel(given).item()
        )

    def _chosen(self, names: Sequence[str] | None, causality: str) -> list[Any]:
        if names is None:
            declared = [
                variable
                for variable in self._variables.values()
                if variable.causality == causality and getattr(variable, "alias", None) is None
            ]
            reals = [variable for variable in declared if variable.type in REAL]
            chosen = reals if reals or causality == "input" else list(filter(is_whole, declared))
        else:
            chosen = [self._named(name) for name in ([names] if isinstance(names, str) else names)]
        for variable in chosen:
            if variable.type in NOT_NUMBERS:
                raise LoopwrightError(
                    f"The FMU's {variable.name} is a {variable.type}, not a number. Leave it out."
                )
        return [variable for variable in chosen if size_of(variable)]


def _description(path: str) -> Any:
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
