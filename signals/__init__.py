"""Data: datasets, plant files, cleaning, test sequences and spectra."""

from loopwright.signals.arrays import Array, Indices
from loopwright.signals.dataset import Cut, Dataset
from loopwright.signals.errors import LoopwrightError, LoopwrightWarning
from loopwright.signals.historian import write_historian_csv
from loopwright.signals.sequences import gbn, prbs

__all__ = [
    "Array",
    "Cut",
    "Dataset",
    "Indices",
    "LoopwrightError",
    "LoopwrightWarning",
    "gbn",
    "prbs",
    "write_historian_csv",
]
