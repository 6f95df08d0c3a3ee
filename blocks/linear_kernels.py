"""The two ways in which a linear model runs: sampled exactly, or integrated with its neighbours."""

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.blocks.block import Setup
from loopwright.models import Model
from loopwright.models.realization import split_delays
from loopwright.solvers.native import Sparse, add_vector, assign, multiply_sparse, sparse


def sampled_setup(model: Model, dt: float, x0: Array) -> Setup:
    """The state is x and then the past inputs, oldest first.

    `stack` is the state and then the present input.
    """
    whole, inputs = model._realization(dt), len(model.inputs)
    n, depth = len(whole.A), int(whole.delays.max(initial=0))
    size = n + depth * inputs
    position = np.concatenate([np.arange(n), size - whole.delays * inputs + whole.sources]).astype(np.int64)

    def over_stack(of_state: Array, of_inputs: Array) -> Sparse:
        matrix = sparse(np.hstack([of_state, of_inputs]))
        return matrix._replace(columns=position[matrix.columns])

    state = np.concatenate([np.resize(x0, n), np.zeros(size - n)])
    parameters = {
        "dynamics": over_stack(whole.A, whole.B),
        "readout": over_stack(whole.C, whole.D),
        "order": n,
    }
    return Setup(
        {"x": state}, parameters | {"u0": model.u0, "y0": model.y0, "stack": np.zeros(size + inputs)}
    )


def _stack(stack: Array, x: Array, u: Array, u0: Array) -> None:
    size = len(x)
    assign(stack[:size], x)
    for j in range(len(u)):
        stack[size + j] = u[j] - u0[j]


def sampled_output(x: Array, readout: Sparse, y0: Array, y: Array) -> None:
    multiply_sparse(y, readout, x)
    add_vector(y, y0)


def sampled_direct_output(
    x: Array, u: Array, u0: Array, stack: Array, readout: Sparse, y0: Array, y: Array
) -> None:
    _stack(stack, x, u, u0)
    sampled_output(stack, readout, y0, y)


def sampled_update(x: Array, u: Array, u0: Array, stack: Array, dynamics: Sparse, order: int) -> None:
    _stack(stack, x, u, u0)
    multiply_sparse(x[:order], dynamics, stack)
    if order < len(x):
        assign(x[order:], stack[order + len(u) :])


def coupled_setup(model: Model, dt: float, x0: Array) -> Setup:
    """A delayed input is rebuilt, for each past step, as the line with its first value and its mean.

    That is exact for a held input, and keeps the area under a moving one. `area` integrates the present
    step, and `history` has a (first, mean) pair for each step and input, newest first.
    """
    whole, inputs = model._realization(None), len(model.inputs)
    n, depth = len(whole.A), int(np.ceil(whole.delays.max(initial=0) / dt))
    state = {
        "x": np.resize(x0, n),
        "area": np.zeros(inputs * (depth > 0)),
        "history": np.zeros((depth + 1, 2, inputs)),
    }
    parameters = {
        "dynamics": sparse(np.hstack([whole.A, whole.B])),
        "readout": sparse(np.hstack([whole.C, whole.D])),
        "sources": whole.sources,
        "delays": whole.delays,
    }
    parameters |= {"u0": model.u0, "y0": model.y0, "stack": np.zeros(n + len(whole.delays))}
    return Setup(state, parameters, jumps=split_delays(whole.delays, dt)[1].tolist())


def _stack_delayed(
    stack: Array,
    x: Array,
    u: Array,
    u0: Array,
    sources: Indices,
    delays: Array,
    history: Array,
    area: Array,
    since: float,
    dt: float,
) -> None:
    assign(stack[: len(x)], x)
    for tap in range(len(sources)):
        j = sources[tap]
        value = u[j] - u0[j]
        if delays[tap] > 0.0:
            back = max(0, int(np.ceil((delays[tap] - since) / dt - 1e-9)))
            first = history[back, 0, j]
            span, mean = (dt, history[back, 1, j]) if back or since == 0.0 else (since, area[j] / since)
            value = first + 2.0 * (mean - first) * (since - delays[tap] + back * dt) / span
        stack[len(x) + tap] = value


def coupled_direct_output(
    x: Array, u: Array, u0: Array, sources: Indices, delays: Array, history: Array, area: Array,
    since_update: float, dt: float, stack: Array, readout: Sparse, y0: Array, y: Array,
) -> None:  # fmt: skip
    _stack_delayed(stack, x, u, u0, sources, delays, history, area, since_update, dt)
    sampled_output(stack, readout, y0, y)


def coupled_output(
    x: Array, u0: Array, sources: Indices, delays: Array, history: Array, area: Array,
    since_update: float, dt: float, stack: Array, readout: Sparse, y0: Array, y: Array,
) -> None:  # fmt: skip
    coupled_direct_output(x, u0, u0, sources, delays, history, area, since_update, dt, stack, readout, y0, y)


def coupled_derivative(
    x: Array, u: Array, u0: Array, sources: Indices, delays: Array, history: Array, area: Array,
    since_update: float, dt: float, stack: Array, dynamics: Sparse, d_x: Array, d_area: Array,
) -> None:  # fmt: skip
    _stack_delayed(stack, x, u, u0, sources, delays, history, area, since_update, dt)
    multiply_sparse(d_x, dynamics, stack)
    for j in range(len(d_area)):
        d_area[j] = u[j] - u0[j]


def coupled_update(u: Array, u0: Array, history: Array, area: Array, dt: float) -> None:
    for j in range(len(area)):
        history[0, 1, j], area[j] = area[j] / dt, 0.0
        for back in range(len(history) - 1, 0, -1):
            history[back, 0, j], history[back, 1, j] = history[back - 1, 0, j], history[back - 1, 1, j]
        history[0, 0, j] = u[j] - u0[j]
