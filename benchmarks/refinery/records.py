"""Seeded records of refinery-like units. They are simulated here, with nothing from the product."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from loopwright.signals import Array


@dataclass(frozen=True)
class Pair:
    """gain (lead s + 1) exp(-delay s) / ((lag s + 1)(second s + 1)), in samples. A ramp has s for its lag."""

    gain: float
    lag: float
    second: float
    lead: float
    delay: float
    ramp: bool = False

    def steps(self, samples: int) -> Array:
        """The closed form of the step response."""
        t = np.maximum(np.arange(samples) - self.delay, 0.0)
        if self.ramp:
            return self.gain * (t + self.second * np.expm1(-t / self.second))
        if not self.second:
            return -self.gain * np.expm1(-t / self.lag)
        share = (self.lag - self.lead) / (self.lag - self.second)
        return -self.gain * (share * np.expm1(-t / self.lag) + (1 - share) * np.expm1(-t / self.second))

    def response(self, u: Array) -> Array:
        size = 2 * len(u)
        moves = np.fft.rfft(np.diff(u, prepend=0.0), size)
        return np.fft.irfft(moves * np.fft.rfft(self.steps(len(u)), size), size)[: len(u)]


@dataclass(frozen=True)
class Disturbance:
    """A random walk of `stride` a sample through a lag with this `pole`, and white `noise` beside it."""

    stride: float
    pole: float
    noise: float

    def drawn(self, rng: np.random.Generator, samples: int) -> Array:
        walk = lfilter([1 - self.pole], [1, -self.pole], rng.normal(size=samples).cumsum())
        return self.stride * walk + self.noise * rng.normal(size=samples)


@dataclass(frozen=True)
class Family:
    """A kind of record. `drift` and `noise` are standard deviations, as shares of the test's response."""

    outputs: int = 3
    inputs: int = 3
    rows: int = 4000
    zeros: float = 0.35
    test: str = "gbn"
    drift: float = 1.0
    noise: float = 0.1
    ramps: int = 0
    analyser: int = 1
    compression: float = 0.0
    spikes: float = 0.0
    curvature: float = 0.0
    upsets: int = 0


FAMILIES = {
    "clean": Family(drift=0.0),
    "drift": Family(),
    "manual steps": Family(5, 5, 6000, test="manual", drift=0.5),
    "correlated moves": Family(test="correlated", drift=0.5),
    "MPC with dither": Family(test="dither", drift=0.5),
    "ramps": Family(ramps=2, drift=0.3),
    "analysers": Family(rows=8000, analyser=15, drift=0.3),
    "compression": Family(compression=2.5, drift=0.3, noise=0.05),
    "spikes": Family(spikes=0.005, drift=0.5),
    "nonlinear": Family(curvature=0.1, drift=0.3),
}
NOTHING_TO_FIND = {
    "MPC without dither": Family(test="routine"),
    "unrelated steps": Family(2, 3, zeros=1.0, test="manual"),
    "unrelated wandering": Family(2, 3, zeros=1.0, test="wandering"),
    "unrelated upsets": Family(2, 3, zeros=1.0, test="manual", upsets=12, drift=0.3),
    "unrelated GBN": Family(2, 3, zeros=1.0),
}


@dataclass(frozen=True)
class Record:
    """`u` and `y` as logged, and the truth: the `pairs`, the `disturbances`, and the `undamaged` y."""

    family: Family
    u: Array
    y: Array
    pairs: dict[tuple[int, int], Pair]
    disturbances: list[Disturbance]
    undamaged: Array

    @property
    def horizon(self) -> int:
        """The samples in which the slowest pair settles."""
        return int(max((p.delay + 4 * (p.lag + p.second) for p in self.pairs.values()), default=300))

    def steps(self, pairs: dict[tuple[int, int], Pair] | None = None) -> Array:
        steps = np.zeros((self.horizon, self.y.shape[1], self.u.shape[1]))
        for (i, j), pair in (self.pairs if pairs is None else pairs).items():
            steps[:, i, j] = pair.steps(self.horizon)
        return steps


def make_record(family: Family, seed: int) -> Record:
    rng = np.random.default_rng([seed, *map(ord, repr(family))])
    pairs, u = _pairs(family, rng), _test(family, rng)
    y = _outputs(pairs, u, family.outputs)
    sizes = np.where(y.any(axis=0), y.std(axis=0), 1.0)
    y += family.curvature * y**2 / sizes
    # A random walk's standard deviation over N samples is about its stride times the root of N / 6.
    disturbances = [
        Disturbance(
            family.drift * size / np.sqrt(family.rows / 6),
            np.exp(-1 / rng.uniform(1, 30)),
            family.noise * rng.uniform(0.5, 1.5) * size / (10 if i < family.ramps else 1),
        )
        for i, size in enumerate(sizes)
    ]
    upset = np.column_stack([each.drawn(rng, family.rows) for each in disturbances])
    for _ in range(family.upsets):
        upset[rng.integers(family.rows) :] += rng.normal(size=family.outputs)
    if family.test in ("dither", "routine"):
        u = _controlled(pairs, u * (family.test == "dither"), upset)
        y = _outputs(pairs, u, family.outputs)
    y = y + upset
    return Record(family, u, _logged(family, y, disturbances, rng), pairs, disturbances, y)


