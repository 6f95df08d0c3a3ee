"""Binary test sequences, as samples × channels of ±1."""

from __future__ import annotations

import numpy as np

from loopwright.arrays import Array, whole
from loopwright.errors import LoopwrightError


def switch_probability(mean_switch_time: float, min_switch_time: int) -> float:
    """The chance of a switch at each sample past the minimum hold that gives this mean hold."""
    if not mean_switch_time >= min_switch_time:
        raise LoopwrightError(
            f"The mean switch time ({mean_switch_time:g} samples) is below the minimum ({min_switch_time} "
            "samples). Lengthen the mean, or shorten the minimum or the sampling time."
        )
    return 1.0 / (mean_switch_time - min_switch_time + 1.0)


def gbn(
    samples: int,
    channels: int = 1,
    *,
    mean_switch_time: float = 10.0,
    min_switch_time: int = 1,
    seed: int = 0,
) -> Array:
    """`samples` of generalised binary noise (Tulleken, 1990) on independent `channels`, from `seed`.

    `mean_switch_time` and `min_switch_time` are in samples.
    """
    samples, min_switch_time = whole(samples, "samples"), whole(min_switch_time, "min_switch_time")
    probability = switch_probability(mean_switch_time, min_switch_time)
    sequence = np.empty((samples, whole(channels, "channels")))
    for channel, rng in enumerate(np.random.default_rng(seed).spawn(channels)):
        first = rng.choice([-1.0, 1.0])
        switches = np.cumsum(min_switch_time - 1 + rng.geometric(probability, samples))
        sequence[:, channel] = first * (-1.0) ** np.searchsorted(switches, np.arange(samples), side="right")
    return sequence


def prbs(channels: int = 1, *, bits: int = 10) -> Array:
    """One period, 2**`bits` - 1, of a maximum-length sequence. `channels` are copies, shifted far apart."""
    from scipy.signal import max_len_seq

    channels, bits = whole(channels, "channels"), whole(bits, "bits", minimum=2)
    if bits > 24 or 2**bits - 1 < channels:
        raise LoopwrightError(f"bits is {bits}. Use at most 24, and enough that 2**bits exceeds {channels}.")
    period = 2.0 * max_len_seq(bits)[0] - 1.0
    return np.column_stack([np.roll(period, -(i * len(period) // channels)) for i in range(channels)])
