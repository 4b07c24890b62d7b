"""Running one of the `decoders` in another process, so that its crash is only an error here."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from seekblocks.blocks.tables import decoders, sheets

MOST_SECONDS = 120
"""How long a library may take over one file."""

T = TypeVar("T")


def decode(decoder: Callable[..., T], data: bytes, *options: object) -> T:
    """Return what `decoder` finds in a file's bytes. Any failure is a ValueError with its cause."""
    call = sys.path, decoder.__name__, (data, sheets.MOST_CELLS, *options)
    try:
        done = subprocess.run(
            # -P keeps the modules beside the program from being imported.
            [sys.executable, "-P", decoders.__file__],
            input=pickle.dumps(call),
            # Each thread of OpenBLAS reserves memory, which would count towards the limit.
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            timeout=MOST_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"reading it takes over {MOST_SECONDS} seconds") from None
    if done.returncode:
        raise ValueError("it is damaged or too large, and has crashed the library that reads it")
    answer: T = pickle.loads(done.stdout)
    if isinstance(answer, str):
        raise ValueError(answer)
    return answer
