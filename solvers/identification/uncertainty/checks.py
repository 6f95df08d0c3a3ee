"""Checks of any model against its data. Each that fails leaves a doubt, which widens a band.

They are regressions of the whitened errors on each pair's own response, beside its slopes in a lag and in a
delay. A coefficient is then the share by which the data would change that gain.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.solvers.identification.fitting.marquardt import covariance_root
from loopwright.solvers.identification.fitting.operating_point import can_simulate
from loopwright.solvers.identification.record.diagnosis import is_noise_free
from loopwright.solvers.identification.record.problem import Doubt, Problem
from loopwright.solvers.identification.transfer.residue import Residue, errors_of, past_errors, residues
from loopwright.solvers.identification.transfer.rows import each_output

MOST_ROWS = 60_000
# A change counts from this many standard errors, which chance gives once in 200 times.
SIGNIFICANT = 2.8
NOISE = "The test was too small or too short for the noise and drift in this output."


@dataclass(frozen=True, eq=False)
class Regression:
    """One output's whitened `errors`, less all that small changes to its responses and baselines explain.

    `basis` spans those changes, and `gains` maps its coordinates to each pair's change of gain.
    """

    residue: Residue
    basis: Array
    gains: Array
    errors: Array

    @classmethod
    def of(cls, residue: Residue, nuisance: Array | None = None) -> "Regression":
        row, columns, ridge = residue.row, [], []
        for j, steps in residue.steps.items():
            slope = np.diff(steps, prepend=0.0)
            stretch = np.arange(len(steps)) * slope - residue.ramp * steps
            columns.append(row.whiten(residue.responses(j, np.array([steps, stretch, slope]))))
            ridge += [0.0, 1.0, 1 / _settling(steps, residue.ramp) ** 2]
        X = np.vstack([*columns, row.solution[2], *([] if nuisance is None else [nuisance])])
        gram = X @ X.T + row.variance * np.diag(np.pad(ridge, (0, len(X) - len(ridge))))
        root, errors = covariance_root(gram, blind=0.0), row.solution[1]
        basis = root.T @ X
        return cls(residue, basis, root[: len(ridge) : 3], errors - (basis @ errors) @ basis)

    @property
    def deviation(self) -> float:
        """That of an error."""
        return float(
            np.sqrt(self.errors @ self.errors / max(self.residue.track.count - len(self.basis), 1)) + 1e-8
        )

    def gain_deviations(self) -> Array:
        """Errors that are larger just where a pair's evidence lies, as upsets are, count in full."""
        weights = self.gains @ self.basis
        return np.maximum(
            np.linalg.norm(weights, axis=1) * self.deviation, np.linalg.norm(weights * self.errors, axis=1)
        )

    def gain_changes(self) -> Array:
        return self.gains @ (self.basis @ self.residue.row.solution[1])

    def added(self, column: Array) -> tuple[float, Array]:
        """A further `column`'s coefficient, or zero if chance explains it; and its effect on the gains."""
        white = self.residue.row.whiten(column[None])[0]
        shared = self.basis @ white
        size = white @ white - shared @ shared
        if size < 1e-9 * (white @ white) + 1e-100 or abs(
            white @ self.errors
        ) < SIGNIFICANT * self.deviation * np.sqrt(size):
            return 0.0, np.zeros(len(self.gains))
        coefficient = float(white @ self.errors / size)
        return coefficient, -coefficient * (self.gains @ shared)


def checked(problem: Problem, model: Model, noises: tuple[Array, ...]) -> list[Doubt]:
    problem = problem.rows(slice(MOST_ROWS)) if len(problem.u) > MOST_ROWS else problem
    if not can_simulate(model, 2 * len(problem.u)) or is_noise_free(problem):
        return []
    found = residues(problem, model, noises=noises)
    errors = past_errors(problem, errors_of(problem, found)).T if problem.feedback else None

    def doubts(i: int) -> list[Doubt]:
        residue = found[i]
        if not residue.steps:
            return []
        regression = Regression.of(residue)
        doubts = [*_extrapolation(residue), *_deadband(residue), *_agreement(regression)]
        return doubts if errors is None else [*doubts, *_own_excitation(regression, errors)]

    return [doubt for each in each_output(problem, doubts, "grading outputs") for doubt in each]


