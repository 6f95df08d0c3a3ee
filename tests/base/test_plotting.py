import matplotlib
import numpy as np
import pytest

from loopwright.plot_style import MOST_POINTS
from loopwright.signals import LoopwrightError
from loopwright.trends import Panel, trend_figure


def test_a_long_log_is_thinned_but_keeps_its_spikes_and_gaps():
    time, values = np.arange(1_000_003.0), np.zeros(1_000_003)
    values[[123_457, 1_000_001]] = 9.0, -4.0
    values[500_000:600_000] = np.nan
    x, y = trend_figure(time, [Panel("level", "m", {"level": values})]).axes[0].lines[0].get_data()
    assert len(x) <= MOST_POINTS + 2 and (x[0], x[-1]) == (0, time[-1])
    assert (x[np.nanargmax(y)], x[np.nanargmin(y)]) == (123_457, 1_000_001)
    assert np.isnan(y[(x > 501_000) & (x < 599_000)]).all()


def test_a_figure_is_labelled_shows_in_a_notebook_and_leaves_matplotlib_alone():
    before = dict(matplotlib.rcParams.copy())
    panel = Panel(
        "price", r"$\per$", {r"$\bad$": [1, 2, 3], "_own": [3, 2, 1]}, limits=(0, np.inf), spans=[(0, 1)]
    )
    figure = trend_figure([0, 1, 2], [panel], time_unit="min")
    assert figure._repr_png_().startswith(b"\x89PNG")
    (axes,) = figure.axes
    assert axes.get_xlabel() == "Time (min)"
    assert [text.get_text() for text in axes.get_legend().get_texts()][1:] == ["_own", "limit", "left out"]
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_line_of_the_wrong_length_is_named():
    with pytest.raises(LoopwrightError, match="'flow' has shape"):
        trend_figure([0, 1, 2], [Panel("flow", "t/h", {"flow": [1, 2]})])
