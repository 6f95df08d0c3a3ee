from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are
from scipy.optimize import nnls

from loopwright.blocks import (
    DisturbanceObserver,
    KalmanFilter,
    Limits,
    LinearPlant,
    Schedule,
    Sensor,
    StateSpaceMPC,
    Step,
    Sum,
    TargetCalculation,
    TrackingMPC,
)
from loopwright.diagrams import Diagram
from loopwright.models import Element, StateSpace, StepResponse, TransferMatrix
from loopwright.signals import LoopwrightError

A = np.array([[0.9, 0.1, 0.0], [0.0, 0.7, 0.2], [0.05, 0.0, 0.5]])
B = np.array([[0.2, 0.0], [0.1, -0.3], [0.0, 0.4]])
C = np.array([[1.0, 0.0, 0.5], [0.0, 1.0, -1.0]])
MODEL = StateSpace(A, B, C, dt=1.0)
WEIGHTS = {"output_weight": np.array([2.0, 1.0]), "move_weight": np.array([0.5, 1.5])}
LIMITS = Limits(u_min=[-0.6, -1], u_max=[0.7, 0.3], max_move=[0.25, 0.2], y_min=[-9, -0.55], y_max=[1.02, 9])
LOOSE = Limits(u_min=-1e3, u_max=1e3, max_move=1e3, y_min=-1e3, y_max=1e3)


def least_squares_within(residual, margin, size):
    """Minimise ‖residual(v)‖² with margin(v) ≥ 0, both affine, by Lawson and Hanson's reduction to NNLS."""
    r0, g0 = residual(np.zeros(size)), margin(np.zeros(size))
    J, G = (np.column_stack([f(e) - f0 for e in np.eye(size)]) for f, f0 in [(residual, r0), (margin, g0)])
    free, root = np.linalg.lstsq(J, -r0)[0], np.linalg.inv(np.linalg.qr(J)[1])
    E, unit = np.vstack([(G @ root).T, -(g0 + G @ free)]), np.eye(size + 1)[-1]
    left = E @ nnls(E, unit, maxiter=10_000)[0] - unit
    return free - root @ left[:-1] / left[-1]


def riccati(A, B, C, target_weight=0.0):
    big_A, big_B = np.block([[A, B], [np.zeros(B.T.shape), np.eye(2)]]), np.vstack([B, np.eye(2)])
    Q = block_diag(C.T @ np.diag(WEIGHTS["output_weight"] ** 2) @ C, target_weight**2 * np.eye(2))
    S = np.diag(WEIGHTS["move_weight"] ** 2)
    P = solve_discrete_are(big_A, big_B, Q, S)
    return P, np.linalg.solve(S + big_B.T @ P @ big_B, big_B.T @ P @ big_A)


def best_input(estimate, last_u, u_target, y_target, horizon, times, *, tracking=False, target_weight=0.0):
    """The first input of eq. 27 or eq. 2, written out step by step in the inputs and slacks."""
    x0, load, bias = np.split(estimate, [3, 6])
    x_target, P = np.linalg.solve(np.eye(3) - A, B @ u_target + load), riccati(A, B, C, target_weight)[0]
    limits, stages = LIMITS._arrays(2, 2), slice(1, None) if tracking else slice(0, -1)

    def play(v):
        u = v[: 2 * len(times)].reshape(-1, 2)[np.searchsorted(times, range(horizon), side="right") - 1]
        x = [x0]
        for each in u:
            x.append(A @ x[-1] + B @ each + load)
        slack = v[2 * len(times) :].reshape(-1, 2)
        return u, np.diff(u, axis=0, prepend=[last_u]), x[-1], (x @ C.T + bias)[stages], slack

    def residual(v):
        u, moves, x, y, slack = play(v)
        terms = [WEIGHTS["output_weight"] * (y_target - y), 30.0 * slack]
        if tracking:
            terms.append(WEIGHTS["move_weight"] * (u[times] - last_u))
        else:
            end = np.linalg.cholesky(P).T @ np.concatenate([x - x_target, u[-1] - u_target])
            terms += [WEIGHTS["move_weight"] * moves, target_weight * (u[:-1] - u_target), end]
        return np.concatenate([term.ravel() for term in terms])

    def margin(v):
        u, moves, _, y, slack = play(v)
        terms = [
            u - limits["u_min"],
            limits["u_max"] - u,
            limits["max_move"] - moves,
            limits["max_move"] + moves,
        ]
        return np.concatenate([*terms, y + slack - limits["y_min"], limits["y_max"] + slack - y]).ravel()

    return least_squares_within(residual, margin, 2 * len(times) + 2 * horizon)[:2]


