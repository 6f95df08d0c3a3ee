"""Every window of consecutive good samples, compressed to a square matrix with the same inner products."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import LinAlgError, cholesky, lstsq, qr

from loopwright.arrays import Array, Indices
from loopwright.errors import LoopwrightError
from loopwright.solvers.identification.record.problem import Problem, runs

BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Windows:
    """`factor` is rows × positions × channels (inputs first), and stands in for `count` windows.

    Any regression among its columns is the regression on the windows, less each experiment's baseline.
    The norm of a column is a root mean square.
    """

    factor: Array
    count: int
    inputs: int

    def z(self, first: int, stop: int) -> Array:
        return self.factor[:, first:stop].reshape(len(self.factor), -1)

    def u(self, first: int, stop: int) -> Array:
        return self.factor[:, first:stop, : self.inputs].reshape(len(self.factor), -1)

    def y(self, first: int, stop: int) -> Array:
        return self.factor[:, first:stop, self.inputs :].reshape(len(self.factor), -1)


def regress(regressors: Array, targets: Array) -> Array:
    """Least-squares coefficients; the smallest, where the data leaves a choice."""
    if not regressors.size:
        return np.zeros((regressors.shape[1], *targets.shape[1:]))
    return lstsq(regressors, targets, cond=1e-11, lapack_driver="gelsy", check_finite=False)[0]


def triangle(columns: Array) -> Array:
    """The R of a QR factorisation, which has the same inner products."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def unexplained(regressors: Array, targets: Array) -> Array:
    return targets - regressors @ regress(regressors, targets)


def good_runs(problem: Problem) -> Indices:
    good = np.asarray(np.isfinite(problem.y).all(axis=1))
    return np.vstack([segment.start + runs(good[segment]) for segment in problem.segments])


def longest_window(problem: Problem, most: int, per_column: float) -> int:
    """The longest window, up to `most`, of which there are `per_column` for each of its columns."""
    lengths, width = np.diff(good_runs(problem)).ravel(), sum(problem.shape)
    enough = (n for n in range(most, 0, -1) if np.maximum(lengths - n + 1, 0).sum() >= per_column * n * width)
    return next(enough, 0)


def windows(problem: Problem, length: int, purpose: str) -> Windows:
    """Compress the windows of `length` samples, in time linear in the rows and with no Hankel matrix."""
    stretches = [(first, stop) for first, stop in good_runs(problem).tolist() if stop - first >= length]
    count, width = sum(stop - first - length + 1 for first, stop in stretches), length * sum(problem.shape)
    needed = width + 2 * len(np.unique(problem.experiment)) + 2
    if count < needed:
        problem.require(needed + length - 1, purpose)
        raise LoopwrightError(
            f"Too little data: {purpose} needs at least {needed} windows of {length} good samples in a row, "
            f"and the gaps leave {count}. "
            "Shorten the horizon, or use 'auto', 'pem' or 'continuous-oe', which fit around bad samples."
        )
    z, baselines = np.hstack([problem.u, problem.y]), problem.baselines()
    gram, cross = np.zeros((width, width)), np.zeros((baselines.shape[1], width))
    own = np.zeros((len(cross), len(cross)))
    for first, stop in stretches:
        base = baselines[first : stop - length + 1]
        gram += _hankel_gram(z[first:stop], length)
        cross += np.hstack([base.T @ z[first + k : first + k + len(base)] for k in range(length)])
        own += base.T @ base
    fitted = regress(own, cross)
    factor = _accurate_cholesky(gram - cross.T @ fitted)
    if factor is None:
        factor = stacked_factor(_blocks(z, baselines, fitted, stretches, length), width)
    return Windows(factor.reshape(width, length, -1) / np.sqrt(count), count, problem.shape[1])


def stacked_factor(blocks: Iterator[Array], width: int) -> Array:
    """The triangular factor of a tall matrix that arrives in `blocks` of rows."""
    pending = [np.zeros((width, width))]
    for block in blocks:
        pending.append(block)
        if sum(map(len, pending)) >= BLOCK_ROWS + width:
            pending = [qr(np.vstack(pending), mode="raw", overwrite_a=True, check_finite=False)[1]]
    return qr(np.vstack(pending), mode="raw", overwrite_a=True, check_finite=False)[1]


def _hankel_gram(z: Array, length: int) -> Array:
    """Along a block diagonal of H'H, each block is the one before, less one product and plus another."""
    count, channels = len(z) - length + 1, z.shape[1]
    gram = np.zeros((length, channels, length, channels))
    gram[0] = np.stack([z[:count].T @ z[k : k + count] for k in range(length)], axis=1)
    for i in range(1, length):
        leaving, entering = z[i - 1 : length - 1], z[count + i - 1 :]
        change = np.multiply.outer(entering[0], entering) - np.multiply.outer(leaving[0], leaving)
        gram[i, :, i:] = gram[i - 1, :, i - 1 : -1] + change
    upper = np.triu(gram.reshape(length * channels, -1))
    return upper + np.triu(upper, 1).T


def _accurate_cholesky(gram: Array) -> Array | None:
    """None where squaring the data has cost too many digits, as it does when there is almost no noise."""
    try:
        factor = cholesky(gram, check_finite=False)
    except LinAlgError:
        return None
    return factor if factor.diagonal().min() > 1e-4 * factor.diagonal().max() else None


def _blocks(
    z: Array, baselines: Array, fitted: Array, stretches: list[tuple[int, int]], length: int
) -> Iterator[Array]:
    for first, stop in stretches:
        for row in range(first, stop - length + 1, BLOCK_ROWS):
            view = sliding_window_view(z[row : min(row + BLOCK_ROWS + length - 1, stop)], length, axis=0)
            yield view.transpose(0, 2, 1).reshape(len(view), -1) - baselines[row : row + len(view)] @ fitted
