"""A thermostat and a bouncing ball, beside pathsim and SciPy's `solve_ivp`, each with its own events.

Every side must meet the closed form to 1e-6, in each event's time and in the last value. A peer gets the
quickest of its methods and tolerances that does, and is asked for no samples on the way, while ours logs 100.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.harness import Result, best_time, best_times
from loopwright.diagrams import Diagram
from tests.made_diagrams import GRAVITY, Ball, ball_closed_form, chain, thermostat, thermostat_closed_form

ACCURACY, SAMPLES = 1e-6, 100
THERMOSTAT_END, BALL_END, BOUNCE = 100.0, 200.0, 0.99
TOLERANCES = 10.0 ** -np.arange(3, 13)

# The times of the events, and the last value.
Answer = tuple[Any, float]


def ours(d: Diagram, signal: str, end: float) -> Answer:
    run = d.simulate(until=end, engine="compiled")
    return [event.time for event in run.events], run[signal][-1, 0]


def scipy_thermostat(method: str, tolerance: float) -> Answer:
    def slope(t: float, x: Any) -> Any:
        return (30 * on - x) / 5

    def limit(t: float, x: Any) -> float:
        return x[0] - (21 if on else 19)

    limit.terminal = True
    t, x, on, times = 0.0, [20.0], 0, []
    while True:
        found = solve_ivp(slope, (t, THERMOSTAT_END), x, method, events=limit, rtol=tolerance, atol=tolerance)
        t, x, on = found.t[-1], found.y[:, -1], 1 - on
        if found.status != 1:
            return times, x[0]
        times.append(t)


def scipy_ball(method: str, tolerance: float) -> Answer:
    def slope(t: float, x: Any) -> Any:
        return x[1], -GRAVITY

    def floor(t: float, x: Any) -> float:
        return x[0]

    floor.terminal, floor.direction = True, -1
    t, x, times = 0.0, [10.0, 0.0], []
    while len(times) < 1000:
        found = solve_ivp(slope, (t, BALL_END), x, method, events=floor, rtol=tolerance, atol=tolerance)
        t, x = found.t[-1], [0.0, -BOUNCE * found.y[1, -1]]
        if found.status != 1:
            break
        times.append(t)
    return times, found.y[0, -1]


def _pathsim(
    plant: Any, events: list[Any], end: float, method: str, tolerance: float, longest: float
) -> Answer:
    from pathsim import Simulation, solvers

    tolerances = {"tolerance_lte_rel": tolerance, "tolerance_lte_abs": tolerance}
    simulation = Simulation(
        [plant], [], events, dt=0.1, dt_max=longest, Solver=getattr(solvers, method), log=False, **tolerances
    )
    simulation.run(end)
    # It may step past the end, so only the events are compared.
    return sorted(t for event in events for t in event if t <= end), np.nan


def pathsim_thermostat(method: str, tolerance: float) -> Answer:
    from pathsim.blocks import ODE
    from pathsim.events import ZeroCrossingDown, ZeroCrossingUp

    heater = [0.0]
    room = ODE(lambda x, u, t: (30 * heater[0] - x) / 5, np.array([20.0]))
    close = max(tolerance, 1e-10)
    events = [
        ZeroCrossingUp(lambda t: room.engine.get()[0] - 21, lambda t: heater.__setitem__(0, 0.0), close),
        ZeroCrossingDown(lambda t: room.engine.get()[0] - 19, lambda t: heater.__setitem__(0, 1.0), close),
    ]
    return _pathsim(room, events, THERMOSTAT_END, method, tolerance, 1.0)


def pathsim_ball(method: str, tolerance: float) -> Answer:
    from pathsim.blocks import ODE
    from pathsim.events import ZeroCrossing

    def bounce(t: float) -> None:
        height, speed = ball.engine.get()
        ball.engine.set(np.array([abs(height), -BOUNCE * speed]))

    ball = ODE(lambda x, u, t: np.array([x[1], -GRAVITY]), np.array([10.0, 0.0]))
    events = [ZeroCrossing(lambda t: ball.engine.get()[0], bounce, max(tolerance, 1e-10))]
    return _pathsim(ball, events, BALL_END, method, tolerance, 0.8)


def _is_accurate(answer: Answer, exact: Answer) -> bool:
    if len(answer[0]) != len(exact[0]):
        return False
    return bool(np.abs(answer[0] - exact[0]).max() <= ACCURACY and not abs(answer[1] - exact[1]) > ACCURACY)


def _quickest(solve: Callable[[str, float], Answer], methods: list[str], exact: Answer) -> Any:
    accurate = {}
    for method, tolerance in product(methods, TOLERANCES):
        if method not in accurate and _is_accurate(solve(method, tolerance), exact):
            accurate[method] = partial(solve, method, tolerance)
    return min(accurate.values(), key=best_time)


def run() -> list[Result]:
    room = thermostat(THERMOSTAT_END / SAMPLES)
    ball = chain(Ball(bounce=BOUNCE), dt=BALL_END / SAMPLES)
    cases = {
        "Thermostat": (
            partial(ours, room, "room.y", THERMOSTAT_END),
            thermostat_closed_form(np.array([THERMOSTAT_END])),
            scipy_thermostat,
            pathsim_thermostat,
        ),
        "Ball": (
            partial(ours, ball, "y", BALL_END),
            ball_closed_form(np.array([BALL_END]), bounce=BOUNCE),
            scipy_ball,
            pathsim_ball,
        ),
    }
    results = []
    for name, (own, (values, times), in_scipy, in_pathsim) in cases.items():
        exact = times, values[-1]
        assert _is_accurate(own(), exact)
        peers = {
            "solve_ivp": _quickest(in_scipy, ["RK23", "RK45", "DOP853", "LSODA"], exact),
            "pathsim": _quickest(in_pathsim, ["RKBS32", "RKCK54", "RKDP54", "RKV65"], exact),
        }
        own_time, *peer_times = best_times([own, *peers.values()], 4)
        for (peer, solve), time in zip(peers.items(), peer_times, strict=True):
            title = f"{name}, {len(times)} events, against {peer} ({solve.args[0]} at {solve.args[1]:g})"
            results.append(
                Result(
                    title, f"{time / own_time:.0f}× ({own_time * 1e3:.2f} ms)", "30×", time >= 30 * own_time
                )
            )
    return results
