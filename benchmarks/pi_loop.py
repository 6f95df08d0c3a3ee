"""One 2 × 2 PI loop of eight blocks, in four simulators.

The blocks are a set point, two sums, the proportional gain, an integrator, a limit, the plant and a sensor's
gain. Everything is sampled, so that no simulator pays for an ODE solver. Each time is that of a whole run.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.harness import Result, best_times, require_agreement
from loopwright.blocks import Constant, Gain, Saturation, Sum
from loopwright.diagrams import Diagram
from loopwright.models import StateSpace

STEPS, LONG_RUN = 3000, 1_000_000
SETPOINT, LIMIT, IDENTITY = np.array([1.0, -0.5]), 1.2, np.eye(2)
KP, KI, SENSOR = np.diag([0.8, 0.6]), np.diag([0.08, 0.05]), np.diag([1.0, 1.02])
A, B = np.diag([0.9, 0.92]), np.array([[0.15, -0.04], [0.03, 0.12]])


def ours() -> Diagram:
    d = Diagram()
    setpoint, error, total = d.add(Constant(SETPOINT)), d.add(Sum("+-")), d.add(Sum())
    proportional, integral = d.add(Gain(KP)), d.add(StateSpace(IDENTITY, KI, IDENTITY, dt=1))
    limit, sensor = d.add(Saturation(-LIMIT, LIMIT)), d.add(Gain(SENSOR))
    plant = d.add(StateSpace(A, B, IDENTITY, dt=1))
    d.connect(error, setpoint, sensor)
    d.connect(total, proportional, integral)
    for source, target in [
        (error, proportional),
        (error, integral),
        (total, limit),
        (limit, plant),
        (plant, sensor),
    ]:
        d.connect(target, source)
    d.name_signals(y=plant)
    return d


def in_bdsim() -> Callable[[], np.ndarray]:
    import bdsim
    from bdsim.block import SampledBlock

    class Linear(SampledBlock):
        """bdsim's own state-space block takes its inputs one by one, which would need more blocks."""

        nin = nout = 1

        def __init__(self, clock: object, A: np.ndarray, B: np.ndarray, **options: object) -> None:
            super().__init__(clock, x0=np.zeros(2), **options)
            self.A, self.B = A, B

        def output(self, t: float, inputs: list, x: np.ndarray) -> list:
            return [x]

        def next(self, t: float, inputs: list, x: np.ndarray) -> np.ndarray:
            return self.A @ x + self.B @ inputs[0]

    sim = bdsim.BDSim(
        sysargs=False, quiet=True, banner=False, toolboxes=False, graphics=False, progress=False
    )
    bd = sim.blockdiagram()
    clock = bd.clock(1.0)
    setpoint, error, total = bd.CONSTANT(SETPOINT), bd.SUM("+-"), bd.SUM("++")
    proportional, integral = bd.GAIN(KP, premul=True), Linear(clock, IDENTITY, KI, bd=bd)
    limit, sensor, plant = bd.CLIP(-LIMIT, LIMIT), bd.GAIN(SENSOR, premul=True), Linear(clock, A, B, bd=bd)
    sources = [setpoint, sensor, error, error, proportional, integral, total, limit, plant]
    targets = [error[0], error[1], proportional, integral, total[0], total[1], limit, plant, sensor]
    for source, target in zip(sources, targets, strict=True):
        bd.connect(source, target)
    bd.compile(verbose=False)
    # Its first tick is at t = 1, and sees the initial state again.
    return lambda: np.asarray(sim.run(bd, STEPS, watch=[plant], check=False).y).reshape(-1, 2)[1:]


