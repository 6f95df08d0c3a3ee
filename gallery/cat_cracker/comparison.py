"""The cat cracker's rival models: the paper's route less one part at a time, and a subspace method."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from loopwright.gallery.cat_cracker.diagram import AMPLITUDES, DT, REALIZATION_ORDERS
from loopwright.gallery.cat_cracker.runs import Experiments, about_zero, ortfir, true_gain
from loopwright.models import Model, StateSpace
from loopwright.signals import Array, LoopwrightWarning
from loopwright.solvers import Fit, cross_validate, fit_percent, identify, realize

# A gain is significant if, at the test's amplitudes, it moves its output this share as far as the strongest.
SIGNIFICANT = 0.1
RISER = 2

FULL = "ORTFIR, the whole route"
NO_TRANSIENT = "without initial conditions"
NO_GAIN = "without the gain constraint"
NO_ITERATION = "without iteration"
NOT_JOINED = "without the joint fit"
REALIZED = "realisation from steps alone"
NO_STEPS = "ORTFIR without step tests"
SUBSPACE = "N4SID"
SUBSPACE_DETRENDED = "N4SID, less the free run"


@dataclass(frozen=True, eq=False)
class Score:
    """A `model`'s `prediction` of the PRBS test, with its `fit` to what was measured and its `true_fit`.

    `gain_error` is the worst among the significant gains, and `cost` the mean squared error on the slow
    test, as a share of the variance of each output's response.
    """

    model: StateSpace
    prediction: Array
    fit: Array
    true_fit: Array
    gain_error: float
    cost: Array


class Comparison:
    """Every model's score on these `tests`, beside that of the paper's `fit`."""

    def __init__(self, tests: Experiments, fit: Fit) -> None:
        self.tests, self.validation, self.gain = tests, tests.response(tests.prbs), true_gain()
        effect = abs(self.gain) * AMPLITUDES
        self.significant = effect >= SIGNIFICANT * effect.max(axis=1, keepdims=True)
        self.steps = tests.step_response(tests.steps)
        self.variance = tests.response(tests.rbs).y.var(axis=0)
        with warnings.catch_warnings():
            # The rivals are shown for their faults, so their warnings would only mislead.
            warnings.simplefilter("ignore", LoopwrightWarning)
            models = {FULL: fit.model, **self._rivals()}
            risers = [ortfir(tests, RISER, iterations=n).model for n in range(tests.settings.iterations + 1)]
        self.riser_costs = np.concatenate([self._cost(model, slice(RISER, RISER + 1)) for model in risers])
        self.scores = {name: self._score(model.discretize(DT)) for name, model in models.items()}

    def gain_errors(self, model: Model) -> Array:
        """Of a `model`, relative to the plant's gains."""
        return model.gain() / self.gain - 1

    def _rivals(self) -> dict[str, Model]:
        tests, outputs = self.tests, self.steps.outputs
        alone = [self.steps.select(outputs=[name]) for name in outputs]
        return {
            NO_TRANSIENT: ortfir(tests, initial_conditions=False, order=None).model,
            NO_GAIN: ortfir(tests, gain=None).model,
            NO_ITERATION: ortfir(tests, iterations=0).model,
            NOT_JOINED: self._side_by_side([ortfir(tests, i).model for i in range(len(outputs))]),
            REALIZED: self._side_by_side(list(map(realize, alone, REALIZATION_ORDERS))),
            NO_STEPS: identify(tests.data, "ortfir").model,
            SUBSPACE: identify(tests.data, "n4sid", stable=True).model,
            SUBSPACE_DETRENDED: identify(tests.response(tests.rbs), "n4sid", stable=True).model,
        }

    def _side_by_side(self, models: list[Model]) -> StateSpace:
        parts, steps = [model.discretize(DT) for model in models], self.steps
        A, C = block_diag(*(part.A for part in parts)), block_diag(*(part.C for part in parts))
        joined = StateSpace(A, np.vstack([part.B for part in parts]), C, dt=DT, time_unit=steps.time_unit)
        return replace(joined, inputs=steps.inputs, outputs=steps.outputs)

    def _cost(self, model: Model, rows: slice = slice(None)) -> Array:
        return cross_validate(model, self.tests.data_of(rows), held_out=0).training.loss / self.variance[rows]

    def _score(self, model: StateSpace) -> Score:
        tests, prediction = self.tests, about_zero(model).simulate(self.validation.u)
        true = tests.prbs["y_true"] - tests.free_runs[0]["y_true"][: len(tests.prbs)]
        fits = fit_percent(self.validation.y, prediction), fit_percent(true, prediction)
        worst = abs(self.gain_errors(model))[self.significant].max()
        return Score(model, prediction, *fits, worst, self._cost(model))
