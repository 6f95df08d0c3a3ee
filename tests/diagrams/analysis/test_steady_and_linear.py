import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopwright.blocks import (
    GBN,
    PID,
    Analyser,
    Function,
    Gain,
    Integrator,
    Lag,
    LinearPlant,
    ODEPlant,
    Sensor,
    Step,
    Sum,
)
from loopwright.diagrams import Diagram, DiagramError
from loopwright.models import TransferMatrix

OMEGA = np.array([0.01, 0.1, 1.0])


def tanks(level, u):
    return u[0] - 0.5 * np.sqrt(level[0]), 0.5 * np.sqrt(level[0]) - 0.25 * np.sqrt(level[1])


def open_tanks():
    d = Diagram()
    d.connect(plant := d.add(ODEPlant(tanks, [1, 1], outputs=["upper", "lower"])), u=1.5)
    return d, plant


def test_the_steady_state_of_tanks_is_their_closed_form():
    d, plant = open_tanks()
    assert_allclose(d.steady_state()[plant.y], [9, 36], rtol=1e-8)


def test_a_continuous_path_gives_a_continuous_model():
    d, plant = open_tanks()
    model = d.linearize(plant.u, plant.y[1])
    assert (model.dt, model.outputs, model.u0.tolist()) == (None, ("lower",), [1.5])
    assert_allclose(np.sort(model.poles().real), [-1 / 12, -1 / 48], rtol=1e-7)
    assert_allclose(model.gain(), [[48]], rtol=1e-7)


def test_a_run_from_the_steady_state_of_a_loop_stays_there():
    d = Diagram()
    plant, pid, sensor = (
        d.add(ODEPlant(tanks, [1, 1])),
        d.add(PID(0.05, 40, u0=0.5, u_min=0)),
        d.add(Sensor(), period=2),
    )
    d.connect(sensor, plant.y[1])
    d.connect(pid, setpoint=16.0, y=sensor)
    d.connect(plant, pid)
    steady = d.steady_state()
    assert_allclose(steady[pid.u], [1.0], rtol=1e-7)
    run = d.simulate(20, start=steady)
    assert run.time[0] == 0
    assert_allclose(run[plant], np.tile([4, 16], (20, 1)), rtol=1e-7)


def test_an_unstable_steady_state_is_found():
    d = Diagram()
    d.connect(plant := d.add(ODEPlant(lambda x, u: x**3 - u, [1.8])), 8.0)
    assert_allclose(d.steady_state()[plant], [2.0], rtol=1e-8)


def test_a_conserved_total_is_kept():
    d = Diagram()
    d.connect(plant := d.add(ODEPlant(lambda x, u: (x[1] - 2 * x[0], 2 * x[0] - x[1]), [3, 0])), 0.0)
    assert_allclose(d.steady_state()[plant], [1, 2], rtol=1e-6)


def test_a_test_signal_rests_at_its_mean():
    d = Diagram()
    d.connect(lag := d.add(Lag(5, gain=2)), d.add(GBN(1, 10, mean=3)))
    assert_allclose(d.steady_state()[lag], [6], rtol=1e-8)


def test_an_unbalanced_integrator_is_named():
    d = Diagram()
    d.connect(d.add(Integrator(), "level"), 0.1)
    with pytest.raises(DiagramError, match="x of level keeps moving"):
        d.steady_state()


@pytest.fixture
def loop():
    d = Diagram()
    model = TransferMatrix.first_order(2, 10, 2.5, u0=3, y0=50)
    setpoint, pid, plant = (
        d.add(Step(51), "setpoint"),
        d.add(PID(0.8, 10, u0=3), "pid"),
        d.add(LinearPlant(model), "plant"),
    )
    d.connect(pid, setpoint, plant)
    d.connect(plant, pid)
    controller = 0.8 * (1 + 0.1 / (np.exp(1j * OMEGA) - 1))
    return d, controller * model.discretize(1.0).frequency_response(OMEGA).ravel()


def test_a_closed_loop_linearizes_to_its_transfer_function(loop):
    d, L = loop
    model = d.linearize(d["setpoint"], d["plant"].y)
    assert_allclose(model.frequency_response(OMEGA).ravel(), L / (1 + L), rtol=1e-6)
    assert_allclose([model.dt, *model.y0], [1, 51])


def test_cutting_the_wire_gives_the_loop_gain(loop):
    d, L = loop
    assert_allclose(
        d.linearize("pid.u", "pid.u", open_loop=True).frequency_response(OMEGA).ravel(), -L, rtol=1e-6
    )


def test_several_rates_give_a_model_at_their_common_period():
    d = Diagram()
    lag, analyser = d.add(Lag(10, gain=3)), d.add(Analyser(5, delay=5))
    d.connect(lag, 1.0)
    d.connect(analyser, lag)
    model = d.linearize(lag.u, analyser)
    assert model.dt == 5
    assert_allclose(
        model.step_response(6).ravel(), 3 * (1 - np.exp(-np.array([0, 0, 1, 2, 3, 4]) / 2)), atol=1e-7
    )


def test_a_static_path_gives_its_slope():
    d = Diagram()
    square, gain, total = d.add(Function(lambda x: x**2)), d.add(Gain(2)), d.add(Sum())
    d.connect(square, 3.0)
    d.connect(gain, square)
    d.connect(total, gain, 1.0)
    assert_allclose(d.linearize(square.signal, total).gain(), [[12]])
    with pytest.raises(DiagramError, match="does not depend"):
        d.linearize(total, square)
