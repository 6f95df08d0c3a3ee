"""Whether a model that is fitted for simulation should take the place of the likeliest.

If the likeliest model has the right structure, none can beat it on held-out data. On real plants one often
does.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError
from loopwright.models import StateSpace
from loopwright.solvers.identification.choosing import held_out
from loopwright.solvers.identification.choosing.likelihood import (
    Candidate,
    Contest,
    lag_choices,
    shared_problem,
)
from loopwright.solvers.identification.fitting.structure import with_fitted_inputs
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.state_space import pem
from loopwright.solvers.identification.state_space.pem import Refined
from loopwright.solvers.identification.state_space.subspace import Subspace
from loopwright.solvers.identification.transfer.continuous import fits_the_inputs
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.plain_fit import (
    NO_NOISE_MODEL,
    is_brief,
    plain_row,
    recent_mean,
    refocused,
)
from loopwright.solvers.identification.transfer.rows import Rows, each_output

ORDERS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20)
# Up to this many samples, a noise model can take the place of a response, so the plain search always runs.
FEW_SAMPLES = 1000
# Feedback biases a plain fit by about its own share times the share of the output that is disturbance.
HARMLESS_BIAS = 0.05
BRIEF = "The record spans too few time constants to tell drift from response, so it is fitted for simulation."
BETTER = "Fitted for simulation, it predicts held-out quarters of the record clearly better than the likeliest model."


def by_simulation(contest: Contest) -> tuple[Candidate, str] | None:
    """The model to take in place of the likeliest, and why; None if there is none."""
    rows, problem = contest.rows, contest.rows.problem
    chosen = each_output(problem, lambda i: _better_row(rows, rows.rows[i]), "checking outputs")
    changed = {i for i, row in enumerate(chosen) if row is not rows.rows[i]}
    mixed = replace(rows, rows=chosen, doubts=tuple(d for d in rows.doubts if d.output not in changed))
    if 2 * sum(is_brief(chosen[i].lightened()) for i in changed) >= len(chosen):
        return mixed, BRIEF
    shared, winner = shared_problem(rows), contest.winner
    has_rivals = len(shared.u) == len(problem.u) and (changed or not contest.adequate) and lag_choices(shared)
    if not has_rivals or not _is_harmless(rows.rows):
        return (mixed, BETTER) if changed and winner is rows else None
    best: Candidate = mixed if changed else rows
    errors = np.vstack(each_output(problem, lambda i: held_out.row_errors(chosen[i])))
    if isinstance(winner, Refined):
        own = held_out.model_errors(shared, lambda fold: pem.refine(fold, winner.model, 2).model)
        best, errors = (best, errors) if held_out.wins(errors, own) else (winner, own)
    if rivals := list(_shared_rivals(shared)):
        lowest = min(held_out.size(each) for each, _ in rivals)
        own, fitted = next(rival for rival in rivals if held_out.size(rival[0]) < lowest + 0.01)
        if held_out.wins(own, errors) if best is winner else held_out.size(own) < held_out.size(errors):
            best = Refined(shared, fitted(shared), np.zeros(0))
    return None if best is winner else (best, BETTER)


def _is_harmless(rows: list[Row]) -> bool:
    feedback = rows[0].track.problem.feedback
    return not feedback or feedback * np.mean([_disturbed(row.lightened()) for row in rows]) < HARMLESS_BIAS


def _disturbed(row: Row) -> float:
    return float(row.disturbance[row.track.good].var())


def _better_row(rows: Rows, likeliest: Row) -> Row:
    row, track = likeliest.lightened(), likeliest.track
    if row.is_exact or (track.problem.feedback and (fits_the_inputs(row) or not _is_harmless([row]))):
        return likeliest
    is_ramp = any(shape.ramp for shape in row.shapes.values()) or bool(
        track.problem.known.ramps[track.output]
    )
    search, own = replace(rows.search, ramp=is_ramp), None
    if track.count < FEW_SAMPLES or is_brief(row):
        # Ramps and trends are what a brief record most easily mistakes its responses for.
        known = bool(track.problem.known.ramps[track.output])
        bare = Row(replace(track, trend=known or track.problem.drift == "linear"))
        start = bare if is_ramp else replace(row, track=bare.track)
        plain = plain_row(replace(search, ramp=known), start, NO_NOISE_MODEL)
        if is_brief(plain) and not held_out.wins(
            own := held_out.row_errors(row), held_out.row_errors(plain), 3.0
        ):
            return plain.lightened()
    if not len(row.noise):
        return likeliest
    own = held_out.row_errors(row) if own is None else own
    # The search costs as much as the first, so it runs only where a mere refit shows some promise.
    plain = refocused(row, recent_mean(track))
    if track.count >= FEW_SAMPLES and not held_out.wins(held_out.row_errors(plain), own, 0.0):
        return likeliest
    plain = plain_row(search, plain, recent_mean(track))
    return plain.lightened() if held_out.wins(held_out.row_errors(plain), own) else likeliest


def _shared_rivals(problem: Problem) -> Iterator[tuple[Array, Callable[[Problem], StateSpace]]]:
    """Subspace models of rising order, with their inputs' effects refitted to the simulated output."""
    lags, made, sizes = lag_choices(problem)[-1], {}, []

    def model(fold: Problem, order: int) -> StateSpace:
        if (key := np.isnan(fold.y).tobytes()) not in made:
            made[key] = Subspace(fold.interpolated(), "cva", lags)
        return with_fitted_inputs(fold, pem.without_noise_model(made[key].model(order)))

    # A part of a short record may not support a model that the whole does.
    with suppress(LoopwrightError):
        for order in (n for n in ORDERS if n >= problem.known.ramps.sum()):
            fitted = partial(model, order=order)
            yield (errors := held_out.model_errors(problem, fitted)), fitted
            sizes.append(held_out.size(errors))
            if len(sizes) - int(np.argmin(sizes)) > 3:
                break
