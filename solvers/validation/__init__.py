"""Judging a test and a model: excitation, scores, model errors, interaction, old against new."""

from loopwright.signals.spectra import excitation_order, power_spectrum
from loopwright.solvers.scores import final_prediction_error, fit_percent, loss, r_squared
from loopwright.solvers.validation.assessment import Assessment, assess
from loopwright.solvers.validation.comparison import Comparison, compare_models
from loopwright.solvers.validation.interaction import (
    condition_number,
    gain_directions,
    rdga_number,
    relative_gain_array,
)
from loopwright.solvers.validation.prediction import CrossValidation, cross_validate
from loopwright.solvers.validation.residuals import model_error, predictability

__all__ = [
    "Assessment",
    "Comparison",
    "CrossValidation",
    "assess",
    "compare_models",
    "condition_number",
    "cross_validate",
    "excitation_order",
    "final_prediction_error",
    "fit_percent",
    "gain_directions",
    "loss",
    "model_error",
    "power_spectrum",
    "predictability",
    "r_squared",
    "rdga_number",
    "relative_gain_array",
]
