import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.blocks import (
    GBN,
    PID,
    PRBS,
    RBS,
    Analyser,
    Block,
    DeadTime,
    Demux,
    Gain,
    Integrator,
    Lag,
    LeadLag,
    LinearPlant,
    Mux,
    Noise,
    Playback,
    RateLimit,
    Saturation,
    Schedule,
    Selector,
    Sensor,
    Step,
    Sum,
    Switch,
    Valve,
)
from loopwright.diagrams import Diagram
from loopwright.models import Element, StateSpace, StepResponse, TransferMatrix
from loopwright.signals import LoopwrightError, gbn

NAN = np.nan


@pytest.fixture
def respond(engine):
    """The block's first output, for inputs given as rows of samples."""

    def run(block, steps=None, dt=1.0, port=None, **inputs):
        d = Diagram(dt=dt)
        node = d.add(block)
        d.connect(node, **{name: d.add(Playback(values)) for name, values in inputs.items()})
        done = d.simulate(steps or len(next(iter(inputs.values()))), engine=engine)
        assert not done.slow_blocks
        return done[getattr(node, port or next(iter(block.outputs)))].squeeze()

    return run


def source(block: Block, steps=200_000, dt=1.0):
    d = Diagram(dt=dt)
    node = d.add(block)
    return d.simulate(steps, engine="compiled")[node]


def holds(values):
    return np.diff(np.flatnonzero(np.diff(values)))


@pytest.mark.parametrize(
    "signal",
    [
        lambda: source(GBN(2, 10, min_switch_time=2.5), dt=0.5),
        lambda: source(GBN(2, settling_time=60, min_switch_time=5)),
        lambda: gbn(200_000, 2, mean_switch_time=20, min_switch_time=5),
    ],
)
def test_gbn_has_its_mean_and_min_switch_time_on_independent_channels(signal):
    w = signal()
    assert set(np.unique(w)) == {-1, 1}
    for channel in w.T:
        assert holds(channel).min() == 5
        assert holds(channel).mean() == pytest.approx(20, rel=0.03)
    assert abs(np.corrcoef(w.T)[0, 1]) < 0.04


def test_rbs_switches_with_its_probability():
    w = source(RBS(1, 0.1, amplitude=2, mean=5)).ravel()
    assert set(w) == {3, 7}
    assert np.mean(np.diff(w) != 0) == pytest.approx(0.1, rel=0.03)


def test_prbs_has_the_two_valued_autocorrelation_of_a_maximum_length_sequence(respond):
    w = respond(PRBS(2, bits=5, min_switch_time=2), steps=124)
    assert_array_equal(w[::2], w[1::2])
    assert_array_equal(w[:62], w[62:])
    bits = w[:62:2]
    assert [bits[:, 0] @ np.roll(bits[:, 0], k) for k in range(31)] == [31] + [-1] * 30
    assert bits[:, 0] @ bits[:, 1] == -1


def test_noise_has_its_size_and_its_memory():
    w = source(Noise([2, 3], mean=1, time_constant=[0, 5]))
    assert_allclose([w.mean(axis=0), w.std(axis=0)], [[1, 1], [2, 3]], atol=0.06)
    assert_allclose([np.corrcoef(c[1:], c[:-1])[0, 1] for c in w.T], [0, np.exp(-1 / 5)], atol=0.01)


def test_steps_and_schedules_change_on_the_sample_despite_rounding(respond):
    assert respond(Step([1, 2], time=[0.9, 0.3]), steps=5, dt=0.3).T.tolist() == [
        [0, 0, 0, 1, 1],
        [0, 2, 2, 2, 2],
    ]
    assert respond(Schedule({1: 5, 3: 9}), steps=5).tolist() == [5, 5, 5, 9, 9]
    assert respond(Schedule({1: 5, 3: 9}, interpolate=True), steps=5).tolist() == [5, 5, 7, 9, 9]
    assert_array_equal(respond(Playback([1, NAN, 3], dt=2), steps=7), [1, 1, NAN, NAN, 3, 3, 3])


def test_arithmetic(respond):
    assert respond(Gain([[1, 2], [3, 4], [0, 1]]), signal=[[1, 1]]).tolist() == [3, 7, 1]
    assert respond(Sum("+-+"), a=[1], b=[10], c=[100]) == 91
    assert respond(Sum("-"), a=[1]) == -1
    assert respond(Saturation(0, [1, 2]), signal=[[-1, 3], [0.5, 1.5]]).tolist() == [[0, 2], [0.5, 1.5]]


def test_routing(respond):
    assert respond(Mux(3), a=[1], b=[[2, 3]], c=[4]).tolist() == [1, 2, 3, 4]
    assert respond(Demux([1, 2]), signal=[[1, 2, 3]], port="b").tolist() == [2, 3]
    assert respond(Switch(), off=[1, 1], on=[2, 2], condition=[0, 1]).tolist() == [1, 2]
    readings = [[3, 1, 2], [NAN, 5, 4], [NAN] * 3]
    for choice, expected in {"low": [1, 4, NAN], "median": [2, 4, NAN], "high": [3, 5, NAN]}.items():
        assert_array_equal(respond(Selector(choice), signal=readings), expected)


def test_a_sensor_rounds_and_fails(respond):
    assert_array_equal(
        respond(Sensor(bias=0.1, resolution=0.5), signal=[1.2, 1.1, 1], failed=[0, 0, 1]), [1.5, 1, NAN]
    )
    assert respond(Sensor(0.3), signal=np.zeros(4000)).std() == pytest.approx(0.3, rel=0.05)


