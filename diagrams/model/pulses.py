"""Pulses of no duration, as an edge gives them, which a delay cannot pass on."""

from seekblocks.diagrams.model.events import on_inequalities
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.nodes import constant, in_order
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.system import System


def lost_pulses(system: System) -> list[str]:
    """Return a warning for each delay that is fed a condition which its own event ends at once."""
    return [
        f"The pulse of the event {event.name} has no duration, so it is lost in the delay "
        f"{delay.owner}. Delay the signal first, and then take its edge."
        for delay in system.delays
        for event in system.events
        if depends_on(delay.source, event.targets)
        and flat(replace(event.condition, event.targets, event.values)) == [constant(False)]
        and flat(event.condition)[0] in in_order(flat(*map(on_inequalities, delay.source)))
    ]
