"""Column A's values are Skogestad's; the others come from a separate implementation of the same equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopwright.blocks import PID, Step, TrayColumn
from loopwright.diagrams import Diagram, DiagramError, SimulationError
from loopwright.signals import LoopwrightError


def driven(column, u=None, feed=None, dt=1.0, time_unit=""):
    d = Diagram(dt=dt, time_unit=time_unit)
    plant = d.add(column)
    u, feed = (column.u0 if u is None else u), (column.feed0 if feed is None else feed)
    sources = {"u": d.add(Step(u)), "feed": d.add(Step(feed))}
    d.connect(plant, **sources)
    d.name_signals(y=plant.y, profile=plant.profile, **sources)
    return d


def settled(column, u=None, feed=None):
    return driven(column, u, feed, dt=500).simulate(12, engine="compiled")["y"][-1]


def gains(column, port):
    """Of the two compositions, by central differences of settled runs."""
    nominal = getattr(column, f"{port}0")
    slopes = [
        (settled(column, **{port: nominal + move}) - settled(column, **{port: nominal - move}))
        / (2 * move.sum())
        for move in np.diag(1e-5 * nominal)
    ]
    return np.array(slopes).T[-2:]


def time_constants(column, dt=1.0, time_unit=""):
    model = driven(column, dt=dt, time_unit=time_unit).linearize("u", "y")
    poles = abs(model.discretize(dt).poles())
    return -dt / np.log(np.sort(poles)[::-1][:3])


def profile(column, stages):
    return driven(column).simulate(1, log=["profile"])["profile"][0, np.array(stages) - 1]


def relative_gain(gain):
    return (gain * np.linalg.inv(gain).T)[0, 0]


def constant_holdup(column):
    return column.replace(liquid_lag=None, level_gain=None)


COLUMNS = {
    "column_a": TrayColumn.column_a,
    "constant_holdup": lambda: constant_holdup(TrayColumn.column_a()),
    "depropanizer": TrayColumn.depropanizer,
    "superfractionator": TrayColumn.superfractionator,
    "part_vapour_feed": lambda: TrayColumn.column_a().replace(
        liquid_fraction=0.4, boilup=2.6, volatility_slope=0.1, feed_stage=2
    ),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_it_starts_at_rest_with_the_feed_unwired(name):
    column, d = COLUMNS[name](), Diagram(dt=10.0)
    plant = d.add(column)
    d.connect(plant, u=column.u0)
    run = d.simulate(20, engine="compiled")
    assert_allclose(run[plant.y], np.tile(column.y0, (20, 1)), atol=1e-8)
    assert not run.slow_blocks


@pytest.mark.parametrize("name", ["column_a", "superfractionator"])
def test_both_engines_agree(name):
    column = COLUMNS[name]()
    d = driven(column, column.u0 * 1.002, dt=0.1, time_unit="min")
    assert_allclose(d.simulate(3, engine="python")["y"], d.simulate(3, engine="compiled")["y"], rtol=1e-9)


@pytest.mark.parametrize("name", ["column_a", "constant_holdup"])
def test_column_a_steady_states(name):
    column = COLUMNS[name]()
    assert_allclose(
        profile(column, [1, 11, 21, 31, 41]), [0.01, 0.151544, 0.498725, 0.846866, 0.99], atol=1e-6
    )
    assert_allclose(settled(column, feed=[1.01, 0.5]), [0.992495, 0.017162], atol=1e-6)
    gain = gains(column, "u")
    assert_allclose(gain, [[0.8754, -0.8618], [1.0846, -1.0982]], rtol=1e-3)
    assert_allclose([relative_gain(gain), np.linalg.cond(gain)], [35.94, 145.5], rtol=0.01)
    assert_allclose(gains(column, "feed"), [[0.3939, 0.8812], [0.5861, 1.1188]], rtol=1e-3)


def test_column_a_time_constants():
    assert_allclose(time_constants(TrayColumn.column_a()), [193.97, 12.05, 3.51], rtol=2e-3)


def test_depropanizer_at_its_nominal_point():
    column = TrayColumn.depropanizer()
    assert_allclose(profile(column, [1, 4, 8, 12, 16]), [0.07, 0.21655, 0.39028, 0.56130, 0.90], atol=1e-5)
    assert_allclose(time_constants(column, time_unit="min"), [36.8, 19.2, 6.6], rtol=0.01)
    gain = gains(column, "u")
    assert_allclose(1000 * gain, [[0.5740, -0.4906], [0.2884, -0.3472]], rtol=1e-3)
    assert relative_gain(gain) == pytest.approx(3.45, rel=0.01)
    molar = column.replace(feed=(2041.69, 0.4133), feed_per_kmol=1.0)
    assert_allclose(gains(molar, "feed"), [[0.1237e-3, 1.2255], [0.1995e-3, 0.8410]], rtol=1e-3)


@pytest.mark.parametrize(
    ("u", "feed", "products"),
    [
        ([1688.09, 2523.64], [192.6, 0.4133], [0.88, 0.09]),
        ([1696.65, 2481.14], [193.8, 0.3925], [0.88, 0.09]),
        ([1688.09, 2523.64], [193.8, 0.3925], [0.8543, 0.0745]),
    ],
)
def test_depropanizer_elsewhere(u, feed, products):
    assert_allclose(settled(TrayColumn.depropanizer(), u, feed), products, atol=5e-5)


SPLITTERS = {
    False: {
        "profile": [0.08381, 0.50812, 0.67554, 0.82629, 0.93863, 0.99550],
        "u": [[-0.006186, 0.000359, -0.00308], [0.12974, 0.000748, -0.00642]],
        "feed": [[0.001221, 0.0724], [-0.09251, -2.9344]],
        "time_constants": [14.4, 5.06, 2.43],
        "at_limits": [[0.99810, 0.82751], [0.97984, 0.98489], [0.98811, 0.90077], [0.99805, 0.92152]],
        "boilup": 156.524,
        "settling": [49, 63],
    },
    True: {
        "profile": [0.08381, 0.39685, 0.63705, 0.69176, 0.87209, 0.99550],
        "u": [[-0.03096, 0.000885, -0.00706], [0.07807, 0.001845, -0.01472]],
        "feed": [[0.01348, 0.6354], [-0.06695, -1.7603]],
        "time_constants": [42.6, 4.62, 2.14],
        "at_limits": [[0.99977, 0.83047], [0.96534, 0.94939], [0.98164, 0.88728], [0.99955, 0.92463]],
        "boilup": 159.594,
        "settling": [102, 64],
    },
}


@pytest.mark.parametrize("constant", SPLITTERS)
def test_superfractionator_at_its_nominal_point(constant):
    column, expected = TrayColumn.superfractionator(constant_volatility=constant), SPLITTERS[constant]
    assert_allclose(column.y0, [50, 50, 50, 50, 50, 0.9955, 0.9162], atol=1e-5)
    assert_allclose(profile(column, [1, 23, 46, 100, 150, 212]), expected["profile"], atol=2e-5)
    for port in ("u", "feed"):
        assert_allclose(gains(column, port), expected[port], rtol=0.01)
    assert_allclose(time_constants(column), expected["time_constants"], rtol=0.01)


@pytest.mark.parametrize("constant", SPLITTERS)
def test_superfractionator_far_from_it(constant):
    column, expected = TrayColumn.superfractionator(constant_volatility=constant), SPLITTERS[constant]
    limits = [(12.6, 161.662), (14.0, 161.662), (13.3285, 150), (13.3285, 173)]
    assert_allclose([settled(column, [*u, 9.5])[-2:] for u in limits], expected["at_limits"], atol=2e-5)
    run = driven(column, [13.3428, expected["boilup"], 9.5], dt=0.25).simulate(2400, engine="compiled")
    y = run["y"][:, -2:]
    assert_allclose(y[-1], [0.993, 0.913], atol=2e-5)
    outside = abs(y - y[-1]) > 0.05 * abs(y - y[-1]).max(axis=0)
    assert_allclose([run.time[channel][-1] for channel in outside.T], expected["settling"], atol=1)


def test_valves_open_with_their_flows_a_sample_later():
    run = driven(TrayColumn.superfractionator(), [14.0, 173, 9.5]).simulate(2, engine="compiled")
    flows = np.array([3938.0, 4073.9, 135.91, 332.63, 4406.5])
    assert_allclose(run["y"][0, :5], 50)
    assert_allclose(run["y"][1, :5], 50 * flows / [3679.9, 3831.8, 151.86, 316.68, 4148.4], rtol=1e-4)


def test_a_controller_closes_no_algebraic_loop():
    column, d = TrayColumn.superfractionator(), Diagram()
    plant, pid = d.add(column), d.add(PID(0.01, 1.0, u0=column.u0))
    d.connect(pid, setpoint=column.y0[:3], y=plant.y[:3])
    d.connect(plant, u=pid)
    assert_allclose(d.simulate(3, engine="compiled")[plant.y][-1], column.y0)


def test_time_is_converted_to_the_diagrams_unit():
    column = TrayColumn.depropanizer()
    hours, minutes, blank = (
        driven(column, column.u0 * 1.01, dt=dt, time_unit=unit).simulate(9, engine="compiled")["y"]
        for dt, unit in [(0.1, "h"), (6, "min"), (0.1, "")]
    )
    assert_allclose([minutes, blank], [hours, hours], rtol=1e-7)
    with pytest.raises(DiagramError, match="from 'h' to 'weeks'"):
        driven(column, time_unit="weeks").simulate(1)


@pytest.mark.parametrize(
    ("name", "u", "feed", "message"),
    [
        ("column_a", [3.3, 3.2], None, "distillate flow is negative"),
        ("column_a", [2.0, 3.2], None, "bottoms flow is negative"),
        ("constant_holdup", [3.3, 3.2], None, "distillate flow is negative"),
        ("constant_holdup", [-0.1, 0.4], None, "reflux or the boil-up is negative"),
        ("depropanizer", None, [190, 1.2], "composition from 0 to 1"),
        ("superfractionator", [21, 160, 9.5], None, "bottoms flow is negative"),
        ("superfractionator", [13, 160, 0], None, "pressure is outside"),
    ],
)
def test_it_stops_when_out_of_range(name, u, feed, message):
    with pytest.raises(SimulationError, match=message):
        driven(COLUMNS[name](), u, feed).simulate(20, engine="compiled")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"feed_stage": 41}, "from 2 to 40"),
        ({"reflux": 3.3}, "both are above zero"),
        ({"volatility": 0.9}, "above 1"),
        ({"feed": 1.0}, "a rate above 0 and a fraction"),
        ({"holdups": (1, 0, 1)}, "holdups must be"),
        ({"level_gain": None}, "both liquid_lag and level_gain"),
        ({"volatility": 30, "reflux": 2.8}, "pure to the last digit"),
    ],
)
def test_an_impossible_design_is_refused(changes, message):
    with pytest.raises(LoopwrightError, match=message):
        TrayColumn.column_a().replace(**changes)
