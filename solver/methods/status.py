"""Why a run's program has stopped."""

import enum


class Status(enum.IntEnum):
    """The value of the variable ``status``. From `NOT_FINITE` on, the run has failed."""

    IDLE = 0
    RUNNING = 1
    WAITING = 2
    """It needs its caller: for more memory, or for a step by SciPy."""
    STIFF = 3
    CHATTERING = 4
    SMOOTH = 5
    """A method of higher order would be quicker."""
    NOT_FINITE = 6
    STEP_TOO_SMALL = 7
    RAISED = 8
    ENDLESS_CHAIN = 9
    """State events set each other off without end. This and the next three name a ``culprit``."""
    CLASHING_RESETS = 10
    PILED_UP = 11
    FELL_THROUGH = 12
    VIOLATED = 13
    """Requirement i is violated if the status is this plus i."""
