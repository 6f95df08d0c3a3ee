"""One continuous transfer function with dead time, as a regression on sampled inputs. Time is in samples."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.models import Element
from loopwright.solvers.native import native

FASTEST = 0.02


@dataclass(frozen=True, eq=False)
class Shape:
    """The part of an element that enters nonlinearly: its denominator and `delay`.

    Each two `log_times`, log a and log b, make a factor 1 + a s + a b s², and one left over makes 1 + a s.
    Any values are therefore stable. A `ramp` has the further factor s. The numerator has `terms`
    coefficients. Only a `searched` delay may move.
    """

    log_times: Array
    delay: float
    ramp: bool = False
    terms: int = 1
    searched: bool = False

    @property
    def order(self) -> int:
        return len(self.log_times) + self.ramp

    @property
    def longest_lag(self) -> float:
        return float(np.exp(self.log_times).max(initial=0.0))

    @property
    def parameters(self) -> Array:
        return np.append(self.log_times, self.delay)

    def at(self, parameters: Array) -> "Shape":
        return Shape(parameters[:-1], float(parameters[-1]), self.ramp, self.terms, self.searched)

    def faster(self) -> "Shape":
        """The shape without its slowest lag."""
        rates = sorted(np.abs(np.roots(replace(self, ramp=False).element(np.ones(1)).denominator)))[1:]
        return replace(self, log_times=log_times_of(Element(1.0, np.poly(np.negative(rates))), len(rates)))

    def element(self, numerator: Array) -> Element:
        denominator = np.zeros(self.order + 1)
        _expand(self.parameters, int(self.ramp), denominator)
        return Element(numerator[::-1], denominator[::-1], max(self.delay, 0.0))

    def columns(
        self, u: Array, bounds: Indices, trials: Array | None = None, before: Array | None = None
    ) -> Array:
        """The responses to `u` of each power of s in the numerator, from rest at the start of each segment.

        That rest is at the level `before` the segment, by default its first.
        The result is `trials` × terms × samples. A trial is a row of parameters, by default the own.
        """
        trials, n = self.parameters[None] if trials is None else trials, self.order
        columns = np.empty((len(trials), self.terms, len(u)))
        before = u[bounds[:-1]] if before is None else before
        _respond(trials, int(self.ramp), u, bounds, before, np.zeros((6, n + 1, n + 2)), columns)
        return columns

    def steps(self, numerator: Array, samples: int) -> Array:
        """The unit step response, from t = 0."""
        return (
            numerator @ self.columns(np.sign(np.arange(samples + 1.0)), np.array([0, samples + 1]))[0, :, 1:]
        )


def log_times_of(element: Element, count: int) -> Array:
    """Those of the `count` slowest poles of `element`, made stable; fast ones are added if it has too few."""
    poles = np.roots(element.denominator)
    poles = poles[poles != 0]
    pairs = [
        (2 * max(abs(pole.real), 0.05 * abs(pole)) / abs(pole) ** 2, 1 / abs(pole) ** 2)
        for pole in sorted(poles[poles.imag > 0], key=abs)
    ]
    pairs = pairs[: count // 2]
    singles = sorted(1 / np.abs(poles[poles.imag == 0] if count > 1 else poles), reverse=True)
    singles = [*singles, *(0.5 / (k + 1) for k in range(count))][: count - 2 * len(pairs)]
    pairs += [(a + b, a * b) for a, b in zip(singles[::2], singles[1::2], strict=False)]
    times = [time for a, ab in pairs for time in (a, ab / a)] + singles[len(singles) // 2 * 2 :]
    return np.log(times)


def _expand(parameters: Array, ramp: int, denominator: Array) -> None:
    """Multiply out the factors, from the lowest power up."""
    count = len(parameters) - 1
    for k in range(len(denominator)):
        denominator[k] = 1.0 if k == ramp else 0.0
    for factor in range(0, count, 2):
        a = np.exp(parameters[factor])
        ab = a * np.exp(parameters[factor + 1]) if factor + 1 < count else 0.0
        for k in range(count + ramp, 0, -1):
            denominator[k] += a * denominator[k - 1] + (ab * denominator[k - 2] if k > 1 else 0.0)


def _exponential_less_identity(rates: Array, time: float, spare: Array, out: Array) -> None:
    """By scaling and squaring. Leaving out the identity keeps the digits of slow poles beside fast ones."""
    n, size, squarings = len(rates), 1.0, 0
    for k in range(n):
        size += abs(rates[n - 2, k])
    while size * time > 0.1:
        time, squarings = time / 2, squarings + 1
    for stage in range(-10, squarings):
        for i in range(n):
            for j in range(n):
                total = 0.0
                if stage > -10:
                    for k in range(n):
                        total += (rates[i, k] if stage < 0 else out[i, k]) * out[k, j]
                spare[i, j] = (total + rates[i, j]) * time / -stage if stage < 0 else total + 2 * out[i, j]
        for i in range(n):
            for j in range(n):
                out[i, j] = spare[i, j]


def _sample(parameters: Array, ramp: int, work: Array) -> None:
    """work[0] gets the companion form, and work[1] the map of [x, u before, u now] to the next x."""
    rates, step, early, late, denominator = work[0], work[1], work[2], work[3], work[5, 0]
    n, fraction = len(rates) - 1, parameters[len(parameters) - 1] % 1.0
    _expand(parameters, ramp, denominator)
    for k in range(n):
        rates[k, k + 1] = 1.0
        rates[n - 1, k] = -denominator[k] / denominator[n]
    rates[n - 1, n] = 1 / denominator[n]
    _exponential_less_identity(rates, fraction, work[4], early)
    _exponential_less_identity(rates, 1 - fraction, work[4], late)
    for i in range(n):
        step[i, n + 1] = late[i, n]
        for j in range(n + 1):
            step[i, j] = early[i, j] + (late[i, j] if j < n else 0.0) + (1.0 if i == j else 0.0)
            for k in range(n):
                step[i, j] += late[i, k] * early[k, j]


def _two_states(
    step: Array, ramp: int, lag: int, u: Array, rest: float, first: int, stop: int, out: Array
) -> None:
    """Most elements have one or two states, and run five times faster with those in registers."""
    n = len(step) - 1
    a, b, early, late = step[0, 0], step[0, 1] * (n - 1), step[0, n], step[0, n + 1]
    c, d, early_rate, late_rate = step[1, 0], step[1, 1], step[1, n], step[1, n + 1]
    before, x, rate = rest, rest * (1 - ramp), rest * ramp * (n - 1)
    for t in range(first, stop):
        # The tiny level keeps a state that dies away from reaching the slow subnormal numbers.
        now = (u[t - lag] if t - lag >= first else rest) + 1e-100
        out[0, t] = x
        if len(out) > 1:
            out[1, t] = rate
        x, rate = (
            a * x + (b * rate + (early * before + late * now)),
            d * rate + (c * x + (early_rate * before + late_rate * now + 1e-100)),
        )
        before = now


def _any_states(
    work: Array, ramp: int, lag: int, u: Array, rest: float, first: int, stop: int, out: Array
) -> None:
    n, rates, step, now, following = work.shape[1] - 1, work[0], work[1], work[5, 0], work[5, 1]
    for i in range(n):
        now[i] = rest if i == ramp else 0.0
    for t in range(first, stop):
        now[n] = u[t - lag - 1] if t - lag > first else rest
        now[n + 1] = u[t - lag] if t - lag >= first else rest
        for i in range(n):
            total = 1e-100
            for k in range(n + 2):
                total += step[i, k] * now[k]
            following[i] = total
        if len(out) > n:
            out[n, t] = rates[n - 1, n] * now[n + 1]
            for k in range(n):
                out[n, t] += rates[n - 1, k] * now[k]
        for i in range(n):
            if i < len(out):
                out[i, t] = now[i]
            now[i] = following[i]


@native
def _respond(
    trials: Array, ramp: int, u: Array, bounds: Indices, before: Array, work: Array, out: Array
) -> None:
    for trial in range(len(trials)):
        _sample(trials[trial], ramp, work)
        lag = int(trials[trial, trials.shape[1] - 1])
        for segment in range(len(bounds) - 1):
            if out.shape[1] < work.shape[1] <= 3:
                _two_states(
                    work[1], ramp, lag, u, before[segment], bounds[segment], bounds[segment + 1], out[trial]
                )
            else:
                _any_states(
                    work, ramp, lag, u, before[segment], bounds[segment], bounds[segment + 1], out[trial]
                )
