"""Models from python-control's and SciPy's systems, without slycot."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError, LoopwrightWarning
from loopwright.models.loading import load_model
from loopwright.models.model import Model
from loopwright.models.realization import Part, companion, delay_free, joined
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
    parts = [
        Part(*_sampled_ratio(e.numerator, e.denominator), np.array([i]), np.array([j]), np.zeros(1))
        for i, j, e in ratios._entries()
    ]
    return StateSpace(*delay_free(joined(parts, ratios.shape[0]), ratios.shape[1]), dt, **labels)


def _about_one(polynomial: Array) -> Iterator[tuple[Array, float, float]]:
    """Divide by z − 1 again and again: each quotient and remainder, and the rounding in that remainder."""
    rounding = 2 * len(polynomial) * np.finfo(float).eps * np.abs(polynomial)
    while True:
        polynomial, rounding = np.cumsum(polynomial), np.cumsum(rounding)
        yield polynomial[:-1], polynomial[-1:].sum(), rounding[-1:].sum()
        polynomial, rounding = polynomial[:-1], rounding[:-1]


def _integrators_split_off(denominator: Array) -> tuple[int, Array]:
    """How often z − 1 divides it, to within the rounding of its coefficients, and what is left."""
    count, doubt = 0, 0.0
    for quotient, remainder, rounding in _about_one(denominator):
        if abs(remainder) > rounding:
            break
        count, denominator, doubt = count + 1, quotient, doubt or rounding
    # An integrator may have been a pole this far from 1. That matters if other poles are about as near.
    drift = (doubt / abs(remainder)) ** (1 / count) if count else 0.0
    nearest = np.abs(np.roots(denominator) - 1).min(initial=1.0) if count else 1.0
    if rounding > 1e-3 * abs(remainder) or drift > 0.02 * nearest:
        warnings.warn(
            "This sampled transfer function has poles so near 1 that its coefficients have lost its slow "
            "response and its gain to rounding. Give the continuous system, or sample its state-space form.",
            LoopwrightWarning,
            stacklevel=2,
        )
    return count, denominator


def _sampled_ratio(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D of a ratio in z. Its integrators get states of their own, so that they stay exact.

    With the denominator (z − 1)ᵐ q, the ratio is N / q plus, for k = 1 to m, a number over (z − 1)ᵏ q.
    """
    count, lags = _integrators_split_off(denominator)
    weights: list[float] = []
    for quotient, remainder, rounding in islice(_about_one(numerator), count):
        numerator = quotient
        weights.insert(0, remainder / lags[0] if abs(remainder) > rounding else 0.0)
    A, _, C, D = companion(numerator, lags)
    n = len(A)
    whole = np.eye(n + count) + np.eye(n + count, k=-1)
    whole[:n, :n] = A
    return whole, np.eye(n + count, 1), np.hstack([C, [weights]]), D
