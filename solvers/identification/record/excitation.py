"""Whether each input moves enough, and of its own accord, to show its gains."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.arrays import Array
from loopwright.solvers.identification.record.problem import BLIND, EXACT, Doubt, Problem
from loopwright.solvers.identification.record.windows import regress, triangle, unexplained

MOST_ROWS = 50_000
# The past as sums between these lags: exact for the last three samples, and coarser further back.
EDGES = (0, 1, 2, 3, 5, 8, 13, 22, 40, 80, 200)
# An input is all reaction if the outputs explain all but this share of its unforeseen moves.
OWN_SHARE = 0.1
# From this share up, it reacts at all.
REACTS = 0.6
# Noise does not jump by this many deviations. A set point or a test signal does.
JUMP = 7.0


@dataclass(frozen=True)
class Excitation:
    """`warnings`, the `doubts` that go with them, and the share of an input's moves that is `feedback`."""

    warnings: list[str]
    doubts: list[Doubt]
    feedback: float


def excitation(problem: Problem) -> Excitation:
    names, outputs = problem.scaling.labels["inputs"], problem.scaling.labels["outputs"]
    warnings, blind = [], {}
    for j, name in enumerate(names):
        pieces = [problem.u[segment, j][:MOST_ROWS] for segment in problem.segments]
        moves = sum(np.count_nonzero(np.diff(piece)) for piece in pieces)
        if not moves:
            blind[j] = f"Poor excitation: {name} never moves, so its responses are unknown. Step it."
            warnings.append(blind[j])
        elif moves < 3:
            warnings.append(
                f"Poor excitation: {name} moves only {'once' if moves == 1 else 'twice'}, "
                "so a disturbance at that time would pass for its response. Step it several times, both ways."
            )
        elif _is_narrow(pieces):
            blind[j] = (
                f"Poor excitation: {name} holds only one or two frequencies, so its gains are extrapolated. "
                "Test it with steps or a GBN."
            )
            warnings.append(blind[j])
    centred = unexplained(problem.baselines()[:MOST_ROWS], problem.u[:MOST_ROWS])
    factor = triangle(centred)
    own = np.ones(len(names))
    for j in np.flatnonzero(np.linalg.norm(factor, axis=0) > EXACT).tolist():
        rest = unexplained(np.delete(factor, j, axis=1), factor[:, j])
        own[j] = rest @ rest / (factor[:, j] @ factor[:, j])
    if (own < 0.03).any():
        warnings.append(
            f"Collinear inputs: {', '.join(names[j] for j in np.flatnonzero(own < 0.03))} move together "
            f"with other inputs (as little as {100 * own.min():.2g} % of the variance is an input's own), "
            "so their effects are hard to tell apart. Move them independently."
        )
        blind = dict.fromkeys(np.flatnonzero(own < 1e-6).tolist(), warnings[-1]) | blind
    for i in np.flatnonzero(np.nanmax(np.abs(problem.y), axis=0) == 0):
        warnings.append(f"{outputs[i]} never changes. Check its sensor.")
    reactions = _reactions(problem)
    for j, (share, has_own) in reactions.items():
        if not has_own and j not in blind:
            blind[j] = (
                f"Nothing excites this input: {names[j]} only reacts to the outputs, which explain "
                f"{100 * share:.0f} % of its unforeseen moves. The data shows the controller, not the plant. "
                "Move its set point, or add a test signal. If there is no controller, give feedthrough=True."
            )
            warnings.append(blind[j])
    doubts = [Doubt(i, j, BLIND, text) for j, text in blind.items() for i in range(len(outputs))]
    return Excitation(warnings, doubts, max((share for share, _ in reactions.values()), default=0.0))