def loop(model, mpc, setpoint, *, plant=None, limits=LOOSE, upset=0.0, observer=None, dt=1.0, time_unit=""):
    """The offset-free loop, with a step of `upset` on the plant's inputs at sample 30."""
    d = Diagram(dt=dt, time_unit=time_unit)
    process, applied = d.add(LinearPlant(plant or model), "plant"), d.add(Sum(), "applied")
    observer, mpc = d.add(observer or DisturbanceObserver(model), "observer"), d.add(mpc, "mpc")
    d.connect(observer, y=process.y, u=mpc.u)
    if isinstance(mpc.block, TrackingMPC):
        d.connect(mpc, estimate=observer.estimate, setpoint=setpoint)
    else:
        target = d.add(TargetCalculation(model, setpoint, limits), "target")
        d.connect(target, estimate=observer.estimate)
        d.connect(mpc, estimate=observer.estimate, target=target.target, y_target=target.y_target)
    d.connect(applied, mpc.u, d.add(Step(upset, time=30 * dt)).out)
    d.connect(process, u=applied.out)
    d.name_signals(u=mpc.u, y=process.y, estimate=observer.estimate)
    return d


@pytest.mark.parametrize(
    ("control_horizon", "times", "target_weight"),
    [(None, list(range(8)), 0.0), (3, [0, 1, 2], 0.0), ([0, 2, 5], [0, 2, 5], 0.7)],
)
def test_moves_equal_an_independent_solution_of_eq_27(control_horizon, times, target_weight):
    mpc = StateSpaceMPC(
        MODEL, 8, control_horizon, LIMITS, **WEIGHTS, limit_weight=30, target_weight=target_weight
    )
    observer = DisturbanceObserver(MODEL, disturbance_model=["u1", "y2"])
    diagram = loop(MODEL, mpc, [1.0, -0.5], limits=LIMITS, upset=[0.5, 0.3], observer=observer)
    run = diagram.simulate(45, engine="compiled")
    known = run["estimate"], np.vstack([[0, 0], run["u"][:-1]]), run["target.target"], run["target.y_target"]
    expected = [best_input(*each, 8, times, target_weight=target_weight) for each in zip(*known, strict=True)]
    np.testing.assert_allclose(run["u"], expected, rtol=0, atol=1e-8)
    assert set(run["mpc.status"].ravel()) == {0, 1}
    assert np.abs(np.diff(run["u"], axis=0, prepend=0)).max(axis=0)[0] == pytest.approx(0.25)
    assert not run.slow_blocks
    np.testing.assert_allclose(diagram.simulate(45, engine="python")["u"], run["u"], rtol=0, atol=1e-11)


def test_moves_equal_an_independent_solution_of_eq_2():
    mpc, aim = TrackingMPC(MODEL, 8, 3, LIMITS, **WEIGHTS, limit_weight=30), np.array([1.0, -0.5])
    diagram = loop(MODEL, mpc, aim, upset=[0.5, 0.3], observer=KalmanFilter(MODEL))
    run = diagram.simulate(45, engine="compiled")
    known = zip(run["estimate"], np.vstack([[0, 0], run["u"][:-1]]), strict=True)
    expected = [best_input(*each, np.zeros(2), aim, 8, [0, 1, 2], tracking=True) for each in known]
    np.testing.assert_allclose(run["u"], expected, rtol=0, atol=1e-8)
    assert not run.slow_blocks
    np.testing.assert_allclose(diagram.simulate(45, engine="python")["u"], run["u"], rtol=0, atol=1e-11)