def in_pathsim() -> Callable[[], np.ndarray]:
    from pathsim import Connection, Simulation, blocks
    from pathsim.solvers import EUF

    # One explicit Euler step of x' = (A − I) x + B u is the sampled system.
    integral = blocks.StateSpace(0 * IDENTITY, KI, IDENTITY, 0 * IDENTITY)
    plant = blocks.StateSpace(A - IDENTITY, B, IDENTITY, 0 * IDENTITY)
    # Its sources have one channel, so the sum spreads the set point over two.
    setpoint, scope, (first, second) = blocks.Constant(1.0), blocks.Scope(), SETPOINT
    error, total = (
        blocks.Function(lambda r, c, d: (first * r - c, second * r - d)),
        blocks.Function(lambda a, b, c, d: (a + c, b + d)),
    )
    proportional, sensor, limit = blocks.Matrix(KP), blocks.Matrix(SENSOR), blocks.Clip(-LIMIT, LIMIT)
    wires = [
        Connection(setpoint[0], error[0]),
        Connection(sensor[0:2], error[1:3]),
        Connection(error[0:2], proportional[0:2], integral[0:2]),
        Connection(proportional[0:2], total[0:2]),
        Connection(integral[0:2], total[2:4]),
        Connection(total[0:2], limit[0:2]),
        Connection(limit[0:2], plant[0:2]),
        Connection(plant[0:2], sensor[0:2], scope[0:2]),
    ]
    parts = [setpoint, error, proportional, integral, total, limit, plant, sensor, scope]
    simulation = Simulation(parts, wires, dt=1.0, Solver=EUF, log=False)

    def run() -> np.ndarray:
        simulation.run(STEPS, reset=True)
        return scope.read()[1].T[:STEPS]

    return run


def in_control() -> Callable[[], np.ndarray]:
    import control

    def static(gain: np.ndarray, source: str, target: str) -> object:
        return control.ss([], [], [], gain, 1, inputs=pair(source), outputs=pair(target))

    def pair(name: str) -> list[str]:
        return [f"{name}[0]", f"{name}[1]"]

    parts = [
        control.summing_junction(["r", "-m"], "e", dimension=2),
        static(KP, "e", "p"),
        control.ss(IDENTITY, KI, IDENTITY, 0, 1, inputs=pair("e"), outputs=pair("i")),
        control.summing_junction(["p", "i"], "v", dimension=2),
        control.nlsys(
            None, lambda t, x, v, _: np.clip(v, -LIMIT, LIMIT), inputs=pair("v"), outputs=pair("u"), dt=1
        ),
        control.ss(A, B, IDENTITY, 0, 1, inputs=pair("u"), outputs=pair("y")),
        static(SENSOR, "y", "m"),
    ]
    loop = control.interconnect(parts, inputs=pair("r"), outputs=pair("y"))
    return lambda: (
        control.input_output_response(loop, np.arange(STEPS), np.outer(SETPOINT, np.ones(STEPS))).outputs.T
    )


def run() -> list[Result]:
    d = ours()
    expected = d.simulate(STEPS, engine="compiled")["y"]
    require_agreement(d.simulate(STEPS, engine="python")["y"], expected, 1e-12)
    others = {"bdsim": in_bdsim(), "pathsim": in_pathsim(), "python-control": in_control()}
    for peer in others.values():
        require_agreement(peer(), expected, 1e-12)
    runs = [("python", STEPS), ("compiled", STEPS), ("compiled", LONG_RUN)]
    own = [partial(d.simulate, steps, engine=engine, log=["y"]) for engine, steps in runs]
    lengths = [steps for _, steps in runs] + [STEPS] * len(others)
    interpreted, short, long, *theirs = np.divide(best_times([*own, *others.values()], 6), lengths)
    peers = dict(zip(others, theirs, strict=True))
    fastest = min(peers.values())

    def ratio(name: str, peer: float, own: float, target: float | None) -> Result:
        measured = f"{peer / own:.1f}× ({own * 1e6:.3g} µs a step)"
        return Result(
            f"PI loop, {name}",
            measured,
            f"{target}×" if target else "",
            peer / own >= target if target else None,
        )

    return [
        Result(
            "PI loop, peers", ", ".join(f"{name} {seconds * 1e6:.0f} µs" for name, seconds in peers.items())
        ),
        ratio("interpreted, against the fastest peer", fastest, interpreted, 3),
        ratio(f"compiled, {STEPS} steps with set-up, against the fastest peer", fastest, short, 100),
        ratio("compiled, a million steps, against the fastest peer", fastest, long, 100),
        ratio("compiled, a million steps, against bdsim", peers["bdsim"], long, 500),
    ]
