"""What a model can contain besides smooth equations, and the refusal of what a consumer lacks.

A consumer is anything that runs, analyses or exports a `System`. It lists the features that it
handles, so a feature that is added later is refused until somebody has taught it to the consumer.
"""

import enum
from collections.abc import Collection, Mapping

from seekblocks.solver.errors import DiagramError, Error


class Feature(enum.Enum):
    """A part of a model that needs more than integrating rates. Its value names it in messages."""

    SCHEDULE = "the scheduled instants"
    SAMPLED = "the sampled state"
    SCHEDULED_RESET = "the scheduled reset"
    EVENT = "the state event"
    TERMINATION = "the condition that ends the run"
    LIMIT = "the limit on the state"
    REQUIREMENT = "the requirement"
    DELAY = "the delay"
    TUNABLE_DELAY = "the tunable delay"
    VARIABLE_DELAY = "the variable delay"
    NOISE = "the noise"
    ALGEBRAIC_LOOP = "the nonlinear algebraic loop"
    BLACK_BOX = "the Python function"
    NATIVE_CALL = "the compiled model"


def refuse_unhandled(
    present: Mapping[Feature, str],
    handled: Collection[Feature],
    consumer: str,
    cure: str,
    error: type[Error] = DiagramError,
) -> None:
    """Raise `error` for the first of the `present` features, with their places, not `handled`."""
    for feature, place in present.items():
        if feature not in handled:
            raise error(f"{consumer} cannot handle {feature.value} in {place}. {cure}".strip())
