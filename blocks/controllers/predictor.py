"""The step-response predictor of dynamic matrix control."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, per_channel, whole
from loopwright.blocks.block import Context, Setup
from loopwright.blocks.controllers.model_based import ModelBased, chosen_model
from loopwright.blocks.memory import Earlier
from loopwright.solvers.native import add_scaled, assign, compiles_as


def _add_moves_in_pairs(target: Array, free: Array, steps: Array, u: Array, last_u: Array) -> None:
    # Two inputs to a pass, since reading and writing the target is most of the cost.
    for j in range(0, len(u), 2):
        other = min(j + 1, len(u) - 1)
        first, second = steps[j], steps[other]
        a, b = u[j] - last_u[j], u[other] - last_u[other] if other > j else 0.0
        if j == 0:
            for k in range(len(target)):
                target[k] = free[k] + a * first[k] + b * second[k]
        else:
            for k in range(len(target)):
                target[k] = target[k] + a * first[k] + b * second[k]


@compiles_as(_add_moves_in_pairs)
def _add_moves(target: Array, free: Array, steps: Array, u: Array, last_u: Array) -> None:
    """target[:] = the free response, plus the response to each input's move."""
    target[:] = free + (u - last_u) @ steps


class StepPredictor(ModelBased):
    """The free response of a model: the next samples of each output if the inputs stay put.

    At each sample the error between y and its prediction is added to the whole response.

    Args:
        model: A linear model that is stable or ramps, or a list of them to swap between.
        horizon: The number of samples that it predicts, 2 or more.
        feedforward: The names of the model's inputs that are read from `disturbance`. Default none.
        ramp_rotation: The share of a ramp output's error that also goes into its slope. Default 0.05.
        patience: How long y may be missing before `bad` is 1, in the diagram's time unit. Default 0.

    Inputs:
        y: The measured outputs. A missing one is skipped.
        u: The inputs as applied, without those of `feedforward`.
        disturbance: The inputs of `feedforward`, in its order. The port is absent if there are none.
        active_model: Optional. Picks from a list of models, counting from 0. A swap keeps the
            prediction, so it is bumpless.

    Outputs:
        free: The prediction, `horizon` samples for each output in turn. It is logged only on request.
        error: y less its prediction, or NaN while y is missing.
        bad: 1 for an output that has been missing for longer than `patience`, and otherwise 0.
    """

    unlogged = ("free",)
    may_be_missing = ("error",)
    defaults = {"active_model": 0.0}

    def __init__(
        self,
        model: Any,
        horizon: int,
        *,
        feedforward: Sequence[str] = (),
        ramp_rotation: ArrayLike = 0.05,
        patience: float = 0.0,
    ) -> None:
        super().__init__(model, feedforward)
        self.horizon, self.patience = whole(horizon, "horizon", minimum=2), patience
        self.rotation = per_channel(ramp_rotation, self.ny, "ramp_rotation", minimum=0) * self.model.ramps
        measured = {"disturbance": len(self.measured)} if self.measured else {}
        self.inputs = {"y": self.ny, "u": self.nu, **measured, "active_model": 1}
        self.outputs = {"free": self.ny * self.horizon, "error": self.ny, "bad": self.ny}
        self.labels = {"u": self.u_labels, "y": self.y_labels}

    def setup(self, context: Context) -> Setup:
        steps = self._steps(context, self.horizon)
        state = {
            "expected": np.repeat(self.model.y0[:, None], self.horizon, axis=1),
            "last_u": self.u0,
            "last_disturbance": np.full(len(self.measured), np.nan),
            "missing_for": np.zeros(self.ny),
        }
        parameters = {
            "steps": steps[:, :, self.handles],
            "disturbance_steps": steps[:, :, self.measured],
            "ramps": self.model.ramps,
        }
        shapes = {"free": (self.ny, self.horizon)}
        return Setup(state, parameters | {"disturbance": np.zeros(0)}, shapes=shapes, basis=context.dt)

    def carry_over(self, earlier: Earlier, setup: Setup) -> Earlier:
        """The prediction is in full values, and holds under any model. A new period resamples it."""
        old, new = earlier.basis, setup.basis
        if not isinstance(old, float | int) or old == new:
            return earlier
        expected = earlier.state["expected"]
        if expected.shape != setup.state["expected"].shape:
            return earlier
        samples = np.arange(self.horizon)
        places = samples * new / old
        slopes = self.model.ramps * (expected[:, -1] - expected[:, -2])
        beyond = np.outer(slopes, np.maximum(places - samples[-1], 0))
        moved = np.array([np.interp(places, samples, row) for row in expected]) + beyond
        return replace(earlier, state={**earlier.state, "expected": moved})

    @staticmethod
    def output(
        y: Array, disturbance: Array, active_model: Array, dt: float,
        expected: Array, last_disturbance: Array, missing_for: Array,
        disturbance_steps: Array, ramps: Array, rotation: Array, patience: float,
        free: Array, error: Array, bad: Array,
    ) -> None:  # fmt: skip
        model, n = chosen_model(active_model, len(disturbance_steps)), free.shape[1]
        for i in range(len(y)):
            error[i] = y[i] - expected[i, 0]
            missing = np.isnan(y[i])
            correction = 0.0 if missing else error[i]
            bad[i] = 1.0 if missing and missing_for[i] + dt > patience + 1e-9 * dt else 0.0
            row, later = free[i], expected[i, 1:]
            for k in range(n - 1):
                row[k] = later[k] + correction
            row[n - 1] = row[n - 2] + ramps[i] * (expected[i, n - 1] - expected[i, n - 2])
            if rotation[i] > 0.0:
                slope = rotation[i] * correction * dt / (missing_for[i] + dt)
                for k in range(n):
                    row[k] += slope * (k + 1)
            for j in range(len(disturbance)):
                change = disturbance[j] - last_disturbance[j]
                if not np.isnan(change):
                    add_scaled(row, disturbance_steps[model, i, j], change)

    @staticmethod
    def update(
        y: Array, u: Array, disturbance: Array, active_model: Array, free: Array, dt: float, steps: Array,
        expected: Array, last_u: Array, last_disturbance: Array, missing_for: Array,
    ) -> None:  # fmt: skip
        model = chosen_model(active_model, len(steps))
        for i in range(len(y)):
            missing_for[i] = missing_for[i] + dt if np.isnan(y[i]) else 0.0
            _add_moves(expected[i], free[i], steps[model, i], u, last_u)
        assign(last_u, u)
        for j in range(len(disturbance)):
            if not np.isnan(disturbance[j]):
                last_disturbance[j] = disturbance[j]
