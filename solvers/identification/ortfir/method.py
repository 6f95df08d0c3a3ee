"""ORTFIR: linear regression on a generalised orthonormal basis.

Van Donkelaar, Heuberger and Van den Hof, "Identification of a fluidized catalytic cracking unit: an
orthonormal basis function approach". Each output is modelled alone; their joined dynamics then make the
basis of one model for all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, numbers, per_channel, whole
from loopwright.errors import LoopwrightError
from loopwright.models import StateSpace
from loopwright.solvers.identification.fitting.balancing import System, truncated
from loopwright.solvers.identification.fitting.structure import input_delays, integrated, ramps_differenced
from loopwright.solvers.identification.ortfir import start as starts
from loopwright.solvers.identification.ortfir.basis import basis_from_poles
from loopwright.solvers.identification.ortfir.iteration import (
    AllOutputs,
    Candidate,
    OneOutput,
    iterate,
    joined,
    least_bic,
)
from loopwright.solvers.identification.ortfir.regression import OutputProblem, Stretch
from loopwright.solvers.identification.record.problem import Estimate, Problem
from loopwright.solvers.scores import spread

MOST_STATES_AN_OUTPUT = 10
# The search for an output's order ends this many states past the best.
LOOK_AHEAD = 2


def estimate(
    problem: Problem,
    *,
    output_orders: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    gain: ArrayLike | None = None,
    gain_weight: ArrayLike = 1.0,
    initial_conditions: bool = True,
    iterations: int = 9,
    repeats: int = 2,
) -> Estimate:
    """`order` counts the joint model's states, and `output_orders` those of each output's own model.

    The first basis comes from `poles`, in z, or from `horizon` samples of the step responses of `start`, or
    else from the data. `gain` is outputs × inputs, with NaN where unknown. With a `gain_weight` of 1 an error
    in it costs as much as if it showed at every sample; inf makes it exact. Without `initial_conditions` each
    record starts at rest. Each of up to `iterations` turns fits `repeats` copies of the basis in series.
    """
    iterations, repeats = whole(iterations, "iterations", minimum=0), whole(repeats, "repeats", minimum=2)
    if not isinstance(initial_conditions, bool | np.bool_):
        raise LoopwrightError(f"initial_conditions must be True or False, not {initial_conditions!r}.")
    if poles is not None and problem.start is not None:
        raise LoopwrightError("poles and start each set the first basis. Give one of them.")
    given = None if poles is None else starts.checked_poles(poles)
    ramps, lags = problem.known.ramps, input_delays(problem)
    gains, weights = _known_gains(problem, gain, gain_weight)
    steps = None if problem.start is None else starts.start_responses(problem, problem.start)
    problem = ramps_differenced(problem).delayed(lags)
    if output_orders is None and given is not None and problem.order is None:
        output_orders = len(given)
    choices = _order_choices(problem, output_orders, repeats, int(ramps.sum()))
    from_data = steps is None and given is None
    steps = starts.arx_responses(problem) if from_data else steps
    given = starts.ladder(problem) if from_data else given

    # No record can tell a mode that is slower than itself from an integrator.
    radius, sizes = min(problem.radius, np.exp(-1 / np.diff(problem.bounds).max())), spread(problem.y)
    outputs, alone = [], []
    for i, orders in enumerate(choices):
        stretches = _stretches(problem, problem.y[:, i] / sizes[i])
        own = OutputProblem(
            stretches, gains[i] / sizes[i], weights[i], bool(problem.feedthrough), initial_conditions
        )
        output = OneOutput(own, repeats, radius)
        guesses = [] if steps is None else [starts.from_responses(steps[:, i])]
        guesses += [] if given is None else [starts.from_poles(output, given, orders[-1])]
        outputs.append(own)
        alone.append(_output_model(output, guesses, orders, iterations))

    joint = AllOutputs(outputs, [basis_from_poles(model.poles) for model in alone], repeats, radius)
    A, B, C, D = _joint_model(joint, alone, problem.order, iterations)
    model = StateSpace(A, B, C * sizes[:, None], D * sizes[:, None], 1.0, K=np.zeros(C.T.shape))
    if (abs(model.gain() - gains) > 1e-6 * (1 + abs(gains)))[np.isinf(weights)].any():
        raise LoopwrightError(
            f"{len(A)} states cannot meet these gains exactly. Raise order, or soften gain_weight."
        )
    model = integrated(replace(model, noise_covariance=np.eye(len(C))), ramps, problem.order)
    model = replace(model, K=None, noise_covariance=None, delays=lags)
    count = model.order * sum(problem.shape) + D.size * bool(problem.feedthrough)
    return Estimate(model, model.order, count, _reasons(problem, alone, model.order, output_orders is None))


def _known_gains(problem: Problem, gain: ArrayLike | None, weight: ArrayLike) -> tuple[Array, Array]:
    """In scaled units, with a weight of zero where a gain is unknown."""
    gains = np.full(problem.shape, np.nan) if gain is None else np.atleast_2d(numbers(gain, "gain"))
    weights, shape = np.atleast_2d(numbers(weight, "gain_weight")), " × ".join(map(str, problem.shape))
    if gains.shape != problem.shape or np.isinf(gains).any():
        raise LoopwrightError(f"gain must be outputs × inputs, here {shape}, with NaN where it is unknown.")
    if weights.shape not in ((1, 1), problem.shape) or not (weights >= 0).all():
        raise LoopwrightError(f"gain_weight must be zero or more: one value, or {shape}.")
    per_sample = np.where(problem.known.ramps, problem.scaling.dt, 1.0)[:, None]
    return np.nan_to_num(gains) * per_sample / problem.scaling.gain, np.where(np.isnan(gains), 0.0, weights)


def _order_choices(problem: Problem, asked: ArrayLike | None, repeats: int, ramps: int) -> list[range]:
    """The orders to try for each output. A high-order fit needs two samples for each coefficient."""
    (outputs, inputs), order = problem.shape, problem.order
    segments = len(problem.segments)
    each_state, fixed = repeats * (2 * inputs + segments), 2 * (inputs + segments)
    if order is not None and order < ramps:
        raise LoopwrightError(f"Each ramp takes a state, so order must be {ramps} or more.")
    if asked is None:
        least = -(-(order or 1) // outputs)
        most = min(order or MOST_STATES_AN_OUTPUT, (problem.samples - fixed) // each_state)
        choices = [range(least, max(least, most) + 1)] * outputs
    else:
        orders = [whole(n, "output_orders") for n in per_channel(asked, outputs, "output_orders").tolist()]
        choices = [range(n, n + 1) for n in orders]
    largest = max(choice[-1] for choice in choices)
    problem.require(fixed + each_state * largest, f"a basis of order {largest}, repeated {repeats} times,")
    return choices


def _stretches(problem: Problem, y: Array) -> list[Stretch]:
    trends = problem.baselines()
    return [Stretch(problem.u[s], y[s], trends[s]) for s in problem.segments if np.isfinite(y[s]).any()]


def _output_model(
    output: OneOutput, guesses: Sequence[starts.Guess], orders: range, iterations: int
) -> Candidate:
    firsts = []
    for order in orders:
        firsts.append(min((output.fitted(guess(order)) for guess in guesses), key=lambda model: model.cost))
        if firsts[-1].is_exact:
            return iterate(firsts[-1], output.turn, iterations)
    models = []
    for first in firsts:
        models.append(iterate(first, output.turn, iterations))
        if len(first.poles) - len(least_bic(models).poles) >= LOOK_AHEAD:
            break
    return least_bic(models)


def _joint_model(joint: AllOutputs, alone: Sequence[Candidate], order: int | None, iterations: int) -> System:
    if len(alone) == 1 and order in (None, len(alone[0].poles)):
        return alone[0].system
    system = joined(alone)
    states = len(system.A)
    if states < (order or 1):
        raise LoopwrightError(
            f"The outputs' models hold {states} states that act, and order is {order or 1}. "
            "Lower order, or raise output_orders."
        )
    # Fewer states than inputs could not hold every exact gain.
    exact = any(np.isinf(problem.gain_weight).any() for problem in joint.problems)
    orders = [order] if order else range(min(states, system.B.shape[1]) if exact else 1, states + 1)
    best = least_bic([joint.fitted(truncated(system, n)) for n in orders])
    return (iterate(best, joint.turn, iterations) if len(best.poles) < states else best).system


def _reasons(problem: Problem, alone: Sequence[Candidate], order: int, chosen: bool) -> tuple[str, ...]:
    names = problem.scaling.labels["outputs"]
    orders = ", ".join(f"{len(model.poles)} for {name}" for name, model in zip(names, alone, strict=True))
    reasons = [f"The outputs' own models have the orders {orders}{', by BIC' if chosen else ''}."]
    if len(alone) > 1:
        reasons.append(f"Joined, they keep {order} states{'' if problem.order else ', by BIC'}.")
    return tuple(reasons)
