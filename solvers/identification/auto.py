"""Choosing the method, order, delays, feedthrough and drift handling from the training data.

A model with a noise model and the lowest BIC is the most accurate there is, if its structure is right. If
its residuals say otherwise, as they mostly do for real plants, the choice goes by simulation of held-out data.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from loopwright.signals.errors import LoopwrightError
from loopwright.solvers.identification import continuous, pem
from loopwright.solvers.identification.candidates import Candidate, bic, likeliest, searchable
from loopwright.solvers.identification.continuous import Rows
from loopwright.solvers.identification.operating_point import can_simulate, simulation_errors
from loopwright.solvers.identification.pem import Refined
from loopwright.solvers.identification.problem import Estimate, Problem
from loopwright.solvers.identification.residuals import tests_of

FOLDS = 3
ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
# A simpler model wins if its held-out error is within this share of the best.
TIE = 0.01


def estimate(problem: Problem) -> Estimate:
    problem = replace(problem, stable=problem.stable is not False)
    short = searchable(problem)
    reasons = [_on_feedback(problem)]
    if problem.feedthrough is None and short.feedthrough:
        reasons.append("Inputs show in the outputs within their own sample, so the model has feedthrough.")
    ranked = likeliest(short)
    if problem.drift is None and _has_trend(ranked[0]):
        short = replace(short, drift="linear")
        ranked = [fit.refitted(short, 20) for fit in ranked]
        reasons.append(
            "The outputs drift: a linear trend lowers the BIC, and is fitted along with the model."
        )
    best = reference = ranked[0]
    tests = tests_of(short, best.errors, 25)
    if tests.passed and tests.white.all():
        reasons.append(f"{_described(best)} has the lowest BIC, and its residuals pass the tests.")
    else:
        scored = [entry for family in ranked for entry in _scored_variants(family)]
        lowest = min(score for score, _ in scored)
        best = min((fit for score, fit in scored if score <= (1 + TIE) * lowest), key=lambda fit: fit.count)
        reasons.append(
            f"The model with the lowest BIC leaves a pattern in its residuals, so {len(scored)} models were "
            f"scored by simulating each third of the data when fitted to the rest. {_described(best)} did best."
        )
    whole = replace(problem, feedthrough=short.feedthrough, drift=short.drift)
    if len(whole.u) > len(short.u):
        reasons.append(f"The choice was made on the first {len(short.u):,} samples, and the fit on all.")
    final = best.refitted(whole, 30 if len(whole.u) == len(short.u) else 4)
    drifting = _level_wanders(final)
    if drifting:
        reasons.append("The outputs' level wanders, so the operating point is that of the end of the record.")
    return replace(
        final.estimate(*reasons),
        method="continuous-oe" if isinstance(final, Rows) else "pem",
        spread=(final if best is reference else reference).spread,
        drifting=drifting,
    )


def _on_feedback(problem: Problem) -> str:
    if problem.feedback:
        return "The inputs react to the outputs, so only fits with a noise model, which feedback spares, compete."
    return "The data shows no feedback from the outputs to the inputs."


def _described(fit: Candidate) -> str:
    if isinstance(fit, Rows):
        noise = "with" if any(len(row.noise) for row in fit.rows) else "without"
        return f"A transfer function and delay for each pair, of order {fit.order} at most and {noise} a noise model,"
    names, lags = fit.problem.scaling.labels["inputs"], fit.model.delays[0]
    delays = "".join(f", with {names[j]} delayed by {lags[j]:.0f} samples" for j in np.flatnonzero(lags))
    focus = "simulation" if fit.model.K is None else "prediction"
    return f"A state-space model of order {fit.model.order}{delays}, fitted for {focus},"


def _has_trend(fit: Candidate) -> bool:
    problem = fit.problem
    trended = fit.refitted(replace(problem, drift="linear"), 12)
    rows = np.isfinite(fit.errors) & np.isfinite(trended.errors)
    added = problem.shape[0] * problem.baselines().shape[1]
    return bool(bic(trended, rows) + added * np.log(problem.samples) < bic(fit, rows) - 2)


def _level_wanders(fit: Candidate) -> bool:
    """Whether the recent past foretells the level of the simulation error much better than the whole past."""
    if not can_simulate(fit.model, len(fit.problem.u)):
        return False
    problem = replace(fit.problem, drift=None)
    errors = np.subtract(*simulation_errors(problem, fit.model))
    whole = recent = noise = 0.0
    for error in (column[np.isfinite(column)] for column in errors.T):
        for origin in np.linspace(0.4, 0.8, 5) * len(error):
            past, future = np.split(error[: int(1.5 * origin)], [int(origin)])
            whole += np.mean((future - past.mean()) ** 2)
            recent += np.mean((future - past[len(past) * 3 // 4 :].mean()) ** 2)
            noise += 1e-12
    return bool(recent + noise < 0.9 * whole)


def _folds(problem: Problem) -> list[tuple[Problem, np.ndarray]]:
    """The problem with each block of its good samples held out in turn, and that block."""
    seen = np.isfinite(problem.y).any(axis=1).cumsum()
    held = [(seen - 1) * FOLDS // seen[-1] == k for k in range(FOLDS)]
    return [(replace(problem, y=np.where(rows[:, None], np.nan, problem.y)), rows) for rows in held]


def _score(problem: Problem, fits: list[Candidate]) -> float:
    """The mean over outputs of the held-out root-mean-square error, with each fold simulated by its own fit."""
    held_out = np.full(problem.y.shape, np.nan)
    for fit, (_, rows) in zip(fits, _folds(problem), strict=True):
        if not can_simulate(fit.model, len(rows)):
            return np.inf
        errors, levels = simulation_errors(problem, fit.model, ~rows | _starts(problem))
        held_out[rows] = (errors - levels)[rows]
    return float(np.sqrt(np.nanmean(held_out**2, axis=0)).mean())


def _starts(problem: Problem) -> np.ndarray:
    """The first rows of each segment, without which a held-out segment's initial state would be unknown."""
    lengths = np.diff(problem.bounds)
    age = np.arange(len(problem.u)) - np.repeat(problem.bounds[:-1], lengths)
    return age < np.repeat(np.minimum(lengths // 10, 20), lengths)


def _scored_variants(fit: Candidate) -> Iterator[tuple[float, Candidate]]:
    """The fit and its relatives, each with its held-out error."""
    try:
        yield from _scored_elements(fit) if isinstance(fit, Rows) else _scored_states(fit)
    except LoopwrightError:
        # Two thirds of a short record may not support the model.
        yield np.inf, fit


def _scored_elements(fit: Rows) -> Iterator[tuple[float, Candidate]]:
    problem, variants = fit.problem, [fit]
    if not problem.feedback:
        for order in [problem.order] if problem.order else (1, 2):
            variants.append(Rows([continuous.fit_row(problem, i, order) for i in range(problem.shape[0])]))
    for variant in variants:
        yield _score(problem, [variant.refitted(fold, 12) for fold, _ in _folds(problem)]), variant


def _scored_states(fit: Refined) -> Iterator[tuple[float, Candidate]]:
    problem, lags = fit.problem, fit.model.delays[0].astype(np.int64)
    folds = [fold for fold, _ in _folds(problem)]
    starts = [pem.Starts(fold, lags) for fold in folds]
    possible = set.intersection(*(set(start.orders) for start in starts))
    orders = [problem.order] if problem.order else sorted(possible & {*ORDERS, fit.model.order})
    lowest, stalled = np.inf, 0
    yield np.inf, fit
    for order in orders:
        iterations, stalled = min(pem.affordable(problem, order) // 2, 12), stalled + 1
        fits = [start.refined(order, iterations) for start in starts]
        variants = [fits]
        if not problem.feedback:
            variants.append(
                [pem.refine(f.problem, pem.without_noise_model(f.model), iterations) for f in fits]
            )
        for variant in variants:
            score = _score(problem, list(variant))
            if score < (1 - TIE) * lowest:
                lowest, stalled = score, 0
            on_all = (pem.refine(problem, f.model, 0) for f in variant)
            yield score, min(on_all, key=pem.bic)
        if stalled >= 3 and order >= min(fit.model.order, 2 * problem.shape[0]):
            break
