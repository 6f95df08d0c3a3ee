"""One continuous transfer function with dead time, as a regression on sampled inputs. Time is in samples."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from loopwright.models import Element
from loopwright.signals.arrays import Array, Indices
from loopwright.solvers.native import native

FASTEST = 0.02


@dataclass(frozen=True, eq=False)
class Shape:
    """The part of an element that enters nonlinearly: its denominator and `delay`.

    Each two `log_times`, log a and log b, make a factor 1 + a s + a b s², and one left over makes 1 + a s.
    Any values are therefore stable. A `ramp` has the further factor s.
    """

    log_times: Array
    delay: float
    ramp: bool

    @property
    def order(self) -> int:
        return len(self.log_times) + self.ramp

    @property
    def parameters(self) -> Array:
        return np.append(self.log_times, self.delay)

    def at(self, parameters: Array) -> "Shape":
        return replace(self, log_times=parameters[:-1], delay=float(parameters[-1]))

    def denominator(self) -> Array:
        """Coefficients from the lowest power up."""
        polynomial, times = np.array([0.0, 1.0] if self.ramp else [1.0]), np.exp(self.log_times)
        for k in range(0, len(times), 2):
            polynomial = np.convolve(polynomial, np.cumprod(np.append(1.0, times[k : k + 2])))
        return polynomial

    def element(self, numerator: Array) -> Element:
        return Element(numerator[::-1], self.denominator()[::-1], max(self.delay, 0.0))

    def columns(self, u: Array, bounds: Indices, terms: int) -> Array:
        """The responses to `u` of the first `terms` powers of s over the denominator, then free responses.

        There are `order` free responses for each segment. One row is one response.
        """
        n, a = self.order, self.denominator()
        joint = np.eye(n + 1, k=1)
        joint[n - 1] = np.append(-a[:-1], 1.0) / a[-1]
        lag, fraction = divmod(self.delay, 1.0)
        late = expm(joint * (1 - fraction))
        early = expm(joint * fraction) if fraction else np.eye(n + 1)
        step = np.column_stack([late[:n, :n] @ early[:n], late[:n, n]])
        columns = np.zeros((n + 1 + n * (len(bounds) - 1), len(u)))
        _respond(step, u, int(lag), bounds, float(not self.ramp), np.zeros((2, n + 2)), columns)
        if terms > n:
            columns[n] = joint[n - 1] @ columns[: n + 1]
            return columns
        return np.delete(columns, slice(terms, n + 1), axis=0)


def shape_of(element: Element, order: int, ramp: bool) -> Shape:
    """The shape with the slowest poles of `element`, made stable; fast ones are added if it has too few."""
    poles = np.roots(element.denominator)
    poles = poles[poles != 0]
    pairs = [
        (2 * max(abs(pole.real), 0.05 * abs(pole)) / abs(pole) ** 2, 1 / abs(pole) ** 2)
        for pole in sorted(poles[poles.imag > 0], key=abs)
    ]
    count = order - ramp
    pairs = pairs[: count // 2]
    singles = sorted(1 / np.abs(poles[poles.imag == 0] if count > 1 else poles), reverse=True)
    singles = [*singles, *(0.5 / (k + 1) for k in range(count))][: count - 2 * len(pairs)]
    pairs += [(a + b, a * b) for a, b in zip(singles[::2], singles[1::2], strict=False)]
    times = [time for a, ab in pairs for time in (a, ab / a)] + singles[len(singles) // 2 * 2 :]
    return Shape(np.log(times), element.delay, ramp)


@native
def _respond(step: Array, u: Array, lag: int, bounds: Indices, level: float, work: Array, out: Array) -> None:
    """`step` maps [x, the input before, the input now] to the next x. Row n of `out` gets the delayed input."""
    n = len(step)
    for segment in range(len(bounds) - 1):
        first, stop = bounds[segment], bounds[segment + 1]
        for i in range(n):
            work[0, i] = level * u[first] if i == 0 else 0.0
        for t in range(first, stop):
            work[0, n], work[0, n + 1] = u[max(t - lag - 1, first)], u[max(t - lag, first)]
            out[n, t] = work[0, n + 1]
            for i in range(n):
                out[i, t] = work[0, i]
                total = 0.0
                for k in range(n + 2):
                    total += step[i, k] * work[0, k]
                work[1, i] = 0.0 if abs(total) < 1e-100 else total
            for i in range(n):
                work[0, i] = work[1, i]
        free = n + 1 + n * segment
        out[free, first] = 1.0
        for t in range(first + 1, stop):
            size = 0.0
            for i in range(n):
                for k in range(n):
                    out[free + i, t] += out[free + k, t - 1] * step[k, i]
                size += abs(out[free + i, t])
            if size < 1e-30:
                break
