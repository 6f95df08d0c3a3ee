"""What the blocks of a two-layer controller share: their models, and the signals that an operator sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loopwright.arrays import Array
from loopwright.blocks.block import Block, Context, Labels
from loopwright.blocks.controllers.limits import Limits
from loopwright.blocks.linear import output_labels
from loopwright.errors import LoopwrightError
from loopwright.models import as_model
from loopwright.models.model import positions

# Values of the status output. The highest that applies is reported.
NORMAL, LIMIT_GIVEN_UP, LIMITS_CONFLICT, SOLVER_FELL_BACK = 0.0, 1.0, 2.0, 3.0


class ModelBased(Block):
    """Holds one model, or several to swap between, with the inputs split into handles and feedforwards."""

    def __init__(self, model: Any, feedforward: Sequence[str]) -> None:
        self.models = [as_model(each) for each in (model if isinstance(model, list | tuple) else [model])]
        self.models = [each._linear_for("A block") for each in self.models]
        if len({(each.shape, tuple(each.ramps)) for each in self.models}) != 1:
            raise LoopwrightError("Models to swap between must have the same inputs, outputs and ramps.")
        self.model = first = self.models[0]
        self.measured = positions(feedforward, first.inputs, "input")
        self.handles = [j for j in range(first.shape[1]) if j not in self.measured]
        if not self.handles:
            raise LoopwrightError(
                "Every input is a feedforward. Leave at least one for the controller to move."
            )
        for each in self.models:
            poles = each.poles()
            if (poles.real > 1e-9).any() if each.dt is None else (abs(poles) > 1 + 1e-9).any():
                raise LoopwrightError(
                    "An unstable model has no step response to predict with. Use StateSpaceMPC."
                )
        self.ny, self.nu = first.shape[0], len(self.handles)
        self.u0 = first.u0[self.handles]
        self.u_labels = Labels(
            [first.inputs[j] for j in self.handles], [first.input_units[j] for j in self.handles]
        )
        self.y_labels = output_labels(first)

    def widths(self, known: Mapping[str, int]) -> Mapping[str, int]:
        return {}

    def _steps(self, context: Context, samples: int) -> Array:
        """Step coefficients from t = dt on: models × outputs × inputs × samples."""
        steps = [
            each.in_time_unit(context.time_unit).step_response(samples + 1, context.dt)[1:]
            for each in self.models
        ]
        return np.stack(steps).transpose(0, 2, 3, 1)


class Optimizer(ModelBased):
    """A layer that reads a prediction, and whose limits and modes are inputs with defaults."""

    def __init__(
        self, model: Any, feedforward: Sequence[str], limits: Limits, setpoint: Any, **required: int
    ) -> None:
        super().__init__(model, feedforward)
        if not isinstance(limits, Limits):
            raise LoopwrightError(f"limits must be a Limits(...), not a {type(limits).__name__}.")
        by_output, by_input = np.zeros(self.ny), np.zeros(self.nu)
        aims = np.array(np.nan if setpoint is None else setpoint, dtype=float)
        if aims.size not in (1, self.ny):
            raise LoopwrightError(
                f"setpoint has {aims.size} values for {self.ny} outputs. Use None where there is none."
            )
        self.optional = limits._arrays(self.ny, self.nu) | {
            "setpoint": by_output + aims,
            "ignored": by_output,
            "manual": by_input,
            "manual_value": by_input + np.nan,
            "active_model": np.zeros(1),
        }
        self.required = {"prediction": None, **required}

    def _declare(self, **optional: Array) -> None:
        self.defaults = optional | self.optional
        self.inputs = self.required | {port: len(value) for port, value in self.defaults.items()}

    def _horizon(self, context: Context) -> int:
        horizon, left_over = divmod(context.widths["prediction"], self.ny)
        if left_over or horizon < 2:
            raise LoopwrightError(
                f"Width mismatch: its prediction has {context.widths['prediction']} values, "
                f"which is no horizon for {self.ny} outputs. "
                "Wire it to the free response of a predictor with the same outputs."
            )
        return horizon


def chosen_model(active_model: Array, count: int) -> int:
    if not -0.5 < active_model[0] < count - 0.5:
        raise LoopwrightError("active_model is not the number of one of its models. They count from 0.")
    return int(active_model[0] + 0.5)


def zone(low: float, high: float, setpoint: float, ignored: float) -> tuple[float, float]:
    """An output's limits, closed onto its set point if it has one. Limits that cross, or are NaN, open it."""
    if ignored > 0.5 or not low <= high:
        return -np.inf, np.inf
    if np.isnan(setpoint):
        return low, high
    aim = min(max(setpoint, low), high)
    return aim, aim


def forced_move(last: float, low: float, high: float, manual: float, manual_value: float) -> float:
    """The move of an input that is on manual or has no sound limits, and NaN for one that is free."""
    if manual > 0.5:
        return manual_value - last if abs(manual_value) < np.inf else 0.0
    return np.nan if low <= high else 0.0
