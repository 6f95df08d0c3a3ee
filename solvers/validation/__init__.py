"""Judging a test and a model: excitation, scores, model errors, interaction, old against new."""

from loopwright.solvers.validation.comparison import compare_models
from loopwright.solvers.validation.interaction import (
    condition_number,
    gain_directions,
    rdga_number,
    relative_gain_array,
)
from loopwright.solvers.validation.prediction import cross_validate
from loopwright.solvers.validation.residuals import model_error, predictability
from loopwright.solvers.validation.scores import final_prediction_error, fit_percent, loss, r_squared

__all__ = [
    "compare_models",
    "condition_number",
    "cross_validate",
    "final_prediction_error",
    "fit_percent",
    "gain_directions",
    "loss",
    "model_error",
    "predictability",
    "r_squared",
    "rdga_number",
    "relative_gain_array",
]
