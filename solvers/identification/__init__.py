"""Linear models from plant data, in open or closed loop."""

from loopwright.solvers.identification.fit import Fit
from loopwright.solvers.identification.fitting.residuals import ResidualTests
from loopwright.solvers.identification.identification import identify
from loopwright.solvers.identification.record.prior import Prior
from loopwright.solvers.identification.state_space.step_realization import realize

__all__ = ["Fit", "Prior", "ResidualTests", "identify", "realize"]
