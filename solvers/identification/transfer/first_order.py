"""The textbook summary of a response: one lag and a dead time."""

import numpy as np

from loopwright.arrays import Array
from loopwright.models import Element, Model, TransferMatrix
from loopwright.solvers.identification.fitting.operating_point import unit_steps


def lags_and_delays(model: Model, span: int) -> tuple[Array, Array]:
    """Those of a scaled model, in samples: exact for a first-order element, else by Smith's two points.

    A ramp's are those of its slope. NaN stands for a pair with no response, or none that settles.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        steps = unit_steps(model, 4 * span)
        shares = np.where(model.ramps[:, None], np.gradient(steps, axis=0), steps) / model.gain()
    lags, delays = np.full((2, *model.shape), np.nan)
    for i, j in np.ndindex(model.shape):
        element = model.elements[i][j] if isinstance(model, TransferMatrix) else Element(0.0)
        poles = np.trim_zeros(element.denominator, "b")
        if element and len(element.numerator) == 1 and len(poles) <= 2:
            lags[i, j], delays[i, j] = poles[0] / poles[-1] * (len(poles) - 1), element.delay
        elif abs(shares[-1, i, j] - 1) < 0.3:
            early, late = (_reaches(shares[:, i, j], -np.expm1(-lag)) for lag in (1 / 3, 1))
            delays[i, j] = max(1.5 * early - 0.5 * late, 0.0)
            lags[i, j] = late - delays[i, j]
    return lags, delays


def _reaches(shares: Array, level: float) -> float:
    k = int(np.argmax(shares >= level))
    return float(k - (shares[k] - level) / (shares[k] - shares[k - 1])) if k else 0.0
