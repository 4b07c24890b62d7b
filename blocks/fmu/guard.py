"""Calls of foreign code that return an error where that code crashes.

On Linux each call first saves a place to jump back to, and the handlers of the fatal signals and of
``exit`` jump there. On other systems a crash ends the process, and Python prints where it was.
"""

import contextlib
import ctypes
import faulthandler
import functools
import signal
import sys
import threading
from typing import Any

from seekblocks.solver.codegen import jit

IS_GUARDED = sys.platform == "linux"

_EXIT = 99
_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGABRT", "SIGTRAP")
_TYPES = {"i": "i64", "d": "double"}
_lock = threading.RLock()

_DECLARATIONS = """
declare ptr @pthread_getspecific(i32)
declare i32 @pthread_setspecific(i32, ptr)
declare i32 @sigaction(i32, ptr, ptr)
declare i32 @sigaltstack(ptr, ptr)
declare i32 @raise(i32)
declare i32 @__cxa_atexit(ptr, ptr, ptr)
declare i32 @_setjmp(ptr) returns_twice
declare void @_longjmp(ptr, i32) noreturn
declare ptr @malloc(i64)
"""

# A signal from other code goes to the earlier handler, once, so that two cannot call each other.
_HANDLERS = """
define void @on_signal(i32 %signal) {{
  %place = call ptr @pthread_getspecific(i32 {place})
  %ours = icmp ne ptr %place, null
  br i1 %ours, label %back, label %on
back:
  call void @_longjmp(ptr %place, i32 %signal)
  unreachable
on:
  %earlier = getelementptr [32 x i64], ptr inttoptr (i64 {earlier} to ptr), i32 %signal
  call i32 @sigaction(i32 %signal, ptr %earlier, ptr null)
  store ptr null, ptr %earlier
  call i32 @raise(i32 %signal)
  ret void
}}
define void @on_exit(ptr %unused) {{
  %place = call ptr @pthread_getspecific(i32 {place})
  %ours = icmp ne ptr %place, null
  br i1 %ours, label %back, label %on
back:
  call i32 @__cxa_atexit(ptr @on_exit, ptr null, ptr null)
  call void @_longjmp(ptr %place, i32 {exit})
  unreachable
on:
  ret void
}}
"""

# A thread gets a spare stack at its first call, as the handler cannot run on one that is full.
_ENTER = """
  %place = alloca [128 x i64], align 16
  %stack = alloca [3 x i64]
  %spare = call ptr @pthread_getspecific(i32 {stack})
  %first = icmp eq ptr %spare, null
  br i1 %first, label %prepare, label %save
prepare:
  %new = call ptr @malloc(i64 65536)
  call i32 @pthread_setspecific(i32 {stack}, ptr %new)
  store [3 x i64] [i64 0, i64 0, i64 65536], ptr %stack
  store ptr %new, ptr %stack
  call i32 @sigaltstack(ptr %stack, ptr null)
  br label %save
save:
  %cause = call i32 @_setjmp(ptr %place) returns_twice
  %crashed = icmp ne i32 %cause, 0
  br i1 %crashed, label %crash, label %go
crash:
  call i32 @pthread_setspecific(i32 {place}, ptr null)
  %wide = zext i32 %cause to i64
  %code = sub i64 0, %wide
  ret i64 %code
go:
  call i32 @pthread_setspecific(i32 {place}, ptr %place)
"""
_LEAVE = "call i32 @pthread_setspecific(i32 {place}, ptr null)"

_CALLS = {
    "status": "%status = call i32 %f({})\n%result = zext i32 %status to i64",
    "pointer": "%result = call i64 %f({})",
    "nothing": "call void %f({})\n%result = add i64 0, 0",
}


class _Action(ctypes.Structure):
    """Linux's ``struct sigaction``, with room to spare."""

    _fields_ = (
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_uint64 * 16),
        ("flags", ctypes.c_int),
        ("rest", ctypes.c_uint64 * 14),
    )


_ON_SPARE_STACK, _NOT_BLOCKED = 0x08000000, 0x40000000


@functools.cache
def caller(arguments: str, returns: str = "status") -> int:
    """Return the address of a function that calls its first argument with the others.

    `arguments` has an ``i`` for each whole number or pointer, and a ``d`` for each double. The
    result is a 64-bit number: what the callee `returns`, or below zero after a crash.
    """
    typed = ", ".join(f"{_TYPES[kind]} %a{i}" for i, kind in enumerate(arguments))
    enter, leave = (part.format(**_setup()) if IS_GUARDED else "" for part in (_ENTER, _LEAVE))
    body = "\n".join([enter, _CALLS[returns].format(typed), leave, "ret i64 %result"])
    return _compiled(f"define i64 @guarded(ptr %f, {typed}) {{\n{body}\n}}", "guarded")[0]


def call(address: int, *args: Any, returns: str = "status") -> int:
    """Call a C function through `caller`. Floats are doubles, and the rest go as pointers do."""
    kinds = "".join("d" if isinstance(arg, float) else "i" for arg in args)
    types = [ctypes.c_double if kind == "d" else ctypes.c_void_p for kind in kinds]
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, *types)(caller(kinds, returns))
    return int(function(address, *args))


def describe_crash(result: int) -> str:
    """Say what a negative result of `caller` means."""
    if result == -_EXIT:
        return "tried to end the process"
    return f"crashed with {signal.Signals(-result).name} ({signal.strsignal(-result)})"


def install() -> None:
    """Put the handlers in place, also where others have replaced them since."""
    if not IS_GUARDED:
        # A notebook's standard error is no file.
        with contextlib.suppress(Exception):
            faulthandler.enable()
        return
    with _lock:
        libc, earlier = ctypes.CDLL(None), _setup()["earlier"]
        ours, now = _Action(_handlers()[0], flags=_ON_SPARE_STACK | _NOT_BLOCKED), _Action()
        for number in (int(getattr(signal, name)) for name in _SIGNALS):
            libc.sigaction(number, None, ctypes.byref(now))
            if now.handler != ours.handler:
                kept = ctypes.c_void_p(earlier + number * ctypes.sizeof(_Action))
                libc.sigaction(number, ctypes.byref(ours), kept)


def catch_exit() -> None:
    """Have ``exit`` meet our handler before those of the libraries that are loaded so far."""
    if IS_GUARDED:
        with _lock:
            ctypes.CDLL(None)["__cxa_atexit"](ctypes.c_void_p(_handlers()[1]), None, None)


@functools.cache
def _setup() -> dict[str, int]:
    """Return the keys of each thread's place and spare stack, and where earlier handlers lie."""
    libc, place, stack = ctypes.CDLL(None), ctypes.c_uint(), ctypes.c_uint()
    libc.pthread_key_create(ctypes.byref(place), None)
    libc.pthread_key_create(ctypes.byref(stack), libc.free)
    libc.calloc.restype = ctypes.c_void_p
    earlier = libc.calloc(signal.NSIG, ctypes.sizeof(_Action))
    return {"place": place.value, "stack": stack.value, "earlier": earlier, "exit": _EXIT}


@functools.cache
def _handlers() -> list[int]:
    return _compiled(_HANDLERS.format(**_setup()), "on_signal", "on_exit")


def _compiled(text: str, *names: str) -> list[int]:
    """Return the addresses of functions, whose code stays until the process has ended."""
    with jit._lock:
        llvm = jit._llvm()
        machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
        context = llvm.create_context()
        module = llvm.parse_assembly(_DECLARATIONS + text, context)
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        addresses = [engine.get_function_address(name) for name in names]
        engine.detach()
        context.detach()
    return addresses
