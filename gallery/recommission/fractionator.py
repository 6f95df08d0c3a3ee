"""A heavy-oil fractionator, and a drift of it.

The plant is that of Prett and Morari, The Shell Process Control Workshop (1987). Each element is a gain,
a lag and a dead time, in minutes. The variables are scaled deviations.
"""

import numpy as np

from loopwright.blocks import Limits
from loopwright.models import TransferMatrix

OUTPUTS = (
    "top_end_point",
    "side_end_point",
    "top_temp",
    "upper_reflux_temp",
    "side_draw_temp",
    "mid_reflux_temp",
    "bottom_temp",
)
HANDLES, FEEDFORWARD = ("top_draw", "side_draw", "bottom_duty"), ("mid_duty", "upper_duty")
GAINS = np.array(
    [
        [4.05, 1.77, 5.88, 1.20, 1.44],
        [5.39, 5.72, 6.90, 1.52, 1.83],
        [3.66, 1.65, 5.53, 1.16, 1.27],
        [5.92, 2.54, 8.10, 1.73, 1.79],
        [4.13, 2.38, 6.23, 1.31, 1.26],
        [4.06, 4.18, 6.53, 1.19, 1.17],
        [4.38, 4.42, 7.20, 1.14, 1.26],
    ]
)
LAGS = [
    [50, 60, 50, 45, 40],
    [50, 60, 40, 25, 20],
    [9, 30, 40, 11, 6],
    [12, 27, 20, 5, 19],
    [8, 19, 10, 2, 22],
    [13, 33, 9, 19, 24],
    [33, 44, 19, 27, 32],
]
DELAYS = [
    [27, 28, 27, 27, 27],
    [18, 14, 15, 15, 15],
    [2, 20, 2, 0, 0],
    [11, 12, 2, 0, 0],
    [5, 7, 2, 0, 0],
    [8, 4, 1, 0, 0],
    [20, 22, 0, 0, 0],
]
# The factors by which gains have drifted since the controller was commissioned.
DRIFT = {
    ("top_end_point", "top_draw"): 1.4,
    ("top_end_point", "upper_duty"): 1.6,
    ("side_end_point", "side_draw"): 0.65,
    ("side_end_point", "mid_duty"): 0.5,
    ("bottom_temp", "bottom_duty"): 1.3,
}
DT = 2.0
LIMITS = Limits(
    u_min=-0.5, u_max=0.5, max_move=0.05 * DT, y_min=[-0.5, *[-np.inf] * 5, -0.5], y_max=[0.5, *[np.inf] * 6]
)


def fractionator(drift: float) -> TransferMatrix:
    """The plant, with this share of the full `drift`."""
    gains = GAINS.copy()
    for (output, handle), factor in DRIFT.items():
        gains[OUTPUTS.index(output), (HANDLES + FEEDFORWARD).index(handle)] *= factor**drift
    units = {"input_units": ["scaled"] * 5, "output_units": ["scaled"] * 7}
    return TransferMatrix.first_order(
        gains, LAGS, DELAYS, inputs=HANDLES + FEEDFORWARD, outputs=OUTPUTS, time_unit="min", **units
    )


OLD_MODEL = fractionator(0.0)
