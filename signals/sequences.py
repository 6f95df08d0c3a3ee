"""Binary test sequences, as samples × channels of ±1."""

import numpy as np

from loopwright.signals.arrays import Array, whole
from loopwright.signals.errors import LoopwrightError


def switch_probability(mean_hold: float, minimum_hold: int) -> float:
    """The chance of a switch at each sample past the minimum hold that gives this mean hold."""
    if not mean_hold >= minimum_hold:
        raise LoopwrightError(
            f"The mean switch time ({mean_hold:g} samples) is below the minimum ({minimum_hold} samples). "
            "Lengthen the mean, or shorten the minimum or the sampling time."
        )
    return 1.0 / (mean_hold - minimum_hold + 1.0)


def gbn(
    samples: int, channels: int = 1, *, mean_hold: float = 10.0, minimum_hold: int = 1, seed: int = 0
) -> Array:
    """Generalised binary noise (Tulleken, 1990) with independent channels. Holds are in samples."""
    samples, minimum_hold = whole(samples, "samples"), whole(minimum_hold, "minimum_hold")
    probability = switch_probability(mean_hold, minimum_hold)
    sequence = np.empty((samples, whole(channels, "channels")))
    for channel, rng in enumerate(np.random.default_rng(seed).spawn(channels)):
        first = rng.choice([-1.0, 1.0])
        switches = np.cumsum(minimum_hold - 1 + rng.geometric(probability, samples))
        sequence[:, channel] = first * (-1.0) ** np.searchsorted(switches, np.arange(samples), side="right")
    return sequence


def prbs(channels: int = 1, *, bits: int = 10) -> Array:
    """One period of a maximum-length sequence. Channels are copies, shifted as far apart as they go."""
    from scipy.signal import max_len_seq

    channels, bits = whole(channels, "channels"), whole(bits, "bits", minimum=2)
    if bits > 24 or 2**bits - 1 < channels:
        raise LoopwrightError(f"bits is {bits}. Use at most 24, and enough that 2**bits exceeds {channels}.")
    period = 2.0 * max_len_seq(bits)[0] - 1.0
    return np.column_stack([np.roll(period, -(i * len(period) // channels)) for i in range(channels)])
