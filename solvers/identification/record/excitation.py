"""Whether each input moves enough, and of its own accord, to show its gains."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.solvers.identification.record.problem import BLIND, EXACT, Doubt, Problem
from loopwright.solvers.identification.record.reactions import reactions
from loopwright.solvers.identification.record.windows import triangle, unexplained

MOST_ROWS = 50_000
# Below this share, a tie within the sample is as likely to be feedthrough or a shared disturbance.
REACTS = 0.6


@dataclass(frozen=True)
class Excitation:
    """`warnings`, the `doubts` that go with them, and the share of an input's moves that is `feedback`.

    The `reacting` inputs follow the outputs in part, and show no test signal.
    """

    warnings: list[str]
    doubts: list[Doubt]
    feedback: float
    reacting: list[int]

    def doubts_of_zeros(self, problem: Problem, model: Model) -> tuple[list[str], list[Doubt]]:
        """Warnings and doubts. A controller that hides a response leaves the same record as no response."""
        text = (
            "{} follows the outputs and shows no test signal, so its controller may hide a response where "
            "none was found. Move its set point, or add a test signal."
        )
        silent, names = ~problem.known.zero & (model.gain() == 0), problem.scaling.labels["inputs"]
        texts = {j: text.format(names[j]) for j in self.reacting if silent[:, j].any()}
        doubts = [Doubt(i, j, BLIND, texts[j]) for j in texts for i in np.flatnonzero(silent[:, j]).tolist()]
        return list(texts.values()), doubts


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
    found = reactions(problem)
    for j, reaction in found.items():
        if reaction.is_all and j not in blind:
            blind[j] = (
                f"Nothing excites this input: {names[j]} only reacts to the outputs, "
                f"which explain {100 * reaction.share:.0f} % of its unforeseen moves. "
                "The data shows the controller, not the plant. Move its set point, or add a test signal. "
                "If there is no controller, call identify with feedthrough=True."
            )
            warnings.append(blind[j])
    doubts = [Doubt(i, j, BLIND, text) for j, text in blind.items() for i in range(len(outputs))]
    feedback = max((each.share for each in found.values() if each.share > REACTS), default=0.0)
    return Excitation(
        warnings, doubts, feedback, [j for j in found if not found[j].has_jumps and j not in blind]
    )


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
