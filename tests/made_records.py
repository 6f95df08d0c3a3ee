"""Records of known plants, made with SciPy and plain NumPy alone."""

import numpy as np
from scipy import signal

from loopwright.signals import Dataset

POLES, LOOP_GAIN = (0.85, 0.5), 2.0


def random_system(seed, order=4, inputs=2, outputs=2, feedthrough=False):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(order, order))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    B, C, D = (rng.normal(size=shape) for shape in ((order, inputs), (outputs, order), (outputs, inputs)))
    return signal.dlti(A, B, C, D * feedthrough, dt=1.0)


def steps_of(system, samples=60):
    return np.stack(signal.dstep(system, n=samples)[1], axis=-1)


def gain_of(system):
    return system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D


def record(system, seed, samples=800, noise=0.0, u=None):
    """From a random state, about a random operating point."""
    rng = np.random.default_rng([seed, 1])
    u = rng.normal(size=(samples, system.inputs)) if u is None else u
    y = signal.dlsim(system, u, x0=rng.normal(size=len(system.A)))[1]
    return Dataset(u + 3.0, y + 50.0 + noise * rng.normal(size=y.shape))


def single_loop(seed, *, closed, coloured, samples=1000):
    """Two lags of gain `LOOP_GAIN`, under a binary signal and perhaps proportional feedback."""
    rng = np.random.default_rng([seed, closed, coloured])
    test = np.cumprod(np.where(rng.random(samples) < 0.08, -1.0, 1.0))
    noise = 0.3 * rng.normal(size=samples)
    if coloured:
        noise = signal.lfilter([0.6], [1, -0.9], noise)
    u, y, first, second = np.zeros(samples), np.zeros(samples), 0.0, 0.0
    for t in range(samples):
        y[t] = second + noise[t]
        u[t] = test[t] - 0.8 * closed * y[t]
        first = POLES[0] * first + (1 - POLES[0]) * LOOP_GAIN * u[t]
        second = POLES[1] * second + (1 - POLES[1]) * first
    return Dataset(u, y)


def gbn(rng, samples, channels, mean_switch_time=30):
    return np.cumprod(np.where(rng.random((samples, channels)) < 1 / mean_switch_time, -1.0, 1.0), axis=0)


def lagged(u, gain, lag, delay=0):
    """gain exp(-delay s) / (lag s + 1), for a whole number of samples of delay, from rest at zero."""
    pole = np.exp(-1 / lag)
    return signal.lfilter(np.r_[np.zeros(delay + 1), gain * (1 - pole)], [1, -pole], u)


def wander(rng, samples, size):
    """A random walk whose standard deviation over the record is about `size`."""
    return rng.normal(size=samples).cumsum() * size / np.sqrt(samples / 6)
