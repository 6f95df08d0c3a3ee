"""Modes that would trouble a controller, and that the data does not support: ringing, or very slow."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from loopwright.arrays import Array
from loopwright.models import Model, StepResponse
from loopwright.solvers.identification.fitting.noise import autoregression, whitened
from loopwright.solvers.identification.fitting.operating_point import (
    can_simulate,
    simulation_errors,
    unit_steps,
)
from loopwright.solvers.identification.record.problem import EXACT, Problem

MOST_ROWS = 20_000
# A mode rings if it has less damping than this, and takes longer than this many samples to decay.
LIGHT, LASTING = 0.1, 20
# It is very slow if it takes this share of the record.
SLOW = 0.2
# It matters if it is this share of an output's largest response: ringing, and slow.
RINGS, DRAGS = 0.003, 0.1


def mode_warnings(problem: Problem, model: Model) -> list[str]:
    poles = model.poles()
    rates = poles.real if model.dt is None else np.log(np.abs(poles) + 1e-300)
    if (rates > 1e-9).any():
        return ["The model is unstable. If the plant is not, give stable=True or another order."]
    if (rates > -1 / len(problem.u)).sum() > (np.abs(rates) <= 1e-9).sum():
        return [
            "The model has a time constant longer than the record, so its gains are extrapolated. "
            "If an output integrates, name it in the prior's ramps; "
            "otherwise give a settling time, or test for longer."
        ]
    if (
        isinstance(model, StepResponse)
        or not (rates > -1 / LASTING).any()
        or not can_simulate(model, len(problem.u))
    ):
        return []
    suspects = list(_suspects(model, len(problem.u)))
    if not suspects:
        return []
    problem = problem.rows(slice(MOST_ROWS))
    errors, found = np.subtract(*simulation_errors(problem, model)), []
    filters = [autoregression(errors[:, [i]], problem.bounds) for i in range(model.shape[0])]
    for pole, sizes, delays in suspects:
        if not _is_supported(problem, errors, filters, pole, sizes, delays):
            found.append(_described(problem, pole, sizes))
    more = f" There are {len(found) - 3} more such modes." * (len(found) > 3)
    remedy = "Try a lower order, another method, or a prior's settling time."
    return [f"{' '.join(found[:3])}{more} {remedy}"] if found else []


def _suspects(model: Model, samples: int) -> Iterator[tuple[complex, np.ndarray, list[tuple[int, int]]]]:
    """Each such pole, its residues (outputs × taps), and each tap's input and delay."""
    peaks = np.abs(unit_steps(model, min(samples, 2000))).max(axis=(0, 2)) + 1e-300
    for part in model._sampled(1.0):
        poles, vectors = np.linalg.eig(part.A)
        rates = np.log(poles.astype(complex) + 1e-300)
        rings = (-rates.real < LIGHT * np.abs(rates)) & (-rates.real < 1 / LASTING)
        slow = (-rates.real < 1 / (SLOW * samples)) & (np.abs(rates) > 1e-9)
        for k in np.flatnonzero((rings | slow) & (poles.imag >= 0)):
            sizes = np.zeros((model.shape[0], len(part.sources)), dtype=complex)
            sizes[part.rows] = np.outer(part.C @ vectors[:, k], np.linalg.pinv(vectors)[k] @ part.B) * (
                1 + (poles[k].imag > 0)
            )
            if (np.abs(sizes.T / (1 - poles[k])) / peaks).max() > (DRAGS if slow[k] else RINGS):
                yield (
                    poles[k],
                    sizes,
                    list(zip(part.sources.tolist(), part.delays.astype(int).tolist(), strict=True)),
                )


def _is_supported(
    problem: Problem,
    errors: Array,
    filters: list[Array],
    pole: complex,
    sizes: np.ndarray,
    taps: list[tuple[int, int]],
) -> bool:
    """Whether the whitened errors grow, without the mode, by more than its parameters gain by chance."""
    states = np.zeros((len(problem.u), len(taps)), dtype=complex)
    for segment in problem.segments:
        for k, (j, delay) in enumerate(taps):
            u = problem.u[segment, j]
            states[segment, k] = lfilter(np.r_[np.zeros(delay + 1), 1], [1, -pole], u - u[0]) + u[0] / (
                1 - pole
            )
    mode, gained, outputs = (states @ sizes.T).real, 0.0, np.flatnonzero(sizes.any(axis=1))
    for i in outputs:
        kept, lost = (
            whitened(e[:, None], filters[i], problem.bounds)
            for e in (errors[:, i], errors[:, i] + mode[:, i])
        )
        if count := np.isfinite(kept).sum():
            gained += count * np.log((np.nanvar(lost) + EXACT**2) / (np.nanvar(kept) + EXACT**2))
    parameters = (len(outputs) + len({j for j, _ in taps})) * (1 + (pole.imag > 0))
    return gained > 8 + 3 * parameters


def _described(problem: Problem, pole: complex, sizes: np.ndarray) -> str:
    rate, labels = np.log(complex(pole)) / problem.scaling.dt, problem.scaling.labels
    unit, output = (
        labels["time_unit"] or "units of time",
        labels["outputs"][int(np.abs(sizes).max(axis=1).argmax())],
    )
    decay = f"a time constant of {-1 / rate.real:.3g} {unit}"
    if abs(rate.imag) < abs(rate.real):
        return f"The data does not support a very slow mode in {output}, with {decay}."
    period = f"a period of {2 * np.pi / abs(rate.imag):.3g} {unit}"
    return f"The data does not support a lightly damped mode in {output}, with {period} and {decay}."
