"""The computations that a worker does. Each takes first a function to report its progress to."""

import dataclasses
import io
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

from seekblocks.blocks.block import Block, resolve
from seekblocks.diagrams.design.checking import Examination, examine
from seekblocks.diagrams.design.tuning import tune
from seekblocks.diagrams.exports.writers import export
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.live.controller import Controller
from seekblocks.diagrams.run.results import Result
from seekblocks.diagrams.run.simulation import simulate
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.editor.worker import Report
from seekblocks.solver.errors import SimulationError


@dataclasses.dataclass(frozen=True)
class Recorded:
    """What a run or a sweep has recorded, why it ended early if it did, and how long it took."""

    recording: Result | Runs
    failure: str | None
    seconds: float


def run_once(report: Report, d: Diagram, options: dict[str, Any]) -> Recorded:
    """Simulate, and keep what a failed run has recorded."""
    began, failure = time.perf_counter(), None
    try:
        result = simulate(d, **options, progress=report)
    except SimulationError as error:
        if error.result is None:
            raise
        result, failure = error.result, str(error)
    return Recorded(result, failure, time.perf_counter() - began)


def run_sweep(report: Report, d: Diagram, options: dict[str, Any], values: Any) -> Recorded:
    """Simulate for each of a parameter's values."""
    began = time.perf_counter()
    runs = sweep(d, values=values, **options, progress=report)
    failures = [f"Run {i + 1}: {error}" for i, error in enumerate(runs.errors) if error]
    return Recorded(runs, "\n".join(failures[:3]) or None, time.perf_counter() - began)


def find_flaws(report: Report, d: Diagram) -> Examination:
    """Check a seeker's design."""
    return examine(d)


def tuned(report: Report, plant: Block | Diagram, demands: dict[str, Any]) -> Diagram:
    """Design a seeker for a plant."""
    return tune(resolve(plant) if isinstance(plant, Block) else plant, **demands, progress=report)


def exported(report: Report, d: Diagram, name: str, dt: float | None) -> tuple[str, bytes]:
    """Return the name and the content of an export, which is an archive if it has several files."""
    subject = d if dt is None else Controller(d, dt=dt, seed=d.simulation.get("seed", 0))
    with tempfile.TemporaryDirectory() as folder:
        export(subject, Path(folder, name))
        files = sorted(Path(folder).iterdir())
        if len(files) == 1:
            return name, files[0].read_bytes()
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, file.name)
    return f"{Path(name).stem}.zip", content.getvalue()
