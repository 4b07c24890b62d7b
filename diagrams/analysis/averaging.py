"""A seeker on its two slower time scales: the averaged system, and the reduced flow."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable

import numpy as np

from seekblocks.diagrams.analysis.findings import listed
from seekblocks.diagrams.analysis.means import AVERAGED_FEATURES, averaged_system
from seekblocks.diagrams.analysis.names import as_names, states_of
from seekblocks.diagrams.analysis.paths import Paths, find_paths
from seekblocks.diagrams.analysis.phases import phased
from seekblocks.diagrams.analysis.resonance import resonances
from seekblocks.diagrams.analysis.seeker_design import Design
from seekblocks.diagrams.analysis.steady import reduced_system, slow_states
from seekblocks.diagrams.model.assembler import assemble
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.solver.errors import DesignWarning, DiagramError, ParameterError, unknown_name
from seekblocks.solver.features import refuse_unhandled
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.ode import FlatODE, unpack
from seekblocks.solver.system import Start

Begin = Callable[[float, int], Start]


def averaged(d: Diagram | FlatODE) -> FlatODE:
    """Return the averaged system, in which each signal is its mean over the dither.

    `simulate` takes it, under the diagram's signal names. The dither's amplitude stays finite, so
    the bias that it causes is kept. Lags count too: if the dither passes a dynamic plant, a delay
    or a filter, the ripple of that block is its periodic steady state.

    Parameters
    ----------
    d
        A diagram with a periodic dither, or what `assemble` makes of it.

    Raises
    ------
    DiagramError
        If no dither is periodic, a black box is noisy or an FMU, a sampler aliases the dither, or
        the model has a state event, a scheduled reset or a variable delay.

    Warns
    -----
    DesignWarning
        If two dithers beat so slowly that the loop follows the beat.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("(u - 1)**2", 0, a=0.1, omega=50, k=0.5)
    >>> sb.simulate(averaged(d), 1)["x"][-1].round(4).item()  # 1 - exp(-1), with no ripple
    0.6321
    """
    ode = _flat(d)
    paths, begin = _paths(ode)
    return FlatODE(averaged_system(paths), begin, functools.partial(averaged, ode))


def reduced(d: Diagram | FlatODE, *, keep: Iterable[str] | str = ()) -> FlatODE:
    """Return the reduced flow: the averaged system with its estimators at their steady state.

    The loop's other filters and a dynamic plant are at their steady state too. The states that
    remain are the integrators, those that the dither is added to, and those outside the loop.
    Every signal keeps its name.

    Parameters
    ----------
    d
        As in `averaged`.
    keep
        Blocks or states that stay dynamic too, such as the velocity of a momentum law.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("(u - 1)**2", 0, a=0.1, omega=50, k=0.5, low_pass=2)
    >>> flow = reduced(d)
    >>> flow.state_names, flow(0, [3]).round(6)  # x' = -2 k (x - 1)
    (['x.x'], array([-2.]))
    """
    ode, keep = _flat(d), as_names("keep", keep)
    paths, begin = _paths(ode)
    mean = averaged_system(paths)
    states = flat(mean.x)
    slow = slow_states(paths) | _named(states, keep)
    if not paths.loop & slow:
        raise DiagramError(
            "No loop was found through a demodulator and an integrator, so there is no slow flow. "
            "Use `averaged`, or name the slow blocks in `keep`."
        )
    fast = paths.loop - slow
    kept = [i for i, x in enumerate(states) if x not in fast]

    def begin_slow(t: float, seed: int) -> Start:
        start = begin(t, seed)
        return dataclasses.replace(start, x=start.x[kept])

    system = reduced_system(mean, fast & set(states), paths.start.x)
    return FlatODE(system, begin_slow, functools.partial(reduced, ode, keep=keep))


def _flat(d: Diagram | FlatODE) -> FlatODE:
    return d if isinstance(d, FlatODE) else assemble(d)


def _paths(ode: FlatODE) -> tuple[Paths, Begin]:
    system, begin = unpack(ode)
    refuse_unhandled(system.features, AVERAGED_FEATURES, "Averaging", "Simulate the diagram.")
    start = begin(0.0, 0)
    paths = find_paths(phased(system, start), start)
    _warn_of_slow_beats(paths)
    return paths, lambda t, seed: paths.model.start(begin(t, seed))


def _warn_of_slow_beats(paths: Paths) -> None:
    """Warn of dithers that all but resonate. The mean is over their beat, however long that is."""
    design = Design(Netlist(), paths)
    for measurement in design.measurements if paths.loop else ():
        omega = design.frequencies([measurement])
        beat = min(2 * min(design.decays.values(), default=np.inf), omega[0] / 20)
        exact = resonances(omega, measurement.hessian)
        for clash in resonances(omega, measurement.hessian, beat / omega[0]):
            if clash not in exact:
                slow = abs(omega[list(clash.left)].sum() - omega[list(clash.right)].sum())
                warnings.warn(
                    f"The average may not hold: with w = {listed(omega, 7)} rad/s, nearly "
                    f"{clash.describe()}. It takes the mean over their beat of {slow:.2g} "
                    "rad/s, which the loop can follow. Move the frequencies apart.",
                    DesignWarning,
                    stacklevel=4,
                )
                return


def _named(states: list[Node], names: Iterable[str]) -> set[Node]:
    found = set()
    for name in names:
        own = {states[i] for i in states_of(name, [x.data for x in states])}
        if not own:
            known = dict.fromkeys(x.data.rpartition(".")[0] for x in states)
            raise ParameterError(unknown_name("block with states", name, known))
        found |= own
    return found
