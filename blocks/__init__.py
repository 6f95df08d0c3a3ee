"""The block contract and the library: sources, maths, plants, observers, controllers and sinks."""

from loopwright.blocks.arithmetic import Function, Gain, Saturation, Sum
from loopwright.blocks.block import Block, Context, Labels, Setup
from loopwright.blocks.controllers.economics import EconomicLayer
from loopwright.blocks.controllers.limits import Limits
from loopwright.blocks.controllers.observers import DisturbanceObserver, KalmanFilter
from loopwright.blocks.controllers.pid import PID
from loopwright.blocks.controllers.predictor import StepPredictor
from loopwright.blocks.controllers.qdmc import ZoneQDMC
from loopwright.blocks.controllers.state_space_mpc import StateSpaceMPC, TrackingMPC
from loopwright.blocks.controllers.target import TargetCalculation
from loopwright.blocks.excitation import GBN, PRBS, RBS, Noise
from loopwright.blocks.instruments import Analyser, RateLimit, Sensor, Valve
from loopwright.blocks.linear import DeadTime, Integrator, Lag, LeadLag, LinearPlant
from loopwright.blocks.pipe import VariableDelay
from loopwright.blocks.plants.column.tray_column import TrayColumn
from loopwright.blocks.plants.cracker.cat_cracker import CatCracker
from loopwright.blocks.plants.external import ExternalPlant, FMUPlant
from loopwright.blocks.plants.ode import ODEPlant
from loopwright.blocks.routing import Demux, Mux, Selector, Switch
from loopwright.blocks.sinks import Identifier
from loopwright.blocks.sources import Constant, Playback, Schedule, Sine, Step

__all__ = [
    "GBN",
    "PID",
    "PRBS",
    "RBS",
    "Analyser",
    "Block",
    "CatCracker",
    "Constant",
    "Context",
    "DeadTime",
    "Demux",
    "DisturbanceObserver",
    "EconomicLayer",
    "ExternalPlant",
    "FMUPlant",
    "Function",
    "Gain",
    "Identifier",
    "Integrator",
    "KalmanFilter",
    "Labels",
    "Lag",
    "LeadLag",
    "Limits",
    "LinearPlant",
    "Mux",
    "Noise",
    "ODEPlant",
    "Playback",
    "RateLimit",
    "Saturation",
    "Schedule",
    "Selector",
    "Sensor",
    "Setup",
    "Sine",
    "StateSpaceMPC",
    "Step",
    "StepPredictor",
    "Sum",
    "Switch",
    "TargetCalculation",
    "TrackingMPC",
    "TrayColumn",
    "Valve",
    "VariableDelay",
    "ZoneQDMC",
]
