"""The two ways in which a linear model runs: sampled exactly, or integrated with its neighbours."""

from typing import Any

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.blocks.block import Setup
from loopwright.blocks.linear_handover import Form
from loopwright.blocks.memory import Taps
from loopwright.models import Model
from loopwright.models.realization import Part, split_delays
from loopwright.solvers.native import Sparse, add_vector, assign, multiply_sparse, sparse


def sampled_setup(model: Model, dt: float, x0: Array) -> Setup:
    """The state is x and then the past inputs, oldest first.

    `stack` is the state and then the present input.
    """
    whole, inputs = model._realization(dt), len(model.inputs)
    n, depth = len(whole.A), int(whole.delays.max(initial=0))
    size = n + depth * inputs
    position = np.concatenate([np.arange(n), size - whole.delays * inputs + whole.sources]).astype(np.int64)
    state = np.concatenate([np.resize(x0, n), np.zeros(size - n)])
    parameters = {"order": n, "u0": model.u0, "y0": model.y0, "stack": np.zeros(size + inputs)}
    return Setup({"x": state}, _matrices(whole, position) | parameters, basis=Form(model, dt, sampled=True))


def _matrices(whole: Part, position: Indices) -> dict[str, Any]:
    """[A B] and [C D], with each column at its `position` in the stack."""

    def over_stack(of_state: Array, of_inputs: Array) -> Sparse:
        matrix = sparse(np.concatenate([of_state, of_inputs], axis=1))
        return Sparse(matrix.rows, position[matrix.columns], matrix.values)

    return {"dynamics": over_stack(whole.A, whole.B), "readout": over_stack(whole.C, whole.D)}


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
    """`stack` is the state, the present inputs, and then the delayed ones."""
    whole, inputs = model._realization(None), len(model.inputs)
    n, (lags, fractions) = len(whole.A), split_delays(whole.delays, dt)
    late = np.flatnonzero(whole.delays)
    delays = np.where((fractions == 0) & (lags > 0), lags * dt, whole.delays)[late]
    position = np.concatenate([np.arange(n), n + whole.sources]).astype(np.int64)
    position[n + late] = n + inputs + np.arange(len(late))
    parameters = _matrices(whole, position) | {
        "u0": model.u0,
        "y0": model.y0,
        "tap_u0": model.u0[whole.sources[late]],
        "delayed": np.zeros(0),
        "stack": np.zeros(n + inputs + len(late)),
    }
    taps = Taps("u", whole.sources[late], delays, delays.max(), model.u0) if len(late) else None
    return Setup({"x": np.resize(x0, n)}, parameters, taps=taps, basis=Form(model, dt, sampled=False))


def _stack_delayed(stack: Array, delayed: Array, tap_u0: Array) -> None:
    first = len(stack) - len(delayed)
    for tap in range(len(delayed)):
        stack[first + tap] = delayed[tap] - tap_u0[tap]


def coupled_output(
    x: Array, delayed: Array, tap_u0: Array, stack: Array, readout: Sparse, y0: Array, y: Array
) -> None:
    assign(stack[: len(x)], x)
    _stack_delayed(stack, delayed, tap_u0)
    sampled_output(stack, readout, y0, y)


def coupled_direct_output(
    x: Array, u: Array, u0: Array, delayed: Array, tap_u0: Array,
    stack: Array, readout: Sparse, y0: Array, y: Array,
) -> None:  # fmt: skip
    _stack_delayed(stack, delayed, tap_u0)
    sampled_direct_output(x, u, u0, stack, readout, y0, y)


def coupled_derivative(
    x: Array, u: Array, u0: Array, delayed: Array, tap_u0: Array, stack: Array, dynamics: Sparse, d_x: Array
) -> None:
    _stack(stack, x, u, u0)
    _stack_delayed(stack, delayed, tap_u0)
    multiply_sparse(d_x, dynamics, stack)
