"""Extremum seeking as block diagrams: simulate, draw, analyse and deploy one model."""

from seekblocks import blocks, plots, schemes
from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.descriptions import describe
from seekblocks.blocks.parameters import Parameter, Value
from seekblocks.blocks.scope import Scope
from seekblocks.diagrams.analysis.averaging import averaged, reduced
from seekblocks.diagrams.analysis.findings import Finding
from seekblocks.diagrams.analysis.linearization import Linearization, linearize
from seekblocks.diagrams.analysis.settling_times import SettlingTimes, settling_times
from seekblocks.diagrams.design.checking import check
from seekblocks.diagrams.design.experiments import response, steady_map
from seekblocks.diagrams.design.measurements import Response, SteadyMap
from seekblocks.diagrams.design.optimization import Optimized, optimize
from seekblocks.diagrams.design.tuning import tune
from seekblocks.diagrams.exports.writers import export
from seekblocks.diagrams.figures.drawing import draw, layout
from seekblocks.diagrams.formats.diagram_file import load, save
from seekblocks.diagrams.model.assembler import assemble
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.live.controller import Controller
from seekblocks.diagrams.run.optimize.optimizer import minimize
from seekblocks.diagrams.run.results import Result
from seekblocks.diagrams.run.simulation import simulate
from seekblocks.diagrams.run.studies.comparison import Comparison, compare
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.editor.notebook import edit
from seekblocks.solver.errors import (
    DesignWarning,
    DiagramError,
    Error,
    ParameterError,
    SimulationError,
)
from seekblocks.solver.ode import FlatODE

__version__ = "0.2.0"

__all__ = [
    "Block",
    "Comparison",
    "Controller",
    "DesignWarning",
    "Diagram",
    "DiagramError",
    "Error",
    "Finding",
    "FlatODE",
    "Input",
    "Linearization",
    "Optimized",
    "Output",
    "Parameter",
    "ParameterError",
    "Response",
    "Result",
    "Runs",
    "Scope",
    "SettlingTimes",
    "SimulationError",
    "State",
    "SteadyMap",
    "Value",
    "assemble",
    "averaged",
    "blocks",
    "check",
    "compare",
    "describe",
    "draw",
    "edit",
    "export",
    "layout",
    "linearize",
    "load",
    "minimize",
    "optimize",
    "plots",
    "reduced",
    "response",
    "save",
    "schemes",
    "settling_times",
    "simulate",
    "steady_map",
    "sweep",
    "tune",
]
