"""Identify a cat cracker on an orthonormal basis, built from its step responses.

Van Donkelaar, Heuberger and Van den Hof, Identification of a fluidized catalytic cracking unit: an
orthonormal basis function approach. Section numbers are theirs.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopwright.blocks import PRBS, RBS, Block, CatCracker, Constant, Sensor, Step
from loopwright.diagrams import Diagram, Run
from loopwright.gallery.study import StudyResult
from loopwright.models import Model, StepResponse
from loopwright.signals import Dataset, LoopwrightError
from loopwright.solvers import Fit, identify

Array = NDArray[np.float64]

DT, SAMPLES_AN_HOUR = 10.0, 360
AMPLITUDES = np.array([0.5, 2.0, 0.1, 0.03, 0.02])
NOISE = np.array([0.01, 0.02, 0.02, 0.002, 0.0005])
FREE_RUNS, FREE_RUN_HOURS, STEP_HOURS = 5, 7, 3
COKING_CHANGE, COKING_CHANGE_HOUR = -0.02, 6
# A step's gain is its mean over this many last samples.
SETTLED_SAMPLES = 120
REALIZATION_ORDERS, OUTPUT_ORDERS = [10, 6, 9, 10, 6], [5, 7, 7, 6, 8]


@dataclass(frozen=True)
class Settings:
    """Binary tests of `hours`, the slow one with `switch_probability` a sample.

    `amplitude` and `noise` multiply the assumed sizes of the moves and of the sensors' noise. Every run
    begins with the regenerator `cold_start` °F below its steady state. `gain_weight` and `iterations` are
    ORTFIR's.
    """

    hours: float = 5.0
    switch_probability: float = 0.02
    amplitude: float = 1.0
    noise: float = 1.0
    cold_start: float = 5.0
    gain_weight: float = 1.0
    iterations: int = 9

    def __post_init__(self) -> None:
        ranges = {
            "hours": (2, COKING_CHANGE_HOUR),
            "switch_probability": (0.005, 0.5),
            "amplitude": (0.1, 2),
            "noise": (0, 20),
            "cold_start": (0, 20),
            "gain_weight": (0, 1e6),
            "iterations": (1, 30),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise LoopwrightError(f"{name} is {getattr(self, name):g}. Make it from {low:g} to {high:g}.")

    @property
    def steps(self) -> int:
        """The samples of a binary test."""
        return round(self.hours * SAMPLES_AN_HOUR)

    @property
    def moves(self) -> Array:
        """How far each input is moved."""
        return self.amplitude * AMPLITUDES


DEFAULTS = Settings()


@lru_cache
def cracker(cold_start: float = 0.0) -> CatCracker:
    """The plant at its nominal inputs, but `cold_start` °F short of its steady state."""
    return CatCracker(cold_start=cold_start)


def build(settings: Settings = DEFAULTS, test: Block | None = None) -> Diagram:
    """The cracker as `settings` describe it, moved by `test`: by default the slow binary signal."""
    unit = cracker(settings.cold_start)
    test = test or RBS(switch_probability=settings.switch_probability, amplitude=settings.moves, mean=unit.u0)
    d = Diagram("cat-cracker", dt=DT, time_unit="s", relative_tolerance=1e-7, absolute_tolerance=1e-9)
    source = d.add(test, "test")
    coking = d.add(
        Step([0, COKING_CHANGE], time=3600 * COKING_CHANGE_HOUR, initial=unit.disturbance0), "coking"
    )
    plant = d.add(unit, "cracker")
    sensor = d.add(Sensor(noise=settings.noise * NOISE), "sensor")
    d.connect(plant, u=source, disturbance=coking)
    d.connect(sensor, signal=plant.y)
    d.name_signals(u=source, y=sensor.out, y_true=plant.y)
    return d


@dataclass(frozen=True, eq=False)
class Experiments:
    """Section 3, under these `settings`. `steps` and `double_steps` hold a run for each input."""

    settings: Settings
    free_runs: list[Run]
    steps: list[Run]
    double_steps: list[Run]
    rbs: Run
    prbs: Run

    @cached_property
    def mean_free_run(self) -> Array:
        """What the outputs do when no input moves."""
        return np.mean([run["y"] for run in self.free_runs], axis=0)

    @cached_property
    def data(self) -> Dataset:
        """The slow binary test, as measured."""
        return self.rbs.to_dataset("u", "y")

    def data_of(self, rows: slice) -> Dataset:
        """The slow binary test, with these `rows` of the outputs."""
        data = self.data
        return replace(
            data, y=data.y[:, rows], outputs=data.outputs[rows], output_units=data.output_units[rows]
        )

    def response(self, run: Run) -> Dataset:
        """The moves of a `run`, and its outputs less the mean free run."""
        return replace(self.data, u=run["u"] - cracker().u0, y=run["y"] - self.mean_free_run[: len(run)])

    def step_response(self, runs: list[Run]) -> StepResponse:
        """From `runs` that step one input each."""
        per_unit = [record.y[1:] / record.u[0].sum() for record in map(self.response, runs)]
        names = ("inputs", "outputs", "input_units", "output_units", "time_unit")
        return StepResponse(
            np.stack(per_unit, axis=-1), DT, **{name: getattr(self.data, name) for name in names}
        )


def run_experiments(settings: Settings, seed: int) -> Experiments:
    """Every test that `settings` describe, each with its own noise from `seed`."""
    u0, seeds = cracker().u0, np.random.default_rng(seed)

    def run(test: Block, steps: int) -> Run:
        return build(settings, test).simulate(steps, int(seeds.integers(2**31)), progress=False)

    def step_tests(size: float) -> list[Run]:
        return [
            run(Constant(u0 + size * move), STEP_HOURS * SAMPLES_AN_HOUR) for move in np.diag(settings.moves)
        ]

    return Experiments(
        settings,
        [run(Constant(u0), FREE_RUN_HOURS * SAMPLES_AN_HOUR) for _ in range(FREE_RUNS)],
        step_tests(1),
        step_tests(2),
        build(settings).simulate(settings.steps, seed, progress=False),
        run(PRBS(bits=11, amplitude=settings.moves, mean=u0), settings.steps),
    )


def ortfir(tests: Experiments, output: int | None = None, **changes: Any) -> Fit:
    """Section 4 on these `tests`, for one `output` or for all, with `changes` to the paper's options."""
    rows = slice(None) if output is None else slice(output, output + 1)
    steps = tests.step_response(tests.steps)
    options: dict[str, Any] = {
        "order": sum(OUTPUT_ORDERS[rows]),
        "output_orders": OUTPUT_ORDERS[rows],
        "start": steps,
        "gain": steps.coefficients[-SETTLED_SAMPLES:, rows].mean(axis=0),
        "gain_weight": tests.settings.gain_weight,
        "iterations": tests.settings.iterations,
    }
    return identify(tests.data_of(rows), "ortfir", **options | changes)


def true_gain() -> Array:
    """The plant's own, from steady states close to the nominal one."""
    nominal, nudges = cracker(), np.diag(1e-3 * AMPLITUDES)
    return np.column_stack([(CatCracker(u0=nominal.u0 + du).y0 - nominal.y0) / du.sum() for du in nudges])


def about_zero(model: Model) -> Model:
    """The `model` from moves to responses."""
    return replace(model, u0=0.0, y0=0.0)


def study(settings: Settings = DEFAULTS, seed: int = 0) -> StudyResult:
    """The paper's route under these `settings`, with noise and the slow test from `seed`."""
    from loopwright.gallery.cat_cracker_report import report

    tests = run_experiments(settings, seed)
    fit = ortfir(tests)
    return StudyResult(
        report(tests, fit), tests.rbs.to_frame("u", "y", "y_true"), model=fit.model, test=tests.data
    )
