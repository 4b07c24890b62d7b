"""Two things that OpenModelica's FMUs do not report through the standard's functions.

They print a failed assertion instead of logging it, and they treat Modelica's ``terminate`` as an
error. Both go through pointers to functions in the library, which an instance has to itself.
"""

import contextlib
import ctypes
import re
from collections.abc import Callable
from typing import Any

_FIRST_VERSION = (1, 27)
_ASSERT_STREAM, _ERROR = 2, 3


class _Place(ctypes.Structure):
    _fields_ = (("file", ctypes.c_char_p), ("line", ctypes.c_int), ("rest", ctypes.c_int * 4))


_INT = ctypes.c_int
_MESSAGE = ctypes.CFUNCTYPE(None, _INT, _INT, _Place, _INT, ctypes.c_char_p, _INT, ctypes.c_void_p)


def catch_terminate(
    library: ctypes.CDLL, action: Callable[[], None], undo: contextlib.ExitStack
) -> None:
    """Have ``terminate`` call `action`, until `undo` is closed."""
    _replace(library, "omc_terminate", ctypes.CFUNCTYPE(None)(action), undo)


def catch_assertions(
    library: ctypes.CDLL, tool: str, log: Callable[[bytes], None], undo: contextlib.ExitStack
) -> None:
    """Send failed assertions to `log`, if the `tool` has a version whose messages we know."""
    version = re.match(r"OpenModelica\D*(\d+)\.(\d+)", tool)
    if not version or tuple(map(int, version.groups())) < _FIRST_VERSION:
        return

    def on_message(
        level: int, stream: int, place: _Place, indent: int, text: bytes, *rest: Any
    ) -> None:
        if stream == _ASSERT_STREAM and level >= _ERROR:
            log((b"%s, line %d: " % (place.file, place.line) if place.line else b"") + text)
        else:
            _MESSAGE(earlier)(level, stream, place, indent, text, *rest)

    earlier = _replace(library, "messageFunction", _MESSAGE(on_message), undo)


def _replace(library: ctypes.CDLL, name: str, callback: Any, undo: contextlib.ExitStack) -> int:
    """Point the library's variable `name`, if it has one, at `callback`. Return its old value."""
    try:
        pointer = ctypes.c_void_p.in_dll(library, name)
    except ValueError:
        return 0
    earlier = pointer.value or 0
    # The callback is an argument only to keep it alive.
    undo.callback(lambda kept: setattr(pointer, "value", earlier), callback)
    pointer.value = ctypes.cast(callback, ctypes.c_void_p).value
    return earlier
