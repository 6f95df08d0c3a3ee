"""State-space models, continuous or sampled."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import logm

from loopwright.arrays import Array, Complexes, numbers, positive
from loopwright.errors import LoopwrightError
from loopwright.models.model import Model
from loopwright.models.modes import Modes
from loopwright.models.realization import Part, balancing_scales, delay_free, joined, split_delays


@dataclass(frozen=True, eq=False)
class StateSpace(Model):
    """x' = A x + B u + K e and y = C x + D u + e, in deviations from the operating point.

    With `dt`, x' is the next state; without, the derivative.

    Args:
        A: States × states.
        B: States × inputs.
        C: Outputs × states.
        D: Outputs × inputs. Default None, for zeros.
        dt: The time between samples, in `time_unit`. Default None, for a continuous model.
        K: The Kalman gain of an identified model, states × outputs. Default None.
        noise_covariance: The covariance of e, outputs × outputs. Default None.
        delays: Dead times in `time_unit`: one for all, one an input, or outputs × inputs.
            In a sampled model they are whole multiples of `dt`. Default 0.
        inputs: The names of the inputs. Default u1, u2 and so on.
        outputs: The names of the outputs. Default y1, y2 and so on.
        input_units: The unit of each input. Default none.
        output_units: The unit of each output. Default none.
        time_unit: The unit of its times, such as "min". Default "", for none.
        u0: The inputs at the operating point: one value for all, or one each. Default 0.
        y0: The outputs at the operating point: one value for all, or one each. Default 0.
        transforms: A `Transform` by channel name. The model is linear in those. Default None.

    Example:
        >>> model = lw.StateSpace(A=0.5, B=1.0, C=1.0, dt=1.0)
        >>> model.step_response(4)[:, 0, 0].tolist()
        [0.0, 1.0, 1.5, 1.75]
        >>> model.gain().tolist()  # C B / (1 - A)
        [[2.0]]
    """

    A: Any
    B: Any
    C: Any
    D: Any = None
    dt: float | None = None
    _: KW_ONLY
    K: Any = None
    noise_covariance: Any = None
    delays: Any = 0.0
    _kind = "state-space"

    def __post_init__(self) -> None:
        A, B, C = (np.atleast_2d(numbers(getattr(self, name), name)) for name in "ABC")
        n = len(A) if A.size else 0
        B = B.T if n > 1 and B.shape == (1, n) else B
        outputs, inputs = np.atleast_2d(numbers(self.D, "D")).shape[:2] if n == 0 else (len(C), B.shape[1])
        own = {
            "A": _matrix(A, (n, n), "A"),
            "B": _matrix(B, (n, inputs), "B"),
            "C": _matrix(C, (outputs, n), "C"),
            "D": _matrix(0.0 if self.D is None else self.D, (outputs, inputs), "D"),
            "delays": _matrix(self.delays, (outputs, inputs), "delays", spread=True),
        }
        if self.K is not None:
            own["K"] = _matrix(self.K, (n, outputs), "K")
        if self.noise_covariance is not None:
            own["noise_covariance"] = _matrix(self.noise_covariance, (outputs, outputs), "noise_covariance")
        dt = None if self.dt is None else positive(self.dt, "dt")
        self._settle(outputs, inputs, dt=dt, **own)
        if (self.delays < 0).any() or (dt and split_delays(self.delays, dt)[1].any()):
            raise LoopwrightError(
                "delays must be zero or more, and whole multiples of dt in a sampled model. "
                "For a fraction of a sample, give a continuous model."
            )

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def ramps(self) -> NDArray[np.bool_]:
        """For each output, whether it integrates."""
        return np.count_nonzero(self._low_frequency()[1], axis=1) > 0

    def gain(self) -> Array:
        level, slope = self._low_frequency()
        return np.where(self.ramps[:, None], slope, level)

    @property
    def _modes(self) -> Modes:
        if "modes" not in self._memo:
            self._memo["modes"] = Modes(self.A, self.B, self.C, sampled=bool(self.dt))
        return self._memo["modes"]

    def _low_frequency(self) -> tuple[Array, Array]:
        """G near s = 0, as level + slope / s."""
        level, slope = self._modes.near_zero
        return level + self.D, slope / (self.dt or 1.0)

    def frequency_response(self, omega: ArrayLike) -> Complexes:
        s = 1j * np.atleast_1d(numbers(omega, "omega"))
        response = np.empty((len(s), *self.shape), dtype=complex)
        for k, point in enumerate(np.expm1(s * self.dt) if self.dt else s):
            if point:
                response[k] = self._modes.response(point)
            else:
                level, slope = self._modes.near_zero
                response[k] = np.where(slope == 0, level, np.inf)
        delayed = np.exp(-s[:, None, None] * self.delays)
        return np.multiply(response + self.D, delayed, out=response, where=~np.isinf(response))

    def poles(self) -> Complexes:
        return self._modes.eigenvalues + bool(self.dt)

    def discretize(self, dt: float | None = None) -> StateSpace:
        if self.dt and abs(self._sampling_time(dt) - self.dt) <= 1e-9 * self.dt and not self.delays.any():
            return self
        return super().discretize(dt)

    def _parts(self) -> list[Part]:
        patterns, pattern_of = np.unique(self.delays, axis=0, return_inverse=True)
        parts = []
        for index, delays in enumerate(patterns):
            rows = np.flatnonzero(pattern_of == index)
            delays = np.round(delays / self.dt) if self.dt else delays
            parts.append(
                Part(self.A, self.B, self.C[rows], self.D[rows], rows, np.arange(len(delays)), delays)
            )
        return parts

    def _resampled(self, dt: float) -> list[Part]:
        if self.dt is None:
            return super()._resampled(dt)
        count = round(dt / self.dt)
        if abs(count * self.dt - dt) > 1e-9 * dt:
            return self._continuous(dt)._resampled(dt)
        outputs, inputs = self.shape
        A, B, C, D = delay_free(joined(self._parts(), outputs), inputs)
        held = np.linalg.matrix_power(np.block([[A, B], [np.zeros(B.T.shape), np.eye(inputs)]]), count)
        n = len(A)
        return StateSpace(held[:n, :n], held[:n, n:], C, D, dt)._parts()

    def _continuous(self, wanted_dt: float) -> StateSpace:
        poles, n = self.poles(), self.order
        if ((poles.real <= 1e-9) & (np.abs(poles.imag) <= 1e-9)).any():
            raise LoopwrightError(
                f"This model is sampled every {self.dt:g} and has no continuous form, "
                f"so it cannot run every {wanted_dt:g}. "
                f"Use a whole multiple of {self.dt:g}; in a diagram, add its block with period={self.dt:g}."
            )
        joint = np.block([[self.A, self.B], [np.zeros(self.B.T.shape), np.eye(self.shape[1])]])
        scales = balancing_scales(joint - np.eye(len(joint)))
        rates = logm(joint * scales / scales[:, None]).real / scales * scales[:, None] / self.dt
        return replace(self, A=rates[:n, :n], B=rates[:n, n:], dt=None, K=None, noise_covariance=None)

    def _subset(self, rows: list[int], columns: list[int]) -> dict[str, Any]:
        pairs = np.ix_(rows, columns)
        fields = {
            "B": self.B[:, columns],
            "C": self.C[rows],
            "D": self.D[pairs],
            "delays": self.delays[pairs],
        }
        # The Kalman gain belongs to the whole set of measurements.
        return fields if rows == list(range(len(self.C))) else fields | {"K": None, "noise_covariance": None}

    def _stretched(self, factor: float) -> dict[str, Any]:
        if self.dt:
            return {"dt": self.dt * factor, "delays": self.delays * factor}
        K = None if self.K is None else self.K / factor
        return {"A": self.A / factor, "B": self.B / factor, "K": K, "delays": self.delays * factor}


def _matrix(values: ArrayLike, shape: tuple[int, int], name: str, *, spread: bool = False) -> Array:
    matrix = np.atleast_2d(numbers(values, name))
    if matrix.shape == shape:
        return matrix
    if (matrix.size == 0 and 0 in shape) or (matrix.size == 1 and not matrix.any()):
        return np.zeros(shape)
    if spread and matrix.shape in ((1, 1), (1, shape[1])):
        return np.full(shape, matrix)
    raise LoopwrightError(
        f"{name} is {' × '.join(map(str, matrix.shape))}, "
        f"but the other matrices need it to be {shape[0]} × {shape[1]}. Check its rows and columns."
    )
