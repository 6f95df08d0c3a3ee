"""Judging a test and a model: excitation, scores, model errors, interaction, old against new."""

from loopwright.solvers.validation.scores import final_prediction_error, fit_percent, loss, r_squared

__all__ = ["final_prediction_error", "fit_percent", "loss", "r_squared"]
