"""The figures of an identification report. Many channels are spread over several figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from loopwright.plot_style import with_unit
from loopwright.reports.figures.graphs import Curve, Graph, graph_figure
from loopwright.reports.figures.models import cut_spans, prediction_figure, singular_value_figure, step_figure
from loopwright.reports.figures.validation import (
    excitation_figure,
    model_error_figure,
    predictability_figure,
    rdga_figure,
)
from loopwright.reports.identification import tables
from loopwright.reports.identification.findings import NEW, Findings
from loopwright.reports.parts import Chart, Table
from loopwright.signals.dataset import SECONDS, Dataset
from loopwright.signals.spectra import excitation_order
from loopwright.solvers.validation.alignment import training_length
from loopwright.solvers.validation.prediction import CrossValidation
from loopwright.trends import Panel, trend_figure

MOST_ROWS, MOST_COLUMNS = 7, 5
MOST_ORDER = 30


def step_charts(found: Findings) -> list[Chart]:
    model, comparison = found.model, found.assessment.comparison
    samples = max(round(1.2 * found.settling), comparison.horizon if comparison else 0, 10) + 1
    low, high = found.fit.step_band(samples)
    figures = []
    for rows, columns in product(_pages(model.shape[0], MOST_ROWS), _pages(model.shape[1], MOST_COLUMNS)):
        chosen = {"inputs": model.inputs[columns], "outputs": model.outputs[rows]}
        models = {name: whole.select(**chosen) for name, whole in found.models.items()}
        band = low[:, rows, columns], high[:, rows, columns]
        grades = found.grades[rows, columns].tolist()
        figures.append(step_figure(models, samples, found.data.dt, bands={NEW: band}, grades=grades))
    caption = "Each output's change after a unit step in each input, with its 95 % band and its grade."
    return _charts("Step responses", figures, caption)


def prediction_charts(validations: Mapping[str, CrossValidation]) -> list[Chart]:
    first = next(iter(validations.values()))
    parts = {name: v.scored.parts or (v.scored,) for name, v in validations.items()}
    figures, training = [], first.training.parts or (first.training,)
    for k, fitted in enumerate(training):
        data = _in_long_units(next(iter(parts.values()))[k].data, len(training[0].data))
        begin = len(fitted.data) * data.dt if first.is_telling else 0.0
        for rows in _pages(len(data.outputs), MOST_ROWS):
            predicted = {name: own[k].y[:, rows] for name, own in parts.items()}
            figures.append(prediction_figure(_outputs(data, rows), predicted, begin=begin))
    caption = "The outputs are simulated from the inputs alone, with an offset fitted on the training data."
    return _charts(
        f"Prediction of the {'held-out' if first.is_telling else 'training'} data", figures, caption
    )


def data_charts(datasets: Sequence[Dataset], held_out: float) -> list[Chart]:
    fitted = training_length(datasets[0], held_out)
    figures, records = [], [_in_long_units(data, fitted) for data in datasets]
    for data in records:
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
        pages = _pages(len(panels), MOST_ROWS)
        figures += [trend_figure(data.time, panels[page], time_unit=data.time_unit) for page in pages]
    caption = "Outputs, then inputs. Cuts are shaded."
    caption += f" The last {100 * held_out:.0f} % of each experiment is held out." if held_out else ""
    return _charts(
        "The data", figures, caption, [tables.channel_table(datasets), *tables.cut_tables(records)]
    )


def analysis_charts(found: Findings) -> Iterator[Chart]:
    model, order = found.model, excitation_order(found.data.u, most=MOST_ORDER)
    yield Chart(
        "Excitation and gain conditioning",
        excitation_figure(found.data, directions=found.directions, band=(found.omega[0], found.omega[-1])),
        f"The inputs are persistently exciting of order {order}{' or more' * (order == MOST_ORDER)}. "
        "The band is where the model responds. A test should move the outputs in every direction.",
        tables=tables.conditioning_tables(found),
    )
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
        graph_figure(graphs[2 * p.start : 2 * p.stop], columns=2)
        for p in _pages(len(data.outputs), MOST_ROWS)
    ]
    caption = "Correlation with the inputs beyond the bounds shows a response that the model misses."
    return _charts("Residuals", figures, caption, [tables.residual_table(found)])


def _predictability_charts(found: Findings) -> list[Chart]:
    data, figures = found.validation.scored.data, []
    for rows in _pages(len(data.outputs), MOST_ROWS // len(found.predictability)):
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
    return _charts("Predictability of the error", figures, caption, [tables.predictability_table(found)])


def _charts(title: str, figures: Sequence[Any], caption: str, after: Sequence[Table] = ()) -> list[Chart]:
    """The figures under one title, with the caption and the tables after the last."""
    if len(figures) == 1:
        return [Chart(title, figures[0], caption, tables=after)]
    charts = [Chart(f"{title}, {k} of {len(figures)}", figure) for k, figure in enumerate(figures, start=1)]
    return [*charts[:-1], replace(charts[-1], caption=caption, tables=after)]


def _pages(count: int, most: int) -> list[slice]:
    """Runs of nearly equal length, none longer than `most`."""
    return [slice(run[0], run[-1] + 1) for run in np.array_split(np.arange(count), -(-count // most))]


def _in_long_units(data: Dataset, fitted: float) -> Dataset:
    """Data timed in seconds, retimed in hours if its `fitted` samples take more than five."""
    hours = data.dt * SECONDS.get(data.time_unit, 0.0) / 3600
    return replace(data, dt=hours, time_unit="h") if data.time_unit == "s" and fitted * hours > 5 else data


def _outputs(data: Dataset, rows: slice) -> Dataset:
    return replace(data, y=data.y[:, rows], outputs=data.outputs[rows], output_units=data.output_units[rows])
