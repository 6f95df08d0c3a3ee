"""One record through `auto` and its peers, and what each pair came to."""

import time
import warnings
from dataclasses import dataclass

import numpy as np

from benchmarks.refinery.peers import oracle, smoothed_fir
from benchmarks.refinery.records import Family, Record, make_record
from loopwright.signals import Array, Dataset
from loopwright.solvers import identify


@dataclass(frozen=True)
class Scores:
    """One value a pair. An error is the step response's largest, over the true peak."""

    real: np.ndarray
    zero: np.ndarray
    error: Array
    oracle: Array
    fir: Array
    grade: np.ndarray
    covered: np.ndarray
    wrong_sign: np.ndarray
    seconds: Array

    @classmethod
    def joined(cls, parts: list["Scores"]) -> "Scores":
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def errors(record: Record, steps: Array) -> Array:
    true = record.steps()
    distance, peak = np.abs(steps - true).max(axis=0).ravel(), np.abs(true).max(axis=0).ravel()
    return np.divide(distance, peak, out=np.where(distance > 0, np.inf, 0.0), where=peak > 0)


def scored(family: Family, seed: int, *, peers: bool = True) -> Scores:
    record, began = make_record(family, seed), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = identify(Dataset(record.u, record.y))
    grades, (low, high), seconds = fit.grades(), fit.gain_interval(), time.process_time() - began
    gain = np.zeros(grades.shape)
    for pair, true in record.pairs.items():
        gain[pair] = true.gain
    error = errors(record, steps := fit.model.step_response(record.horizon, 1.0))
    # A ramp's interval is of its slope, so it cannot hold a lag's gain, nor the other way round.
    is_alike = (fit.model.ramps == (np.arange(len(gain)) < family.ramps))[:, None] | (gain == 0)
    return Scores(
        gain.ravel() != 0,
        ~steps.any(axis=0).ravel(),
        error,
        errors(record, oracle(record)) if peers else error * np.nan,
        errors(record, smoothed_fir(record)) if peers else error * np.nan,
        grades.ravel(),
        ((low <= gain) & (gain <= high) & is_alike).ravel(),
        (gain * fit.model.gain() < 0).ravel(),
        np.array([seconds]),
    )
