"""Linear models with names, units, an operating point and dead time; their conversions and files."""

from loopwright.models.conversion import as_model
from loopwright.models.delay_loop import DelayLoop
from loopwright.models.export import write_mat, write_step_csv
from loopwright.models.loading import load_model
from loopwright.models.model import Model
from loopwright.models.rescaling import tangent_model
from loopwright.models.state_space import StateSpace
from loopwright.models.step_response import StepResponse
from loopwright.models.transfer_matrix import Element, TransferMatrix
from loopwright.models.transforms import Transform

__all__ = [
    "DelayLoop",
    "Element",
    "Model",
    "StateSpace",
    "StepResponse",
    "TransferMatrix",
    "Transform",
    "as_model",
    "load_model",
    "tangent_model",
    "write_mat",
    "write_step_csv",
]
