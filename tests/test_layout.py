"""The package's shape: what is packaged, and what imports what."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import seekblocks as sb

ROOT = Path(__file__).parents[1]
LAYERS = ["solver", "blocks", "diagrams", "editor", "api"]
PACKAGES = ["model", "schemes", "analysis", "formats", "run", "design", "figures", "exports"]

# The only imports that run upwards: a notebook's picture, `plot` methods, and LaTeX tables.
CONVENIENCES = {
    ("design/measurements.py", "figures"),
    ("model/diagram.py", "figures"),
    ("run/results.py", "figures"),
    ("run/studies/comparison.py", "figures"),
    ("run/studies/runs.py", "figures"),
    ("run/studies/table.py", "figures"),
}


def sources(top):
    return [file for file in (ROOT / top).rglob("*.py") if "node_modules" not in file.parts]


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {file.parent.relative_to(ROOT) for top in LAYERS for file in sources(top)}
    names = {".".join(("seekblocks", *folder.parts)).replace(".api", "") for folder in folders}
    assert set(listed) == names


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                if (parts := [*(prefix + alias.name).split("."), ""])[0] == "seekblocks":
                    yield parts


def imported_layers(file):
    return (parts[1] if parts[1] in LAYERS else "api" for parts in imports(file))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_downwards(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :])
    files = sources(layer)
    assert [file.name for file in files if above & set(imported_layers(file))] == []


def test_the_packages_of_diagrams_are_layers():
    folders = {file.parent.name for file in (ROOT / "diagrams").glob("*/__init__.py")}
    assert folders == set(PACKAGES)
    upwards = {
        (file.relative_to(ROOT / "diagrams").as_posix(), parts[2])
        for i, package in enumerate(PACKAGES)
        for file in (ROOT / "diagrams" / package).rglob("*.py")
        for parts in imports(file)
        if parts[1] == "diagrams" and parts[2] in PACKAGES[i + 1 :]
    }
    assert upwards == CONVENIENCES


def test_no_module_hides_a_public_name():
    modules = {file.stem for file in (ROOT / "api").glob("*.py")}
    assert modules & set(sb.__all__) == {"plots", "schemes"}


def test_importing_loads_nothing_heavy():
    heavy = "matplotlib llvmlite scipy.optimize scipy.signal pandas control fmpy distributed"
    script = f"import sys, seekblocks; print([m for m in {heavy.split()} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
