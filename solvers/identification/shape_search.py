"""Starting shapes from a grid of time constants and delays, one input at a time."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.signals.arrays import Array
from loopwright.solvers.identification.elements import Shape
from loopwright.solvers.identification.miso import Row
from loopwright.solvers.identification.noise import arma_whitened

MOST_ROWS = 6000


def swept(row: Row, longest_delay: int, *, rough: bool = False) -> Row:
    """Give each input in turn the best shape on the grid, with the other inputs' shapes held.

    If those are only `rough`, a spread of lags stands in for each until its turn has come.
    """
    short = row if len(row.good) <= MOST_ROWS else replace(row, problem=row.problem.rows(slice(MOST_ROWS)))
    shapes, blocks = dict(row.shapes), dict(zip(row.shapes, short.blocks, strict=False))
    if rough:
        lags = [Shape(np.log([time]), 0.0, False) for time in _times(short)[::2]]
        for j in blocks:
            blocks[j] = np.vstack([blocks[j], *(short.columns(j, lag)[:1] for lag in lags)])
    for j, shape in row.shapes.items():
        others = np.vstack([short.blocks[-1], *(block for k, block in blocks.items() if k != j)])
        shapes[j] = _best_shape(short, j, shape, short.whiten(others), longest_delay)
        blocks[j] = short.columns(j, shapes[j])
    return replace(row, shapes=shapes)


def _times(row: Row) -> Array:
    settling = row.problem.known.settling
    return np.geomspace(0.7, max(len(row.good) / 6 if settling is None else settling / 3, 1.0), 8)


def _best_shape(row: Row, source: int, shape: Shape, others: Array, longest_delay: int) -> Shape:
    values, vectors = np.linalg.eigh(others @ others.T)
    seen = values > 1e-12 * values[-1]
    basis = (vectors[:, seen] / np.sqrt(values[seen])).T @ others
    y = row.whiten(row.measured)[0]
    y = y - (basis @ y) @ basis
    known = np.isfinite(row.problem.known.delays[row.output, source])
    most, terms, best = 0 if known else longest_delay, row.terms(shape), (-np.inf, shape)
    probes, everywhere = np.vstack([y, basis]), np.ones(len(y), dtype=bool)
    for log_times in _grid(len(shape.log_times), _times(row)):
        trial = replace(shape, log_times=log_times, delay=shape.delay if known else 0.0)
        forced = row.columns(source, trial)[:terms]
        # A delay commutes with the noise filter, so one filtering serves every delay.
        forced = arma_whitened(forced, row.noise, everywhere, row.problem.bounds)
        shifted = sliding_window_view(np.pad(forced, ((0, 0), (most, 0)), mode="edge"), len(y), axis=1)
        delays = _delays(most, np.exp(log_times[0]) if len(log_times) else 1.0)
        X = shifted[:, most - delays].transpose(1, 0, 2) * row.good
        overlap = (X.reshape(-1, len(y)) @ probes.T).reshape(len(delays), terms, -1)
        own = X @ X.transpose(0, 2, 1)
        gram = own - overlap[:, :, 1:] @ overlap[:, :, 1:].transpose(0, 2, 1)
        coefficients = np.linalg.solve(gram + (1e-9 * own + 1e-100) * np.eye(terms), overlap[:, :, :1])[
            :, :, 0
        ]
        explained = (coefficients * overlap[:, :, 0]).sum(axis=1)
        explained[coefficients[:, 0] * row.problem.known.signs[row.output, source] < 0] = 0.0
        if explained.max() > best[0]:
            best = explained.max(), replace(trial, delay=trial.delay + float(delays[explained.argmax()]))
    return best[1]


def _delays(most: int, time_constant: float) -> np.ndarray:
    """A slow element needs no fine grid of delays."""
    return np.arange(0, most + 1, max(1, int(time_constant / 4)))


def _grid(count: int, times: Array) -> list[Array]:
    if count < 2:
        return [np.log([time]) for time in times] if count else [np.zeros(0)]
    # Damping ratios of about 2, 0.9 and 0.3, with ever faster lags for the higher orders.
    return [
        np.log([first * time, second * time, *(time / 4**k for k in range(1, count - 1))])
        for time in times
        for first, second in ((1.0, 0.06), (1.0, 0.3), (0.6, 1.6))
    ]
