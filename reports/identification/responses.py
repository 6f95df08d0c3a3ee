"""The step responses of an identification report: all of a small model's, or a map and the worst."""

from dataclasses import replace
from itertools import product

import numpy as np

from loopwright.plot_style import with_unit
from loopwright.reports.figures.grades import grade_map
from loopwright.reports.figures.graphs import Curve, Graph, graph_figure
from loopwright.reports.identification.charts import MOST_COLUMNS, MOST_ROWS, pages, titled
from loopwright.reports.identification.findings import NEW, OLD, Findings
from loopwright.reports.parts import Chart
from loopwright.solvers.validation.prediction import settling_by_pair

MOST_PANELS, MAP_FROM = 20, 16
# A graph reaches this many times its response at most, so that a vast band does not flatten it.
REACH = 5
GAIN = "95 % interval of the gain"
CAPTION = (
    "Each output's change after a unit step in each input, with its 95 % band and its grade. "
    "The bar at the right is the gain's interval, which counts for the grade too. "
    "A band or bar that is many times the response runs off its graph."
)


def response_charts(found: Findings) -> list[Chart]:
    panels, (outputs, inputs) = _Panels(found), found.model.shape
    caption = CAPTION + (" Responses are in transformed units." if found.model.transforms else "")
    charts = [_map(found)] if outputs * inputs >= MAP_FROM else []
    if found.is_large:
        worst = [panels.alone(*pair) for pair in found.worst_pairs[:MOST_PANELS]]
        title = f"Step responses of the worst {len(worst)} pairs"
        return [*charts, Chart(title, graph_figure(worst, columns=min(4, len(worst))), caption)]
    figures = []
    for down, across in product(pages(outputs, MOST_ROWS), pages(inputs, MOST_COLUMNS)):
        rows, columns = range(outputs)[down], range(inputs)[across]
        graphs = [panels.in_matrix(i, j, rows, columns) for i, j in product(rows, columns)]
        figures.append(graph_figure(graphs, columns=len(columns)))
    return [*charts, *titled("Step responses", figures, caption)]


def _map(found: Findings) -> Chart:
    marks = np.where(found.zero, np.where(found.missable, "?", ""), found.grades)
    caption = "Outputs down, inputs across. A blank pair is zero."
    if found.missable.any():
        caption += " So is one with a question mark, but there a sizeable response could have been missed."
    return Chart("Grades", grade_map(marks, found.model.outputs, found.model.inputs), caption)


class _Panels:
    """The graph of any pair, from responses and bands that are worked out once."""

    def __init__(self, found: Findings) -> None:
        comparison, dt = found.assessment.comparison, found.data.dt
        self.found, self.labels = found, found.model.linear_part()
        samples = max(round(1.2 * found.settling), comparison.horizon if comparison else 0, 10) + 1
        models = {NEW: found.model} | ({OLD: comparison.old} if comparison else {})
        self.steps = {name: model.step_response(samples, dt) for name, model in models.items()}
        self.settling = np.max([settling_by_pair(model, dt, samples) for model in models.values()], axis=0)
        self.band, self.time, self.ramps = (
            found.fit.step_band(samples),
            np.arange(samples) * dt,
            found.model.ramps,
        )

    def in_matrix(self, i: int, j: int, rows: range, columns: range) -> Graph:
        labels = self.labels
        return replace(
            self._graph(i, j, self.settling[i].max()),
            x_label=with_unit("Time", labels.time_unit) if i == rows[-1] else "",
            y_label=with_unit(labels.outputs[i], labels.output_units[i]) if j == columns[0] else "",
            title=f"+1 {labels.input_units[j] or 'unit'} in {labels.inputs[j]}" if i == rows[0] else "",
        )

    def alone(self, i: int, j: int) -> Graph:
        """With its own names, and on its own scale of time."""
        labels = self.labels
        y_unit, u_unit = labels.output_units[i], labels.input_units[j]
        return replace(
            self._graph(i, j, self.settling[i, j]),
            x_label=with_unit("Time", labels.time_unit),
            y_label=f"{y_unit or 1} per {u_unit}" if u_unit else y_unit,
            title=self.found.name(i, j),
        )

    def _graph(self, i: int, j: int, settling: int) -> Graph:
        samples = max(int(1.5 * settling), 10) + 1 if settling else len(self.time)
        found, time = self.found, self.time[:samples]
        band = self.band[0][:samples, i, j], self.band[1][:samples, i, j]
        curves = [
            Curve(name, time, steps[:samples, i, j], band=band if name == NEW else None)
            for name, steps in self.steps.items()
        ]
        peak = max(np.abs(curve.y).max() for curve in curves)
        low, high = band[0].min(), band[1].max()
        if not (self.ramps[i] or found.zero[i, j]):
            ends = [end[i, j] for end in found.gain_interval]
            curves.append(Curve(GAIN, [1.03 * time[-1]] * 2, ends, style="marked"))
            low, high = min(low, ends[0]), max(high, ends[1])
        y_range = None
        if found.zero[i, j] and found.moves[j] > 0:
            # On its own scale, the band of a zero pair would look as large as any response.
            reach = 1.05 * max(found.strongest[i] / found.moves[j], peak)
            y_range = -reach, reach
        elif 0 < REACH * peak < max(-low, high):
            y_range = max(min(low, -1.1 * peak), -REACH * peak), min(max(high, 1.1 * peak), REACH * peak)
        y_range = y_range if y_range and np.isfinite(y_range).all() else None
        return Graph("", "", curves, badge=str(found.marks[i, j]), y_range=y_range)
