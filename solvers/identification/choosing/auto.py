"""Choosing the method, order, delays, feedthrough and drift handling from the training data.

A model with a noise model and the lowest BIC is the most accurate there is, if its structure is right. If
its residuals say otherwise, as they mostly do for real plants, the choice goes
by simulation of held-out data.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.errors import LoopwrightError
from loopwright.solvers.identification.choosing.candidates import Candidate, bic, likeliest, searchable
from loopwright.solvers.identification.choosing.held_out import BLOCKS, TIE, Folds
from loopwright.solvers.identification.fitting.operating_point import (
    can_simulate,
    simulation_errors,
    unit_steps,
)
from loopwright.solvers.identification.fitting.residuals import tests_of
from loopwright.solvers.identification.record.problem import Estimate, Problem
from loopwright.solvers.identification.transfer.continuous import Rows

# Feedback that explains less of an input's moves than this does less harm than a wrong structure.
WEAK_FEEDBACK = 0.1


def estimate(problem: Problem) -> Estimate:
    problem = replace(problem, stable=problem.stable is not False)
    ranked = likeliest(searchable(problem))
    reference = _with_trend(ranked[0]) if problem.drift is None else ranked[0]
    best, reasons = _chosen(problem, ranked, reference)
    chosen = best.problem
    reasons.insert(0, _on_feedback(problem, chosen))
    if chosen.feedthrough and problem.feedthrough is None:
        reasons.append("Inputs show in the outputs within their own sample, so the model has feedthrough.")
    if chosen.drift != problem.drift:
        reasons.append("The outputs drift, so a linear trend is fitted along with the model.")
    if is_longer := len(problem.u) > len(chosen.u):
        reasons.append(f"The choice was made on the first {len(chosen.u):,} samples, and the fit on all.")
    whole = replace(problem, feedthrough=chosen.feedthrough, drift=chosen.drift)
    final = best.refitted(whole, 4 if is_longer else 20)
    if drifting := _level_wanders(final):
        reasons.append("The outputs' level wanders, so the operating point is that of the end of the record.")
    return replace(
        final.estimate(*reasons),
        method="continuous-oe" if isinstance(final, Rows) else "pem",
        spread=(final if best is reference else reference).spread,
        drifting=drifting,
    )


def _chosen(problem: Problem, ranked: list[Candidate], reference: Candidate) -> tuple[Candidate, list[str]]:
    for fit in ranked:
        if isinstance(fit, Rows) and _is_brief(fit) and _is_brief(ranked[0]):
            return fit, [
                "The record spans too few time constants to judge models on a part of it, so the plainest "
                f"kind is used. {_described(fit)} has the poles and zeros that the BIC supports."
            ]
    tests = tests_of(reference.problem, reference.errors, 25)
    if tests.passed and tests.white.all():
        return reference, [f"{_described(reference)} has the lowest BIC, and passes the residual tests."]
    return _by_held_out_error(problem, ranked, reference)


def _by_held_out_error(
    problem: Problem, ranked: list[Candidate], reference: Candidate
) -> tuple[Candidate, list[str]]:
    folds = Folds(
        searchable(problem if problem.feedback >= WEAK_FEEDBACK else replace(problem, feedback=0.0))
    )
    if reference is not ranked[0]:
        trended = Folds(replace(folds.problem, drift="linear"))
        folds = min(folds, trended, key=lambda each: each.refitted_score(reference))
    scored = []
    if (reference.problem.drift, reference.problem.feedthrough) == (
        folds.problem.drift,
        folds.problem.feedthrough,
    ):
        scored.append((folds.refitted_score(reference), reference))
    # The likeliest of each family is enough.
    for fit in {type(fit): fit for fit in reversed(ranked)}.values():
        # Part of a short record may not support a model that the whole does.
        with suppress(LoopwrightError):
            scored += folds.relatives(fit)
    scored = scored or [(np.inf, reference)]
    lowest = min(score for score, _ in scored)
    best = min((fit for score, fit in scored if score <= (1 + TIE) * lowest), key=lambda fit: fit.count)
    return best, [
        "The model with the lowest BIC leaves a pattern in its residuals, so "
        f"{len(scored)} models were scored by simulating quarters of the data that they were not fitted to. "
        f"{_described(best)} did best."
    ]


def _is_brief(fit: Candidate) -> bool:
    """Whether the typical output's main response takes longer to settle than a held-out block lasts."""
    block = len(fit.problem.u) / BLOCKS
    sizes = np.abs(unit_steps(fit.model, int(block) + 1)).max(axis=2)
    return bool(4 * np.median((sizes >= 0.63 * sizes.max(axis=0)).argmax(axis=0)) > block)


def _on_feedback(problem: Problem, chosen: Problem) -> str:
    if not problem.feedback:
        return "The data shows no feedback from the outputs to the inputs."
    share = f"{100 * problem.feedback:.0f} %"
    seen = f"There is feedback: the outputs explain {share} of an input's unforeseen moves."
    if chosen.feedback:
        return f"{seen} Only fits that model the noise too, and so stay unbiased, competed."
    return f"{seen} That is weak, so models without a noise model competed too."


def _described(fit: Candidate) -> str:
    if isinstance(fit, Rows):
        noise = "coloured" if any(len(row.noise) for row in fit.rows) else "white"
        return f"A transfer matrix of order {fit.order} at most, with {noise} noise,"
    names, lags = fit.problem.scaling.labels["inputs"], fit.model.delays[0]
    delays = "".join(f", with {names[j]} delayed by {lags[j]:.0f} samples" for j in np.flatnonzero(lags))
    focus = "simulation" if fit.model.K is None else "prediction"
    return f"A state-space model of order {fit.model.order}{delays}, fitted for {focus},"


def _with_trend(fit: Candidate) -> Candidate:
    """The fit with a linear trend in each output, if that lowers the BIC."""
    problem = fit.problem
    trended = fit.refitted(replace(problem, drift="linear"), 8)
    rows = np.isfinite(fit.errors) & np.isfinite(trended.errors)
    added = problem.shape[0] * problem.baselines().shape[1]
    return trended if bic(trended, rows) + added * np.log(problem.samples) < bic(fit, rows) - 2 else fit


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
