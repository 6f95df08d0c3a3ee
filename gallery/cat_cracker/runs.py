"""The runs of the cat cracker study, and what is measured on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopwright.blocks import PRBS, Block, CatCracker, Constant
from loopwright.diagrams import Run
from loopwright.gallery.cat_cracker.diagram import (
    AMPLITUDES,
    DT,
    FREE_RUN_HOURS,
    FREE_RUNS,
    OUTPUT_ORDERS,
    SAMPLES_AN_HOUR,
    SETTLED_SAMPLES,
    STEP_HOURS,
    Settings,
    build,
    cracker,
)
from loopwright.models import Model, StepResponse
from loopwright.signals import Array, Dataset
from loopwright.solvers import Fit, identify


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
