import gc
import signal

import matplotlib
import pytest

from seekblocks.solver.recent import forget_all

matplotlib.use("agg")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector: modules live for good, and tests make few cycles."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(100_000)
        gc.enable()


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_is_heard():
    """A shell starts background jobs with SIGINT ignored, and some tests press Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _nothing_is_reused():
    """Make each test's first run a first run, whatever came before it."""
    forget_all()
