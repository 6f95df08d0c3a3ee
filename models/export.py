"""Models for other programs: step coefficients as CSV, and MATLAB files."""

from __future__ import annotations

import os
import warnings
from typing import Any

import numpy as np

from loopwright.arrays import positive, whole
from loopwright.atomic import replacing
from loopwright.errors import LoopwrightWarning
from loopwright.models.model import Model
from loopwright.models.state_space import StateSpace
from loopwright.models.step_response import StepResponse
from loopwright.models.transfer_matrix import TransferMatrix
from loopwright.tables import write_table

MAT_VERSION, MAT_TRANSFORMS_VERSION = 1, 2
MOST_SAMPLES = 10_000


def write_step_csv(
    model: Model, path: str | os.PathLike[str], *, samples: int | None = None, dt: float | None = None
) -> None:
    """Write a model's unit step responses as CSV: time from zero, then a column for each pair.

    A second header row has the units, if there are any. A transformed channel is named as in `log(AI202)`,
    and its responses are in transformed units.

    Args:
        model: The linear model.
        path: The file to write.
        samples: The number of rows. Default None, for as many as every response needs to settle, but at most
            10,001 unless the model is a `StepResponse`. It warns if that cuts a response short.
        dt: The time between rows, in the model's time unit. Default None, for the model's own sampling time,
            or for one that settles a continuous model in about 120 steps.
    """
    import pandas as pd

    label, model = model.transforms.label, model.linear_part()
    samples, dt = _horizon(model, samples, dt, "Give a longer dt, or samples.")
    steps = model.step_response(samples, dt).reshape(samples, -1)
    names = [f"{label(output)} / {label(name)}" for output in model.outputs for name in model.inputs]
    units = [f"{y or 1} per {u}" if u else y for y in model.output_units for u in model.input_units]
    frame = pd.DataFrame(np.column_stack([np.arange(samples) * dt, steps]), columns=["time", *names])
    write_table(frame, path, subheadings=[[model.time_unit, *units]] if model.time_unit or any(units) else [])


def write_mat(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model as plain variables in a MATLAB file.

    Every file has the names, units, `u0`, `y0`, `gain`, `ramps`, `Ts` (0 if continuous), and `step`
    (samples × outputs × inputs) at the times `step_time`. A transfer matrix adds the cells `num` and `den`,
    and a state-space model `A`, `B`, `C`, `D` and any `K`; both add `delays`.

    A model with transforms has `format_version` 2, and the cells `input_transforms` and `output_transforms`:
    for each channel a kind, a curve's points, or nothing. `u0` and `y0` stay in engineering units, and a
    `note` says that the rest is not.

    Args:
        model: The linear model.
        path: The file to write.
    """
    from scipy.io import savemat

    samples, dt = _horizon(model, None, None, "The other variables hold the whole model.")
    content: dict[str, Any] = {
        "format_version": float(MAT_VERSION),
        "time_unit": model.time_unit,
        "u0": model.u0,
        "y0": model.y0,
        "gain": model.gain(),
        "ramps": model.ramps,
        "Ts": model.dt or 0.0,
        "step": model.step_response(samples, dt),
        "step_time": np.arange(samples) * dt,
    }
    for name in ("inputs", "outputs", "input_units", "output_units"):
        content[name] = np.array(getattr(model, name), dtype=object)
    if model.transforms:
        content |= _transform_variables(model)
    if isinstance(model, TransferMatrix):
        content |= {name: np.empty(model.shape, dtype=object) for name in ("num", "den")}
        for i, j in np.ndindex(model.shape):
            content["num"][i, j] = model.elements[i][j].numerator[None]
            content["den"][i, j] = model.elements[i][j].denominator[None]
        content["delays"] = model.delays
    elif isinstance(model, StateSpace):
        matrices = {name: getattr(model, name) for name in ("A", "B", "C", "D", "K", "delays")}
        content |= {name: matrix for name, matrix in matrices.items() if matrix is not None}
    with replacing(path) as draft, draft.open("wb") as file:
        savemat(file, content, oned_as="column")


def _transform_variables(model: Model) -> dict[str, Any]:
    variables = {"format_version": float(MAT_TRANSFORMS_VERSION), "note": model.transforms.statement}
    given = model.transforms.plain()
    for key, names in (("input_transforms", model.inputs), ("output_transforms", model.outputs)):
        variables[key] = cells = np.empty(len(names), dtype=object)
        for k, name in enumerate(names):
            cells[k] = np.array(given.get(name, ""))
    return variables


def _horizon(model: Model, samples: int | None, dt: float | None, remedy: str) -> tuple[int, float]:
    span = _settling_span(model)
    dt = positive(dt, "dt") if dt is not None else model.dt or float(f"{span / 120:.1g}")
    if samples is None:
        longest = np.inf if isinstance(model, StepResponse) else MOST_SAMPLES
        needed = np.ceil(span / dt - 1e-9)
        samples = int(min(needed, longest)) + 1
        if needed > longest:
            warnings.warn(
                f"The step responses stop after {samples:,} rows, at time {longest * dt:g}, and the slowest "
                f"takes about {span:.3g} to settle, so the last row is not the gain. {remedy}",
                LoopwrightWarning,
                stacklevel=3,
            )
    return whole(samples, "samples"), dt


def _settling_span(model: Model) -> float:
    """The longest delay, and then time for the slowest mode and for several lags in series."""
    if isinstance(model, StepResponse):
        return len(model.coefficients) * model.dt
    poles = model.poles()
    rates = np.abs(np.log(np.maximum(np.abs(poles), 1e-3)) / model.dt if model.dt else poles.real)
    lags = np.sort(1 / rates[rates > 1e-9 * max(rates.max(initial=0.0), 1 / (model.dt or np.inf))])
    settling = 6 * lags[-1] + lags[-4:-1].sum() if len(lags) else 10 * (model.dt or 1.0)
    return float(np.max(getattr(model, "delays", 0.0)) + settling)
