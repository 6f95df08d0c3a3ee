"""Models from python-control's and SciPy's systems, without slycot."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.errors import LoopwrightError
from loopwright.models.loading import load_model
from loopwright.models.model import Model
from loopwright.models.realization import delay_free
from loopwright.models.state_space import StateSpace
from loopwright.models.transfer_matrix import Element, TransferMatrix


def as_model(system: Any, **labels: Any) -> Model:
    """Any linear system as one of our models.

    Args:
        system: A model or an `Element`, a python-control or SciPy system, or the path of a model file.
        **labels: Names, units, `u0` and `y0`, as in `Model`. They replace the system's own.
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
            f"A {type(system).__name__} is not a linear model. "
            "Give a TransferMatrix, StateSpace or StepResponse, "
            "a python-control or SciPy system, or the path of a model file."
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
