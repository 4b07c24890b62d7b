"""Why a Riccati filter escapes to infinity at the start: the Hessian's estimate turns singular."""

from collections.abc import Iterator

import numpy as np

from seekblocks.blocks.filters import LowPass
from seekblocks.blocks.hessians import RiccatiFilter
from seekblocks.diagrams.analysis.findings import Finding, listed
from seekblocks.diagrams.analysis.means import carriers_behind
from seekblocks.diagrams.analysis.seeker_design import Design
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.tracer import flat

# The estimate is followed over so many cycles of the fastest dither, with so many points in each.
_CYCLES, _POINTS = 256, 16


def escapes_at_start(design: Design) -> Iterator[Finding]:
    """Find Riccati filters that cannot start, by the estimate that they get at the first x."""
    net, model = design.net, design.paths.model
    step = 2 * np.pi / design.omega.max() / _POINTS
    times = design.paths.start.t + step * np.arange(_CYCLES * _POINTS)
    waves = dict(zip(model.phases, np.outer(design.omega, times), strict=True))
    for path, block in net.blocks.items():
        if not isinstance(block, RiccatiFilter):
            continue
        feeder = net.sources[f"{path}.u"].rpartition(".")[0]
        is_smoothed = type(net.blocks[feeder]) is LowPass
        estimate = flat(design.system.signal(f"{feeder if is_smoothed else path}.u"))
        # A dynamic plant or a black box would have to be run. A high-pass only holds a level.
        carriers = design.owners(m.symbol for m in carriers_behind(design.paths, estimate))
        if black_boxes(estimate) or any(not isinstance(net.blocks[p], LowPass) for p in carriers):
            continue
        raw, n = evaluate(estimate, design.values | waves), round(len(estimate) ** 0.5)
        mean = np.average(raw, axis=1, weights=np.hanning(len(times)) ** 2)
        if not (np.isfinite(raw).all() and design.paths.channels(estimate[0])):
            continue
        hessian = np.sort(np.linalg.eigvals(mean.reshape(n, n)).real)
        first = np.sort(np.linalg.eigvals(np.eye(n).dot(block.initial)).real)
        if abs(hessian).min() < 1e-6 * abs(raw).max():
            continue
        if np.any(np.sign(hessian) != np.sign(first)):
            yield _wrong_sign(design, path, hessian, first)
            continue
        swing = abs(np.cumsum(raw - mean[:, None], axis=1)).max() * step / np.min(block.eps2)
        least = min(abs(hessian).min(), 1 / abs(first).max())
        if swing > least / 2 and not is_smoothed:
            yield Finding(
                "riccati-escape",
                f"{path} escapes to infinity: the dither makes the estimated Hessian swing by "
                f"{swing:.3g}, and its smallest eigenvalue is only {least:.3g}. Use a faster "
                "dither, a larger a or eps2, or a high-pass on the cost.",
                (path,),
            )


def _wrong_sign(design: Design, path: str, hessian: np.ndarray, first: np.ndarray) -> Finding:
    advice, fix = "Start where the cost is convex, or use a gradient law", {}
    if hessian[0] * hessian[-1] > 0:
        advice = "Give xi1_0 the Hessian's sign, and use maximize=True to seek a maximum"
        value = float(f"{np.sign(hessian[0]) / abs(hessian).max():.2g}")
        fix = {design.parameter(path, "initial"): value}
    return Finding(
        "riccati-escape",
        f"{path} escapes to infinity: the estimated Hessian has the eigenvalues {listed(hessian)} "
        f"at the start, and xi1 begins with {listed(first)}, so it would have to change sign. "
        f"{advice}.",
        (path,),
        fix,
    )
