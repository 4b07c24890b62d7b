"""Seeded random requests, sound and spoiled. Each is done, or plainly refused."""

import json
import random
import re
import tomllib
from pathlib import Path

import pytest

import seekblocks as sb
from seekblocks.editor.document.patching import is_same
from seekblocks.editor.document.workspace import faults
from seekblocks.editor.server import open_session
from seekblocks.editor.service import Service

MARKUP = "</svg><img src=x>"
NAMES = [
    *("u", "y", "w", "k", "x", "law", "plant", "input", "output", "type", "text", "none", "array"),
    *("python", "params", "file", "a b", " a", "a -> b", 'say "x"', "it's", "a\\", "#", "ξ", "1"),
    *("$w", "__proto__", "connections", "\N{SNOWMAN}", MARKUP),
]
TEXTS = [
    *("", " ", "0", "2", "-1", "0.5", "1e308", "1e-320", "1e999", "nan", "-inf", "9" * 30, "2*pi"),
    *("1/0", "[]", "[[]]", "[1, 2]", "[1, [2]]", "[[1, 0], [0, 1]]", '["a"]', "[true]", "{}", "="),
    *("true", "None", "$w", "$", "a, b", "a = 1", "a = b = 1", "u**2", "u[9]", "+-", "1979-05-27"),
    *("{ array = [1] }", "{ python = 0 }", '{ text = "$" }', "$x^$", r"$\frac$", "@k", "a\nb"),
    *("\0", "\x7f\u2028", "'''", "a.b", ".", "..", "table.csv", "loop.toml", "a" * 300, "[" * 600),
]
VALUES = [
    *(None, True, 0, -1, 3, 10**6, 2**63, 10**400, 0.5, 1e308, float("nan"), float("inf")),
    *([], [None], [1], [1.0, 2.0], [1, "a"], [[1, 2], [3]], [{}], ["a"], [10**400, 0], [1e308] * 2),
    *({}, {"a": None}, {"a": [1]}, {"none": True}, {"text": 1}, json.loads("[" * 400 + "]" * 400)),
]
FIGURE = ("labels", "signals", "values", "width", "font_size", "expand", "hide", "pin", "flip")
OPTIONS = ("t_end", "t_start", "t_eval", "method", "rtol", "atol", "step", "record", "seed")
SAME_MEANING = ("group", "ungroup", "rename", "rename_parameter", "remove_parameter", "share")


