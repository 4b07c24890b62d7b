"""Machine code from LLVM's text, in this process."""

import ctypes
import functools
import hashlib
import os
import threading
import weakref
from typing import Any

from seekblocks.solver.recent import Recent

_ARGUMENTS = [ctypes.c_void_p] * 4 + [ctypes.c_int64] * 3
_lock = threading.RLock()


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for name in ("PyObject_CallNoArgs", "Py_DecRef"):
        binding.add_symbol(
            name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
        )
    return binding


@functools.cache
def _host() -> dict[str, str]:
    llvm = _llvm()
    return {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}


def vector_lanes() -> int:
    """Return how many numbers one of this processor's vector registers holds."""
    with _lock:
        features = _host()["features"].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class MachineCode:
    """The compiled function ``run`` of a module, which is freed along with this object."""

    def __init__(self, text: str, calls_python: bool, quick: bool) -> None:
        with _lock:
            llvm = _llvm()
            machine = llvm.Target.from_default_triple().create_target_machine(
                **_host(), opt=0 if quick else 2, jit=True
            )
            context = llvm.create_context()
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, context), machine)
            engine.finalize_object()
            address = engine.get_function_address("run")
        weakref.finalize(self, _free, engine, context).atexit = False
        # Code that calls Python keeps the interpreter's lock. Other code releases it.
        kind = ctypes.PYFUNCTYPE if calls_python else ctypes.CFUNCTYPE
        self.run = kind(ctypes.c_int32, *_ARGUMENTS)(address)


_compiled = Recent[MachineCode](count=16, megabytes=20)


def compile_text(text: str, calls_python: bool, quick: bool) -> MachineCode:
    """Compile a module, or reuse the code for the same text."""
    key = hashlib.blake2b(text.encode()).digest(), calls_python, quick
    code = _compiled.get(key) or MachineCode(text, calls_python, quick)
    _compiled.put(key, code, len(text))
    return code


def _free(engine: Any, context: Any) -> None:
    engine.close()
    context.close()
