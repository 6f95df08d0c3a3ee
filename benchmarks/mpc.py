"""A step of state-space MPC against do-mpc, on the same QP: eq. 27 of Pannocchia et al.

The plant is a 2 × 2 with dead time, the set point switches every 10 samples, and hard and soft limits
bind in turn. do-mpc is given each state and target, and only its `make_step` is timed. Ours is timed as a
whole closed-loop run, so it also pays for the plant, the observer, the target and the log.
"""

import time
import warnings

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from benchmarks.harness import Result, best_time, require_agreement
from loopwright.blocks import (
    DisturbanceObserver,
    Limits,
    LinearPlant,
    Playback,
    StateSpaceMPC,
    TargetCalculation,
)
from loopwright.diagrams import Diagram
from loopwright.models import TransferMatrix

MODEL = TransferMatrix.first_order(
    [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21.0], [10.9, 14.4]], [[1, 2], [2, 1]]
).discretize(1.0)
HORIZON, STEPS, PEER_STEPS = 20, 4000, 200
MOST_INPUT, MOST_MOVE, MOST_OUTPUT = 0.4, 0.08, 1.0
MOVE_WEIGHT, LIMIT_WEIGHT = 3.0, 30.0
SETPOINTS = np.repeat(np.random.default_rng(0).uniform(-1, 1, (STEPS // 10, 2)), 10, axis=0)


def our_loop() -> Diagram:
    limits = Limits(
        u_min=-MOST_INPUT, u_max=MOST_INPUT, max_move=MOST_MOVE, y_min=-MOST_OUTPUT, y_max=MOST_OUTPUT
    )
    d = Diagram()
    plant, observer = d.add(LinearPlant(MODEL)), d.add(DisturbanceObserver(MODEL))
    target = d.add(TargetCalculation(MODEL, limits=limits))
    weights = {"move_weight": MOVE_WEIGHT, "limit_weight": LIMIT_WEIGHT}
    mpc = d.add(StateSpaceMPC(MODEL, HORIZON, limits=limits, **weights))
    d.connect(observer, y=plant.y, u=mpc.u)
    d.connect(target, estimate=observer.estimate, setpoint=d.add(Playback(SETPOINTS)))
    d.connect(mpc, estimate=observer.estimate, target=target.target, y_target=target.y_target)
    d.connect(plant, u=mpc.u)
    d.name_signals(u=mpc.u, target=target.target, status=mpc.status)
    return d


def peer_loop(targets: np.ndarray) -> tuple[np.ndarray, float]:
    """do-mpc's inputs in its own closed loop, and its median time for a step."""
    import casadi
    import do_mpc

    n = MODEL.order
    B = np.vstack([MODEL.B, np.eye(2)])
    A, C = np.hstack([np.pad(MODEL.A, ((0, 2), (0, 0))), B]), np.pad(MODEL.C, ((0, 0), (0, 2)))
    P = solve_discrete_are(
        A, B, block_diag(MODEL.C.T @ MODEL.C, np.zeros((2, 2))), MOVE_WEIGHT**2 * np.eye(2)
    )
    steady = np.vstack([np.linalg.solve(np.eye(n) - MODEL.A, MODEL.B), np.eye(2)])

    # The state includes the previous input. do-mpc's own slacks are charged linearly, so these are inputs.
    model = do_mpc.model.Model("discrete")
    x, aim = model.set_variable("_x", "x", (n + 2, 1)), model.set_variable("_p", "aim", (n + 2, 1))
    move, slack = model.set_variable("_u", "move", (2, 1)), model.set_variable("_u", "slack", (2, 1))
    model.set_rhs("x", A @ x + B @ move)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=HORIZON, t_step=1.0, store_full_solution=False)
    mpc.settings.supress_ipopt_output()
    # IPOPT's default tolerance stops too far inside the limits to agree to 1e-6.
    mpc.settings.nlpsol_opts |= {"ipopt.tol": 1e-10, "ipopt.bound_relax_factor": 0.0}
    stage = sum(map(casadi.sumsqr, [C @ (x - aim), MOVE_WEIGHT * move, LIMIT_WEIGHT * slack]))
    mpc.set_objective(lterm=stage, mterm=(x - aim).T @ P @ (x - aim))
    mpc.set_rterm(move=0.0, slack=0.0)
    state_limit = np.r_[np.full(n, np.inf), MOST_INPUT, MOST_INPUT]
    for side, sign in (("lower", -1), ("upper", 1)):
        mpc.bounds[side, "_u", "move"] = sign * MOST_MOVE
        mpc.bounds[side, "_x", "x"] = mpc.terminal_bounds[side, "x"] = sign * state_limit
        mpc.set_nl_cons(side, sign * (C @ x + slack), ub=MOST_OUTPUT)
    parameters = mpc.get_p_template(1)
    mpc.set_p_fun(lambda _: parameters)
    mpc.setup()
    mpc.set_initial_guess()

    state, inputs, times = np.zeros(n + 2), [], []
    for target in targets:
        parameters["_p", 0, "aim"] = steady @ target
        start = time.perf_counter()
        first = mpc.make_step(state[:, None])
        times.append(time.perf_counter() - start)
        state = A @ state + B @ first[:2, 0]
        inputs.append(state[n:])
    return np.array(inputs), float(np.median(times))


def run() -> list[Result]:
    diagram = our_loop()
    ours = diagram.simulate(STEPS, engine="compiled")
    with warnings.catch_warnings(action="ignore"):
        inputs, peer_time = peer_loop(ours["target"][:PEER_STEPS])
    require_agreement(ours["u"][:PEER_STEPS], inputs, 1e-6)
    step = best_time(lambda: diagram.simulate(STEPS, engine="compiled", progress=False)) / STEPS
    at_limit = np.isclose(np.abs(np.diff(ours["u"], axis=0)), MOST_MOVE).any(axis=1).mean()
    measured = (
        f"{peer_time / step:.0f} times faster: {step * 1e6:.0f} µs against {peer_time * 1e3:.1f} ms, inputs "
        f"equal to {np.abs(ours['u'][:PEER_STEPS] - inputs).max():.0e}, {at_limit:.0%} of moves at a limit"
    )
    return [Result("MPC step against do-mpc", measured, "20 times faster", peer_time / step >= 20)]
