"""Running any model over a record whose past is unknown, and placing the model's operating point."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array
from loopwright.models import Model, StepResponse
from loopwright.solvers.identification.fitting.structure import spectral_radius
from loopwright.solvers.identification.record.problem import EXACT, Problem, Responds
from loopwright.solvers.identification.record.windows import regress, triangle

LONGEST_TRANSIENT = 3000
PAST_STEPS = (0, 1, 2, 3, 5, 8, 14, 25, 50, 100)


def unit_steps(model: Responds, samples: int) -> Array:
    """The step response of a scaled model."""
    if not isinstance(model, StepResponse) or model.dt != 1:
        return model.step_response(samples, 1.0)
    steps = np.concatenate([np.zeros((1, *model.shape)), model.coefficients])
    beyond = (
        np.arange(1, max(samples - len(steps), 0) + 1)[:, None, None] * model.gain() * model.ramps[:, None]
    )
    return np.concatenate([steps, steps[-1] + beyond])[:samples]


def can_simulate(model: Model, samples: int) -> bool:
    poles = model.poles()
    growth = poles.real if model.dt is None else np.abs(poles) - 1
    return bool(growth.max(initial=0.0) * samples < 5)


def simulation_errors(
    problem: Problem, model: Model, fitted: np.ndarray | None = None
) -> tuple[Array, Array]:
    """Measured less simulated outputs, with each segment's starting transient removed; and their baselines.

    Transients and baselines are fitted on the rows that `fitted` marks, by default all. The unknown past
    counts as steps of the inputs' usual size, which keeps a slow transient from taking the offset's place.
    """
    errors = problem.y - np.vstack([model.simulate(problem.u[segment], 1.0) for segment in problem.segments])
    used = np.isfinite(errors) if fitted is None else np.isfinite(errors) & fitted[:, None]
    length = _memory(model, min(int(np.diff(problem.bounds).max()), LONGEST_TRANSIENT))
    transients, levels = _transients(model, length), np.zeros_like(errors)
    for i, ramp in enumerate(model.ramps):
        shapes = np.hstack([transients[shift : shift + length, i] for shift in PAST_STEPS])
        U, sizes, _ = np.linalg.svd(shapes, full_matrices=False)
        shapes = (U * sizes)[:, sizes > 1e-10 * sizes[0]]
        baselines = problem.baselines(slopes=ramp)
        if ramp:
            segment = np.repeat(np.arange(len(problem.segments)), np.diff(problem.bounds))
            baselines = np.hstack([baselines, segment[:, None] == np.arange(1, len(problem.segments))])
        ridge = EXACT**2
        for _ in range(2):
            rest, levels[:, i] = _without_transients(
                problem, errors[:, i], used[:, i], shapes, baselines, ridge
            )
            ridge = _long_run_variance((rest - levels[:, i])[used[:, i]]) + EXACT**2
        errors[:, i] = rest
    return errors, levels


def lasting_shares(problem: Problem, model: Model) -> Array:
    """For each output: the share of a recent shift in its error's level that lasted, three times in four."""
    shares = np.zeros(model.shape[0])
    if can_simulate(model, len(problem.u)):
        errors = np.subtract(*simulation_errors(replace(problem, drift=None), model))
        for i, error in enumerate(column[np.isfinite(column)] for column in errors.T):
            ratios = []
            for origin in np.linspace(0.3, 0.85, 12) * len(error):
                past, future = np.split(error[: int(1.5 * origin) + 1], [int(origin)])
                shift = past[len(past) * 3 // 4 :].mean() - past.mean()
                ratios.append((future.mean() - past.mean()) * shift / (shift**2 + EXACT**2))
            shares[i] = np.clip(np.quantile(ratios, 0.25), 0, 1)
    return shares


def placed(problem: Problem, model: Model, *, drifting: ArrayLike) -> Model:
    """The scaled `model` about the steady state from which the first experiment most nearly started.

    The share `drifting` of each offset is that of the record's last quarter, to suit what follows.
    """
    from scipy.optimize import lsq_linear

    model = replace(model, u0=0.0, y0=0.0)
    if not can_simulate(model, len(problem.u)):
        return model
    problem = replace(problem, drift=None)
    errors, levels = simulation_errors(problem, model)
    offsets = levels.mean(axis=0)
    recent = np.array([e[len(e) * 3 // 4 :].mean() for e in (e[np.isfinite(e)] for e in errors.T)])
    offsets += np.multiply(drifting, recent - offsets)
    first = problem.rows(slice(_memory(model, min(problem.bounds[1], 10 * LONGEST_TRANSIENT))))
    gain, ramps = np.where(model.ramps[:, None], 0.0, model.gain()), model.ramps
    rest = first.y - model.simulate(first.u, 1.0)
    shapes = gain - unit_steps(model, len(rest))
    X, target = [np.eye(problem.shape[1])], [np.zeros(problem.shape[1])]
    for i, good in enumerate(np.isfinite(rest).T):
        if good.any():
            noise = np.sqrt(_long_run_variance((errors - levels)[:, i])) + EXACT
            x, y = shapes[good, i], rest[good, i]
            X.append((x - ramps[i] * x.mean(axis=0)) / noise)
            target.append((y - (y.mean() if ramps[i] else levels[0, i])) / noise)
    factor = triangle(np.column_stack([np.vstack(X), np.concatenate(target)]))
    # A ramp balances where it does, however far from the inputs that were seen.
    bounds = (-np.inf, np.inf) if ramps.any() else tuple(problem.reach)
    u0 = lsq_linear(factor[:, :-1], factor[:, -1], bounds, method="bvls").x
    good = np.isfinite(rest)
    starts = np.where(good, rest - shapes @ u0, 0.0).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
    return replace(model, u0=u0, y0=np.where(ramps, starts, offsets + gain @ u0))


def _memory(model: Model, most: int) -> int:
    """The samples, up to `most`, after which every transient is below rounding error."""
    longest = 1.0
    for part in model._sampled(1.0):
        radius = max(spectral_radius(part.A), 0.1)
        if radius >= 1:
            return most
        # Twice what one pole needs, since repeated ones fade more slowly.
        fading = 2 * np.log(np.finfo(float).eps) / np.log(radius)
        longest = max(longest, part.delays.max(initial=0) + len(part.A) + fading)
    return min(int(np.ceil(longest)), most)


def _transients(model: Model, length: int) -> Array:
    """What is still to come of each step response."""
    steps = unit_steps(model, length + PAST_STEPS[-1] + 1)
    ramps, gain = model.ramps[:, None], model.gain()
    steps = steps - ramps * gain * np.arange(len(steps))[:, None, None]
    return steps - np.where(ramps, steps[-1], gain)


def _without_transients(
    problem: Problem, error: Array, used: np.ndarray, shapes: Array, baselines: Array, ridge: float
) -> tuple[Array, Array]:
    known = np.column_stack([baselines, np.nan_to_num(error)]) * used[:, None]
    gram, mixes = known.T @ known, []
    for segment in problem.segments:
        count = min(segment.stop - segment.start, len(shapes))
        U, sizes, Vt = np.linalg.svd(shapes[:count] * used[segment][:count, None], full_matrices=False)
        seen = U.T @ known[segment][:count]
        gram -= seen.T @ (seen * (sizes**2 / (sizes**2 + ridge))[:, None])
        mixes.append(Vt.T @ (seen * (sizes / (sizes**2 + ridge))[:, None]))
    weights, rest = regress(gram[:-1, :-1], gram[:-1, -1]), error.copy()
    for segment, mix in zip(problem.segments, mixes, strict=True):
        rest[segment][: len(shapes)] -= shapes[: segment.stop - segment.start] @ (
            mix @ np.append(-weights, 1.0)
        )
    return rest, baselines @ weights


def _long_run_variance(residual: Array) -> float:
    """The variance that white noise would need to blur an average as much."""
    residual = residual[np.isfinite(residual)]
    power = residual @ residual
    if not power:
        return 0.0
    correlation = np.clip(residual[1:] @ residual[:-1] / power, 0.0, 0.98)
    return float(power / len(residual) * (1 + correlation) / (1 - correlation))
