"""The tables of an identification report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.plot_style import with_unit
from loopwright.reports.identification.findings import NEW, Findings
from loopwright.reports.parts import Table, shown
from loopwright.signals.dataset import Dataset
from loopwright.solvers.scores import final_prediction_error, good_mean, good_variance
from loopwright.solvers.validation.prediction import CrossValidation

MOST_CUTS, MOST_ROWS = 100, 15


def score_table(validations: Mapping[str, CrossValidation], horizon: int, parameters: int = 0) -> Table:
    rows = []
    for name, validation in validations.items():
        training, scored = validation.training, validation.scored
        own = round(parameters / len(training.data.outputs)) if name == NEW else 0
        columns = [
            training.fit_percent,
            validation.held_out.fit_percent if validation.held_out else np.nan * training.loss,
            scored.change_fit(horizon),
            scored.r_squared,
            training.loss,
            final_prediction_error(training.data.y, training.y, own),
        ]
        rows += [
            [output, name, *scores] for output, *scores in zip(training.data.outputs, *columns, strict=True)
        ]
    return Table(
        "Prediction from the inputs alone",
        [
            "Output",
            "Model",
            "FIT, training (%)",
            "FIT, held out (%)",
            "FIT of changes (%)",
            "R²",
            "Loss",
            "FPE",
        ],
        rows,
        note="FIT is 100 for a perfect prediction and 0 for the average. "
        f"Changes are over {horizon} samples, as a controller predicts them, so drift barely counts. "
        "Their FIT and R² are for the held-out data, if any. Loss (the mean squared error) and Akaike's "
        "FPE are for the training data, in the output's unit squared.",
    )


def worst_rows(table: Table, badness: ArrayLike) -> Table:
    """The table cut down to its worst rows, the worst first."""
    if len(table.rows) <= MOST_ROWS:
        return table
    rows = [table.rows[k] for k in np.argsort(-np.asarray(badness), kind="stable")[:MOST_ROWS]]
    return replace(table, title=f"{table.title}: the worst {MOST_ROWS} of {len(table.rows)} rows", rows=rows)


def residual_table(found: Findings) -> Table:
    tests, significant = found.residual_tests, next(iter(found.errors.values())).significant
    rows = [
        [output, tests.white[i], name, tests.independent[i, j], np.round(100 * significant[i, j])]
        for i, output in enumerate(found.model.outputs)
        for j, name in enumerate(found.model.inputs)
    ]
    table = Table(
        "Residual tests",
        ["Output", "White", "Input", "Independent of the input", "Frequencies with a 3σ error (%)"],
        rows,
        note="Residuals that are not white show disturbances, and need not bias the responses. "
        "Residuals that depend on an earlier input show an error in that response. "
        "Both tests hold under feedback.",
    )
    badness = np.nan_to_num(significant) + ~tests.independent
    return worst_rows(table, badness.ravel()) if found.is_large else table


def predictability_table(found: Findings) -> Table:
    rows = [
        [output, name, test.error_variance[i], test.residue_variance[i], np.round(100 * test.share[i], 1)]
        for i, output in enumerate(found.model.outputs)
        for name, test in found.predictability.items()
    ]
    columns = ["Output", "Model", "Variance of the error", "Variance of the residue", "Foreseen (%)"]
    table = Table("Predictability", columns, rows, note="Variances are in the output's unit squared.")
    return worst_rows(table, [row[-1] for row in rows]) if found.is_large else table


def channel_table(datasets: Sequence[Dataset]) -> Table:
    first = datasets[0]
    values = np.vstack([np.hstack([data.u, data.y]) for data in datasets])
    names = map(with_unit, (*first.inputs, *first.outputs), (*first.input_units, *first.output_units))
    roles = ["input"] * len(first.inputs) + ["output"] * len(first.outputs)
    figures = np.isnan(values).sum(axis=0), good_mean(values), np.sqrt(good_variance(values))
    return Table(
        "Channels",
        ["Channel", "Role", "Bad samples", "Mean", "Standard deviation"],
        list(zip(names, roles, *figures, strict=True)),
        note=f"{len(values):,} samples, {first.dt:.6g} {first.time_unit or 'units of time'} apart.",
    )


def cut_records(datasets: Sequence[Dataset]) -> list[dict[str, Any]]:
    return [
        {
            "experiment": number,
            "channel": cut.channel,
            "start": cut.start,
            "stop": cut.stop,
            "reason": cut.reason,
        }
        for number, data in enumerate(datasets, start=1)
        for cut in data.cuts
    ]


def cut_tables(datasets: Sequence[Dataset]) -> list[Table]:
    """Each cut with its reason. Of very many, the longest, after a count of each kind."""
    cuts = [(number, cut) for number, data in enumerate(datasets) for cut in data.cuts]
    if not cuts:
        return []
    longest = sorted(cuts, key=lambda entry: entry[1].start - entry[1].stop)[:MOST_CUTS]
    rows: list[list[Any]] = []
    for number, cut in sorted(longest, key=lambda entry: (entry[0], entry[1].start)):
        data = datasets[number]
        stamp = data.timestamp(cut.start)
        when = f"{stamp:%Y-%m-%d %H:%M:%S}" if stamp else shown(None)
        row = [number + 1, cut.channel or "all", cut.start * data.dt, when, cut.stop - cut.start, cut.reason]
        rows.append(row)
    columns = [
        "Experiment",
        "Channel",
        with_unit("From", datasets[0].time_unit),
        "Timestamp",
        "Samples",
        "Reason",
    ]
    unused = {0} if len(datasets) == 1 else set()
    unused |= set() if any(data.start_time for data in datasets) else {3}
    kept = [k for k in range(len(columns)) if k not in unused]
    columns, rows = [columns[k] for k in kept], [[row[k] for k in kept] for row in rows]
    if len(cuts) <= MOST_CUTS:
        return [Table("Cuts", columns, rows)]
    counts, samples = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for _, cut in cuts:
        counts[cut.channel or "all", cut.reason] += 1
        samples[cut.channel or "all", cut.reason] += cut.stop - cut.start
    kinds = [[*kind, counts[kind], total] for kind, total in samples.most_common(MOST_CUTS)]
    note = f"These are the longest {MOST_CUTS} of {len(cuts):,}. summary.json has them all."
    return [
        Table("Kinds of cut", ["Channel", "Reason", "Cuts", "Samples"], kinds),
        Table("Cuts", columns, rows, note=note),
    ]