def held_out_doubts(problem: Problem, model: Model, held: np.ndarray) -> list[Doubt]:
    """Those from the moves in the `held` rows of a `problem`, to the rest of which the model was fitted."""
    if not can_simulate(model, 2 * len(problem.u)):
        return []
    found = residues(problem, model)

    def doubts(i: int) -> list[Doubt]:
        regression = Regression.of(found[i]) if found[i].steps else None
        changes = {j: _change(regression, j, held) for j in found[i].steps if regression}
        text = "The held-out data shows a response {:.2f} times as large, which is beyond its noise."
        return [Doubt(i, j, abs(c), text.format(1 + c)) for j, c in changes.items() if c]

    return [doubt for each in each_output(problem, doubts) for doubt in each]


def _change(regression: Regression, source: int, rows: np.ndarray) -> float:
    """The share by which the response to the moves in these `rows` differs from that to the others."""
    residue = regression.residue
    return regression.added(residue.responses(source, residue.steps[source][None], rows)[0])[0]


def _agreement(regression: Regression) -> Iterator[Doubt]:
    residue, deviations = regression.residue, regression.gain_deviations()
    problem, output = residue.track.problem, residue.track.output
    for k, (j, steps) in enumerate(residue.steps.items()):
        yield Doubt(output, j, 1.96 * deviations[k], NOISE)
        moves = np.diff(problem.input_rows[j], prepend=problem.u[0, j]) ** 2
        if change := _change(regression, j, moves.cumsum() - moves / 2 > moves.sum() / 2):
            text = f"The record's two halves disagree on it by {100 * abs(change):.0f} %, beyond their noise."
            yield Doubt(output, j, abs(change) / 2 + deviations[k], text)
        if not residue.ramp:
            pole = np.exp(-1 / _settling(steps, False))
            slower = lfilter([1 - pole], [1, -pole], steps)
            coefficient, shifts = regression.added(residue.responses(j, slower[None])[0])
            if coefficient:
                shift = abs(coefficient + shifts[k])
                yield Doubt(
                    output,
                    j,
                    shift + deviations[k],
                    f"A slow tail that the model lacks would change its gain by {100 * shift:.0f} %.",
                )


def _extrapolation(residue: Residue) -> Iterator[Doubt]:
    """What is still to come of a response, when the record has shown all that it can, is a guess."""
    problem = residue.track.problem
    for j, steps in {} if residue.ramp else residue.steps.items():
        moves = np.flatnonzero(np.diff(problem.input_rows[j])) + 1
        holds = np.diff(
            np.union1d(moves, problem.bounds[problem.bounds >= moves.min(initial=len(problem.u))])
        )
        seen = max(int(holds.max(initial=0)), int(np.diff(problem.bounds).max()) // 2)
        gain = residue.gains[j]
        if (share := np.abs(steps[seen:] - gain).max() / max(np.abs(steps).max(), abs(gain))) > 0.01:
            text = f"Its gain is extrapolated: the record cannot show the last {100 * share:.0f} % of it."
            yield Doubt(residue.track.output, j, float(share), text)


def _deadband(residue: Residue) -> Iterator[Doubt]:
    """A value that is stored only after a large change lags behind, which makes every response look small."""
    output = residue.track.output
    if (updates := residue.track.problem.updates.get(output)) and updates.deadband:
        text = "The output is stored only when it has moved by a deadband, which hides part of each response."
        # The output is scaled to a deviation of one.
        yield from (Doubt(output, j, updates.deadband / 2, text) for j in residue.steps)


def _own_excitation(plain: Regression, past: Array) -> Iterator[Doubt]:
    """Moves that only answer earlier errors say nothing of the plant, unless the noise model is exact."""
    residue, track = plain.residue, plain.residue.track
    nuisance = np.pad(track.picked(past) * track.good, ((0, 0), (0, len(plain.errors) - len(track.good))))
    wary = Regression.of(residue, nuisance)
    deviations, shifts = wary.gain_deviations(), np.abs(wary.gain_changes() - plain.gain_changes())
    for j, deviation, shift in zip(residue.steps, deviations, shifts, strict=True):
        text = "The input has little excitation of its own: most of its moves answer the outputs."
        share = max(1.96 * deviation, shift + deviation)
        yield Doubt(
            track.output,
            j,
            share,
            text if share > 3 * plain.gain_deviations()[list(residue.steps).index(j)] else NOISE,
        )


def _settling(steps: Array, ramp: bool) -> int:
    levelled = np.diff(steps) if ramp else steps
    return (
        int(np.flatnonzero(np.abs(levelled - levelled[-1]) > 0.05 * np.abs(levelled).max()).max(initial=0))
        + 1
    )