@pytest.mark.parametrize(("growth", "horizon"), [(1.0, 1), (1.0, 12), (1.5, 100)])
def test_without_limits_it_is_the_lqr(growth, horizon):
    model, aim = StateSpace(growth * A, B, C, dt=1.0), np.array([1.0, -0.5])
    run = loop(model, StateSpaceMPC(model, horizon, **WEIGHTS), aim).simulate(25)
    gain, settled = riccati(model.A, B, C)[1], np.linalg.solve(np.eye(3) - model.A, B)
    u_target = np.linalg.solve(C @ settled, aim)
    x, u = np.zeros(3), np.zeros(2)
    for applied in run["u"]:
        u = u - gain @ np.concatenate([x - settled @ u_target, u - u_target])
        np.testing.assert_allclose(applied, u, atol=1e-9)
        x = model.A @ x + B @ u


LAGS = [
    [Element(2.0, [8, 1], 2.5), Element(-1.0, [5, 1], 1.0), Element(0.7, [6, 1], 3.0)],
    [Element(0.5, [4, 1]), Element(1.5, [9, 1], 4.0), Element([1.0, 0.4], [3, 1], 1.0)],
]
WIDE = TransferMatrix(LAGS, u0=[5, 6, 7], y0=[1, 2], time_unit="min")
SQUARE = WIDE.select(inputs=["u1", "u2"])
MODELS = {
    "dead time": SQUARE,
    "spare input": WIDE,
    "step response": StepResponse(SQUARE.step_response(41, 1.0)[1:], u0=[5, 6], y0=[1, 2]),
    "ramp": TransferMatrix([[Element(0.1, [3, 1, 0], 1.5), Element(-0.05, [1, 0])], LAGS[1][:2]], y0=[50, 2]),
    "unstable": TransferMatrix([[Element(1.0, [40, -1], 1.0), Element(0.5, [40, -1])], LAGS[1][:2]]),
    "double integrator": TransferMatrix([[Element(0.1, [1, 0, 0])]]),
    "sampled faster": SQUARE.discretize(0.5),
}


@pytest.mark.parametrize("name", MODELS)
def test_no_offset_is_left_by_an_upset(name):
    model = MODELS[name]
    mpc = StateSpaceMPC(model, 20, limits=Limits(max_move=0.5), move_weight=2.0)
    run = loop(model, mpc, model.y0 + 0.5, upset=0.1, dt=60.0, time_unit="s") if model.time_unit else None
    run = (run or loop(model, mpc, model.y0 + 0.5, upset=0.1)).simulate(800, engine="compiled")
    np.testing.assert_allclose(run["y"][-1], model.y0 + 0.5, atol=1e-7)
    assert not run.slow_blocks
    assert not run["target.softened"].any()


def test_a_kalman_filter_alone_leaves_offset_and_the_observer_does_not():
    plant, mpc = replace(MODEL, B=1.3 * B), TrackingMPC(MODEL, 15, 3)
    ends = [
        loop(MODEL, mpc, [1.0, 1.0], plant=plant, upset=0.2, observer=kind(MODEL)).simulate(400)["y"][-1]
        for kind in (KalmanFilter, DisturbanceObserver)
    ]
    assert np.abs(ends[0] - 1).max() > 0.05
    np.testing.assert_allclose(ends[1], 1.0, atol=1e-8)


@pytest.mark.parametrize("aim", [[1.0, -0.5], [3.0, -4.0]], ids=["reachable", "out of reach"])
def test_units_change_nothing(aim):
    def inputs(by_input, by_output):
        model = StateSpace(A, B / by_input, C * by_output[:, None], dt=1.0)
        by = {"u": by_input, "m": by_input, "y": by_output}
        limits = Limits(**{name: value * by[name[0]] for name, value in LIMITS._arrays(2, 2).items()})
        mpc = StateSpaceMPC(model, 10, 4, limits, output_weight=1 / by_output, move_weight=1 / by_input)
        diagram = loop(model, mpc, aim * by_output, limits=limits, upset=0.4 * by_input)
        return diagram.simulate(80, engine="compiled")["u"] / by_input

    scaled = inputs(np.array([1e7, 1e-5]), np.array([1e-8, 1e4]))
    np.testing.assert_allclose(scaled, inputs(np.ones(2), np.ones(2)), atol=1e-6)


