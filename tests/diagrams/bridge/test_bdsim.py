import subprocess
import sys

import bdsim
import numpy as np
import pytest
from bdsim.blocks import connections, continuous, functions, sampled, sinks, sources
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.blocks import PID, ExternalPlant, Function, Lag, LinearPlant, Noise, Sensor, Step
from loopwright.diagrams import Diagram, DiagramError, SimulationError, add_to_bdsim
from loopwright.models import Element

PRECISE = {"solver_args": {"rtol": 1e-11, "atol": 1e-12}}


@pytest.fixture(scope="module")
def sim():
    return bdsim.BDSim(
        sysargs=False, quiet=True, banner=False, toolboxes=False, graphics=False, progress=False
    )


def at_times(result, times):
    rows = [np.flatnonzero(abs(result.t - t) < 1e-9)[0] for t in times]
    return np.asarray(result.y)[rows].reshape(len(times), -1)


@pytest.mark.parametrize("engine", ["python", "compiled", "bdsim"])
def test_stock_blocks_close_a_continuous_loop(engine):
    d = Diagram(dt=0.1)
    step, error = d.add(sources.Step(T=0.7)), d.add(functions.Sum("+-"))
    gain, plant = d.add(functions.Gain(3)), d.add(continuous.LTI_SISO(1, [2, 1]))
    d.connect(error, step, plant)
    d.connect(gain, error)
    d.connect(plant, gain)
    run = d.simulate(30, engine=engine)
    assert_allclose(run[plant].ravel(), 0.75 * (1 - np.exp(-2 * np.maximum(run.time - 0.7, 0))), atol=1e-6)
    assert run[step][6:8].ravel().tolist() == [0, 1]
    assert ("gain" in run.slow_blocks) == (engine == "compiled")


def test_a_stock_pid_and_hold_give_what_bdsim_gives(sim):
    def blocks(bd):
        return bd.STEP(T=0.75), bd.PID(P=2, I=1, D=0.1), bd.ZOH(bd.clock(0.5)), bd.LTI_SISO(1, [2, 1])

    bd = sim.blockdiagram()
    step, pid, hold, plant = blocks(bd)
    for source, target in [(plant, pid[0]), (step, pid[1]), (pid, hold), (hold, plant)]:
        bd.connect(source, target)
    bd.compile(verbose=False)
    theirs = sim.run(bd, 5, watch=[plant], **PRECISE)

    d = Diagram(dt=0.25)
    step, pid, hold, plant = map(d.add, blocks(sim.blockdiagram()))
    d.connect(pid, plant, step)
    d.connect(hold, pid)
    d.connect(plant, hold)
    run = d.simulate(19, engine="python")
    assert abs(run[plant]).max() > 0.3
    assert_allclose(run[plant][::2], at_times(theirs, run.time[::2]), atol=1e-7)


def test_widths_of_stock_blocks_are_found_from_real_values():
    d = Diagram()
    mux, inverse = d.add(connections.Mux(2)), d.add(functions.Function(lambda x: np.append(1 / x, x.sum())))
    d.connect(mux, 2.0, d.add(sources.Constant(4)))
    d.connect(inverse, mux)
    assert d.simulate(1)[inverse].tolist() == [[0.5, 0.25, 6]]


def test_a_stock_integrator_keeps_its_limits():
    d = Diagram()
    d.connect(level := d.add(continuous.Integrator(min=-1, max=2.5)), d.add(Step(-2, time=5, initial=1)))
    assert_allclose(
        d.simulate(11, engine="python")[level].ravel(),
        [0, 1, 2, 2.5, 2.5, 2.5, 1.5, 0.5, -0.5, -1, -1],
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("Time", {}),
        ("Constant", {"value": 0.0}),
        ("Step", {"T": 0.25}),
        ("Step", {"T": 1, "off": 1, "on": 0}),
        ("Piecewise", {"seq": [(0, 1), (1.21, 0), (1.22, 1), (2, 0), (3, 1)]}),
    ],
)
def test_a_stock_integrator_is_enabled_and_reset_as_in_bdsim(sim, kind, settings):
    bd = sim.blockdiagram()
    theirs = bd.INTEGRATOR(x0=0.5, enable=True)
    bd.connect(bd.CONSTANT(1.0), theirs[0])
    bd.connect(getattr(bd, kind.upper())(**settings), theirs[1])
    bd.connect(theirs, bd.NULL())
    bd.compile(verbose=False)
    d = Diagram(dt=0.5)
    ours = d.add(continuous.Integrator(x0=0.5, enable=True))
    d.connect(ours, 1.0, d.add(getattr(sources, kind)(**settings)))
    expected = at_times(sim.run(bd, 4, dt=0.5, watch=[theirs]), np.arange(9) / 2)
    assert_allclose(d.simulate(9, engine="python")[ours], expected, atol=1e-7)