def _pairs(family: Family, rng: np.random.Generator) -> dict[tuple[int, int], Pair]:
    pairs = {}
    for i, j in np.ndindex(family.outputs, family.inputs):
        # Each output answers to one input at least, and the other pairs make up the share of zeros.
        is_main = family.zeros < 1 and j == i % family.inputs
        if is_main or rng.random() >= family.zeros * family.inputs / (family.inputs - 1):
            lag, kind = np.exp(rng.uniform(np.log(5), np.log(120))), rng.random()
            gain = rng.choice([-1, 1]) * rng.uniform(0.5, 2)
            second = lag * rng.uniform(0.1, 0.6) * (kind > 0.4)
            pair = Pair(gain, lag, second, -lag * rng.uniform(0.2, 1) * (kind > 0.85), rng.uniform(0, 40))
            if i < family.ramps:
                pair = replace(pair, gain=gain / 50, second=rng.uniform(2, 15), lead=0.0, ramp=True)
            pairs[i, j] = pair
    return pairs


def _test(family: Family, rng: np.random.Generator) -> Array:
    shape = family.rows, family.inputs
    if family.test == "wandering":
        return lfilter([0.1], [1, -0.995], rng.normal(size=shape), axis=0)
    if family.test == "manual":
        u = np.zeros(shape)
        for column in u.T:
            for k, time in enumerate(np.sort(rng.integers(20, family.rows - 100, rng.integers(6, 11)))):
                column[time:] = (-1) ** k * rng.uniform(0.5, 1.5)
        return u
    switches = rng.random((family.rows, family.inputs + 1)) < 1 / rng.uniform(40, 120)
    levels = np.cumprod(np.where(switches, -1.0, 1.0), axis=0) * rng.choice([-1, 1], family.inputs + 1)
    u = 0.9 * levels[:, -1:] + 0.4 * levels[:, :-1] if family.test == "correlated" else levels[:, :-1]
    return u * (np.arange(family.rows) >= 10)[:, None]


def _outputs(pairs: dict[tuple[int, int], Pair], u: Array, outputs: int) -> Array:
    y = np.zeros((len(u), outputs))
    for (i, j), pair in pairs.items():
        y[:, i] += pair.response(u[:, j])
    return y


def _controlled(pairs: dict[tuple[int, int], Pair], dither: Array, upset: Array) -> Array:
    """The inputs under a DMC with a true model and constant set points, plus the `dither`."""
    (rows, m), p, memory, ahead = dither.shape, upset.shape[1], 1500, 250
    steps = np.zeros((memory, p, m))
    for (i, j), pair in pairs.items():
        steps[:, i, j] = pair.steps(memory)
    effects = steps[1 : ahead + 1].reshape(-1, m)
    law = np.linalg.solve(effects.T @ effects + 40 * ahead * np.eye(m), effects.T)
    u, future, level = np.zeros((rows, m)), np.zeros((memory, p)), np.zeros(m)
    for t in range(rows):
        level = level - law @ (future[1 : ahead + 1] + upset[t]).ravel() + dither[t] - dither[max(t - 1, 0)]
        u[t] = level
        future += steps @ (level - u[t - 1] if t else level)
        future[:-1] = future[1:]
    return u


def _logged(family: Family, y: Array, disturbances: list[Disturbance], rng: np.random.Generator) -> Array:
    y = y[np.arange(len(y)) // family.analyser * family.analyser]
    y = y + (rng.random(y.shape) < family.spikes) * rng.normal(size=y.shape) * 5 * y.std(axis=0)
    for column, each in zip(y.T, disturbances, strict=True):
        if family.compression:
            kept = _swinging_door(column, family.compression * each.noise)
            column[:] = np.interp(np.arange(len(y)), kept, column[kept])
    return y


def _swinging_door(values: Array, deviation: float) -> list[int]:
    """The samples that a historian keeps."""
    kept, low, high = [0], -np.inf, np.inf
    for t in range(1, len(values)):
        if not low <= (values[t] - values[kept[-1]]) / (t - kept[-1]) <= high:
            kept, low, high = [*kept, t - 1], -np.inf, np.inf
        rise, run = values[t] - values[kept[-1]], t - kept[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    return [*kept, len(values) - 1]
