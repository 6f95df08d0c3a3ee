"""How well a gain matrix is known as a whole. Gains that are each sure can leave its inverse unknown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopwright.arrays import Array

DRAWS = 1000
# A determinant's size is in doubt if its interval spans the first factor, at relative gains over the second.
WIDE, ILL = 3.0, 5.0


@dataclass(frozen=True, eq=False)
class InteractionIntervals:
    """Confidence intervals of what a controller takes from the inverse of the gains.

    The gains are scaled by the standard deviations of the inputs and outputs in the data.

    Attributes:
        relative_gains: The relative gain array, outputs × inputs.
        relative_gain_interval: Its low and high ends.
        weakest_gain: The smallest singular value of the scaled gains.
        weakest_gain_interval: Low and high gains in that direction. Below zero, the direction is reversed.
        weakest_direction: The mix of the scaled inputs that has the weakest gain, of length 1.
        determinant_interval: Low and high determinants, as multiples of the model's. NaN unless it is square.
        warning: A sentence if the determinant's sign or size is in doubt, else None.
    """

    relative_gains: Array
    relative_gain_interval: tuple[Array, Array]
    weakest_gain: float
    weakest_gain_interval: tuple[float, float]
    weakest_direction: Array
    determinant_interval: tuple[float, float]
    warning: str | None


def intervals(gain: Array, draws: Array, level: float) -> InteractionIntervals:
    """From a scaled `gain` matrix and plausible `draws` of it."""
    ends = (1 - level) / 2, (1 + level) / 2
    gain, draws = (np.nan_to_num(each, posinf=1e100, neginf=-1e100) for each in (gain, draws))
    U, sizes, Vt = np.linalg.svd(gain, full_matrices=False)
    relative, drawn = (each * np.linalg.pinv(each).swapaxes(-1, -2) for each in (gain, draws))
    low, high = np.quantile(drawn, ends, axis=0)
    weakest = np.quantile(draws @ Vt[-1] @ U[:, -1], ends)
    determinant, warning = (np.nan, np.nan), None
    if 1 < len(gain) == gain.shape[1] and sizes[-1] > 1e-12 * sizes[0]:
        determinant = tuple(np.quantile(np.linalg.det(np.linalg.solve(gain, draws)), ends).tolist())
        if determinant[0] <= 0 or (determinant[1] > WIDE * determinant[0] and np.abs(relative).max() > ILL):
            what = "sign" if determinant[0] <= 0 else "size"
            warning = (
                f"The {what} of the gains' determinant is in doubt: it may be {determinant[0]:.2g} to "
                f"{determinant[1]:.2g} times the model's. A controller of all the outputs may push the wrong "
                "way or too hard. Test the inputs together, in the weakest direction."
            )
    elif 1 < len(gain) == gain.shape[1] and gain.any():
        warning = (
            "The gains' determinant is zero, so the model cannot control all the outputs at once. "
            "Test the inputs harder, or control fewer outputs."
        )
    return InteractionIntervals(
        relative,
        (np.minimum(low, relative), np.maximum(high, relative)),
        float(sizes[-1]),
        (float(weakest[0]), float(weakest[1])),
        Vt[-1],
        (determinant[0], determinant[1]),
        warning,
    )
