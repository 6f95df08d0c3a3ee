"""Columns under PI control, against the same equations in vectorised NumPy under SciPy's stiff solvers.

The peer has the Jacobian's band, and the faster of LSODA and Radau is timed. Both sides run at the loosest
tolerance that keeps the compositions within ACCURACY of a tight reference.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.sparse import diags_array

from benchmarks.harness import Result, best_time, require_agreement
from loopwright.blocks import PID, TrayColumn
from loopwright.diagrams import Diagram

ACCURACY = 1e-7
STEPS = 300
TOLERANCES = 10.0 ** -np.arange(4, 11, 0.5)


@dataclass(frozen=True)
class Case:
    """Each input has a PI loop on the output `watched`, whose set point is `move` from its start."""

    name: str
    column: TrayColumn
    dt: float
    watched: list[int]
    move: np.ndarray
    gain: np.ndarray
    integral_time: float
    slopes: Callable[[np.ndarray, float, np.ndarray], np.ndarray]
    compositions: Callable[[np.ndarray], np.ndarray]
    band: int


def column_a() -> Case:
    above_feed = np.arange(1, 41) > 20
    nominal_liquid = np.where(above_feed, 2.70629, 3.70629)
    total, light = np.empty(42), np.empty(42)

    def slopes(state: np.ndarray, t: float, u: np.ndarray) -> np.ndarray:
        holdup, x = state[0::2], state[1::2]
        liquid = nominal_liquid + (holdup[1:] - 0.5) / 0.063
        liquid[-1] = u[0]
        total[0], total[-1] = -0.5 - 10 * (holdup[0] - 0.5), 0.5 + 10 * (holdup[-1] - 0.5)
        light[0], light[-1] = total[0] * x[0], total[-1] * x[-1]
        total[1:-1] = u[1] - liquid
        light[1:-1] = 1.5 * u[1] * x[:-1] / (1 + 0.5 * x[:-1]) - liquid * x[1:]
        gained, light_gained = total[:-1] - total[1:], light[:-1] - light[1:]
        gained[20] += 1.0
        light_gained[20] += 0.5
        rates = np.empty(82)
        rates[0::2], rates[1::2] = gained, (light_gained - x * gained) / holdup
        return rates

    move, gain = np.array([0.002, 0.002]), np.array([6.0, -8.0])
    return Case(
        "Column A", TrayColumn.column_a(), 1.0, [0, 1], move, gain, 20.0, slopes, lambda s: s[[-1, 1]], 3
    )


def superfractionator() -> Case:
    feed, above_feed = 20 / 0.042686, np.arange(211) >= 45
    vapour_feed, holdups = feed * above_feed, np.array([300.0, *[10.0] * 210, 300.0])
    light = np.empty(213)

    def slopes(x: np.ndarray, t: float, u: np.ndarray) -> np.ndarray:
        distillate, boilup = u[0] / 0.042089, u[1] / 0.043931
        scaled = (1.185321 - 0.005 * (u[2] - 9.5) - 0.08 * x[:-1]) * x[:-1]
        light[0], light[-1] = (distillate - feed) * x[0], distillate * x[-1]
        light[1:-1] = (boilup + vapour_feed) * scaled / (1 + scaled - x[:-1]) - (
            boilup + feed - distillate
        ) * x[1:]
        gained = light[:-1] - light[1:]
        gained[45] += 0.7 * feed
        return gained / holdups

    return Case(
        "Superfractionator",
        TrayColumn.superfractionator(),
        1 / 6,
        [6, 5, 5],
        np.array([-0.0032, -0.0025, -0.0025]),
        np.array([15.0, 2500.0, -5.0]),
        10.0,
        slopes,
        lambda x: np.array([1 - x[0], x[-1], x[-1]]),
        1,
    )


def ours(case: Case, tolerance: float) -> np.ndarray:
    d = Diagram(dt=case.dt, relative_tolerance=tolerance, absolute_tolerance=tolerance / 100)
    plant, pid = d.add(case.column), d.add(PID(case.gain, case.integral_time, u0=case.column.u0))
    d.connect(pid, setpoint=case.column.y0[case.watched] + case.move, y=plant.y[case.watched])
    d.connect(plant, u=pid)
    return d.simulate(STEPS, engine="compiled", progress=False)[plant.y][:, case.watched]


def peer(case: Case, method: str, tolerance: float) -> np.ndarray:
    state = next(iter(case.column.state.values())).ravel()
    setpoint, integral, log = case.compositions(state) + case.move, case.column.u0, []
    offsets = range(-case.band, case.band + 1)
    pattern = diags_array([1.0] * len(offsets), offsets=offsets, shape=(len(state),) * 2)
    accuracy = {"rtol": tolerance, "atol": tolerance / 100}
    for _ in range(STEPS):
        log.append(case.compositions(state))
        proportional = case.gain * (setpoint - log[-1])
        u, span = integral + proportional, (0, case.dt)
        integral = integral + proportional * case.dt / case.integral_time
        if method == "LSODA":
            state = odeint(
                case.slopes, state, span, (u,), ml=case.band, mu=case.band, mxstep=10**5, **accuracy
            )[-1]
        else:
            slopes = partial(lambda t, x, u: case.slopes(x, t, u), u=u)
            state = solve_ivp(slopes, span, state, method, jac_sparsity=pattern, **accuracy).y[:, -1]
    return np.array(log)


def time_at_accuracy(simulate: Callable[[float], np.ndarray], reference: np.ndarray) -> float:
    tolerance = next(one for one in TOLERANCES if abs(simulate(one) - reference).max() <= ACCURACY)
    return best_time(lambda: simulate(tolerance))


def run() -> list[Result]:
    results = []
    for case in (column_a(), superfractionator()):
        reference = peer(case, "LSODA", 1e-12)
        require_agreement(ours(case, 1e-10), reference, ACCURACY / 10)
        own = time_at_accuracy(partial(ours, case), reference)
        times = {name: time_at_accuracy(partial(peer, case, name), reference) for name in ("LSODA", "Radau")}
        fastest = min(times, key=times.__getitem__)
        ratio = times[fastest] / own
        measured = f"{ratio:.0f}× ({1e6 * own / STEPS:.0f} µs a sample)"
        results.append(Result(f"{case.name} loop, against SciPy's {fastest}", measured, "10×", ratio >= 10))
    return results
