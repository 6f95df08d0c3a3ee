"""What a signal holds: its power at each frequency, and its order of persistent excitation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from loopwright.arrays import Array, columns, positive, whole
from loopwright.errors import LoopwrightError

# Past this count, windows are taken evenly from the record, which bounds the memory.
MOST_WINDOWS = 50_000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One-sided power `density`, frequencies × channels, at `omega` in radians per unit of time.

    A channel's density integrates to its variance.
    """

    omega: Array
    density: Array

    def bandwidth(self, share: float = 0.99) -> Array:
        """For each channel, the frequency below which this `share` of its power lies."""
        power = np.cumsum(self.density, axis=0)
        return self.omega[np.argmax(power >= share * power[-1], axis=0)]


def power_spectrum(values: ArrayLike, dt: float = 1.0, *, window: int | None = None) -> Spectrum:
    """The one-sided power spectrum of each channel about its mean.

    It is Welch's average over half-overlapping Hann tapers. Bad samples are filled along a straight line,
    and a window that is more than a quarter bad is left out. A channel with no usable window gets NaN.
    The result has the `density` at each `omega`, in radians per unit of time, and `bandwidth(share)`.

    Args:
        values: The signal, samples × channels.
        dt: The time between samples. Default 1.
        window: The length of a taper, in samples. Default None, which is a quarter of the record,
            from 128 to 4096, or the whole of a record shorter than 128.
    """
    signal, dt = columns(values, "values"), positive(dt, "dt")
    size = max(8, min(len(signal), 128), min(len(signal) // 4, 4096))
    size = size if window is None else whole(window, "window", minimum=4)
    if len(signal) < size:
        raise LoopwrightError(f"A spectrum needs {size} samples and there are {len(signal)}. Give more.")
    taper = np.hanning(size + 1)[:-1]
    omega = 2 * np.pi * np.fft.rfftfreq(size, dt)
    density = np.full((len(omega), signal.shape[1]), np.nan)
    for channel, line in enumerate(signal.T):
        good = np.isfinite(line)
        usable = sliding_window_view(good, size)[:: size // 2].mean(axis=1) >= 0.75
        if usable.any():
            filled = np.interp(np.arange(len(line)), np.flatnonzero(good), line[good] - line[good].mean())
            pieces = sliding_window_view(filled, size)[:: size // 2][usable] * taper
            density[:, channel] = np.mean(abs(np.fft.rfft(pieces)) ** 2, axis=0)
    return Spectrum(omega, density * dt / (np.pi * np.sum(taper**2)))


def excitation_order(u: ArrayLike, *, most: int = 50) -> int:
    """The order of persistent excitation of the inputs together.

    It is the largest n for which the covariance matrix of n successive samples has full rank (Söderström and
    Stoica, System Identification). Means are removed, so a constant has order 0 and a sinusoid order 2.
    A transfer function with n parameters needs order n.

    Args:
        u: The inputs, samples × channels.
        most: The highest order to try. Default 50.
    """
    signal = columns(u, "u")
    low, high = 0, whole(most, "most")
    while low < high:
        order = (low + high + 1) // 2
        low, high = (order, high) if _has_full_rank(signal, order) else (low, order - 1)
    return low


def _has_full_rank(signal: Array, order: int) -> bool:
    rows = good_windows(signal, order).reshape(-1, signal.shape[1] * order)
    if len(rows) <= rows.shape[1] or not np.ptp(rows, axis=0).all():
        return False
    # The threshold lies above rounding, and below the fastest content of a smooth, ramping input.
    return bool(np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(rows, rowvar=False)))[0] > 1e-11)


def good_windows(signal: Array, length: int) -> Array:
    """The runs of `length` successive samples with no bad one: windows × channels × length, oldest first."""
    if len(signal) < length:
        return np.empty((0, signal.shape[1], length))
    starts = np.flatnonzero(sliding_window_view(np.isfinite(signal).all(axis=1), length).all(axis=1))
    return sliding_window_view(signal, length, axis=0)[starts[:: 1 + len(starts) // MOST_WINDOWS]]
