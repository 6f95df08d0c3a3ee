"""Subspace models with a long horizon, averaged.

They predict many steps ahead, so where no order is right they keep the slow response that a one-step
predictor trades away. CVA and SSARX err differently, and their mean is nearer than either.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from loopwright.arrays import Indices
from loopwright.models import StateSpace
from loopwright.solvers.identification.fitting.balancing import System, input_normal, ranked, truncated
from loopwright.solvers.identification.fitting.structure import with_fitted_inputs
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.record.windows import longest_window
from loopwright.solvers.identification.state_space.pem import without_noise_model
from loopwright.solvers.identification.state_space.subspace import Subspace

LONGEST_HORIZON = 40
# A state this much weaker than the strongest is left out of the mean.
FAINT = 1e-3


class Averaged:
    """One decomposition of an open-loop record by each method. Inputs act after their `lags`."""

    def __init__(self, problem: Problem, lags: Indices) -> None:
        seed = problem.interpolated()
        horizon = problem.horizon or max(longest_window(seed, 2 * LONGEST_HORIZON, 4) // 2, 2)
        self.problem = problem
        self.methods = [Subspace(replace(seed, horizon=horizon), name, lags) for name in ("cva", "ssarx")]

    def model(self, order: int, *, refitted: bool) -> StateSpace:
        """The mean of the models of this `order`. If `refitted`, each has the B that simulates best."""
        models = [without_noise_model(each.model(min(order, each.highest))) for each in self.methods]
        models = [with_fitted_inputs(self.problem, model) for model in models] if refitted else models
        if self.problem.known.ramps.any():
            return models[0]
        A, B, C, D = ([getattr(model, name) for model in models] for name in "ABCD")
        mean = System(block_diag(*A), np.vstack(B), np.hstack(C) / len(C), np.mean(D, axis=0))
        system, sizes = ranked(input_normal(mean))
        kept = truncated(system, max(int((sizes > FAINT * sizes.max(initial=0.0)).sum()), order))
        return replace(models[0], A=kept.A, B=kept.B, C=kept.C, D=kept.D)
