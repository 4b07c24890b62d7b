"""A document as a Python program that builds its diagram."""

import keyword
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from seekblocks.diagrams.formats import connections
from seekblocks.diagrams.formats.block_entries import library
from seekblocks.diagrams.formats.values import decode, dotted
from seekblocks.editor.document.document import Document
from seekblocks.editor.document.level import free_name
from seekblocks.editor.document.workspace import Table, field_of, source_file

_WIDTH = 100
_INDENT = "    "


def python_code(document: Document) -> str:
    """Return a program that leaves the document's diagram in `d`.

    Each subsystem is a function. Files are named as in the document, so run it in that folder.
    """
    document.check_sound()
    document.check_plain()
    return _Writer(document).program()


class _Writer:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._imports: set[str] = set()
        self._names = {"b", "d", "sb", "np", "result", *document.workspace.own_types}
        definitions = [name for name in document.diagrams if name is not None]
        self._functions = {name: self._identifier(name, self._names) for name in definitions}

    def program(self) -> str:
        data, parts = self._document.revision.data, []
        for name, function in self._functions.items():
            body = [*self._statements(data["subsystems"][name], _INDENT), f"{_INDENT}return d"]
            parts.append("\n".join([f"def {function}():", *body]))
        parts.append("\n".join(self._statements(data, "")))
        if "t_end" in data.get("simulation", {}):
            parts[-1] += '\n\nif __name__ == "__main__":\n'
            parts[-1] += f"{_INDENT}result = sb.simulate(d, **d.simulation)"
        ours = ["import seekblocks as sb", "from seekblocks import blocks as b"]
        imports = "\n".join([*ours, *sorted(self._imports)])
        return imports + "\n" * (3 if self._functions else 2) + "\n\n\n".join(parts) + "\n"

    def _statements(self, table: Table, indent: str) -> list[str]:
        names, text = set(self._names), self._literal
        shared = {name: self._identifier(name, names) for name in table.get("parameters", {})}
        blocks, labels = table.get("blocks", {}), dotted(table.get("labels", {}))
        start = [f"d = sb.Diagram({text(table['name']) if table.get('name') else ''})"]
        for name, value in table.get("parameters", {}).items():
            start.append(f"{shared[name]} = d.parameter({text(name)}, {text(decode(value))})")
        adding = []
        for name, entry in blocks.items():
            label = [f"label={text(labels[name])}"] if name in labels else []
            adding.append(_call("d.add", [text(name), self._block(entry, shared), *label], indent))
        rest = [f"d.labels[{text(k)}] = {text(v)}" for k, v in labels.items() if k not in blocks]
        for port, label in dotted(table.get("signal_labels", {})).items():
            rest.append(f"d.signal_labels[{text(port)}] = {text(label)}")
        if notes := table.get("notes"):
            rest.append(f"d.notes = {text(notes)}")
        if options := table.get("simulation"):
            rest.append(f"d.simulation = {text({k: decode(v) for k, v in options.items()})}")
        if options := table.get("figure"):
            rest.append(f"d.figure = {self._dictionary(options, indent)}")
        paragraphs = (start, adding, self._wiring(table, indent), rest)
        lines = [line for paragraph in paragraphs if paragraph for line in ("", *paragraph)]
        return [line and indent + line for line in lines[1:]]

    def _wiring(self, table: Table, indent: str) -> list[str]:
        chains = [list(connections.ports_of(line)) for line in table.get("connections", ())]
        statements = []
        for name in table.get("inputs", ()):
            # `chain` would take a block for an input of the same name.
            own = [c for c in chains if c[0] == name] if name in table.get("blocks", ()) else []
            statements.append(("d.input", [name, *(chain[1] for chain in own)]))
            for chain in own:
                chain[:2] = [chain[1].rpartition(".")[0] or chain[1]]
        statements += [("d.chain" if c[2:] else "d.connect", c) for c in chains if c[1:]]
        statements += [("d.output", list(pair)) for pair in table.get("outputs", {}).items()]
        return [_call(name, list(map(self._literal, ports)), indent) for name, ports in statements]

    def _block(self, entry: Table, shared: dict[str, str]) -> str:
        if "type" not in entry:
            values = {k: decode(v) for k, v in dotted(entry.get("parameters", {})).items()}
            changes = f".with_parameters({self._literal(values)})" if values else ""
            return f"{self._functions[entry['subsystem']]}(){changes}"
        kind, arguments = self._document.workspace.type_of(entry["type"]), list[str]()
        assert kind is not None
        name = kind.__name__
        if library().get(name) is kind:
            name = f"b.{name}"
        else:
            module = (source_file(kind) or Path()).stem
            is_importable = module.isidentifier() and not keyword.iskeyword(module)
            note = f"from {module} import {name}" if is_importable else f"# Define {name} first."
            self._imports.add(note)
        for key, value in entry.items():
            field = field_of(kind, key)
            if key == "file" and field is None:
                name, arguments = f"{name}.from_file", [self._literal(value), *arguments]
            elif key != "type" and not (field and repr(field.default) == repr(value)):
                arguments.append(f"{key}={self._value(value, shared, key == 'params')}")
        return f"{name}({', '.join(arguments)})"

    def _value(self, value: Any, shared: dict[str, str], is_named: bool = False) -> str:
        if is_named and isinstance(value, dict):
            pairs = (f"{self._literal(k)}: {self._value(v, shared)}" for k, v in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, str) and value.startswith("$"):
            return shared[value[1:]]
        return self._literal(decode(value))

    def _dictionary(self, table: Table, indent: str) -> str:
        if len(indent) + len(line := self._literal(table)) < _WIDTH - 20:
            return line
        inner = indent + _INDENT
        values = (
            self._dictionary(value, inner) if isinstance(value, dict) else self._literal(value)
            for value in table.values()
        )
        rows = (f"{inner}{self._literal(k)}: {v},\n" for k, v in zip(table, values, strict=True))
        return f"{{\n{''.join(rows)}{indent}}}"

    def _literal(self, value: Any) -> str:
        match value:
            case str() if '"' in value or not value.isprintable() or value.endswith("\\"):
                return repr(value)
            case str():
                return f'r"{value}"' if "\\" in value else f'"{value}"'
            case float() if not math.isfinite(value):
                return f'float("{value}")'
            case np.ndarray():
                self._imports.add("import numpy as np")
                return f"np.array({self._literal(value.tolist())})"
            case list() | tuple():
                return f"[{', '.join(map(self._literal, value))}]"
            case dict():
                pairs = (f"{self._literal(k)}: {self._literal(v)}" for k, v in value.items())
                return f"{{{', '.join(pairs)}}}"
        return repr(value)

    @staticmethod
    def _identifier(name: str, taken: set[str]) -> str:
        """Return a name for Python that is not `taken`, and take it."""
        plain = re.sub(r"\W+", "_", name, flags=re.ASCII)
        if not plain[:1].isalpha() or keyword.iskeyword(plain) or plain == "float":
            plain = f"the_{plain}"
        taken.add(plain := free_name(plain, taken))
        return plain


def _call(function: str, arguments: list[str], indent: str) -> str:
    if len(indent) + len(line := f"{function}({', '.join(arguments)})") <= _WIDTH:
        return line
    return f"{function}(\n{''.join(f'{indent}{_INDENT}{a},{chr(10)}' for a in arguments)}{indent})"
