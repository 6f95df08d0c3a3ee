"""The tables of a model's pairs: gains, lags, dead times and grades, and why each grade fell."""

import re
from typing import Any

import numpy as np

from loopwright.plot_style import with_unit
from loopwright.reports.identification.findings import ZERO, Findings, listed
from loopwright.reports.parts import Table

MOST_PAIRS, MOST_REASONS = 20, 12
REASONS = "Why grades are below A"
PERCENTAGE = re.compile(r"\d+(?= %)")


def pair_table(found: Findings) -> Table:
    """Every pair in order or, of a large model, the worst."""
    model, comparison = found.model, found.assessment.comparison
    gain, (low, high), times = model.gain(), found.gain_interval, found.lags_and_delays
    old_gain = comparison.old.gain() if comparison else gain
    chosen = found.worst_pairs[:MOST_PAIRS] if found.is_large else list(np.ndindex(model.shape))
    rows = []
    for i, j in chosen:
        output = model.transforms.label(model.outputs[i]) + " (ramp)" * int(model.ramps[i])
        row = [output, model.transforms.label(model.inputs[j]), gain[i, j]]
        row += [f"{low[i, j]:.4g} to {high[i, j]:.4g}", str(found.marks[i, j])]
        row += [float(f"{time[i, j]:.3g}") for time in times]
        rows.append(row + ([old_gain[i, j], str(comparison.verdicts[i, j])] if comparison else []))
    title, note = "Gains", "Gains are in units of the output per unit of the input"
    note += ", after their transforms." if model.transforms else "."
    if model.ramps.any():
        note += f" A ramp's is its slope, per {model.time_unit or 'unit of time'}."
    note += " Lag and dead time are exact for a first-order response, and match any other at 28 and 63 %."
    note += " The 95 % band of the step response, and the gain's interval, are within 10 % of its peak for A,"
    note += " 25 % for B and 50 % for C."
    if found.zero.any():
        note += " Zero marks a pair with no response; its interval shows what could have been missed."
    if comparison:
        note += " An old pair is wrong if it differs from the new by more than both 15 % and its 3σ band."
    if len(chosen) < gain.size:
        title = f"Gains: the worst {len(chosen)} of {gain.size} pairs"
        note += " summary.json has every pair."
    columns = ["Output", "Input", "Gain", "95 % interval", "Grade"]
    columns += [with_unit(name, model.time_unit) for name in ("Lag", "Dead time")]
    return Table(title, columns + (["Old gain", "Old model"] if comparison else []), rows, note=note)


def reason_tables(found: Findings) -> list[Table]:
    """Why each grade below A fell, the worst first. If reasons are many, like ones share a row."""
    outputs, inputs = found.model.outputs, found.model.inputs
    remarks = {
        (i, j): found.remarks[outputs[i], inputs[j]]
        for i, j in found.worst_pairs
        if found.marks[i, j] not in ("A", ZERO)
    }
    many = len(set(remarks.values())) > MOST_REASONS
    groups: dict[str, list[tuple[int, int]]] = {}
    for pair, text in remarks.items():
        groups.setdefault(PERCENTAGE.sub("", text) if many else text, []).append(pair)
    rows = [
        [
            ", ".join(sorted({str(found.marks[pair]) for pair in pairs})),
            listed([found.name(*pair) for pair in pairs], 4 if found.is_large else 8),
            _merged([remarks[pair] for pair in pairs]),
        ]
        for pairs in list(groups.values())[:MOST_REASONS]
    ]
    note = "summary.json has the reason for every pair." if many or found.is_large else ""
    return [Table(REASONS, ["Grade", "Pairs", "Reason"], rows, note=note)] if rows else []


def _merged(texts: list[str]) -> str:
    """One of these sentences, with the range of each percentage in which they differ."""
    columns = zip(*(map(int, PERCENTAGE.findall(text)) for text in texts), strict=False)
    ranges = (" to ".join(map(str, sorted({min(column), max(column)}))) for column in columns)
    return PERCENTAGE.sub(lambda _: next(ranges), texts[0])


def pair_records(found: Findings) -> list[dict[str, Any]]:
    """Every pair, in the model's order, as plain data."""
    model, comparison = found.model, found.assessment.comparison
    low, high = found.gain_interval
    tables: dict[str, Any] = {"gain": model.gain(), "gain_low": low, "gain_high": high}
    tables |= {"grade": found.marks, "lag": found.lags_and_delays[0], "dead_time": found.lags_and_delays[1]}
    tables["ramp"] = np.broadcast_to(model.ramps[:, None], model.shape)
    if comparison:
        tables |= {"old_gain": comparison.old.gain(), "old_model": comparison.verdicts}
    return [
        {"output": model.transforms.label(output), "input": model.transforms.label(name)}
        | {key: table[i, j].item() for key, table in tables.items()}
        | {"remark": found.remarks.get((output, name), "")}
        for i, output in enumerate(model.outputs)
        for j, name in enumerate(model.inputs)
    ]
