"""Choosing the method, order, delays, feedthrough and drift handling from the training data."""

from dataclasses import replace

import numpy as np

from loopwright.solvers.identification import continuous, pem
from loopwright.solvers.identification.problem import Estimate, Problem, Spread


def estimate(problem: Problem) -> Estimate:
    if problem.known.kinds & {"zero", "signs", "delays"}:
        return replace(continuous.estimate(problem, noise_model=True), method="continuous-oe")
    return replace(pem.estimate(replace(problem, stable=True, start=None)), method="pem")


def reference_spread(problem: Problem) -> Spread:
    problem = replace(problem, order=None, horizon=None)
    return min(pem.search(problem, np.zeros(problem.shape[1], dtype=np.int64)), key=pem.bic).spread()
