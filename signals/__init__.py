"""Data: datasets, plant files, cleaning, test sequences and spectra."""

from loopwright.signals.arrays import Array, Indices
from loopwright.signals.dataset import Dataset
from loopwright.signals.errors import LoopwrightError, LoopwrightWarning
from loopwright.signals.sequences import gbn, prbs

__all__ = ["Array", "Dataset", "Indices", "LoopwrightError", "LoopwrightWarning", "gbn", "prbs"]
