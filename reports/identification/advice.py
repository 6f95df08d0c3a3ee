"""What to test next, from what an identification found."""

from collections.abc import Iterator

import numpy as np

from loopwright.reports.identification.findings import Findings, listed
from loopwright.signals.spectra import power_spectrum
from loopwright.solvers.scores import spread

GRADE_B = 0.25
POOR_FIT = 50.0
WEAK_DIRECTION = 2.0


def advice(found: Findings) -> list[str]:
    steps = [*_old_model(found), *_inputs(found), *_weak_direction(found), *_outputs(found)]
    if found.validation.held_out is None:
        steps.append("Check the model on data that it was not fitted to: none was held out.")
    elif not found.validation.is_telling:
        steps.append("Check the model on other data: the held-out part has no moves, or no good outputs.")
    return steps or [
        "Nothing calls for another test: every pair has grade A or B, and the model predicts well."
    ]


def _old_model(found: Findings) -> Iterator[str]:
    if found.assessment.comparison is None:
        return
    verdicts, rough = found.assessment.comparison.verdicts, found.poor & ~found.slight
    if (chosen := (verdicts == "wrong") & ~rough).any():
        yield f"Replace {found.pairs(chosen)} in the controller's model."
    if (chosen := (verdicts == "wrong") & rough).any():
        yield f"Test again before replacing {found.pairs(chosen)}: the new response is still rough."
    if (chosen := verdicts == "unsure").any():
        yield f"Keep the old {found.pairs(chosen)} for now: this test cannot tell whether it has changed."


def _inputs(found: Findings) -> Iterator[str]:
    data, (size, doubt) = found.data, found.size_and_doubt
    # A response settles in four time constants, and its gain shows only below the corner frequency.
    too_fast = power_spectrum(data.u, data.dt).bandwidth(0.2) * data.dt > 4 / found.settling
    for j, name in enumerate(data.inputs):
        if not len(rows := np.flatnonzero((found.poor & ~found.slight)[:, j])):
            continue
        text = f"Test {name} again, for its effect on {listed([data.outputs[i] for i in rows.tolist()])}."
        factor = np.max(doubt[rows, j] / np.maximum(GRADE_B * size[rows, j], 1e-300))
        if 1.1 < factor < 10:
            text += f" Grade B takes moves about {factor:.2g} times as large,"
            text += f" or a test {factor**2:.2g} times as long."
        if too_fast[j]:
            hold = found.duration(found.settling / 3)
            text += f" It moved too fast to show its gain: hold each level for about {hold}."
        yield text
    if (chosen := found.poor & found.slight).any():
        yield f"Consider setting {found.pairs(chosen)} to zero: the response is too small to matter."


def _weak_direction(found: Findings) -> Iterator[str]:
    directions, data = found.directions, found.data
    if directions is None:
        return
    weakest, strongest = directions.signal_to_noise[[-1, 0]]
    if weakest < WEAK_DIRECTION < strongest:
        moves = zip(
            data.inputs, directions.input_directions[:, -1] * spread(data.u), data.input_units, strict=True
        )
        recipe = ", ".join(f"{name} {move:+.2g} {unit}".rstrip() for name, move, unit in moves)
        yield (
            f"The weakest gain direction barely rose out of the noise (signal to noise {weakest:.2g}), and a "
            f"controller that holds all outputs relies on it. Move the inputs in this proportion: {recipe}."
        )


def _outputs(found: Findings) -> Iterator[str]:
    scored, outputs = found.validation.scored, np.array(found.data.outputs)
    poor = ~(scored.fit_percent >= POOR_FIT)
    drifting = poor & (scored.change_fit(found.assessment.horizon) >= POOR_FIT)
    if names := listed(outputs[drifting].tolist()):
        yield (
            f"Look for a slow disturbance in {names}: the model predicts the changes, but not the level. "
            "If it is measured, add it as an input."
        )
    if names := listed(outputs[poor & ~drifting].tolist()):
        yield (
            f"The model explains little of {names}. "
            "Look for a missing input, a noisy sensor, or an upset to cut out."
        )
    if pairs := found.pairs(~found.residual_tests.independent):
        yield (
            f"The residuals still depend on the input in {pairs}. If the model error there is large, "
            "try a higher order or another delay, or look for nonlinearity."
        )
