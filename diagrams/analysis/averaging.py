"""A seeker on its two slower time scales: the averaged system, and the reduced flow."""

import dataclasses
import functools
from collections.abc import Callable, Iterable

from seekblocks.diagrams.analysis.means import AVERAGED_FEATURES, averaged_system
from seekblocks.diagrams.analysis.paths import Paths, find_paths
from seekblocks.diagrams.analysis.phases import phased
from seekblocks.diagrams.analysis.steady import reduced_system, slow_states
from seekblocks.diagrams.model.assembler import assemble
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name
from seekblocks.solver.features import refuse_unhandled
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.ode import FlatODE, unpack
from seekblocks.solver.system import Start

Begin = Callable[[float, int], Start]


def averaged(d: Diagram | FlatODE) -> FlatODE:
    """Return the averaged system, in which each signal is its mean over the dither.

    `simulate` takes it, under the diagram's signal names. The dither's amplitude stays finite, so
    the bias that it causes is kept. What the dither passes before it is demodulated, such as a
    dynamic plant, a delay or a high-pass, answers with its periodic steady state, so lags count.

    Raises
    ------
    DiagramError
        If no dither is periodic, a black box is noisy or an FMU, or a sampler aliases the dither.
    """
    ode = _flat(d)
    paths, begin = _paths(ode)
    return FlatODE(averaged_system(paths), begin, functools.partial(averaged, ode))


def reduced(d: Diagram | FlatODE, *, keep: Iterable[str] | str = ()) -> FlatODE:
    """Return the reduced flow: the averaged system with its estimators at their steady state.

    So are the loop's other filters and a dynamic plant. Integrators, the states that the dither
    is added to, and all outside the loop remain. Every signal keeps its name.

    Parameters
    ----------
    keep
        Blocks or states that stay dynamic too, such as the velocity of a momentum law.
    """
    ode, keep = _flat(d), [keep] if isinstance(keep, str) else list(keep)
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
    return paths, lambda t, seed: paths.model.start(begin(t, seed))


def _named(states: list[Node], names: Iterable[str]) -> set[Node]:
    found = set()
    for name in names:
        own = {x for x in states if f"{x.data}.".startswith((f"{name}.", f"{name}["))}
        if not own:
            known = dict.fromkeys(x.data.rpartition(".")[0] for x in states)
            raise ParameterError(unknown_name("block with states", name, known))
        found |= own
    return found