def test_a_stock_sources_pulse_between_samples_is_not_missed():
    d = Diagram()
    pulse = d.add(sources.Piecewise(seq=[(0, 0), (1.21, 100), (1.22, 0)]))
    d.connect(total := d.add(continuous.Integrator()), pulse)
    assert_allclose(d.simulate(4, engine="python")[total].ravel(), [0, 0, 1, 1], atol=1e-7)


def test_stock_noise_follows_the_runs_seed():
    d = Diagram()
    d.connect(noisy := d.add(sampled.Anoise_S(bdsim.Clock(1))), 0.0)
    first, again, other = (d.simulate(5, seed, engine="python")[noisy] for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first[1:] != other[1:]).all()


def test_a_stock_sink_is_refused():
    with pytest.raises(DiagramError, match=r"run\.plot"):
        Diagram().add(sinks.Null())


def mixed_loop():
    d = Diagram(dt=0.5)
    pid, valve = d.add(PID(0.5, 4), "pid", period=1.5, offset=0.5), d.add(Lag(1))
    plant, sensor = d.add(LinearPlant(Element(2, [3, 1], 0.7)), "plant"), d.add(Sensor(0.01))
    d.connect(pid, d.add(Noise(0.1, mean=1)), sensor)
    d.connect(valve, pid)
    d.connect(plant, valve)
    d.connect(sensor, plant)
    return d


def test_bdsims_simulator_runs_rates_noise_and_continuous_blocks():
    d = mixed_loop()
    ours, theirs = (d.simulate(24, seed=3, engine=engine) for engine in ("python", "bdsim"))
    assert theirs.engine == "bdsim"
    assert_allclose(theirs.to_frame(), ours.to_frame(), atol=1e-6)


def test_a_converted_diagram_runs_in_the_users_own_simulator(sim):
    d = mixed_loop()
    bd = d.to_bdsim(seed=3)
    assert isinstance(bd, bdsim.BlockDiagram)
    run = d.simulate(8, seed=3, engine="python")
    assert_allclose(
        at_times(sim.run(bd, 4, watch=["plant[0]"], **PRECISE), run.time), run["plant.y"], atol=1e-7
    )


def test_our_controller_works_in_a_users_bdsim_diagram(sim):
    bd = sim.blockdiagram()
    plant, pid = bd.LTI_SISO(2, [3, 1]), add_to_bdsim(bd, PID(0.5, 4), dt=0.5)
    bd.connect(bd.CONSTANT(1.0), pid.inputs["setpoint"])
    bd.connect(plant, pid.inputs["y"])
    bd.connect(pid.held["u"], plant)
    bd.compile(verbose=False)
    y, integral, decay = [0.0], 0.0, np.exp(-0.5 / 3)
    for _ in range(9):
        error = 1 - y[-1]
        y.append(decay * y[-1] + 2 * (1 - decay) * (0.5 * error + integral))
        integral += 0.5 * 0.5 / 4 * error
    assert_allclose(
        at_times(sim.run(bd, 5, watch=[plant], **PRECISE), np.arange(10) * 0.5).ravel(), y, atol=1e-9
    )


class Counting:
    steps = 0

    def step(self, u, dt):
        self.steps += 1
        return self.steps


def test_an_external_plant_is_stepped_once_a_tick():
    d = Diagram(dt=3600)
    d.connect(plant := d.add(ExternalPlant(Counting(), 0)), 0.0)
    assert d.simulate(9, engine="bdsim")[plant].ravel().tolist() == list(range(9))


def test_a_failure_on_bdsim_names_the_block_and_keeps_the_log():
    d = Diagram()
    d.connect(root := d.add(Function(np.sqrt), "root"), d.add(Step(-2, time=6, initial=1)))
    with pytest.raises(SimulationError, match="root failed at t = 6") as caught:
        d.simulate(20, engine="bdsim")
    assert caught.value.run[root].ravel().tolist() == [1] * 6


def test_the_bridge_prints_nothing_and_leaves_the_arguments_alone():
    program = (
        "import sys; from loopwright.blocks import *; from loopwright.diagrams import *\n"
        "d = Diagram(); d.connect(d.add(Lag(2)), 1.0); d.simulate(3, engine='bdsim'); print(sys.argv[1:])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "-g", "--quiet", "x"], capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("['-g', '--quiet', 'x']\n", "")


def test_a_clock_half_way_between_samples_keeps_its_period(sim):
    bd, d = sim.blockdiagram(), Diagram(dt=1.0)
    hold = d.add(bd.ZOH(bd.clock(4.0)), period=2.0, offset=1.0)
    d.connect(hold, d.add(bd.RAMP(T=0)))
    assert np.unique(d.simulate(16, engine="python")[hold]).tolist() == [0, 1, 5, 9, 13]
