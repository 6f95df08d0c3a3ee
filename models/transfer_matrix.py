"""Continuous transfer matrices, with a dead time in each element."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.arrays import Array, Complexes, numbers, per_channel
from loopwright.errors import LoopwrightError
from loopwright.models.model import Model
from loopwright.models.realization import Part, scaled_companion


@dataclass(frozen=True, eq=False)
class Element:
    """numerator(s) / denominator(s) × exp(−delay s): one entry of a `TransferMatrix`.

    Args:
        numerator: The coefficients, from the highest power of s down, or one number.
        denominator: Likewise, such as [10, 1] for 10 s + 1. Default 1.
        delay: The dead time, in the model's time unit. Default 0.
    """

    numerator: Any
    denominator: Any = 1.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        numerator = _polynomial(self.numerator, "numerator")
        denominator = _polynomial(self.denominator, "denominator")
        if not denominator.any():
            raise LoopwrightError("An element's denominator is zero. Give it a coefficient that is not.")
        while numerator.any() and numerator[-1] == 0 == denominator[-1]:
            numerator, denominator = numerator[:-1], denominator[:-1]
        delay = float(per_channel(self.delay, 1, "An element's delay", minimum=0)[0])
        if delay == np.inf:
            raise LoopwrightError("An element's delay is infinite. Give a finite one.")
        object.__setattr__(self, "numerator", numerator)
        object.__setattr__(self, "denominator", denominator)
        object.__setattr__(self, "delay", delay)

    @cached_property
    def integrators(self) -> int:
        """The number of poles at zero."""
        return len(self.denominator) - 1 - int(np.flatnonzero(self.denominator)[-1]) if self else 0

    def __bool__(self) -> bool:
        return bool(self.numerator[0])


def _polynomial(coefficients: ArrayLike, what: str) -> Array:
    values = np.atleast_1d(numbers(coefficients, f"An element's {what}"))
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise LoopwrightError(f"An element's {what} must be a flat list of finite numbers.")
    values = values[np.flatnonzero(values)[0] :] if values.any() else np.zeros(1)
    values.flags.writeable = False
    return values


@dataclass(frozen=True, eq=False)
class TransferMatrix(Model):
    """A continuous model, as a transfer function with dead time from each input to each output.

    Args:
        elements: One row an output, and one column an input. An entry is an `Element`, a tuple of its
            arguments, or a number for a plain gain.
        inputs: The names of the inputs. Default u1, u2 and so on.
        outputs: The names of the outputs. Default y1, y2 and so on.
        input_units: The unit of each input. Default none.
        output_units: The unit of each output. Default none.
        time_unit: The unit of its times, such as "min". Default "", for none.
        u0: The inputs at the operating point: one value for all, or one each. Default 0.
        y0: The outputs at the operating point: one value for all, or one each. Default 0.
        transforms: A `Transform` by channel name. The model is linear in those. Default None.

    Example:
        >>> model = lw.TransferMatrix([[lw.Element(2.0, [1.0, 1.0], delay=1.0), 0.5]])
        >>> model.gain().tolist()
        [[2.0, 0.5]]
        >>> model.step_response(4, dt=1.0)[:, 0, 0].round(3).tolist()  # 2 (1 - exp(1 - t)) from t = 1
        [0.0, 0.0, 1.264, 1.729]
    """

    elements: Sequence[Sequence[Any]]
    _kind = "transfer-matrix"

    def __post_init__(self) -> None:
        given = [[self.elements]] if isinstance(self.elements, Element) else self.elements
        try:
            rows = tuple(tuple(map(_element, row)) for row in given)
        except TypeError:
            rows = ()
        if not rows or len({len(row) for row in rows}) > 1:
            raise LoopwrightError(
                "elements must be rows of one length, a row for each output, "
                "such as [[Element([2], [10, 1], delay=3)]]."
            )
        self._settle(len(rows), len(rows[0]), elements=rows)
        for i, j, element in self._entries():
            if len(element.numerator) > len(element.denominator):
                raise LoopwrightError(
                    f"The transfer function from {self.inputs[j]} to {self.outputs[i]} is improper: "
                    f"its numerator has degree {len(element.numerator) - 1} "
                    f"and its denominator {len(element.denominator) - 1}. Add a lag to the denominator."
                )

    @classmethod
    def first_order(
        cls, gain: ArrayLike, time_constant: ArrayLike, delay: ArrayLike = 0.0, **labels: Any
    ) -> TransferMatrix:
        """The model whose every element is gain × exp(−delay s) / (time_constant s + 1).

        Each of the three is outputs × inputs, or one value for all.

        Args:
            gain: The steady-state gains, in output per unit of input.
            time_constant: The time constants, in the model's time unit.
            delay: The dead times, in the model's time unit. Default 0.
            **labels: Names, units, `u0` and `y0`, as in `TransferMatrix`.
        """
        tables = [np.atleast_2d(numbers(t, "Gains and times")) for t in (gain, time_constant, delay)]
        try:
            table = np.stack(np.broadcast_arrays(*tables), axis=-1)
        except ValueError:
            raise LoopwrightError("gain, time_constant and delay must have one shape.") from None
        return cls([[Element(k, [tau, 1.0], theta) for k, tau, theta in row] for row in table], **labels)

    def _entries(self) -> list[tuple[int, int, Element]]:
        return [(i, j, e) for i, row in enumerate(self.elements) for j, e in enumerate(row) if e]

    @property
    def dt(self) -> None:
        """None, since a transfer matrix is continuous."""
        return None

    @property
    def delays(self) -> Array:
        """The dead times, outputs × inputs."""
        return np.array([[element.delay for element in row] for row in self.elements])

    @property
    def ramps(self) -> NDArray[np.bool_]:
        """For each output, whether it integrates."""
        return np.array([any(element.integrators for element in row) for row in self.elements])

    def gain(self) -> Array:
        gains, ramps = np.zeros(self.shape), self.ramps
        for i, j, element in self._entries():
            slope = element.numerator[-1] / element.denominator[-1 - element.integrators]
            if element.integrators > 1:
                gains[i, j] = np.copysign(np.inf, slope)
            elif element.integrators == ramps[i]:
                gains[i, j] = slope
        return gains

    def frequency_response(self, omega: ArrayLike) -> Complexes:
        s = 1j * np.atleast_1d(numbers(omega, "omega"))
        response = np.zeros((len(s), *self.shape), dtype=complex)
        for i, j, e in self._entries():
            below = np.polyval(e.denominator, s)
            above = np.polyval(e.numerator, s) * np.exp(-e.delay * s)
            response[:, i, j] = np.divide(above, below, out=np.full_like(s, np.inf), where=below != 0)
        return response

    def poles(self) -> Complexes:
        return np.array(
            [pole for *_, e in self._entries() for pole in np.roots(e.denominator)], dtype=complex
        )

    def _parts(self) -> list[Part]:
        return [
            Part(
                *scaled_companion(e.numerator, e.denominator),
                np.array([i]),
                np.array([j]),
                np.array([e.delay]),
            )
            for i, j, e in self._entries()
        ]

    def _subset(self, rows: list[int], columns: list[int]) -> dict[str, Any]:
        return {"elements": [[self.elements[i][j] for j in columns] for i in rows]}

    def _stretched(self, factor: float) -> dict[str, Any]:
        def scaled(polynomial: Array) -> Array:
            return polynomial * factor ** np.arange(len(polynomial))[::-1]

        return {
            "elements": [
                [Element(scaled(e.numerator), scaled(e.denominator), e.delay * factor) for e in row]
                for row in self.elements
            ]
        }


def _element(entry: Any) -> Element:
    if isinstance(entry, Element):
        return entry
    return Element(*entry) if isinstance(entry, tuple | list) else Element(entry)
