"""The page's requests that take time: runs, sweeps, checks, tuning and exports."""

import base64
import dataclasses
import itertools
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from seekblocks.diagrams.figures.drawing import draw
from seekblocks.diagrams.formats.block_entries import located
from seekblocks.diagrams.formats.values import encode
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.editor import tasks
from seekblocks.editor.diagnosis import blocks_named, devices, diagnose, runnable
from seekblocks.editor.document.python_code import python_code
from seekblocks.editor.document.workspace import Table, source_file
from seekblocks.editor.fields import parsed, with_entry
from seekblocks.editor.session import Session
from seekblocks.editor.view import View, model_key
from seekblocks.editor.worker import Worker
from seekblocks.solver.errors import DiagramError, Error, ParameterError, listing, unknown_name

T = TypeVar("T")

DEFAULT_END = 10.0
"""When a run ends, if the document does not say."""

_KEPT_RUNS = 4
_MOST_LINES, _MOST_RUNS, _MOST_POINTS = 32, 50, 200_000
_DEMANDS = ("settling_time", "accuracy", "lower", "upper", "max_amplitude", "max_frequency")


class Running:
    """Computes on a session's document as it is at the time of asking, while edits go on."""

    requests = (
        *("diagnose", "check", "run", "sweep", "traces", "keep_run", "progress", "stop"),
        *("tune", "export"),
    )

    def __init__(self, session: Session, runner: Worker, checker: Worker) -> None:
        self._session, self._runner, self._checker = session, runner, checker
        self._recorded: dict[int, tasks.Recorded] = {}
        self._compared: set[int] = set()
        self._numbers = itertools.count(1)

    def diagnose(self) -> Table:
        """Return the shapes of the signals, and what keeps the diagram from running."""
        d, model = self._present()
        shapes, problems = diagnose(d)
        listed = [dataclasses.asdict(problem) for problem in problems]
        return {"model": model, "shapes": list(shapes.items()), "problems": listed}

    def check(self) -> Table:
        """Return the findings of `check`, and what it could not examine."""
        d, model = self._present()
        if names := devices(d):
            note = f"The design is not checked, as {listing(names)} may be a device."
            return {"model": model, "findings": [], "notes": [note]}
        found, notes = self._call(self._checker, tasks.find_flaws, runnable(d)[0])
        listed = [
            {"kind": f.code, "message": f.message, "blocks": f.blocks, "fix": encode(dict(f.fix))}
            for f in found.findings
        ]
        return {"model": model, "findings": listed, "notes": [*filter(None, [found.gap]), *notes]}

    def run(self, signals: list[str]) -> Table:
        """Simulate all that is finished, and return these signals."""
        d, model = self._present()
        part, options, notes = _prepared(d)
        recorded, more = self._call(self._runner, tasks.run_once, part, options)
        about = {
            "model": model,
            "notes": notes + more,
            "method": getattr(recorded.recording, "method", ""),
        }
        return self._kept(recorded, d, signals) | about | {"cases": []}

    def sweep(self, path: str, index: int, text: str, signals: list[str]) -> Table:
        """Simulate for each of the values in `text` of one entry of a parameter."""
        with self._session.lock:
            (d, model), value = self._present(), View(self._session.document, []).value(path)
        numbers = parsed(text if text.lstrip().startswith("[") else f"[{text}]")
        if not isinstance(numbers, list) or not all(type(n) in (int, float) for n in numbers):
            raise ParameterError(f"{text!r:.60} is no list of numbers. Write 0.1, 0.2, 0.5.")
        if not 0 < len(numbers) <= _MOST_RUNS:
            raise ParameterError(f"Give 1 to {_MOST_RUNS} values. For more, use `sweep` in Python.")
        part, options, notes = _prepared(d)
        values = {path: [with_entry(value, index, number) for number in numbers]}
        recorded, more = self._call(self._runner, tasks.run_sweep, part, options, values)
        about = {"model": model, "notes": notes + more, "method": f"{len(numbers)} runs"}
        return self._kept(recorded, d, signals) | about | {"cases": [f"{n:g}" for n in numbers]}

    def traces(self, run: int, signals: list[str]) -> list[Table]:
        """Return each entry of these signals in a recent run, as doubles in base 64."""
        recording, found = self._find(run).recording, []
        results = recording.results if isinstance(recording, Runs) else [recording]
        for signal in signals[:_MOST_LINES]:
            lines = []
            for case, result in (pair for pair in enumerate(results) if signal in pair[1]):
                values = result[signal][:: _stride(recording.t)]
                entries = np.ndindex(values.shape[1:])
                for entry in itertools.islice(entries, max(_MOST_LINES // len(results), 2)):
                    name = f"[{','.join(map(str, entry))}]" if entry else ""
                    lines.append({"entry": name, "case": case, "y": _packed(values[:, *entry])})
            size = int(np.prod(values.shape[1:])) if lines else 0
            found.append({"signal": signal, "size": size, "lines": lines})
        return found

    def keep_run(self, run: int) -> None:
        """Keep a run for comparison, however many follow it."""
        self._compared = {run}

    def progress(self) -> float | None:
        """Return the fraction of the present run that is done, if it is known."""
        return self._runner.progress

    def stop(self) -> None:
        """Stop the present run."""
        self._runner.stop()

    def tune(self, plant: str, demands: dict[str, str], maximize: bool = False) -> list[str]:
        """Put a seeker that meets the demands in the place of all but `plant`, and explain it."""
        d, model = self._present()
        if plant not in d.blocks:
            raise DiagramError(unknown_name("block", plant, d.blocks))
        values = {}
        for name in _DEMANDS:
            with located(name):
                values[name] = parsed(demands.get(name, ""))
        values |= {"region": (values.pop("lower"), values.pop("upper")), "maximize": maximize}
        seeker, notes = self._call(self._runner, tasks.tuned, d.blocks[plant], values)
        with self._session.lock:
            if model_key(document := self._session.document) != model:
                raise DiagramError("The diagram was changed while it was tuned. Tune it again.")
            with document.edit() as edit:
                edit.adopt(document.diagrams[None], seeker)
                edit.title(seeker.name)
                edit.tidy()
            self._session.keep()
        return [*filter(None, [seeker.notes]), *notes]

    def export(self, suffix: str, inside: list[str], run: int = 0, dt: str = "") -> Table:
        """Return a file to download, in the format that its `suffix` names."""
        with self._session.lock:
            (document := self._session.document).rebuild()
            view = View(document, inside)
            stem = re.sub(r"\W+", "_", "_".join([self._session.stem, *view.inside]))[:100]
            name = f"{stem}.{suffix}"
            if suffix in ("toml", "py"):
                text = document.text if suffix == "toml" else python_code(document)
                return _download(name, text.encode())
            if suffix in ("svg", "pdf", "png", "tex"):
                figure = _written(suffix, lambda path: draw(view.diagram, path, network=False))
                return _download(name, figure)
            if suffix in ("c", "fmu", "mo"):
                document.check_sound()
        if suffix == "csv":
            return _download(name, _written(suffix, self._find(run).recording.save))
        if suffix not in ("c", "fmu", "mo"):
            raise ParameterError(f"There is no export to {suffix!r:.20}.")
        # The name becomes one in the code. Modelica's keywords are all in lower case.
        word = re.sub(r"^(?![A-Za-z])", "d", re.sub(r"\W+", "_", stem, flags=re.ASCII))
        name = f"{word.capitalize() if suffix == 'mo' else word}.{suffix}"
        file, _ = self._call(self._runner, tasks.exported, view.diagram, name, parsed(dt))
        return _download(*file)

    def _present(self) -> tuple[Diagram, str]:
        with self._session.lock:
            (document := self._session.document).rebuild()
            return document.diagrams[None], model_key(document)

    def _call(
        self, worker: Worker, task: Callable[..., T], *arguments: object
    ) -> tuple[T, list[str]]:
        types = self._session.document.workspace.own_types.values()
        files = [source_file(kind) for kind in types if kind.__module__ == "<run_path>"]
        folders = [str(file.parent) for file in files if file]
        return worker.call(task, *arguments, folders=folders)

    def _kept(self, recorded: tasks.Recorded, d: Diagram, signals: list[str]) -> Table:
        self._recorded[run := next(self._numbers)] = recorded
        while len(self._recorded) > _KEPT_RUNS + len(self._compared):
            del self._recorded[min(self._recorded.keys() - self._compared)]
        t, failure = recorded.recording.t, recorded.failure
        about = {"run": run, "t": _packed(t[:: _stride(t)]), "seconds": recorded.seconds}
        about |= {"failure": failure, "blocks": blocks_named(failure or "", d)}
        return about | {"traces": self.traces(run, signals)}

    def _find(self, run: int) -> tasks.Recorded:
        if (recorded := self._recorded.get(run)) is None:
            raise Error("There is no such run any more. Run the diagram first.")
        return recorded


def _prepared(d: Diagram) -> tuple[Diagram, dict[str, Any], list[str]]:
    """Return the finished part of a diagram, the options of its run, and what was left out."""
    part, left = runnable(d)
    if not part.blocks:
        raise DiagramError("No part of the diagram is finished yet. Wire the open inputs.")
    notes = (
        [f"Not run, as an input is open or a block is faulty: {listing(left, 8)}."] if left else []
    )
    # Any wire may be clicked later, so all are recorded.
    return part, {"t_end": DEFAULT_END} | d.simulation | {"record": None}, notes


def _stride(t: np.ndarray[Any, Any]) -> int:
    return 1 + len(t) // _MOST_POINTS


def _packed(values: np.ndarray[Any, Any]) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _written(suffix: str, write: Callable[[Path], object]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, f"export.{suffix}"))
        return path.read_bytes()


def _download(name: str, content: bytes) -> Table:
    return {"name": name, "content": base64.b64encode(content).decode()}
