"""The tables of how a model's inputs interact, and of how well that is known."""

from dataclasses import asdict
from typing import Any

import numpy as np

from loopwright.reports.identification.findings import Findings, listed
from loopwright.reports.parts import Table
from loopwright.solvers.validation.interaction import relative_gain_array

MOST_ROWS = 12


def interaction_tables(found: Findings) -> list[Table]:
    if found.interaction is None:
        return []
    return [_directions(found), _whole_matrix(found), *_relative_gains(found)]


def interaction_results(found: Findings) -> dict[str, Any] | None:
    if found.interaction is None:
        return None
    unknown = {} if _has_full_rank(found) else dict.fromkeys(("relative_gains", "relative_gain_interval"))
    return asdict(found.interaction) | unknown


def _has_full_rank(found: Findings) -> bool:
    return bool(np.isfinite(relative_gain_array(found.model.gain())).all())


def _directions(found: Findings) -> Table:
    assert found.directions is not None
    gains, ratios = found.directions.gains, found.directions.signal_to_noise
    rows = list(zip(range(1, len(gains) + 1), gains, ratios, strict=True))
    return Table(
        "Gain directions",
        ["Direction", "Scaled gain", "Signal to noise"],
        rows if len(rows) <= MOST_ROWS else rows[:2] + rows[-4:],
        note=f"The condition number is {found.condition_number:.3g}, "
        "with each channel in its own standard deviations. "
        "Above about 20, small gain errors can turn the weakest direction round.",
    )


def _whole_matrix(found: Findings) -> Table:
    known = found.interaction
    assert known is not None
    rows = [["Gain in the weakest direction", known.weakest_gain, _span(*known.weakest_gain_interval)]]
    if np.isfinite(known.determinant_interval).all():
        rows.append(["Determinant, over the model's", 1.0, _span(*known.determinant_interval)])
    mix = known.weakest_direction * np.sign(max(known.weakest_direction, key=abs))
    parts = [f"{found.model.inputs[j]} {mix[j]:+.2f}" for j in np.argsort(-abs(mix), kind="stable")]
    note = f"The weakest direction moves {listed(parts, 5)}, in standard deviations of each."
    note += " An interval that reaches below zero means that the plant may act the other way."
    if not _has_full_rank(found):
        note += " The gains are singular, so there are no relative gains."
    return Table("The gains as a whole", ["Quantity", "Value", "95 % interval"], rows, note=note)


def _relative_gains(found: Findings) -> list[Table]:
    if found.interaction is None or not _has_full_rank(found):
        return []
    model, values = found.model, found.interaction.relative_gains
    low, high = found.interaction.relative_gain_interval
    note = "A pair near 1 interacts little. Large or negative values warn of strong interaction."
    order = np.argsort(-np.maximum(abs(low), abs(high)), axis=None, kind="stable")[:MOST_ROWS]
    chosen = [divmod(int(place), model.shape[1]) for place in order]
    intervals = Table(
        "Relative gains"
        if values.size <= MOST_ROWS
        else f"The {MOST_ROWS} relative gains that may be largest",
        ["Output", "Input", "Relative gain", "95 % interval"],
        [
            [model.outputs[i], model.inputs[j], round(values[i, j], 2), _span(low[i, j], high[i, j])]
            for i, j in (sorted(chosen) if values.size <= MOST_ROWS else chosen)
        ],
        note=note if found.is_large else "",
    )
    if found.is_large:
        return [intervals]
    rows = [[output, *np.round(row, 2)] for output, row in zip(model.outputs, values, strict=True)]
    return [Table("Relative gain array", ["Output", *model.inputs], rows, note=note), intervals]


def _span(low: float, high: float) -> str:
    return f"{low + 0.0:.3g} to {high + 0.0:.3g}"
