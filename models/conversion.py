"""Models from and to python-control and SciPy, without slycot."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from loopwright.models.model import Model
from loopwright.models.realization import Part, delay_free, joined
from loopwright.models.state_space import StateSpace
from loopwright.models.storage import load_model
from loopwright.models.transfer_matrix import Element, TransferMatrix, companion
from loopwright.signals.arrays import Array, whole
from loopwright.signals.errors import LoopwrightError, LoopwrightWarning


def as_model(system: Any, **labels: Any) -> Model:
    """`system` as a model: ours, python-control's or SciPy's, or the path of a model file.

    `labels` (names, units, `u0`, `y0`) replace the system's own.
    """
    libraries = {kind.__module__.partition(".")[0] for kind in type(system).__mro__}
    if isinstance(system, Model):
        model = system
    elif isinstance(system, Element):
        model = TransferMatrix([[system]])
    elif isinstance(system, str | os.PathLike):
        model = load_model(system)
    elif "control" in libraries and (hasattr(system, "A") or hasattr(system, "den")):
        model = _from_control(system)
    elif "scipy" in libraries and hasattr(system, "to_ss"):
        model = _from_scipy(system)
    elif isinstance(getattr(system, "model", None), Model):
        raise LoopwrightError(
            f"A {type(system).__name__} is not a linear model, but holds one. Give its .model."
        )
    else:
        raise LoopwrightError(
            f"A {type(system).__name__} is not a linear model. Give a TransferMatrix, StateSpace or "
            "StepResponse, a python-control or SciPy system, or the path of a model file."
        )
    return replace(model, **labels) if labels else model


def _sampling_time(system: Any) -> float | None:
    if system.dt is True:
        raise LoopwrightError("This sampled system has no sampling time (dt=True). Make it with dt=a number.")
    return system.dt or None


def _from_control(system: Any) -> Model:
    dt = _sampling_time(system)
    # Names such as "u[0]" are python-control's defaults; ours take their place.
    given = {"inputs": system.input_labels, "outputs": system.output_labels}
    labels = {kind: names for kind, names in given.items() if not names[0].endswith("[0]")}
    if hasattr(system, "A"):
        return StateSpace(system.A, system.B, system.C, system.D, dt, **labels)
    rows = [list(map(Element, *polynomials)) for polynomials in zip(system.num, system.den, strict=True)]
    return _from_ratios(rows, dt, labels)


def _from_scipy(system: Any) -> Model:
    dt = _sampling_time(system)
    if hasattr(system, "A"):
        return StateSpace(system.A, system.B, system.C, system.D, dt)
    if hasattr(system, "num"):
        numerators, denominator = system.num, system.den
    else:
        numerators, denominator = system.gain * np.poly(system.zeros), np.poly(system.poles)
    return _from_ratios([[Element(row, denominator)] for row in np.atleast_2d(numerators)], dt, {})


def _from_ratios(rows: list[list[Element]], dt: float | None, labels: dict[str, Any]) -> Model:
    ratios = TransferMatrix(rows, **labels)
    if dt is None:
        return ratios
    # A ratio in z has the same realisation as the same ratio in s.
    return StateSpace(*delay_free(ratios._realization(None), ratios.shape[1]), dt, **labels)


def _matrices(model: Model, dt: float | None, pade_order: int) -> tuple[list[Array], float | None]:
    if dt is not None or model.dt is not None:
        sampled = model.discretize(dt)
        return [np.array(m) for m in (sampled.A, sampled.B, sampled.C, sampled.D)], sampled.dt
    parts = model._parts()
    if any(part.delays.any() for part in parts):
        warnings.warn(
            "A continuous system cannot hold dead time exactly, so Padé approximations of order "
            f"{pade_order} "
            "stand in. Give dt for an exact sampled system.",
            LoopwrightWarning,
            stacklevel=4,
        )
        parts = [_with_pade(part, whole(pade_order, "pade_order")) for part in parts]
    return list(delay_free(joined(parts, model.shape[0]), model.shape[1])), None


def _with_pade(part: Part, order: int) -> Part:
    import control

    filters = [companion(*map(np.array, control.pade(delay, order))) for delay in part.delays]
    A, B, C, D = (block_diag(*matrices) for matrices in zip(*filters, strict=True))
    return replace(
        part,
        A=np.block([[part.A, part.B @ C], [np.zeros((len(A), len(part.A))), A]]),
        B=np.vstack([part.B @ D, B]),
        C=np.hstack([part.C, part.D @ C]),
        D=part.D @ D,
        delays=np.zeros(len(part.delays)),
    )


def to_control(model: Model, dt: float | None, pade_order: int) -> Any:
    import control

    matrices, dt = _matrices(model, dt, pade_order)
    # python-control keeps the dot for "system.signal".
    inputs, outputs = ([name.replace(".", "_") for name in names] for names in (model.inputs, model.outputs))
    return control.ss(*matrices, dt or 0, inputs=inputs, outputs=outputs)


def to_scipy(model: Model, dt: float | None, pade_order: int) -> Any:
    from scipy import signal

    matrices, dt = _matrices(model, dt, pade_order)
    return signal.StateSpace(*matrices) if dt is None else signal.StateSpace(*matrices, dt=dt)
