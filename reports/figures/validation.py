"""Figures that judge a test and a model: excitation, model error, interaction, predictability."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from loopwright.models import Model
from loopwright.reports.figures.graphs import Curve, Graph, graph_figure
from loopwright.reports.figures.models import frequency_label, pair_graph
from loopwright.signals.dataset import Dataset
from loopwright.signals.spectra import power_spectrum
from loopwright.solvers.scores import spread
from loopwright.solvers.validation.interaction import GainDirections, rdga_number
from loopwright.solvers.validation.residuals import ModelError, Predictability
from loopwright.trends import Panel, trend_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def excitation_figure(
    data: Dataset, *, directions: GainDirections | None = None, band: tuple[float, float] | None = None
) -> Figure:
    """The power spectra of a test's inputs, each scaled to unit variance.

    Args:
        data: The test.
        directions: The result of `gain_directions`. If there are two or more, a second graph shows how the
            outputs moved along the strongest and the weakest. Default None.
        band: The (low, high) frequencies of interest to mark, in radians per unit of time. Default None.
    """
    spectrum = power_spectrum(data.u / spread(data.u), data.dt)
    peak = np.fmax.reduce(spectrum.density[1:].ravel(), initial=0.0)
    lowest = np.fmin.reduce(spectrum.density[1:].ravel(), initial=peak)
    graphs = [
        Graph(
            frequency_label(data.time_unit),
            f"Power density over variance ({data.time_unit or 'time'}/rad)",
            [Curve(name, spectrum.omega[1:], spectrum.density[1:, j]) for j, name in enumerate(data.inputs)],
            title="Spectra of the inputs",
            log_x=True,
            log_y=True,
            y_range=(max(lowest / 2, peak * 1e-9), peak * 2) if peak else None,
            marks={} if band is None else {"band of interest": band},
        )
    ]
    if directions is not None and len(directions.gains) > 1:
        shown = directions.movement[:: 1 + len(data) // 1500]
        graphs.append(
            Graph(
                "Strongest direction (standard deviations)",
                "Weakest direction (standard deviations)",
                [Curve("measured outputs", shown[:, 0], shown[:, -1], style="points")],
                title="Movement along the gain directions",
            )
        )
    return graph_figure(graphs)


def model_error_figure(model: Model, errors: Mapping[str, ModelError]) -> Figure:
    """The matrix of amplitude ratios of model errors, with their 3σ bands, beside those of the model.

    Args:
        model: The model, whose response is drawn in grey.
        errors: Results of `model_error`, by name.
    """
    omega, model = next(iter(errors.values())).omega, model.linear_part()
    size = abs(model.frequency_response(omega))
    graphs = []
    for i, j in np.ndindex(model.shape):
        curves = [Curve("response of the model", omega, size[:, i, j], style="faint")]
        for name, error in errors.items():
            band = error.band[0][:, i, j], error.band[1][:, i, j]
            curves.append(Curve(name, error.omega, abs(error.response[:, i, j]), band=band))
        graphs.append(pair_graph(model, i, j, curves))
    return graph_figure(graphs, columns=model.shape[1])


def rdga_figure(models: Mapping[str, Model], omega: ArrayLike) -> Figure:
    """The RDGA number of several models against frequency.

    Args:
        models: The models by name.
        omega: Frequencies, in radians per unit of the first model's time.
    """
    unit = next(iter(models.values())).time_unit
    curves = [
        Curve(name, omega, rdga_number(m.in_time_unit(unit), omega).round(9)) for name, m in models.items()
    ]
    return graph_figure([Graph(frequency_label(unit), "RDGA number (dimensionless)", curves, log_x=True)])


def predictability_figure(
    data: Dataset, tests: Mapping[str, Predictability], *, samples: int = 500
) -> Figure:
    """For each output and each model: the error, the part of it that was foreseen, and the residue.

    Args:
        data: The data that the errors belong to. It gives the times, names and units.
        tests: Results of `predictability`, by model name.
        samples: How many samples to draw, from the first. Default 500.
    """
    panels = [
        Panel(
            f"Error in {output}",
            data.output_units[i],
            {
                "error": test.error[:samples, i],
                "foreseen": test.predicted[:samples, i],
                "residue": test.residue[:samples, i],
            },
            faint=["error"],
            note=f"{name}: variance of the residue {test.residue_variance[i]:.3g}",
        )
        for i, output in enumerate(data.outputs)
        for name, test in tests.items()
    ]
    return trend_figure(data.time[:samples], panels, time_unit=data.time_unit)
