"""A model's parts as python-control's or SciPy's system, without slycot."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from loopwright.arrays import Array, whole
from loopwright.errors import LoopwrightWarning
from loopwright.models.realization import Part, delay_free, joined, scaled_companion


def continuous_matrices(parts: list[Part], shape: tuple[int, int], pade_order: int) -> list[Array]:
    """A, B, C and D of continuous `parts`, with their dead times approximated."""
    if any(part.delays.any() for part in parts):
        warnings.warn(
            "A continuous system cannot hold dead time exactly, "
            f"so Padé approximations of order {pade_order} stand in. Give dt for an exact sampled system.",
            LoopwrightWarning,
            stacklevel=4,
        )
        parts = [_with_pade(part, whole(pade_order, "pade_order")) for part in parts]
    return list(delay_free(joined(parts, shape[0]), shape[1]))


def _pade(delay: float, order: int) -> tuple[Array, Array, Array, Array]:
    import control

    return scaled_companion(*map(np.array, control.pade(delay, order)))


def _with_pade(part: Part, order: int) -> Part:
    filters = [_pade(delay, order) for delay in part.delays]
    A, B, C, D = (block_diag(*matrices) for matrices in zip(*filters, strict=True))
    return replace(
        part,
        A=np.block([[part.A, part.B @ C], [np.zeros((len(A), len(part.A))), A]]),
        B=np.vstack([part.B @ D, B]),
        C=np.hstack([part.C, part.D @ C]),
        D=part.D @ D,
        delays=np.zeros(len(part.delays)),
    )


def control_system(matrices: list[Array], dt: float | None, *channels: Sequence[str]) -> Any:
    import control

    # python-control keeps the dot for "system.signal".
    inputs, outputs = ([name.replace(".", "_") for name in names] for names in channels)
    return control.ss(*matrices, dt or 0, inputs=inputs, outputs=outputs)


def scipy_system(matrices: list[Array], dt: float | None) -> Any:
    from scipy import signal

    return signal.StateSpace(*matrices) if dt is None else signal.StateSpace(*matrices, dt=dt)
