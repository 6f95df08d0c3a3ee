"""Scoring candidate models by how well they simulate data that they were not fitted to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from loopwright.solvers.identification.choosing.candidates import Candidate
from loopwright.solvers.identification.fitting.operating_point import can_simulate, simulation_errors
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.state_space import pem
from loopwright.solvers.identification.state_space.pem import Refined
from loopwright.solvers.identification.transfer import continuous
from loopwright.solvers.identification.transfer.continuous import Rows

BLOCKS = 4
ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
# Scores this close, as a share, are a tie.
TIE = 0.01


class Folds:
    """The record with each quarter but the first held out in turn. The first holds the initial state."""

    def __init__(self, problem: Problem) -> None:
        seen = np.isfinite(problem.y).any(axis=1).cumsum()
        lengths = np.diff(problem.bounds)
        age = np.arange(len(seen)) - np.repeat(problem.bounds[:-1], lengths)
        past_start = age >= np.repeat(np.minimum(lengths // 5, 40), lengths)
        self.problem = problem
        self.held = [((seen - 1) * BLOCKS // seen[-1] == k) & past_start for k in range(1, BLOCKS)]
        self.training = [replace(problem, y=np.where(rows[:, None], np.nan, problem.y)) for rows in self.held]

    def score(self, fits: Sequence[Candidate]) -> float:
        """The held-out root-mean-square error, averaged over the outputs. There is one fit a fold."""
        held_out = np.zeros(self.problem.y.shape)
        for fit, rows in zip(fits, self.held, strict=True):
            model = fit.model
            if not can_simulate(model, len(rows)):
                return np.inf
            held_out[rows] = np.subtract(*simulation_errors(self.problem, model, ~rows))[rows]
        return float(np.sqrt(np.nanmean(held_out**2, axis=0)).mean())

    def refitted_score(self, fit: Candidate) -> float:
        return self.score([fit.refitted(fold, 10) for fold in self.training])

    def relatives(self, fit: Candidate) -> Iterator[tuple[float, Candidate]]:
        """Models of the family of `fit`, each with its score.

        Only in open loop may they lack a noise model.
        """
        return self._elements(fit) if isinstance(fit, Rows) else self._states(fit)

    def _elements(self, fit: Rows) -> Iterator[tuple[float, Candidate]]:
        problem = self.problem
        variants = [fit.refitted(problem, 10)] if fit.problem.feedthrough == problem.feedthrough else []
        if not problem.feedback:
            variants.append(continuous.fit_rows(problem))
        return ((self.refitted_score(variant), variant) for variant in variants)

    def _states(self, fit: Refined) -> Iterator[tuple[float, Candidate]]:
        problem, lags = self.problem, fit.model.delays[0].astype(np.int64)
        starts = [pem.Starts(fold, lags) for fold in self.training]
        possible = set.intersection(*(set(start.orders) for start in starts))
        lowest, stalled = np.inf, 0
        for order in [problem.order] if problem.order else sorted(possible & set(ORDERS)):
            iterations, stalled = min(pem.affordable(problem, order) // 2, 10), stalled + 1
            fits = [start.refined(order, iterations) for start in starts]
            variants = [fits]
            if not problem.feedback:
                variants.append(
                    [pem.refine(f.problem, pem.without_noise_model(f.model), iterations) for f in fits]
                )
            for variant in variants:
                score = self.score(variant)
                if score < (1 - TIE) * lowest:
                    lowest, stalled = score, 0
                yield score, min((pem.refine(problem, f.model, 0) for f in variant), key=pem.bic)
            if stalled >= 3 and order >= min(fit.model.order, 2 * problem.shape[0]):
                break
