from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from loopwright.models import TransferMatrix
from loopwright.reports import (
    Bars,
    Curve,
    Graph,
    bode_figure,
    graph_figure,
    prediction_figure,
    singular_value_figure,
    step_figure,
)
from loopwright.signals import Dataset, LoopwrightError, gbn


def plant(outputs, inputs, seed=0):
    rng = np.random.default_rng(seed)
    return TransferMatrix.first_order(
        1e-3 * rng.normal(size=(outputs, inputs)),
        rng.uniform(5, 40, (outputs, inputs)),
        inputs=[f"Intermediate reflux duty {j}" for j in range(inputs)],
        outputs=[f"UNIT4.COLUMN2.TI-20{i}.PV" for i in range(outputs)],
        input_units=["m³/d"] * inputs,
        output_units=["°C"] * outputs,
        time_unit="min",
    )


def label_frames(figure):
    """The place of every text that drawing the figure puts on the canvas."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")
    renderer, frames = canvas.get_renderer(), {}
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for axes in figure.axes:
        texts += [child for child in axes.get_children() if hasattr(child, "get_text")]
        texts += axes.get_legend().get_texts() if axes.get_legend() else []
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            texts += [axis.label, *(t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high)]
    for text in texts:
        if text.get_visible() and text.get_text():
            frames[text] = text.get_window_extent(renderer)
    return frames


def predictions():
    model, u = plant(2, 2), gbn(300, 2)
    y = model.simulate(u, 1.0)
    return prediction_figure(Dataset(u, y, outputs=model.outputs), {"new model": y, "old model": -y})


FIGURES = {
    "steps": lambda: step_figure(
        {"new": plant(3, 5), "old": plant(3, 5, 1)}, 1500, 1.0, grades=["ABCDA"] * 3
    ),
    "bode": lambda: bode_figure({"new": plant(2, 3)}, np.geomspace(1e-5, 3, 50)),
    "predictions": predictions,
    "singular values": lambda: singular_value_figure(np.geomspace(1, 1e-9, 40), order=4),
    "bars": lambda: graph_figure(
        [
            Bars(
                "Offset (-)",
                ["no filter", "a rather long name for a filter"],
                {"a": [1, 1e-9], "b": [2, 3]},
                log=True,
            )
        ]
        * 3
    ),
}


@pytest.mark.parametrize("name", FIGURES)
def test_labels_stay_apart_and_on_the_page(name):
    figure = FIGURES[name]()
    frames = label_frames(figure)
    assert len(frames) > 8
    assert [(a, b) for a, b in combinations(frames, 2) if frames[a].overlaps(frames[b])] == []
    page = figure.bbox.padded(1)
    assert [
        t for t, frame in frames.items() if not (page.contains(*frame.p0) and page.contains(*frame.p1))
    ] == []


def test_step_figure_draws_each_pair_in_the_first_models_time():
    model = TransferMatrix.first_order([[2.0, -3.0]], 10.0, time_unit="min")
    figure = step_figure({"minutes": model, "seconds": model.in_time_unit("s")}, 30, 2.0)
    for axes, gain in zip(figure.axes, (2.0, -3.0), strict=True):
        for line in axes.lines:
            np.testing.assert_allclose(
                line.get_ydata(), gain * (1 - np.exp(-line.get_xdata() / 10)), atol=1e-9
            )


def test_mistakes_are_refused():
    with pytest.raises(LoopwrightError, match="'a' has x of shape"):
        Curve("a", [1, 2], [1, 2, 3])
    with pytest.raises(LoopwrightError, match="'points'"):
        Graph("x", "y", [Curve("a", [1], [1], style="point")])
    with pytest.raises(LoopwrightError, match="one shape"):
        step_figure({"a": plant(1, 2), "b": plant(2, 2)}, 10, 1.0)
