from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import dimpulse

from loopwright.models import Element, StateSpace, StepResponse, TransferMatrix
from loopwright.signals import Dataset, LoopwrightError, LoopwrightWarning
from loopwright.solvers.identification import Prior, identify, realize
from loopwright.solvers.identification.fitting.balancing import System, input_normal, ranked, truncated
from loopwright.solvers.identification.ortfir.basis import basis_from_model, basis_from_poles

PLANT = TransferMatrix(
    [
        [Element(2.0, [40, 22, 1]), Element([-4, 1.0], [40, 22, 1])],
        [Element(-1.0, [5, 1]), Element(0.5, [20, 1])],
    ]
)


def random_system(seed, order=4, outputs=2, inputs=2, feedthrough=False):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(order, order))
    A *= rng.uniform(0.6, 0.98) / abs(np.linalg.eigvals(A)).max()
    shapes = (order, inputs), (outputs, order), (outputs, inputs)
    B, C, D = (rng.normal(size=shape) for shape in shapes)
    return StateSpace(A, B, C, D * feedthrough, 1.0)


def recorded(plant, samples=1000, noise=0.0, seed=0, hold=1, dt=1.0):
    """Away from zero, and not at rest when the record begins."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(samples + 200, plant.shape[1])).repeat(hold, axis=0)[: samples + 200]
    y = plant.simulate(u, dt)[200:]
    return Dataset(u[200:] + 3.0, y + 50.0 + noise * rng.normal(size=y.shape), dt)


def error(model, plant, samples=100, dt=1.0):
    steps = plant.step_response(samples, dt)
    return abs(model.step_response(samples, dt) - steps).max() / abs(steps).max()


def impulse_responses(basis):
    n, inputs = basis.B.shape
    return np.vstack(dimpulse((basis.A, basis.B, np.eye(n), np.zeros((n, inputs)), 1), n=1500)[1])


def test_a_basis_from_poles_is_orthonormal_and_has_them():
    poles = np.array([0.9, 0.0, -0.5, 0.6 + 0.7j, 0.6 - 0.7j])
    functions = impulse_responses(basis_from_poles(poles, repeats=3))
    assert_allclose(functions.T @ functions, np.eye(15), atol=1e-12)
    assert_allclose(np.poly(basis_from_poles(poles).A), np.poly(poles), atol=1e-12)


def test_one_real_pole_gives_laguerres_functions():
    basis, z = basis_from_poles(np.array([0.8]), repeats=4), 0.3 + 1.1j
    laguerre = 0.6 / (z - 0.8) * ((1 - 0.8 * z) / (z - 0.8)) ** np.arange(4)
    assert_allclose(np.linalg.solve(z * np.eye(4) - basis.A, basis.B).ravel(), laguerre)


def test_a_basis_from_a_model_is_orthonormal_and_begins_with_it():
    plant = random_system(1)
    normal = input_normal(System(plant.A, plant.B, plant.C, plant.D))
    basis = basis_from_model(normal.A, normal.B, repeats=3)
    functions = impulse_responses(basis)
    assert_allclose(functions.T @ functions, np.eye(12), atol=1e-10)
    assert error(StateSpace(basis.A, basis.B, np.pad(normal.C, ((0, 0), (0, 8))), dt=1.0), plant) < 1e-12


def test_balanced_reduction_has_the_hankel_values_and_keeps_their_bound():
    plant, omega = random_system(2, order=8), np.linspace(0, np.pi, 300)
    system, sizes = ranked(input_normal(System(plant.A, plant.B, plant.C, plant.D)))
    P, Q = (solve_discrete_lyapunov(A, B @ B.T) for A, B in [(plant.A, plant.B), (plant.A.T, plant.C.T)])
    assert_allclose(sizes, np.sqrt(np.sort(np.linalg.eigvals(P @ Q).real)[::-1]), rtol=1e-7)
    lost = StateSpace(*truncated(system, 4), 1.0).frequency_response(omega) - plant.frequency_response(omega)
    assert sizes[4] <= np.linalg.norm(lost, 2, axis=(1, 2)).max() <= 2 * sizes[4:].sum()


@pytest.mark.parametrize("samples", [30, 2000])
def test_realisation_is_exact_in_any_units(samples):
    plant, units = random_system(3, order=5), np.outer([1, 1e6], [1e-6, 1])
    steps = StepResponse(plant.step_response(samples)[1:] * units, 2.0, outputs=["a", "b"], y0=[1, 2])
    model = realize(steps, 5)
    assert_allclose(model.step_response(200) / units, plant.step_response(200), atol=1e-7)
    assert (model.dt, model.outputs, model.y0[1]) == (2.0, ("a", "b"), 2)
    with pytest.raises(LoopwrightError, match="show only 5 states"):
        realize(steps, 6)


def test_realisation_finds_a_slow_mode_under_noise_that_buries_the_impulse_response():
    slow = TransferMatrix([[Element(1.0, [200, 1])]])
    steps = slow.step_response(1200, 1.0)[1:] + 0.02 * np.random.default_rng(0).normal(size=(1199, 1, 1))
    assert error(realize(StepResponse(steps), 1), slow, 1200) < 0.02
    assert realize(StepResponse(steps), 12).is_stable()


@pytest.mark.parametrize("order_given", [True, False])
@pytest.mark.parametrize(
    ("seed", "order", "outputs", "inputs", "feedthrough"),
    [(0, 1, 1, 1, False), (1, 4, 1, 3, True), (2, 4, 2, 2, False), (3, 6, 3, 2, True), (4, 7, 2, 1, False)],
)
def test_noise_free_recovery(seed, order, outputs, inputs, feedthrough, order_given):
    plant = random_system(seed, order, outputs, inputs, feedthrough)
    fit = identify(recorded(plant), "ortfir", order if order_given else None, feedthrough=feedthrough)
    assert error(fit.model, plant) < 1e-6
    assert fit.order == fit.model.order == order


def test_the_iteration_carries_wrong_poles_to_the_true_ones():
    plant = PLANT.select(outputs=["y1"])
    errors = [
        error(identify(recorded(plant), "ortfir", poles=[0.8, 0.3], iterations=n).model, plant)
        for n in (0, 9)
    ]
    assert errors[0] > 0.1
    assert errors[1] < 1e-6


def test_a_start_gives_the_first_basis():
    for start in (PLANT, StepResponse(PLANT.step_response(300, 1.0)[1:])):
        assert error(identify(recorded(PLANT), "ortfir", start=start, iterations=0).model, PLANT) < 1e-6


def test_units_change_nothing():
    data, gain = recorded(PLANT, noise=0.05), PLANT.gain()
    scaled, units = Dataset(data.u * [1e6, 1], data.y * [1, 1e6]), np.outer([1, 1e6], [1e-6, 1])
    first, second = identify(data, "ortfir", gain=gain), identify(scaled, "ortfir", gain=gain * units)
    assert_allclose(second.model.step_response(100) / units, first.model.step_response(100), atol=1e-7)


def test_noisy_data_gives_a_small_close_model_with_intervals():
    fit = identify(recorded(PLANT, 3000, noise=0.2, hold=5), "ortfir")
    low, high = fit.gain_interval(0.999)
    assert error(fit.model, PLANT) < 0.04
    assert fit.order <= 5
    assert ((low < PLANT.gain()) & (PLANT.gain() < high)).all()


def test_initial_conditions_remove_the_bias_of_a_transient():
    data = recorded(PLANT, 300)
    data = replace(data, y=data.y + 5 * np.exp(-data.time / 20)[:, None])
    assert error(identify(data, "ortfir").model, PLANT) < 1e-6
    assert error(identify(data, "ortfir", initial_conditions=False).model, PLANT) > 0.05


def test_hard_soft_and_mixed_gain_constraints():
    data, wrong = recorded(PLANT, noise=0.05, hold=5), 1.5 * PLANT.gain()

    def gain(known, weight):
        return identify(data, "ortfir", output_orders=2, gain=known, gain_weight=weight).model.gain()

    assert_allclose(gain(wrong, np.inf), wrong, rtol=1e-8)
    distances = [np.linalg.norm(gain(wrong, weight) - wrong) for weight in (0, 0.01, 10)]
    assert distances[0] > distances[1] > 10 * distances[2] > 1e-6
    mixed = gain([[2.1, np.nan], [np.nan, 0.6]], [[np.inf, 1], [1, 1e-6]])
    assert mixed[0, 0] == pytest.approx(2.1, rel=1e-8)
    assert_allclose(mixed[1], PLANT.gain()[1], rtol=0.1)


def test_experiments_bad_samples_and_drift():
    first, second = recorded(PLANT, 500), recorded(PLANT, 230, seed=1)
    u, y = first.u.copy(), first.y + 0.01 * first.time[:, None]
    u[200:215, 0], y[::17, 1], y[350:380] = np.nan, np.nan, np.nan
    records = [Dataset(u, y), replace(second, y=second.y - 7)]
    assert error(identify(records, "ortfir", drift="linear").model, PLANT) < 1e-6


@pytest.mark.parametrize("order", [None, 3])
def test_a_ramp_and_a_delay(order):
    plant = TransferMatrix(
        [
            [Element(0.1, [6, 1, 0]), Element(-0.2, [6, 1, 0], 8)],
            [Element(1.0, [10, 1]), Element(2.0, [10, 1], 8)],
        ]
    )
    prior = Prior(ramps=["y1"], delays={("y1", "u2"): 8, ("y2", "u2"): 8})
    fit = identify(recorded(plant, dt=2.0), "ortfir", order, prior=prior, gain=plant.gain())
    assert error(fit.model, plant, dt=2.0) < 1e-6
    assert fit.model.ramps.tolist() == [True, False]


def test_one_sinusoid_gives_no_confident_gain():
    plant, u = PLANT.select(inputs=["u1"], outputs=["y1"]), np.sin(0.3 * np.arange(600))
    y = plant.simulate(u, 1.0) + 0.01 * np.random.default_rng(0).normal(size=(600, 1))
    with pytest.warns(LoopwrightWarning, match="u1"):
        assert identify(Dataset(u, y), "ortfir").grades()[0, 0] == "D"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3, "output_orders": 1}, "hold 2 states"),
        ({"output_orders": 40}, "needs at least 406 good samples"),
        ({"output_orders": [2, 2.5]}, "whole number"),
        ({"poles": [1.2]}, "inside the unit circle"),
        ({"poles": [0.5 + 0.1j]}, "conjugate pairs"),
        ({"poles": [0.5], "start": PLANT}, "Give one of them"),
        ({"gain": [1, 2]}, "here 2 × 2"),
        ({"gain": np.eye(2), "gain_weight": -1}, "zero or more"),
        ({"gain": np.eye(2), "gain_weight": np.inf, "order": 1}, "cannot meet these gains"),
        ({"repeats": 1}, "2 or more"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(LoopwrightError, match=message):
        identify(recorded(PLANT, 200, noise=0.1), "ortfir", **options)