class Fuzzer:
    """A user who does anything, in the folder of `file`, and checks the editor after each step."""

    def __init__(self, file, workers, seed, commands=()):
        self.rng, self.workers, self.commands = random.Random(seed), workers, commands
        self.done = 0
        file.with_name("table.csv").write_text("t,y\n0,1\n1,2\n2,0\n")
        self.restart(file)

    def restart(self, file):
        self.session = open_session(file)
        self.service = Service(self.session, self.workers)

    @property
    def data(self):
        return self.session.document.revision.data

    def send(self, request):
        return self.service.answer(request)

    def ask(self, method, arguments):
        """Make a request, and return whether it was done."""
        revision, files = self.session.document.revision, contents()
        text = self.send(json.dumps({"method": method, "arguments": arguments}).encode())
        if "error" in (answer := json.loads(text)):
            assert not re.search(r"failed with|^\w+Error\(", answer["error"]), answer["error"]
            assert len(answer["error"]) < 5000
            assert (self.session.document.revision, contents()) == (revision, files)
            return False
        for picture in re.findall(r'"svg": "(.*?[^\\])"', text.replace('"svg": ""', "")):
            assert set(re.findall(r"</?(\w+)", picture)) <= {"path", "circle"}
        self.done += 1
        return True

    def step(self):
        rng, document, before = self.rng, self.session.document, self.data
        method, arguments = self.request()
        if is_spoiled := rng.random() < 0.3:
            arguments = spoiled(rng, arguments)
        d = document.diagrams[None]
        if not self.ask(method, arguments):
            return
        if method == "edit" and not is_spoiled and not faults(d):
            if arguments["commands"][-1]["do"] in SAME_MEANING:
                assert meaning(document.diagrams[None]) == meaning(d)
            if self.data is not before and rng.random() < 0.2:
                after = self.data
                document.undo()
                assert self.data is before
                document.redo()
                assert self.data is after
        if method in ("save", "save_as"):
            file = self.session.storage.path
            assert is_same(tomllib.loads(file.read_text(encoding="utf-8")), self.data)
            if not faults(document.diagrams[None]):
                assert meaning(sb.load(file)) == meaning(document.diagram)
        if rng.random() < 0.05:
            # The server is killed and started again.
            data, text = self.data, self.session.document.text
            self.restart(self.session.storage.path)
            assert is_same(self.data, data)
            assert re.findall("#.*", self.session.document.text) == re.findall("#.*", text)

    def request(self):
        rng, inside, d = self.rng, [], self.session.document.diagrams[None]
        while (inner := subsystems(d)) and rng.random() < 0.4:
            inside.append(name := rng.choice(inner))
            d = d.blocks[name]
        if rng.random() < 0.75:
            commands = [{"do": "pin_all"}] * (rng.random() < 0.1) + [self.command(d, inside)]
            return "edit", {"inside": inside, "commands": commands, "drawn": rng.random() < 0.2}
        at, word = {"inside": inside}, rng.choice(NAMES + TEXTS)
        return rng.choice(
            [
                *[(name, at) for name in ("view", "undo", "redo", "save", "save", "revert")],
                *[(name, {}) for name in ("pulse", "diagnose", "diagnose", "progress", "stop")],
                ("copy", at | {"names": list(d.blocks), "places": {k: [0, 0] for k in d.blocks}}),
                ("numbers", {"paths": [word, self.path(d)]}),
                ("trust", at | {"path": word}),
                ("files", {"suffixes": [".csv"]}),
                ("open", {"name": rng.choice([word, "loop.toml"])}),
                ("save_as", at | {"name": word}),
                ("export", at | {"suffix": rng.choice(["toml", "py", "csv", word])}),
                ("traces", {"run": 1, "signals": [word]}),
                ("keep_run", {"run": 1}),
            ]
        )

    def path(self, d):
        paths = [f"{name}.{key}" for name, block in d.blocks.items() for key in block.parameters]
        return self.rng.choice([*paths, *d.parameters, "w"])

    def command(self, d, inside):
        rng, types = self.rng, list(self.session.document.workspace.types)
        one = lambda items: rng.choice(list(items) or ["nothing"])  # noqa: E731
        names = [*d.blocks, *(f"input.{n}" for n in d.inputs), *(f"output.{n}" for n in d.outputs)]
        some, name = rng.sample(names, min(len(names), rng.randint(1, 3))), one(names)
        ports = lambda side: [  # noqa: E731
            f"{key}.{port}" for key, block in d.blocks.items() for port in getattr(block, side)
        ]
        inner = [f"{k}.{n}.y" for k in subsystems(d) for n in d.blocks[k].blocks]
        source = one([*ports("outputs"), *d.inputs, *inner[:2]])
        target = one([*ports("inputs"), *(f"output.{n}" for n in d.outputs)])
        word, text, path = one(NAMES), one(NAMES[:9] + TEXTS), self.path(d)
        at = [rng.randint(-300, 300), rng.randint(-300, 300), one(["right", "up", "left"])]
        commands = {
            "add": {"kind": one(types), "at": at, "into": one([None, target])},
            "add_input": {"name": word},
            "add_output": {"source": source, "name": word},
            "remove": {"names": some[:1]},
            "rename": {"old": name, "new": word},
            "connect": {"source": source, "target": target},
            "disconnect": {"target": target},
            "insert": {"name": name, "target": target},
            "set": {"path": path, "value": one([*VALUES, text])},
            "enter": {"path": path, "text": text},
            "slide": {"path": path, "index": rng.randint(0, 1), "number": rng.uniform(0, 3)},
            "share": {"path": path},
            "declare": {},
            "rename_parameter": {"old": one(d.parameters), "new": word},
            "remove_parameter": {"name": one(d.parameters)},
            "label": {"name": name, "text": one([word, text])},
            "label_signal": {"source": source, "text": one([word, text])},
            "title": {"text": one([word, text])},
            "figure": {"option": one(FIGURE), "value": one([True, None, some, {name: word}, 50])},
            "simulation": {"option": one(OPTIONS), "text": text},
            "move": {"places": {name: at}},
            "shift": {"names": some, "by": at[:2]},
            "tidy": {},
            "group": {"names": some, "name": one(["", word])},
            "ungroup": {"name": one(subsystems(d))},
            "read_table": {"name": name, "file": one(["table.csv", "", text])},
            "paste": {"at": at},
            "swap_law": {"kind": one(types)},
        }
        if (do := one(self.commands or [*commands, "enter", "group", "connect"])) == "paste":
            commands[do]["text"] = self.session.copy(inside, some, dict.fromkeys(some, at))
        return {"do": do, **commands[do]}


def spoiled(rng, value):
    """Return `value` with one part missing, added, or of any other kind."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        is_text = rng.random() < (0.7 if isinstance(value, str) else 0.1)
        return rng.choice(NAMES + TEXTS if is_text else VALUES)
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if isinstance(value, dict) and "commands" in value and rng.random() < 0.8:
        key = "commands"
    if rng.random() < 0.1:
        del value[key]
    elif isinstance(value, dict) and rng.random() < 0.05:
        value[rng.choice([*NAMES, "self"])] = value[key]
    else:
        value[key] = spoiled(rng, value[key])
    return value


def subsystems(d):
    return [name for name, block in d.blocks.items() if isinstance(block, sb.Diagram)]


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


def meaning(d):
    """Return the blocks with their values, and the wires between them, with no name in it."""
    blocks, sources = {}, {}

    def collect(level, prefix):
        for name, block in level.blocks.items():
            if isinstance(block, sb.Diagram):
                collect(block, f"{prefix}{name}.")
            else:
                values = {k: getattr(v, "value", v) for k, v in block.parameters.items()}
                values = {k: float(v) if isinstance(v, int) else v for k, v in values.items()}
                blocks[prefix + name] = f"{type(block).__name__} {values}"
        for source, target in level.connections:
            sources["in", prefix + target] = "out" if "." in source else "in", prefix + source
        for name, source in level.outputs.items():
            sources["out", prefix + name] = "out" if "." in source else "in", prefix + source

    def end(side, port):
        path, _, name = port.rpartition(".")
        return f"{blocks[path]} {side} {name}" if path in blocks else None

    collect(d, "")
    wires = []
    for target, source in sources.items():
        for _ in sources:
            source = sources.get(source, source)
        wires += [(end(*source), end(*target))]
    return sorted(blocks.values()), sorted(wire for wire in wires if all(wire))


@pytest.mark.parametrize("commands", [(), (*SAME_MEANING, "paste", "slide", "connect")])
def test_any_request_is_done_or_plainly_refused_and_nothing_is_lost(file, workers, commands):
    fuzzer = Fuzzer(file, workers, 0, commands)
    # An automatic layout would take most of the time.
    fuzzer.ask("edit", {"inside": [], "commands": [{"do": "pin_all"}]})
    for _ in range(120):
        fuzzer.step()
    assert fuzzer.done > 40
