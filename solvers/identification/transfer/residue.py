"""What any model leaves of an output, with the noise model that suits it best.

Models of every family get the same treatment here, so their scores can be compared. Drift goes into the
noise model and favours none of them. Under feedback the score is a prediction error, and so stays unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.solvers.identification.fitting.operating_point import unit_steps
from loopwright.solvers.identification.fitting.track import Track
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.record.reactions import EDGES, past_sums
from loopwright.solvers.identification.record.windows import unexplained
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.row_search import with_best_noise
from loopwright.solvers.identification.transfer.rows import each_output


@dataclass(frozen=True, eq=False)
class Residue:
    """One output's `track` under a model with these `steps`, by input, and `gains`, which is a `ramp` or not.

    The search for the noise model begins at `noise`.
    """

    track: Track
    steps: dict[int, Array]
    gains: Array
    ramp: bool
    noise: Array

    def responses(self, source: int, steps: Array, rows: np.ndarray | None = None) -> Array:
        """What each row of `steps` makes of an input, on the track, from rest in each segment.

        Where `rows` are marked, only the moves in them count.
        """
        problem = self.track.problem
        u, out = problem.input_rows[source], np.empty((len(steps), len(problem.u)))
        for segment in problem.segments:
            count, first = segment.stop - segment.start, u[segment.start]
            size, moves = next_fast_len(2 * count, real=True), np.diff(u[segment], prepend=first)
            if rows is not None:
                moves, first = moves * rows[segment], first * rows[segment.start]
            past = np.outer(steps[:, -1] - steps[:, -2], np.arange(count)) if self.ramp else steps[:, -1:]
            out[:, segment] = (
                irfft(rfft(steps[:, :count], size) * rfft(moves, size), size)[:, :count] + past * first
            )
        return self.track.picked(out)

    @cached_property
    def errors(self) -> Array:
        """Measured less simulated."""
        return self.track.y - sum(self.responses(j, steps[None])[0] for j, steps in self.steps.items())

    @cached_property
    def row(self) -> Row:
        """The errors as a row with no elements."""
        row = Row(replace(self.track, values=self.errors), noise=self.noise)
        memory = _memory(self.steps, self.ramp, len(self.track.bounds) > 2)
        lasting = {j: steps[: 2 * memory] for j, steps in self.steps.items()}
        for _ in range(8):
            before, pasts = row, row.track.pasts(lasting, self.ramp, np.sqrt(row.variance))
            row = min((replace(row, track=track) for track in pasts), key=lambda each: each.score)
            row = row.refined(12, 0.2) if len(row.noise) else with_best_noise(row)
            if row.variance > 0.5 * before.variance:
                break
        return row


def _memory(steps: dict[int, Array], ramp: bool, has_gaps: bool) -> int:
    """The samples after which nothing more is to come of any response. A ramp never forgets a gap."""
    longest = 1
    for response in steps.values():
        levelled = np.diff(response) if ramp else response
        moving = np.flatnonzero(np.abs(levelled - levelled[-1]) > 1e-10 * np.abs(levelled).max())
        longest = max(longest, len(response) if ramp and has_gaps else int(moving.max(initial=0)) + 2)
    return longest


def residues(
    problem: Problem, model: Model, like: Sequence[Row] = (), noises: Sequence[Array] = ()
) -> list[Residue]:
    """Those of a `model` that can be simulated. Rows `like` it lend their spikes and trends.

    The search for each noise model begins at `noises`.
    """
    steps = unit_steps(model, 2 * int(np.diff(problem.bounds).max()))
    gains, ramps = model.gain(), model.ramps

    def residue(i: int) -> Residue:
        track = Track(problem, i, trend=bool(ramps[i]) or problem.drift == "linear")
        if like:
            spikes = like[i].track.left_out
            track = replace(
                track, trend=track.trend or like[i].track.trend, left_out=spikes[spikes < len(track.rows)]
            )
        own = {j: response for j, response in enumerate(steps[:, i].T) if response.any()}
        return Residue(track, own, gains[i], bool(ramps[i]), noises[i] if noises else np.zeros(0))

    return [residue(i) for i in range(problem.shape[0])]


def errors_of(problem: Problem, found: list[Residue]) -> Array:
    """Samples × outputs: the whitened errors, of unit variance, with zero where there is none."""
    errors = np.zeros(problem.y.shape)
    for i, row in enumerate(each_output(problem, lambda i: found[i].row)):
        errors[row.track.rows, i] = row.solution[1][: len(row.track.rows)] / np.sqrt(row.variance)
    return errors


def past_errors(problem: Problem, errors: Array) -> Array:
    """Sums over as many spans of the past of all outputs' `errors` as the record can afford."""
    edges = tuple(lag for k, lag in enumerate(EDGES) if k < 2 or 20 * k * problem.shape[0] < problem.samples)
    return past_sums(errors, edges)


def misfit(problem: Problem, model: Model, like: list[Row]) -> float:
    """The score of all that a `model` leaves, with no price on the model's own parameters.

    What one output's errors tell of another's is taken out, since a shared disturbance would hide much.
    """
    found = residues(problem, model, like, [row.noise for row in like])
    dense = [i for i in range(len(found)) if i not in problem.updates]
    errors, own = errors_of(problem, found)[:, dense], sum(residue.row.score for residue in found)
    if len(dense) < 2:
        return own
    left, sizes = unexplained(past_errors(problem, errors), errors), np.sqrt((errors**2).sum(axis=0) + 1e-9)
    moments = (left.T @ left + 1e-9 * np.eye(len(dense))) / np.outer(sizes, sizes)
    return own + problem.samples * np.linalg.slogdet(moments)[1]