def test_an_analyser_samples_delays_and_holds(respond):
    ramp = np.arange(10.0, 21.0)
    assert respond(Analyser(3), signal=ramp).tolist() == [10, 10, 10, 13, 13, 13, 16, 16, 16, 19, 19]
    assert respond(Analyser(3, delay=4), signal=ramp).tolist() == [10] * 7 + [13] * 3 + [16]
    assert respond(Analyser(3, delay=4, initial=0), signal=ramp).tolist() == [0] * 4 + [10] * 3 + [13] * 3 + [
        16
    ]
    assert_array_equal(
        respond(Analyser(3, delay=1, hold=False), signal=ramp[:6]), [NAN, 10, NAN, NAN, 13, NAN]
    )


def test_a_rate_limit(respond):
    assert respond(RateLimit(2, 4), dt=0.5, signal=[5, 8, 8, 8, 3, 3, 3]).tolist() == [5, 6, 7, 8, 6, 4, 3]


def test_a_valve_sticks_and_then_slips(respond):
    signal = [0, 1, 2, 3, 4, 5, 4, 3, 2, 1]
    assert respond(Valve(2.5), signal=signal).tolist() == [0, 0, 0, 0.5, 1.5, 2.5, 2.5, 2.5, 2.5, 2.5]
    assert respond(Valve(2.5, slip=2.5), signal=[*signal, 0]).tolist() == [0, 0, 0, 3, 3, 3, 3, 3, 3, 3, 0]


T = np.arange(12.0)


@pytest.mark.parametrize(
    ("block", "closed_form"),
    [
        (LinearPlant(Element(1, [1, 1], 2.5)), 1 - np.exp(-np.maximum(T - 2.5, 0))),
        (LinearPlant(StateSpace([[-0.5]], [[0]], [[2]]), x0=3), 6 * np.exp(-T / 2)),
        (LinearPlant(StepResponse([1, 3, 4], ramps=True)), np.where(T < 2, T, T + 1)),
        (Lag(4, gain=2, initial=6), 2 + 4 * np.exp(-T / 4)),
        (LeadLag(6, 2), 1 + 2 * np.exp(-T / 2)),
        (DeadTime(2.5, initial=7), np.where(T < 2.5, 7, 1)),
        (Integrator(0.5, initial=2), 2 + T / 2),
    ],
)
def test_linear_blocks_match_their_closed_forms(block, closed_form, respond):
    assert_allclose(respond(block, u=np.ones(12)), closed_form, atol=1e-12)


def test_a_multivariable_plant_follows_its_model_in_the_diagrams_time_unit(engine):
    model = TransferMatrix.first_order(
        [[1, 2], [3, 4]], 3, [[0, 1.5], [4, 0.2]], u0=[5, 6], y0=[7, 8], time_unit="min"
    )
    u = np.random.default_rng(0).normal(5, size=(30, 2))
    d = Diagram(dt=60, time_unit="s")
    d.connect(plant := d.add(model), d.add(Playback(u)))
    assert_allclose(d.simulate(30, engine=engine)[plant], model.simulate(u, 1.0), atol=1e-12)


def test_pid_terms_match_the_textbook_law(respond):
    rng = np.random.default_rng(0)
    setpoint, y = rng.normal(size=(2, 30))
    rate = np.zeros(30)
    for k in range(1, 30):
        rate[k] = (0.3 * rate[k - 1] - 3 * (y[k] - y[k - 1])) / (0.3 + 0.5)
    error = setpoint - y
    proportional = error - 0.6 * (setpoint - y[0])
    expected = 7 + 2 * (proportional + (np.cumsum(error) - error) * 0.5 / 4 + rate)
    assert_allclose(
        respond(PID(2, 4, 3, u0=7, setpoint_weight=0.4), dt=0.5, setpoint=setpoint, y=y), expected
    )


def test_pid_leaves_its_limit_as_soon_as_the_error_changes_sign(respond):
    u = respond(PID(1, 5, u_max=2), setpoint=np.zeros(202), y=[-1.0] * 200 + [0.1] * 2)
    assert u[199] == 2
    assert u[200] == pytest.approx(1.9)


def test_pid_goes_to_manual_and_back_without_a_bump(respond):
    manual, value = [0, 0, 1, 1, 1, 0, 0], [NAN, NAN, NAN, 9, 9, 9, 9]
    u = respond(PID(2, 10), setpoint=np.ones(7), y=np.zeros(7), manual=manual, manual_value=value)
    assert_allclose(u, [2, 2.2, 2.2, 9, 9, 9, 9.2])


def test_pid_tracks_what_was_applied_and_holds_on_a_missing_value(respond):
    u = respond(PID(1, 2), setpoint=np.ones(62), y=[0] * 60 + [NAN] * 2, applied=np.full(62, 5))
    assert_allclose(u[-3:], 6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sensor(-1), "noise must be 0 or more"),
        (lambda: Sensor([1, 2], bias=[1, 2, 3]), "noise has 2, bias has 3"),
        (lambda: Saturation(2, 1), "above high"),
        (lambda: GBN(2), "mean_switch_time or settling_time"),
        (lambda: PID(1, 0), "Use inf"),
        (lambda: LeadLag(1, 0), "improper"),
        (lambda: Sum("+*"), "signs"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(LoopwrightError, match=message):
        make()
