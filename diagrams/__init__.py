"""Wiring, checks, scheduling, the simulator, runs, sweeps and the bdsim bridge."""

from loopwright.diagrams.bridge.embedding import add_to_bdsim
from loopwright.diagrams.diagram import Diagram
from loopwright.diagrams.errors import DiagramError, Interrupted, SimulationError
from loopwright.diagrams.plant_tests import Design, plant_test
from loopwright.diagrams.rehearsal import Outcome, Rehearsal, rehearse
from loopwright.diagrams.run import Run
from loopwright.diagrams.state import State
from loopwright.diagrams.sweeps import sweep
from loopwright.diagrams.two_layer import TwoLayerMPC
from loopwright.diagrams.wiring import Node, Port, Subsystem

__all__ = [
    "Design",
    "Diagram",
    "DiagramError",
    "Interrupted",
    "Node",
    "Outcome",
    "Port",
    "Rehearsal",
    "Run",
    "SimulationError",
    "State",
    "Subsystem",
    "TwoLayerMPC",
    "add_to_bdsim",
    "plant_test",
    "rehearse",
    "sweep",
]
