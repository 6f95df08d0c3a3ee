"""Starting shapes from a grid of time constants and delays, one input at a time."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.identification.fitting.noise import arma_whitened
from loopwright.solvers.identification.transfer.elements import Shape
from loopwright.solvers.identification.transfer.miso import Row

MOST_ROWS = 6000


def swept(row: Row, longest_delay: int, *, rough: bool = False) -> Row:
    """Give each input in turn the best shape on the grid, with the other inputs' shapes held.

    If those are only `rough`, a spread of lags stands in for each until its turn has come.
    """
    short = row if len(row.good) <= MOST_ROWS else replace(row, problem=row.problem.rows(slice(MOST_ROWS)))
    shapes, blocks = dict(row.shapes), dict(zip(row.shapes, short.blocks, strict=False))
    if rough:
        lags = np.column_stack([np.log(_times(short)[::2]), np.zeros((4, 2))])
        for j in blocks:
            blocks[j] = np.vstack(
                [blocks[j], short.columns(j, Shape(np.zeros(1), 0.0, False, 1), lags)[:, 0]]
            )
    for j, shape in row.shapes.items():
        transients = short.columns(j, replace(shape, before=None))[0, shape.terms :]
        others = np.vstack([short.blocks[-1], transients, *(block for k, block in blocks.items() if k != j)])
        shapes[j] = _best_shape(short, j, shape, short.whiten(others), longest_delay)
        blocks[j] = short.columns(j, shapes[j])[0]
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
    searched = longest_delay > 0 and bool(np.isnan(row.problem.known.delays[row.output, source]))
    grid = _grid(len(shape.log_times), _times(row))
    trials = np.array(
        [np.append(log_times, [shape.before or 0.0, 0.0 if searched else shape.delay]) for log_times in grid]
    )
    terms, samples, probes = shape.terms, len(y), np.vstack([y, basis])
    # A delay commutes with the noise filter, so one filtering serves every delay.
    forced = row.columns(source, shape, trials)[:, :terms].reshape(-1, samples)
    forced = arma_whitened(forced, row.noise, np.ones(samples, dtype=bool), row.problem.bounds)
    products = np.einsum("git,gjt->gijt", *[forced.reshape(len(grid), terms, -1)] * 2).reshape(-1, samples)
    delays, good = range(longest_delay * searched + 1), row.good.astype(float)
    overlap = np.array([forced[:, : samples - d] @ probes[:, d:].T for d in delays])
    overlap = overlap.reshape(len(delays), len(grid), terms, -1)
    own = np.array([products[:, : samples - d] @ good[d:] for d in delays]).reshape(*overlap.shape[:3], terms)
    gram = own - overlap[..., 1:] @ overlap[..., 1:].swapaxes(2, 3) + (1e-9 * own + 1e-100) * np.eye(terms)
    coefficients = np.linalg.solve(gram, overlap[..., :1])[..., 0]
    explained = (coefficients * overlap[..., 0]).sum(axis=-1)
    explained[coefficients[..., 0] * row.problem.known.signs[row.output, source] < 0] = 0.0
    delay, best = np.unravel_index(explained.argmax(), explained.shape)
    return replace(shape, log_times=grid[best], delay=float(trials[best, -1] + delay), searched=searched)


def _grid(count: int, times: Array) -> list[Array]:
    if count < 2:
        return [np.log([time]) for time in times] if count else [np.zeros(0)]
    # Damping ratios of about 2, 0.9 and 0.3, with ever faster lags for the higher orders.
    return [
        np.log([first * time, second * time, *(time / 4**k for k in range(1, count - 1))])
        for time in times
        for first, second in ((1.0, 0.06), (1.0, 0.3), (0.6, 1.6))
    ]
