"""The compiled methods of recent systems, which any system with the same equations may use."""

from seekblocks.solver.codegen.kernel import Kernel
from seekblocks.solver.graph.fingerprints import fingerprint
from seekblocks.solver.graph.nodes import building
from seekblocks.solver.graph.tracer import Expr
from seekblocks.solver.methods.driver import Method, build
from seekblocks.solver.recent import Recent
from seekblocks.solver.system import System

_kernels = Recent[Kernel](count=32, megabytes=50)


@building()
def kernel_for(system: System, recorded: Expr, method: Method, lanes: int) -> Kernel:
    """Return the code that runs `system` by `method`, and compile it only if it is new."""
    equations = fingerprint(system, recorded)
    key = equations, method, lanes
    kernel = _kernels.get(key) or Kernel(build(system, recorded, method), lanes)
    if equations is not None:
        _kernels.put(key, kernel, kernel.size)
    return kernel