def _is_narrow(pieces: list[Array]) -> bool:
    """Whether two sinusoids explain the signal exactly, or one away from zero frequency nearly does."""
    lagged = [sliding_window_view(piece - piece.mean(), 8) for piece in pieces]
    sizes = np.linalg.svd(np.vstack(lagged), compute_uv=False)
    peaks = set()
    for piece in pieces:
        power = np.abs(np.fft.rfft((piece - piece.mean()) * np.hanning(len(piece)))) ** 2
        peak = int(power.argmax())
        is_line = peak > 2 and power[peak - 2 : peak + 3].sum() > 0.97 * power.sum()
        peaks.add(round(np.log(peak / len(piece)) * 2) if is_line else None)
    is_exact = len(sizes) > 5 and sizes[5] < 1e-9 * sizes[0]
    return bool(is_exact or (None not in peaks and len(peaks) <= 2))


def past_sums(values: Array, edges: tuple[int, ...] = EDGES) -> Array:
    """Samples × (spans × channels): the sum of `values` over each span of the past, padded with zeros."""
    total = np.pad(values.cumsum(axis=0), ((edges[-1] + 1, 0), (0, 0)))
    ends = [total[edges[-1] - lag : edges[-1] - lag + len(values)] for lag in edges]
    return np.hstack(
        [
            (near - far) / np.sqrt(b - a)
            for near, far, a, b in zip(ends, ends[1:], edges, edges[1:], strict=False)
        ]
    )


def _reactions(problem: Problem) -> dict[int, tuple[float, bool]]:
    """For each input that a controller moves: the share that the outputs explain, and whether there is more.

    A controller that is faster than the log acts within the sample, as feedthrough does, and no statistic
    tells the two apart. But a controller moves its input all the time and smoothly, and its inverse fades,
    where a plant's response grows.
    """
    problem = problem.rows(slice(MOST_ROWS))
    u, y, (p, m) = problem.u, problem.held().y, problem.shape
    moves = np.diff(u, axis=0)
    restless = np.flatnonzero((np.mean(moves != 0, axis=0) > 0.5) & (moves.var(axis=0) < 1.7 * u.var(axis=0)))
    edges = tuple(lag for k, lag in enumerate(EDGES) if 8 * k * (p + m) < len(u) and 10 * lag < len(u))
    usable = np.arange(len(u)) - np.repeat(problem.bounds[:-1], np.diff(problem.bounds)) >= min(edges[-1], 40)
    usable[: edges[-1]] = False
    if not len(restless) or len(edges) < 3 or usable.sum() < 4 * len(edges) * (p + m):
        return {}
    own_past = np.hstack([problem.baselines(), past_sums(u, edges)])[usable]
    past, now = np.hstack([own_past, past_sums(y, edges)[usable]]), np.hstack([u, y])[usable]
    unforeseen = unexplained(own_past, now[:, :m])
    lasting = regress(np.hstack([u, problem.baselines()]), y)[:m]
    floor, found = (100 * EXACT) ** 2, {}
    for j in restless.tolist():
        # A test signal's jumps would drown the controller's own moves, so the share is taken between them.
        calm = ~_jumps(unforeseen[:, j]) & ~_jumps(moves[np.flatnonzero(usable) - 1, j])
        if calm.sum() < 3 * (past.shape[1] + p):
            continue
        surprises = unexplained(past[calm], now[calm])
        ties = (surprises[:, j] @ surprises[:, m:]) ** 2 / (surprises[:, m:].var(axis=0) + floor)
        i = int(ties.argmax())
        prompt = regress(surprises[:, :m], surprises[:, m + i])[j]
        is_plant = problem.feedthrough or lasting[j, i] * prompt > 1.5 * prompt**2
        causes = past if is_plant else np.hstack([past, now[:, m:]])
        left = now[:, j] - causes @ regress(causes[calm], now[calm, j])
        before = unexplained(own_past[calm], now[calm, j]).var() / (1 - own_past.shape[1] / calm.sum())
        share = 1 - (left[calm].var() / (1 - causes.shape[1] / calm.sum()) + floor) / (before + floor)
        if share > REACTS:
            has_jumps = (np.abs(left) > JUMP * left[calm].std() + np.sqrt(before)).any()
            found[j] = float(share), bool(share < 1 - OWN_SHARE or has_jumps)
    return found


def _jumps(values: Array) -> np.ndarray:
    return np.abs(values) > JUMP * np.median(np.abs(values)) / 0.675
