"""The form that every model reduces to: independent state-space parts with delayed inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isqrt

import numpy as np
from scipy.linalg import expm, lapack

from loopwright.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Part:
    """x' = A x + B v, and y[rows] gains C x + D v, where v[i] is input `sources[i]` delayed by `delays[i]`.

    In a sampled part x' is the next state, and the delays are whole samples. Parts are kept apart so
    that the scale of one channel never enters the arithmetic of another.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    rows: Indices
    sources: Indices
    delays: Array

    def sampled(self, dt: float) -> "Part":
        """The exact zero-order-hold form (Åström and Wittenmark, Computer-Controlled Systems)."""
        lags, fractions = split_delays(self.delays, dt)
        transition, now = _hold(self.A, self.B, dt)
        late = np.flatnonzero(fractions)
        before = np.empty((len(self.A), len(late)))
        for column, tap in enumerate(late):
            decay, now[:, [tap]] = _hold(self.A, self.B[:, [tap]], (1 - fractions[tap]) * dt)
            before[:, [column]] = decay @ _hold(self.A, self.B[:, [tap]], fractions[tap] * dt)[1]
        return replace(
            self,
            A=transition,
            B=np.hstack([now, before]),
            D=np.hstack([self.D * (fractions == 0), self.D[:, late]]),
            sources=np.concatenate([self.sources, self.sources[late]]),
            delays=np.concatenate([lags, lags[late] + 1]),
        )

    def respond(self, u: Array) -> Array:
        """The outputs of a sampled part, from rest."""
        delayed = np.zeros((len(u), len(self.sources)))
        for tap, (source, lag) in enumerate(zip(self.sources, self.delays.astype(int), strict=True)):
            delayed[lag:, tap] = u[: max(len(u) - lag, 0), source]
        return state_sequence(self.A, delayed @ self.B.T) @ self.C.T + delayed @ self.D.T


def split_delays(delays: Array, dt: float) -> tuple[Array, Array]:
    """Whole samples and the fraction left over. Rounding noise, as in 0.3 / 0.1, is no fraction."""
    samples = delays / dt
    lags = np.floor(samples + 1e-9)
    return lags, np.where(samples - lags > 1e-9, samples - lags, 0.0)


def balancing_scales(A: Array) -> Array:
    """Powers of two for the states, such that A × scales / scales[:, None] has like rows and columns."""
    if len(A) < 2:
        return np.ones(len(A))
    return lapack.dgebal(A, scale=1, permute=0)[3]


def _hold(A: Array, B: Array, duration: float) -> tuple[Array, Array]:
    if len(A) == 1:
        z = A[0, 0] * duration
        return np.exp(A * duration), B * (duration * (np.expm1(z) / z if z else 1.0))
    (n, m), states = B.shape, balancing_scales(A)[:, None]
    B = B / states
    inputs = np.abs(B).max(axis=0, initial=0.0)
    inputs[inputs == 0] = 1.0
    joint = np.zeros((n + m, n + m))
    joint[:n, :n], joint[:n, n:] = A * duration * states.T / states, B / inputs
    top = expm(joint)[:n] * states
    return top[:, :n] / states.T, top[:, n:] * inputs * duration


def state_sequence(A: Array, drive: Array) -> Array:
    """Every x of x[k+1] = A x[k] + drive[k], from zero. Runs √N stretches side by side, for speed."""
    samples, n = drive.shape
    if n == 0 or samples == 0:
        return np.zeros((samples, n))
    length = isqrt(samples)
    count = -(-samples // length)
    padded = np.zeros((count * length, n))
    padded[:samples] = drive
    stretches = padded.reshape(count, length, n)
    forced, across = np.zeros((count, n)), np.eye(n)
    for k in range(length):
        forced = forced @ A.T + stretches[:, k]
        across = A @ across
    x = np.zeros((count, n))
    for i in range(1, count):
        x[i] = across @ x[i - 1] + forced[i - 1]
    states = np.empty_like(stretches)
    for k in range(length):
        states[:, k] = x
        x = x @ A.T + stretches[:, k]
    return states.reshape(-1, n)[:samples]


def joined(parts: Sequence[Part], outputs: int) -> Part:
    """One part that holds them all, with each delayed input once."""
    taps = sorted({tap for part in parts for tap in zip(part.sources, part.delays, strict=True)})
    column_of = {tap: column for column, tap in enumerate(taps)}
    A = np.zeros((sum(len(part.A) for part in parts),) * 2)
    B, C, D = np.zeros((len(A), len(taps))), np.zeros((outputs, len(A))), np.zeros((outputs, len(taps)))
    first = 0
    for part in parts:
        states = slice(first, first + len(part.A))
        first = states.stop
        A[states, states], C[part.rows, states] = part.A, part.C
        for i, tap in enumerate(zip(part.sources, part.delays, strict=True)):
            B[states, column_of[tap]] += part.B[:, i]
            D[part.rows, column_of[tap]] += part.D[:, i]
    sources = np.array([source for source, _ in taps], dtype=np.int64)
    return Part(A, B, C, D, np.arange(outputs), sources, np.array([delay for _, delay in taps], dtype=float))


def delay_free(whole: Part, inputs: int) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D of a joined, sampled part. Past inputs become states, one shift register an input."""
    n, lags = len(whole.A), whole.delays.astype(int)
    depths = [lags[whole.sources == j].max(initial=0) for j in range(inputs)]
    firsts = n + np.concatenate([[0], np.cumsum(depths)]).astype(int)
    size = firsts[-1]
    system = np.zeros((size + len(whole.C), size + inputs))
    system[:n, :n], system[size:, :n] = whole.A, whole.C
    for j, depth in enumerate(depths):
        for lag in range(depth):
            system[firsts[j] + lag, firsts[j] + lag - 1 if lag else size + j] = 1.0
    for tap, (j, lag) in enumerate(zip(whole.sources, lags, strict=True)):
        column = firsts[j] + lag - 1 if lag else size + j
        system[:n, column], system[size:, column] = whole.B[:, tap], whole.D[:, tap]
    return system[:size, :size], system[:size, size:], system[size:, :size], system[size:, size:]


def companion(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D of a proper ratio of polynomials, in controllable form. No small coefficient is dropped."""
    a = denominator[1:] / denominator[0]
    b = np.concatenate([np.zeros(len(denominator) - len(numerator)), numerator]) / denominator[0]
    A = np.eye(len(a), k=-1)
    A[:1] = -a
    return A, np.eye(len(a), 1), (b[1:] - b[0] * a)[None], b[None, :1]


def scaled_companion(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, Array]:
    """The controllable form of a ratio in s, with each state about as large as the input.

    State k is sⁿ⁻ᵏ / denominator(s), whose peak is near one over the product of the k fastest rates. Scaled
    by that, A holds only rates, and another unit of time multiplies A and B and changes nothing else.
    """
    A, B, C, D = companion(numerator, denominator)
    if len(A) == 1:
        rate = abs(A.item()) or 1.0
        return A, B * rate, C / rate, D
    rates = np.sort(np.abs(np.roots(denominator)))[::-1]
    if not rates.any():
        return A, B, C, D
    scales = np.cumprod(np.maximum(rates, rates[rates > 0].min()))
    return A / scales * scales[:, None], B * scales[:, None], C / scales, D
