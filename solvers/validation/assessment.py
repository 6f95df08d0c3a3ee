"""The whole job on recorded data: split, fit, cross-validate, and compare with the old model."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from loopwright.errors import LoopwrightError, LoopwrightWarning
from loopwright.models import Model, as_model
from loopwright.signals.dataset import Dataset
from loopwright.solvers.identification import Fit, Prior, identify
from loopwright.solvers.validation.alignment import experiments, matched, training_length
from loopwright.solvers.validation.comparison import Comparison, compare_models
from loopwright.solvers.validation.prediction import CrossValidation, cross_validate, settling_samples

# These refusals of `identify` are findings about the data. Any other is a mistake in the call.
DATA_FAULT = re.compile(r"^Too little data|^No input moves|has no good sample")
# A FIT below this is what fitting noise can give, and one from USEFUL_FIT up shows a real response.
CHANCE_FIT, USEFUL_FIT = 5.0, 30.0


@dataclass(frozen=True, eq=False)
class Assessment:
    """What `assess` found.

    Either `fit` and `validation` are set, or `refusal` is.

    Attributes:
        datasets: The experiments, whole.
        held_out: The share at the end of each that was not fitted.
        fit: The new model, with its intervals and grades.
        refusal: Why the data cannot support a model.
        validation: The new model's predictions and scores.
        old_model: The old model on the data's channels, or None if none was given.
        old_validation: The old model's predictions and scores, on the same samples.
        comparison: The verdict on each pair of the old model.
        horizon: The samples ahead at which predictions are judged: half the settling time.
        notes: Doubts about matching the old model to the data.
    """

    datasets: tuple[Dataset, ...] = field(repr=False)
    held_out: float
    fit: Fit | None = None
    refusal: str | None = None
    validation: CrossValidation | None = field(default=None, repr=False)
    old_model: Model | None = field(default=None, repr=False)
    old_validation: CrossValidation | None = field(default=None, repr=False)
    comparison: Comparison | None = field(default=None, repr=False)
    horizon: int = 1
    notes: tuple[str, ...] = ()


def assess(
    datasets: Dataset | Sequence[Dataset],
    *,
    method: str = "auto",
    old_model: Any = None,
    held_out: float = 1 / 3,
    **identify_options: Any,
) -> Assessment:
    """Fit a model to the first part of the data, and judge it on the rest.

    Data that cannot support a model raise nothing: the result has a `refusal`. The warnings of `identify`
    are not issued, and stay in `fit.warnings`.

    Args:
        datasets: One experiment, or a list of them.
        method: A method of `identify`. Default "auto".
        old_model: A model to judge too, matched to the data by name. Its ramps are taken as known, and
            continuous-oe starts from it. Default None.
        held_out: The share at the end of each experiment that is not fitted, from 0 to below 1.
            Default 0.333333, a third.
        **identify_options: Passed to `identify`.

    Example:
        >>> plant = lw.TransferMatrix.first_order(gain=[[2.0, -1.0]], time_constant=8.0)
        >>> old = lw.TransferMatrix.first_order(gain=[[2.0, -3.0]], time_constant=8.0)
        >>> u = lw.gbn(400, 2)
        >>> found = lw.assess(lw.Dataset(u, plant.simulate(u, dt=1.0), dt=1.0), old_model=old)
        >>> print(found.fit.model.gain().round(1), found.comparison.wrong_pairs)
        [[ 2. -1.]] [('y1', 'u2')]
    """
    records = experiments(datasets)
    training = [record[: training_length(record, held_out)] for record in records]
    old, notes = (None, []) if old_model is None else matched(as_model(old_model), records[0])
    if old is not None:
        identify_options = _informed(identify_options, old, method)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LoopwrightWarning)
            fit, refusal = identify(training, method, **identify_options), None
    except LoopwrightError as error:
        if not DATA_FAULT.search(str(error)):
            raise
        fit, refusal = None, str(error)
        if held_out:
            refusal += f" Only the first {100 * (1 - held_out):.0f} % is fitted; the rest is held out."
    found = Assessment(records, held_out, refusal=refusal, old_model=old, notes=tuple(notes))
    models = {"validation": fit.model if fit else None, "old_validation": old}
    scored = {name: model for name, model in models.items() if model is not None}
    if not scored or min(map(len, training)) < 10:
        return found
    most = max(map(len, records)) // 10
    settling = max(settling_samples(model, records[0].dt, most) for model in scored.values())
    checks: dict[str, Any] = {
        name: cross_validate(model, records, held_out=held_out, settling=settling)
        for name, model in scored.items()
    }
    found = replace(found, horizon=max(1, settling // 2), **checks)
    if fit is None:
        return found
    if refusal := _objection(fit, checks["validation"], found.horizon):
        return replace(found, validation=None, refusal=refusal)
    return replace(found, fit=fit, comparison=None if old is None else compare_models(old, fit, records))


def _informed(options: dict[str, Any], old: Model, method: str) -> dict[str, Any]:
    prior = options.get("prior") or Prior()
    if old.ramps.any() and isinstance(prior, Prior) and not prior.ramps:
        ramps = [name for name, ramp in zip(old.outputs, old.ramps, strict=True) if ramp]
        options = options | {"prior": replace(prior, ramps=ramps)}
    return {"start": old} | options if method == "continuous-oe" else options


def _objection(fit: Fit, validation: CrossValidation, horizon: int) -> str | None:
    """Why a fitted model must not be handed over, if it must not."""

    def best_fit(*predictions: Any) -> float:
        fits = [score for p in predictions for score in (p.fit_percent, p.change_fit(horizon))]
        return float(np.fmax.reduce(np.concatenate(fits), initial=-np.inf))

    # Pairs that are known to be zero get an A that the data did not earn.
    responding = fit.model.step_response(2 * horizon + 1, validation.training.data.dt).any(axis=0)
    unknown = (fit.grades()[responding] == "D").all()
    if unknown and best_fit(validation.scored) < USEFUL_FIT:
        finding = f"Every response is uncertain by over half its size, and no FIT reaches {USEFUL_FIT:g} %."
    elif best_fit(validation.training, validation.scored) < CHANCE_FIT:
        finding = "The best model that was found predicts no output better than its average does."
    else:
        return None
    remedy = "Check that these inputs drive these outputs, and test with larger or longer moves."
    return " ".join([finding, *fit.warnings, remedy])