@pytest.mark.parametrize("limit_weight", [None, 1e9])
def test_hard_limits_hold_under_noise_and_impossible_demands(limit_weight):
    limits = Limits(
        u_min=[4.7, 5.9], u_max=[5.3, 6.7], max_move=[0.1, 0.03], y_min=[0.9, 2.5], y_max=[1.1, 2.6]
    )
    d = loop(SQUARE, StateSpaceMPC(SQUARE, 20, 5, limits, limit_weight=limit_weight), None, limits=limits)
    sensor = d.add(Sensor(noise=0.3))
    d.disconnect(d["observer"].y)
    d.connect(sensor, signal=d["plant"].y)
    d.connect(d["observer"], y=sensor.out)
    d.connect(d["target"], setpoint=d.add(Schedule({0: [9, -9], 200: [-9, 9], 400: [1, np.nan]})))
    run = d.simulate(600, engine="compiled")
    assert (run["u"] >= limits.u_min).all() and (run["u"] <= limits.u_max).all()
    assert (np.abs(np.diff(run["u"], axis=0)) <= np.add(limits.max_move, 1e-14)).all()
    assert run["mpc.status"].max() == 1
    assert run["target.softened"][:400].all()


def test_an_input_outside_its_limits_returns_at_full_speed():
    limits = Limits(u_min=[1.0, -9], max_move=0.3)
    run = loop(MODEL, StateSpaceMPC(MODEL, 10, 3, limits), [0.0, 0.0], limits=limits).simulate(6)
    np.testing.assert_allclose(run["u"][:3, 0], [0.3, 0.6, 0.9])
    assert run["mpc.status"].ravel().tolist() == [2, 2, 2, 0, 0, 0]


def test_the_other_inputs_make_up_for_one_on_manual():
    d = loop(WIDE, StateSpaceMPC(WIDE, 20, 5, target_weight=0.1), [1.5, 2.5])
    manual = d.add(Step([1, 0, 0], time=5))
    d.connect(d["mpc"], manual=manual)
    d.connect(d["target"], manual=manual, u=d["mpc"].u)
    run = d.simulate(400)
    assert np.ptp(run["u"][4:, 0]) == 0
    np.testing.assert_allclose(run["y"][-1], [1.5, 2.5], atol=1e-6)


def test_feedforward_acts_before_the_output_moves():
    d, known = Diagram(), {"feedforward": ["u3"]}
    plant, load = d.add(LinearPlant(WIDE)), d.add(Step(1.0, time=5, initial=7.0))
    observer, mpc = d.add(DisturbanceObserver(WIDE, **known)), d.add(StateSpaceMPC(WIDE, 20, **known))
    target = d.add(TargetCalculation(WIDE, WIDE.y0, **known))
    d.connect(observer, y=plant.y, u=mpc.u, disturbance=load)
    d.connect(target, estimate=observer.estimate)
    d.connect(mpc, estimate=observer.estimate, target=target.target, y_target=target.y_target)
    d.connect(plant, u=[mpc.u, load])
    run = d.simulate(200)
    cancelling = WIDE.u0[:2] - np.linalg.solve(WIDE.gain()[:, :2], WIDE.gain()[:, 2])
    np.testing.assert_allclose(run[target.target][5], cancelling)
    np.testing.assert_allclose(run[plant.y][-1], WIDE.y0, atol=1e-7)


def target_of(block, estimate):
    d = Diagram()
    d.connect(d.add(block, "t"), estimate=estimate)
    run = d.simulate(1)
    return run["t.target"][0], run["t.y_target"][0], run["t.softened"].item()


