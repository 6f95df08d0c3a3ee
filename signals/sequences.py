"""Binary test sequences, as samples × channels of ±1."""

from __future__ import annotations

import numpy as np

from loopwright.arrays import Array, whole
from loopwright.errors import LoopwrightError


def switch_probability(mean_switch_time: float, min_switch_time: int) -> float:
    """The chance of a switch at each sample past the minimum hold that gives this mean hold."""
    if not mean_switch_time >= min_switch_time:
        raise LoopwrightError(
            f"The mean switch time ({mean_switch_time:g} samples) "
            f"is below the minimum ({min_switch_time} samples). "
            "Lengthen the mean, or shorten the minimum or the sampling time."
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
    """Generalised binary noise (Tulleken, 1990), as samples × channels of ±1.

    Args:
        samples: The length of the sequence.
        channels: The number of independent channels. Default 1.
        mean_switch_time: How long a level lasts on average, in samples. Default 10.
        min_switch_time: How long a level lasts at least, in samples. Default 1.
        seed: The same seed gives the same sequence. Default 0.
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
    """One period of a maximum-length sequence, as samples × channels of ±1.

    Args:
        channels: The number of channels, which are copies shifted far apart. Default 1.
        bits: The length of the shift register, from 2 to 24. The period is 2**bits - 1 samples. Default 10.
    """
    from scipy.signal import max_len_seq

    channels, bits = whole(channels, "channels"), whole(bits, "bits", minimum=2)
    if bits > 24 or 2**bits - 1 < channels:
        raise LoopwrightError(f"bits is {bits}. Use at most 24, and enough that 2**bits exceeds {channels}.")
    period = 2.0 * max_len_seq(bits)[0] - 1.0
    return np.column_stack([np.roll(period, -(i * len(period) // channels)) for i in range(channels)])
