"""Continuous models with dead times inside them, such as a closed loop round a delayed plant."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag

from loopwright.arrays import Array, Complexes, numbers, whole
from loopwright.errors import LoopwrightError, LoopwrightWarning
from loopwright.models.model import Model
from loopwright.models.realization import Part
from loopwright.models.state_space import StateSpace

PADE_ORDER = 24


@dataclass(frozen=True, eq=False)
class DelayLoop(Model):
    """A continuous model whose last outputs come back to its last inputs, each after a dead time.

    `Diagram.linearize` returns one where the dead times cannot be moved to the inputs. Its frequency response
    and gain are exact. Its poles are those of `pade()`, and so are its time responses, with a warning.

    Args:
        system: A continuous `StateSpace` without delays, with an extra input and output for each dead time.
        loop_delays: The dead times, in `time_unit`.
        inputs: The names of the inputs. Default u1, u2 and so on.
        outputs: The names of the outputs. Default y1, y2 and so on.
        input_units: The unit of each input. Default none.
        output_units: The unit of each output. Default none.
        time_unit: The unit of its times, such as "min". Default "", for none.
        u0: The inputs at the operating point: one value for all, or one each. Default 0.
        y0: The outputs at the operating point: one value for all, or one each. Default 0.
        transforms: A `Transform` by channel name. The model is linear in those. Default None.
    """

    system: Any
    loop_delays: Any
    _kind = "delay-loop"

    def __post_init__(self) -> None:
        system = StateSpace(**self.system) if isinstance(self.system, dict) else self.system
        delays = numbers(self.loop_delays, "loop_delays").ravel()
        if not isinstance(system, StateSpace) or system.dt or system.delays.any():
            raise LoopwrightError(
                "system must be a continuous StateSpace without delays. Give those as loop_delays."
            )
        if not len(delays) or not (delays > 0).all() or len(delays) >= min(system.shape):
            raise LoopwrightError(
                "loop_delays must be above zero, and fewer than the system's inputs and outputs. "
                "Give the system an extra input and output for each."
            )
        outputs, inputs = (size - len(delays) for size in system.shape)
        self._settle(outputs, inputs, system=system, loop_delays=delays)

    @property
    def dt(self) -> None:
        return None

    @property
    def ramps(self) -> NDArray[np.bool_]:
        return self.pade(2).ramps

    def gain(self) -> Array:
        return self.pade(2).gain()

    def poles(self) -> Complexes:
        return self.pade().poles()

    def frequency_response(self, omega: ArrayLike) -> Complexes:
        system, (p, m), n = self.system, self.shape, self.system.order
        inner = np.block([[system.A, system.B[:, m:]], [system.C[p:], system.D[p:, m:]]])
        into, out_of = (
            np.vstack([system.B[:, :m], system.D[p:, :m]]),
            np.hstack([system.C[:p], system.D[:p, m:]]),
        )
        responses = []
        for w in np.atleast_1d(numbers(omega, "omega")):
            if w == 0:
                responses.append(self.pade(2).frequency_response(0.0)[0])
            else:
                shifts = np.diag(np.concatenate([np.full(n, 1j * w), np.exp(1j * w * self.loop_delays)]))
                responses.append(out_of @ np.linalg.solve(shifts - inner, into) + system.D[:p, :m])
        return np.array(responses, dtype=complex).reshape(-1, p, m)

    def pade(self, order: int = PADE_ORDER) -> StateSpace:
        """The model with a Padé approximation for each dead time, whose numerator is one degree lower.

        Args:
            order: The states that each dead time takes. Default 24.
        """
        system, (p, m) = self.system, self.shape
        # In the basis of Legendre polynomials over the delay, which stays well scaled at any order.
        i, j = np.indices((whole(order, "order"),) * 2)
        unit = (2 * i + 1) * np.where(i < j, -1.0, -((-1.0) ** (i - j)))
        A = block_diag(*(unit / delay for delay in self.loop_delays))
        B = block_diag(*(-unit[:, :1] / delay for delay in self.loop_delays))
        C = np.kron(np.eye(len(self.loop_delays)), np.ones(order))
        return StateSpace(
            np.block([[system.A, system.B[:, m:] @ C], [B @ system.C[p:], A + B @ system.D[p:, m:] @ C]]),
            np.vstack([system.B[:, :m], B @ system.D[p:, :m]]),
            np.hstack([system.C[:p], system.D[:p, m:] @ C]),
            system.D[:p, :m],
            **self._labels(),
        )

    def _approximated(self, order: int) -> StateSpace:
        warnings.warn(
            f"This model has a dead time inside it, so Padé approximations of order {order} stand in. "
            "Its frequency response is exact. For an exact response in time, simulate the diagram.",
            LoopwrightWarning,
            stacklevel=5,
        )
        return self.pade(order)

    def _parts(self) -> list[Part]:
        return self._approximated(PADE_ORDER)._parts()

    def _matrices(self, dt: float | None, pade_order: int) -> tuple[list[Array], float | None]:
        return self._approximated(pade_order if dt is None else PADE_ORDER)._matrices(dt, pade_order)

    def _subset(self, rows: list[int], columns: list[int]) -> dict[str, Any]:
        system, (p, m) = self.system, self.shape
        outputs, inputs = [system.outputs[i] for i in rows], [system.inputs[j] for j in columns]
        return {
            "system": system.select(
                inputs=[*inputs, *system.inputs[m:]], outputs=[*outputs, *system.outputs[p:]]
            )
        }

    def _stretched(self, factor: float) -> dict[str, Any]:
        return {
            "system": replace(self.system, **self.system._stretched(factor)),
            "loop_delays": self.loop_delays * factor,
        }


def with_delays_closed(
    matrix: Array, order: int, delays: Array, labels: Mapping[str, Any]
) -> StateSpace | DelayLoop:
    """The model of [x′; z; y] = `matrix` [x; w; u], where w is z after the `delays`.

    If all the ways from each input to each output take one time, that is a dead time of a `StateSpace`.
    """
    n, inner = order, order + len(delays)
    totals = _total_delays(matrix != 0, order, delays)
    if totals is None:
        rows, columns = (np.r_[inner:size, n:inner] for size in matrix.shape)
        system = StateSpace(
            matrix[:n, :n], matrix[:n, columns], matrix[rows, :n], matrix[np.ix_(rows, columns)]
        )
        return DelayLoop(system, delays, **labels)
    rows, columns = (np.r_[:n, inner:size] for size in matrix.shape)
    passed = np.linalg.solve(np.eye(len(delays)) - matrix[n:inner, n:inner], matrix[n:inner, columns])
    closed = matrix[np.ix_(rows, columns)] + matrix[rows, n:inner] @ passed
    return StateSpace(closed[:n, :n], closed[:n, n:], closed[n:, :n], closed[n:, n:], delays=totals, **labels)


def _total_delays(links: NDArray[np.bool_], order: int, delays: Array) -> Array | None:
    """Outputs × inputs, or None if two ways between a pair differ, as they do round a delayed loop."""
    inner = order + len(delays)
    totals = np.zeros((len(links) - inner, links.shape[1] - inner))
    added = np.concatenate([np.zeros(order), delays, np.zeros(len(totals))])
    for j in range(totals.shape[1] if len(delays) else 0):
        arrival, waiting = np.full(len(links), np.nan), [(inner + j, 0.0)]
        while waiting:
            column, time = waiting.pop()
            for row in np.flatnonzero(links[:, column]):
                if np.isnan(arrival[row]):
                    arrival[row] = time + added[row]
                    waiting += [(int(row), arrival[row])] if row < inner else []
                elif abs(arrival[row] - time - added[row]) > 1e-12 * arrival[row]:
                    return None
        totals[:, j] = np.nan_to_num(arrival[inner:])
    return totals