def test_target_is_eq_25_where_that_is_feasible_and_eq_26_elsewhere():
    rng, outcomes = np.random.default_rng(4), []
    model = StateSpace(
        A, np.c_[B, [0.1, 0.2, -0.1]], np.r_[C, [[0.3, 1, 1]]], dt=1.0, u0=[1, 2, 3], y0=[4, 5, 6]
    )
    limits = Limits(u_min=model.u0 - 0.5, u_max=model.u0 + 0.6, y_min=model.y0 - 1.5, y_max=model.y0 + 1)
    R, settled = np.array([1.0, 2.0, 0.5]), model.C @ np.linalg.inv(np.eye(3) - A)
    weights = {"input_weight": R, "setpoint_weight": 20.0, "limit_weight": 50.0}
    for _ in range(40):
        estimate, aim = 0.1 * rng.normal(size=9), 0.8 * rng.normal()
        u, y, softened = target_of(
            TargetCalculation(model, [4 + aim, None, None], limits, **weights), estimate
        )

        def outputs(v, estimate=estimate):
            return settled @ (model.B @ v[:3] + estimate[3:6]) + estimate[6:]

        def margin(v, aim=aim, softened=softened):
            y, slack = outputs(v), v[3:] * softened
            equality = [] if softened else [y[0] - aim + 1e-12, aim - y[0] + 1e-12]
            return np.r_[v[:3] + 0.5, 0.6 - v[:3], y + 1.5 + slack, 1 + slack - y, equality]

        def residual(v, aim=aim):
            return np.r_[R * v[:3], 20 * (outputs(v)[0] - aim), 50 * v[3:]]

        best = least_squares_within(residual, margin, 6)
        np.testing.assert_allclose(u, model.u0 + best[:3], atol=1e-7)
        np.testing.assert_allclose(y, model.y0 + outputs(best), atol=1e-7)
        assert softened == (not is_feasible(lambda v, margin=margin: margin(v, softened=0)))
        outcomes.append(softened)
    assert 5 < sum(outcomes) < 35


def is_feasible(margin):
    from scipy.optimize import linprog

    at_zero = margin(np.zeros(6))
    slopes = np.column_stack([margin(e) - at_zero for e in np.eye(6)])
    return linprog(np.zeros(6), A_ub=-slopes, b_ub=at_zero, bounds=(None, None)).success


def test_a_ramp_without_a_set_point_is_balanced_and_brought_inside_its_limits():
    model, limits = MODELS["ramp"], Limits(y_min=[51, -9], y_max=[55, 9])
    run = loop(model, StateSpaceMPC(model, 20), [None, 2.5], limits=limits, upset=0.1).simulate(600)
    assert 51 - 1e-6 <= run["y"][-1, 0] <= 55
    np.testing.assert_allclose(run["y"][-1], [run["y"][-20, 0], 2.5], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: StateSpaceMPC(MODEL, 5, 6), "control_horizon"),
        (lambda: StateSpaceMPC(MODEL, 5, move_weight=0), "move_weight must be above zero"),
        (lambda: StateSpaceMPC(MODEL, 5, output_weight=np.inf), "finite"),
        (lambda: StateSpaceMPC(MODEL, 5, limits={"u_min": 0}), "as Limits"),
        (lambda: StateSpaceMPC(StateSpace(A, B[:, [0, 0]], C, dt=1), 5), "singular: its rank is 1"),
        (lambda: TargetCalculation(MODEL, [1, 2, 3]), "each of the 2 outputs"),
        (lambda: loop(SQUARE, StateSpaceMPC(MODEL, 5), [1, 1]).simulate(2), "same model|Width mismatch"),
        (lambda: loop(SQUARE, StateSpaceMPC(WIDE, 5, feedforward=["u3"]), 1).simulate(2), "same model"),
        (lambda: loop(SQUARE, TrackingMPC(SQUARE, 1, 1, output_weight=[1, 0]), 1).simulate(2), "dead time"),
    ],
)
def test_refusals_give_the_reason(make, reason):
    with pytest.raises(LoopwrightError, match=reason):
        make()


def test_a_mode_that_no_input_can_steady_is_refused():
    model = StateSpace(np.diag([0.5, 1.1]), [1, 0], [1, 1], dt=1)
    observer = DisturbanceObserver(model, noise=1, process_noise=1)
    with pytest.raises(LoopwrightError, match="cannot steady"):
        loop(model, StateSpaceMPC(model, 5), 1, observer=observer).simulate(2)


def test_a_wired_output_limit_binds_until_the_output_is_ignored():
    d = loop(MODEL, StateSpaceMPC(MODEL, 15), [1.0, 0.0])
    d.connect(d["mpc"], y_max=[0.5, 9], ignored=d.add(Step([1, 0], time=100)))
    y = d.simulate(200)["y"][:, 0]
    assert y[:100].max() < 0.52
    assert y[-1] == pytest.approx(1.0)
