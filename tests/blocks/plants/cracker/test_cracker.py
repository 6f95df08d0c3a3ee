"""The expected values come from a separate implementation of the same equations, under SciPy's LSODA."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopwright.blocks import CatCracker, Step
from loopwright.diagrams import Diagram, SimulationError
from loopwright.signals import LoopwrightError

# A row for each of the five inputs, then the two disturbances.
GAINS = [
    [0.007207, 2.161, 0.1312, -0.1282, 0.02295],
    [0.003777, 0.2168, 0.221, -0.002353, 0.002839],
    [0.5338, 2.856, 2.488, -0.0754, 0.03197],
    [-3.636, -19.96, -17.12, 0.6302, -0.3766],
    [-8.858, -35.77, -28.14, 1.989, -0.3615],
    [-0.02305, -0.1052, -0.1017, -0.0006385, -0.001306],
    [7.246, 434.7, 160.6, -18.84, 2.063],
]
STEPS = [1, 5, 0.2, 0.1, 0.05, 5, -0.02]
AFTER_1_10_AND_600_MINUTES = [
    [
        [0.02252, -0.01162, -0.7364, -0.008969, 0.009331],
        [-0.02521, 0.1747, -0.6021, -0.09332, 0.01398],
        [0.007205, 2.151, 0.1275, -0.128, 0.02475],
    ],
    [
        [-0.06469, 0.01689, 0.3795, -0.007107, 0.003502],
        [0.005853, 0.2855, 0.8086, -0.006001, 0.01069],
        [0.01888, 1.083, 1.105, -0.01176, 0.01487],
    ],
    [
        [0.09882, -0.007063, 0.3032, 0.01418, 0.00353],
        [0.09807, 0.05452, 0.3052, -0.007191, 0.003949],
        [0.1064, 0.5685, 0.496, -0.01485, 0.006503],
    ],
    [
        [-0.4689, 0.0564, -1.441, -0.0575, -0.02939],
        [-0.3426, -0.1134, -1.046, 0.03214, -0.02647],
        [-0.3736, -2.042, -1.754, 0.0624, -0.03402],
    ],
    [
        [-0.4011, 0.04473, -0.7269, -0.005844, -0.009563],
        [-0.4184, -0.1437, -0.806, 0.07452, -0.009978],
        [-0.4453, -1.806, -1.419, 0.09968, -0.01727],
    ],
    [
        [-0.1348, 0.009218, -0.4161, -0.02627, -0.005732],
        [-0.1084, -0.05877, -0.3379, -0.009564, -0.004265],
        [-0.116, -0.5295, -0.5116, -0.003229, -0.006441],
    ],
    [
        [-0.000445, -0.0109, -0.003239, 0.02028, -0.000018],
        [-0.02584, -1.359, -0.4934, 0.2805, -0.005929],
        [-0.1455, -8.73, -3.216, 0.3766, -0.03683],
    ],
]
SETTLING_MINUTES = [
    [61, 117, 106, 51, 98],
    [74, 109, 82, 89, 83],
    [45, 116, 92, 69, 93],
    [43, 118, 95, 67, 78],
    [37, 117, 96, 52, 95],
    [27, 116, 88, 50, 89],
    [112, 113, 113, 53, 110],
]


@pytest.fixture(scope="module")
def cracker():
    return CatCracker()


def stepped(cracker, channel=0, size=0.0, dt=1.0, time_unit="min"):
    values = np.concatenate([cracker.u0, cracker.disturbance0])
    values[channel] += size
    d = Diagram(dt=dt, time_unit=time_unit)
    plant, u = d.add(cracker), d.add(Step(values[:5]))
    d.connect(plant, u=u, disturbance=values[5:])
    d.name_signals(u=u, y=plant.y)
    return d


def test_steady_states(cracker):
    assert_allclose(cracker.y0, [11.2299, 1271.95, 995.106, 1.49459, 0.950563], rtol=5e-6)
    less_feed = cracker.replace(u0=cracker.u0 - [4, 0, 0, 0, 0])
    assert_allclose(less_feed.y0, [11.2021, 1263.2, 994.545, 2.0081, 0.877294], rtol=5e-6)


def test_it_stays_at_rest_with_the_disturbance_unwired(cracker):
    d = Diagram(dt=10.0)
    plant = d.add(cracker)
    d.connect(plant, u=cracker.u0)
    run = d.simulate(500, engine="compiled")
    assert_allclose(run[plant.y], np.tile(cracker.y0, (500, 1)), rtol=1e-7)
    assert not run.slow_blocks


@pytest.mark.parametrize("channel", range(7))
def test_gains(cracker, channel):
    values, move = np.concatenate([cracker.u0, cracker.disturbance0]), 1e-3 * STEPS[channel]
    values[channel] += move
    moved = CatCracker(u0=values[:5], disturbance0=values[5:])
    assert_allclose((moved.y0 - cracker.y0) / move, GAINS[channel], rtol=2e-3)


@pytest.mark.parametrize("channel", range(7))
def test_step_responses(cracker, channel):
    y = stepped(cracker, channel, STEPS[channel]).simulate(601, engine="compiled")["y"] - cracker.y0
    assert_allclose(y[[1, 10, 600]], AFTER_1_10_AND_600_MINUTES[channel], rtol=2e-3, atol=1e-6)
    fine = stepped(cracker, channel, STEPS[channel], dt=10, time_unit="s").simulate(1000, engine="compiled")
    outside = abs(y - y[-1]) > 0.02 * abs(np.vstack([y, fine["y"] - cracker.y0])).max(axis=0)
    assert_allclose([np.flatnonzero(one)[-1] + 0.5 for one in outside.T], SETTLING_MINUTES[channel], atol=1.5)


def test_slowest_time_constant(cracker):
    y = stepped(cracker.replace(cold_start=0.1), dt=3600, time_unit="s").simulate(3, engine="compiled")["y"]
    left = y[:, 1] - cracker.y0[1]
    assert 3600 / np.log(left[1] / left[2]) == pytest.approx(1642, rel=0.01)


def test_a_cold_start_fades(cracker):
    y = stepped(cracker.replace(cold_start=5)).simulate(121, engine="compiled")["y"]
    assert_allclose(cracker.y0[1] - y[[0, 10, 30, 60, 120], 1], [5, 3.92, 1.94, 0.65, 0.07], atol=0.006)


def test_both_engines_agree(cracker):
    d = stepped(cracker, 3, 0.1, dt=0.02, time_unit="")
    assert_allclose(d.simulate(2, engine="python")["y"], d.simulate(2, engine="compiled")["y"], rtol=1e-9)


def test_more_feed_saturates_the_wet_gas_valve(cracker):
    assert stepped(cracker, 0, 2).simulate(600, engine="compiled")["y"][-1, 4] == 1


@pytest.mark.parametrize(
    ("channel", "size", "message"),
    [
        (3, 0.6, "blower surges"),
        (4, -2.0, "standpipe is full"),
        (0, -130, "a feed above 0"),
    ],
)
def test_it_stops_when_out_of_range(cracker, channel, size, message):
    with pytest.raises(SimulationError, match=message):
        stepped(cracker, channel, size).simulate(600, engine="compiled")


def test_an_impossible_operating_point_is_refused(cracker):
    with pytest.raises(LoopwrightError, match=r"No steady state.*surges"):
        CatCracker(u0=np.add(cracker.u0, [0, 0, 0, 0.6, 0]))
    with pytest.raises(LoopwrightError, match="u0 needs a number for each of: fresh feed"):
        CatCracker(u0=126)
