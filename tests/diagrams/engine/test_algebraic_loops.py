import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import loopwright as lw


def recycle(block, feed, signs="++", **options):
    """total = feed ± block(total)."""
    d = lw.Diagram(**options)
    total, back = d.add(lw.Sum(signs), "total"), d.add(block, "back")
    d.connect(total, d.add(feed) if isinstance(feed, lw.Block) else feed, back)
    d.connect(back, total)
    return d


def test_a_plant_that_feeds_through_on_another_input_closes_no_loop(engine):
    d = lw.Diagram()
    plant = d.add(lw.TransferMatrix([[lw.Element(1, [5, 1]), lw.Element(0.5, 1)]]))
    pid = d.add(lw.PID(2, 5))
    d.connect(pid, setpoint=1.0, y=plant)
    d.connect(plant, [pid, 0.4])
    x, integral, expected = 0.0, 0.0, []
    for _ in range(60):
        expected.append(y := x + 0.2)
        x, integral = x + (1 - np.exp(-0.2)) * (2 * (1 - y) + integral - x), integral + 0.4 * (1 - y)
    assert_allclose(d.simulate(60, engine=engine)[plant].ravel(), expected, atol=1e-12)
    assert_allclose(d.steady_state()[plant], 1)


def test_one_channel_of_a_controller_may_set_another(engine):
    d = lw.Diagram()
    pid = d.add(lw.PID([2, 3]))
    d.connect(pid, setpoint=[5.0, pid.u[0]], y=[1.0, 2.0])
    assert d.simulate(2, engine=engine)[pid].tolist() == [[8, 18]] * 2


@pytest.mark.parametrize("gain", [0.8, -50.0, 3.0, 0.9999])
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_linear_recycle_is_solved(gain, size, engine):
    run = recycle(lw.Gain(gain), lw.Playback(size * np.array([0, 1, -2, 0, 1e-3]))).simulate(5, engine=engine)
    assert_allclose(run["total.out"].ravel() * (1 - gain) / size, [0, 1, -2, 0, 1e-3], atol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_matrix_recycle_is_solved(seed):
    rng = np.random.default_rng(seed)
    matrix, feed = rng.normal(size=(5, 5)) * (rng.random((5, 5)) < 0.5), rng.normal(size=5)
    units = 10.0 ** rng.integers(-4, 5, 5)
    run = recycle(lw.Gain(units[:, None] * matrix / units), feed * units).simulate(2)
    assert_allclose(run["total.out"][-1] / units, np.linalg.solve(np.eye(5) - matrix, feed), rtol=1e-9)


def mixed(x):
    flow = x[0] + x[2]
    return flow, (x[0] * x[1] + x[2] * x[3]) / flow


def test_a_mixer_with_recycle_balances(engine):
    d = lw.Diagram()
    mixer, back = d.add(lw.Function(mixed)), d.add(lw.Gain([0.6, 0.5]))
    d.connect(mixer, [10.0, 0.3, back])
    d.connect(back, mixer)
    assert_allclose(d.simulate(2, engine=engine)[mixer], [[25, 3 / 17.5]] * 2, rtol=1e-12)


def test_a_loop_that_cannot_start_from_zero_is_solved():
    run = recycle(lw.Function(lambda x: 2 / x), 1.0).simulate(1, engine="python")
    assert run["total.out"].item() == pytest.approx(2, rel=1e-12)


def test_a_loop_is_solved_between_samples_too(engine):
    d = recycle(lw.LeadLag(1, 2, gain=4), 1.0, "+-")
    run = d.simulate(6, engine=engine)
    assert_allclose(run["back.y"].ravel(), 0.8 - (0.8 - 2 / 3) * np.exp(-5 / 6 * run.time), atol=1e-7)
    assert_array_equal(
        d.simulate(4, engine=engine, start=d.simulate(2, engine=engine))["back.y"], run["back.y"][2:]
    )
    s = 0.7j
    model = d.linearize("total.a", "back.y")
    assert_allclose(model.frequency_response(0.7).item(), (4 * s + 4) / (6 * s + 5), rtol=1e-7)


@pytest.mark.parametrize(
    ("block", "feed"),
    [(lw.Gain(1), 1.0), (lw.Gain(1), 0.0), (lw.Function(lambda x: x**2), 1.0), (lw.Function(np.sign), -0.5)],
)
def test_a_loop_without_one_solution_is_named(block, feed, engine):
    with pytest.raises(
        lw.SimulationError, match=r"algebraic loop back\.out → total\.b, total\.out → back\.signal"
    ):
        recycle(block, feed, "+-" if feed < 0 else "++").simulate(2, engine=engine)


@pytest.mark.parametrize(
    ("block", "why"), [(lw.Valve(1.0), "acts once a sample"), (lw.Sensor(), "acts once")]
)
def test_a_loop_through_a_sampled_block_is_refused(block, why):
    with pytest.raises(lw.DiagramError, match=f"Algebraic loop.*because back {why}"):
        recycle(block, 1.0).check()


def test_a_loop_through_a_limit_is_solved_among_continuous_blocks():
    d = recycle(lw.Saturation(high=0.25), lw.Schedule({0: 0, 2: 2}, interpolate=True), "+-", dt=2)
    d.connect(total := d.add(lw.Integrator()), d["back"])
    assert_allclose(d.simulate(2)[total][-1], 0.0625 + 1.5 * 0.25, atol=1e-6)


def test_a_loop_through_a_block_that_decides_is_refused():
    d = lw.Diagram()
    switch = d.add(lw.Switch())
    d.connect(switch, off=1.0, on=0.0, condition=switch)
    with pytest.raises(lw.DiagramError, match=r"switch\.out → switch\.condition.*because switch decides"):
        d.check()
