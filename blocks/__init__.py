"""The block library."""

from seekblocks.blocks.arithmetic import (
    Gain,
    Guess,
    InnerProduct,
    MatrixGain,
    Maximum,
    Minimum,
    OuterProduct,
    Product,
    Select,
    Stack,
    Sum,
)
from seekblocks.blocks.constraints import Multiplier, Projection, SafetyFilter
from seekblocks.blocks.continuous import Integrator
from seekblocks.blocks.cost_laws import PerturbAndObserve, PILaw, SlidingModeLaw
from seekblocks.blocks.costs import CostGain, CostSplit, Mixer
from seekblocks.blocks.deadlines import ChirpDither, DeadlineGain, DeadlineHighPass, DeadlineLowPass
from seekblocks.blocks.delays import Delay, MovingAverage, VariableDelay
from seekblocks.blocks.demodulators import GradientDemodulator, HessianDemodulator
from seekblocks.blocks.discrete_filters import DiscreteHighPass, DiscreteIntegrator, DiscreteLowPass
from seekblocks.blocks.dithers import (
    BracketGain,
    Fade,
    Oscillator,
    PhaseModulator,
    RandomDither,
    SquareWave,
    TriangleWave,
)
from seekblocks.blocks.filters import Derivative, GradientFilter, HighPass, LowPass, RateFilter
from seekblocks.blocks.fmu import FMU
from seekblocks.blocks.foreign import from_system
from seekblocks.blocks.hessians import HessianFilter, RiccatiFilter
from seekblocks.blocks.hybrid import Relay, ResetIntegrator, Terminate, TriggeredHold
from seekblocks.blocks.hybrid_laws import AcceleratedLaw, EventTrigger
from seekblocks.blocks.kalman import KalmanGradient
from seekblocks.blocks.laws import (
    FixedTimeGradientLaw,
    FixedTimeLaw,
    GradientLaw,
    MomentumLaw,
    NewtonLaw,
    RestartedMomentumLaw,
    SignLaw,
)
from seekblocks.blocks.linear import StateSpace, TransferFunction
from seekblocks.blocks.logic import (
    And,
    Compare,
    Counter,
    FallingEdge,
    Latch,
    Not,
    OnDelay,
    Or,
    RisingEdge,
    Timer,
)
from seekblocks.blocks.maps import QuadraticMap, StaticMap
from seekblocks.blocks.measured import TableMap, TimeSeries
from seekblocks.blocks.modelica import Modelica
from seekblocks.blocks.networks import Laplacian
from seekblocks.blocks.nonlinear import Backlash, DeadZone, Quantizer, RateLimit, Saturation, Switch
from seekblocks.blocks.pid import PID, ScheduledPID
from seekblocks.blocks.plants import ODE
from seekblocks.blocks.predictors import GradientPredictor
from seekblocks.blocks.sampled import (
    DiscreteStateSpace,
    DiscreteTransferFunction,
    FirstOrderHold,
    Noise,
    PeriodicMean,
    SampleHold,
    UnitDelay,
)
from seekblocks.blocks.solar import BoostConverter, PVModule
from seekblocks.blocks.sources import Chirp, Clock, Constant, Pulse, Ramp, Sine, Step
from seekblocks.blocks.vehicles import Unicycle
from seekblocks.blocks.wind import WindRotor

__all__ = [
    "FMU",
    "ODE",
    "PID",
    "AcceleratedLaw",
    "And",
    "Backlash",
    "BoostConverter",
    "BracketGain",
    "Chirp",
    "ChirpDither",
    "Clock",
    "Compare",
    "Constant",
    "CostGain",
    "CostSplit",
    "Counter",
    "DeadZone",
    "DeadlineGain",
    "DeadlineHighPass",
    "DeadlineLowPass",
    "Delay",
    "Derivative",
    "DiscreteHighPass",
    "DiscreteIntegrator",
    "DiscreteLowPass",
    "DiscreteStateSpace",
    "DiscreteTransferFunction",
    "EventTrigger",
    "Fade",
    "FallingEdge",
    "FirstOrderHold",
    "FixedTimeGradientLaw",
    "FixedTimeLaw",
    "Gain",
    "GradientDemodulator",
    "GradientFilter",
    "GradientLaw",
    "GradientPredictor",
    "Guess",
    "HessianDemodulator",
    "HessianFilter",
    "HighPass",
    "InnerProduct",
    "Integrator",
    "KalmanGradient",
    "Laplacian",
    "Latch",
    "LowPass",
    "MatrixGain",
    "Maximum",
    "Minimum",
    "Mixer",
    "Modelica",
    "MomentumLaw",
    "MovingAverage",
    "Multiplier",
    "NewtonLaw",
    "Noise",
    "Not",
    "OnDelay",
    "Or",
    "Oscillator",
    "OuterProduct",
    "PILaw",
    "PVModule",
    "PeriodicMean",
    "PerturbAndObserve",
    "PhaseModulator",
    "Product",
    "Projection",
    "Pulse",
    "QuadraticMap",
    "Quantizer",
    "Ramp",
    "RandomDither",
    "RateFilter",
    "RateLimit",
    "Relay",
    "ResetIntegrator",
    "RestartedMomentumLaw",
    "RiccatiFilter",
    "RisingEdge",
    "SafetyFilter",
    "SampleHold",
    "Saturation",
    "ScheduledPID",
    "Select",
    "SignLaw",
    "Sine",
    "SlidingModeLaw",
    "SquareWave",
    "Stack",
    "StateSpace",
    "StaticMap",
    "Step",
    "Sum",
    "Switch",
    "TableMap",
    "Terminate",
    "TimeSeries",
    "Timer",
    "TransferFunction",
    "TriangleWave",
    "TriggeredHold",
    "Unicycle",
    "UnitDelay",
    "VariableDelay",
    "WindRotor",
    "from_system",
]
