"""The figures of an identification report. Many channels are spread over several figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.plot_style import with_unit
from loopwright.reports.figures.graphs import Curve, Graph, graph_figure
from loopwright.reports.figures.models import cut_spans, prediction_figure, singular_value_figure
from loopwright.reports.figures.validation import (
    excitation_figure,
    model_error_figure,
    predictability_figure,
    rdga_figure,
)
from loopwright.reports.identification import tables
from loopwright.reports.identification.findings import Findings, is_large
from loopwright.reports.identification.interaction import interaction_tables
from loopwright.reports.parts import Chart, Table
from loopwright.signals.dataset import SECONDS, Dataset
from loopwright.signals.spectra import excitation_order
from loopwright.solvers.validation.alignment import training_length
from loopwright.solvers.validation.assessment import Assessment
from loopwright.solvers.validation.prediction import CrossValidation
from loopwright.trends import Panel, trend_figure

MOST_ROWS, MOST_COLUMNS = 7, 5
MOST_ORDER = 30
# Of a large unit.
MOST_EXPERIMENTS = 3


def drawn_channels(assessment: Assessment) -> tuple[list[int], list[int]]:
    """The outputs and inputs to draw: all or, of a large unit, the worst predicted and the least moved."""
    data, validation = assessment.datasets[0], assessment.validation or assessment.old_validation
    outputs, inputs = list(range(len(data.outputs))), list(range(len(data.inputs)))
    if not is_large(len(outputs), len(inputs)):
        return outputs, inputs
    if validation is not None:
        outputs = np.argsort(validation.scored.fit_percent, kind="stable").tolist()
    moves = sum((np.abs(np.diff(record.u, axis=0)) > 0).sum(axis=0) for record in assessment.datasets)
    return outputs[:MOST_ROWS], np.argsort(moves, kind="stable")[:MOST_ROWS].tolist()


def prediction_charts(validations: Mapping[str, CrossValidation], outputs: list[int]) -> list[Chart]:
    first = next(iter(validations.values()))
    parts = {name: v.scored.parts or (v.scored,) for name, v in validations.items()}
    figures, training = [], first.training.parts or (first.training,)
    large = is_large(len(first.training.data.outputs), len(first.training.data.inputs))
    for k, fitted in enumerate(training[: MOST_EXPERIMENTS if large else None]):
        data = _in_long_units(next(iter(parts.values()))[k].data, len(training[0].data))
        begin = len(fitted.data) * data.dt if first.is_telling else 0.0
        for rows in (outputs[page] for page in pages(len(outputs), MOST_ROWS)):
            predicted = {name: own[k].y[:, rows] for name, own in parts.items()}
            figures.append(prediction_figure(_outputs(data, rows), predicted, begin=begin))
    caption = "The outputs are simulated from the inputs alone, with an offset fitted on the training data."
    if len(outputs) < len(first.training.data.outputs):
        caption += f" These are the {len(outputs)} outputs with the lowest FIT."
    if large and len(training) > MOST_EXPERIMENTS:
        caption += f" Only the first {MOST_EXPERIMENTS} experiments are drawn."
    return titled(
        f"Prediction of the {'held-out' if first.is_telling else 'training'} data", figures, caption
    )


def data_charts(assessment: Assessment) -> list[Chart]:
    datasets, held_out, (outputs, inputs) = (
        assessment.datasets,
        assessment.held_out,
        drawn_channels(assessment),
    )
    counts = len(datasets[0].outputs), len(datasets[0].inputs)
    drawn, large = [*outputs, *(counts[0] + j for j in inputs)], is_large(*counts)
    fitted = training_length(datasets[0], held_out)
    figures, records = [], [_in_long_units(data, fitted) for data in datasets]
    for data in records[: MOST_EXPERIMENTS if large else None]:
        names, units = (*data.outputs, *data.inputs), (*data.output_units, *data.input_units)
        panels = [
            Panel(
                name,
                unit,
                {name: values},
                spans=cut_spans(data, name),
                span_label="cut",
                steps=k >= data.y.shape[1],
            )
            for k, (name, unit, values) in enumerate(zip(names, units, [*data.y.T, *data.u.T], strict=True))
        ]
        for page in pages(len(drawn), MOST_ROWS):
            figures.append(
                trend_figure(data.time, [panels[k] for k in drawn[page]], time_unit=data.time_unit)
            )
    caption = "Outputs, then inputs. Cuts are shaded."
    if len(drawn) < sum(counts):
        caption += f" These are {len(drawn)} of the {sum(counts)} channels: the outputs that are predicted "
        caption += "worst, if any are predicted, and the inputs that moved least often."
    if large and len(records) > MOST_EXPERIMENTS:
        caption += f" Only the first {MOST_EXPERIMENTS} experiments are drawn."
    caption += f" The last {100 * held_out:.0f} % of each experiment is held out." if held_out else ""
    return titled("The data", figures, caption, [tables.channel_table(datasets), *tables.cut_tables(records)])


def analysis_charts(found: Findings) -> Iterator[Chart]:
    model, order = found.model.linear_part(), excitation_order(found.data.u, most=MOST_ORDER)
    inputs = drawn_channels(found.assessment)[1]
    yield Chart(
        "Excitation and gain conditioning",
        excitation_figure(
            _inputs(found.data, inputs), directions=found.directions, band=(found.omega[0], found.omega[-1])
        ),
        f"The inputs are persistently exciting of order {order}{' or more' * (order == MOST_ORDER)}. "
        "The band is where the model responds. A test should move the outputs in every direction."
        + " The spectra are those of the inputs that moved least often."
        * (len(inputs) < model.shape[1]),
        tables=interaction_tables(found),
    )
    if found.is_large:
        return
    yield from _residual_charts(found)
    if model.shape[0] <= MOST_ROWS and model.shape[1] <= MOST_COLUMNS:
        yield Chart(
            "Model error",
            model_error_figure(model, found.errors),
            "A high-order model from the inputs to the residuals, with its 3σ band. "
            "A good model's error lies far below its response, or has a band that reaches zero.",
        )
    if model.shape[0] == model.shape[1] > 1:
        caption = "The sum of |RGA − I| at each frequency: zero if each input acts on its own output alone."
        yield Chart("Interaction", rdga_figure(found.models, found.omega), caption)
    yield from _predictability_charts(found)


def order_charts(found: Findings) -> Iterator[Chart]:
    if found.fit.singular_values is not None:
        figure = singular_value_figure(found.fit.singular_values[:40], order=found.fit.order)
        yield Chart("Order", figure, "States beyond a clear drop describe noise.")


def _residual_charts(found: Findings) -> list[Chart]:
    tests, data = found.residual_tests, found.data
    lags, label = tests.lags * data.dt, with_unit("Lag", data.time_unit)
    graphs = []
    for i, output in enumerate(data.outputs):
        own = [Curve("its own past", lags, tests.autocorrelation[:, i], style="marked")]
        inputs = [Curve(name, lags, tests.cross_correlation[:, i, j]) for j, name in enumerate(data.inputs)]
        bounds = {"99 % bounds": (-tests.bounds[i], tests.bounds[i])}
        graphs += [
            Graph(
                label,
                "Correlation (−1 to 1)",
                curves,
                title=f"Residual of {output} with {what}",
                levels=bounds,
            )
            for what, curves in (("itself", own), ("earlier inputs", inputs))
        ]
    figures = [
        graph_figure(graphs[2 * p.start : 2 * p.stop], columns=2) for p in pages(len(data.outputs), MOST_ROWS)
    ]
    caption = "Correlation with the inputs beyond the bounds shows a response that the model misses."
    return titled("Residuals", figures, caption, [tables.residual_table(found)])


def _predictability_charts(found: Findings) -> list[Chart]:
    data, figures = found.validation.scored.data, []
    for rows in pages(len(data.outputs), MOST_ROWS // len(found.predictability)):
        tests = {
            name: replace(test, error=test.error[:, rows], predicted=test.predicted[:, rows])
            for name, test in found.predictability.items()
        }
        figures.append(predictability_figure(_outputs(data, rows), tests))
    caption = (
        f"The error on {found.scored_on}, the part of it that its own past foretells "
        f"{found.duration(found.assessment.horizon)} ahead, and the residue. Bias correction cannot remove "
        "the residue, so the better model has the smaller one. At most 500 samples are drawn."
    )
    return titled("Predictability of the error", figures, caption, [tables.predictability_table(found)])


def titled(title: str, figures: Sequence[Any], caption: str, after: Sequence[Table] = ()) -> list[Chart]:
    """The figures under one title, with the caption and the tables after the last."""
    if len(figures) == 1:
        return [Chart(title, figures[0], caption, tables=after)]
    charts = [Chart(f"{title}, {k} of {len(figures)}", figure) for k, figure in enumerate(figures, start=1)]
    return [*charts[:-1], replace(charts[-1], caption=caption, tables=after)]


def pages(count: int, most: int) -> list[slice]:
    """Runs of nearly equal length, none longer than `most`."""
    return [slice(run[0], run[-1] + 1) for run in np.array_split(np.arange(count), -(-count // most))]


def _in_long_units(data: Dataset, fitted: float) -> Dataset:
    """Data timed in seconds, retimed in hours if its `fitted` samples take more than five."""
    hours = data.dt * SECONDS.get(data.time_unit, 0.0) / 3600
    return replace(data, dt=hours, time_unit="h") if data.time_unit == "s" and fitted * hours > 5 else data


def _outputs(data: Dataset, rows: list[int] | slice) -> Dataset:
    names, units = (np.array(each)[rows].tolist() for each in (data.outputs, data.output_units))
    return replace(data, y=data.y[:, rows], outputs=names, output_units=units)


def _inputs(data: Dataset, columns: list[int]) -> Dataset:
    names, units = ([each[j] for j in columns] for each in (data.inputs, data.input_units))
    return replace(data, u=data.u[:, columns], inputs=names, input_units=units)
