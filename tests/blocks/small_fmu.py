"""Builds the FMU of small_fmu.c, which says what its model is."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

needs_small_fmu = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("gcc"), reason="the FMU is built by gcc, for Linux"
)

REALS = ["x", "h", "v", "dx", "dh", "dv", "u", "y", "direct", "cost", "sample"]
REALS += ["k", "gain", "period", "level", "g", "fault"]
STARTS = {"x": 0, "h": 1, "v": 0, "u": 0, "k": 1, "gain": 0, "period": 0, "level": 1e9}
STARTS |= {"g": 0, "fault": 0}
DEPENDENCIES = {"y": "x", "direct": "x u", "cost": "x", "h": "h", "sample": ""}
ITEMS = '<Item name="slow" value="1"/><Item name="fast" value="2"/>'


def small_fmu(folder, version=2, outputs=("y",), with_mode=False):
    """Return the path of an FMU with the input u, and with mode and echo too if asked."""
    import fmpy

    path, library = Path(folder, f"small{version}-{'-'.join(outputs)}.fmu"), f"small{version}.so"
    if not Path(folder, library).exists():
        source = Path(__file__).with_suffix(".c")
        command = ["gcc", "-shared", "-fPIC", "-w", f"-DVERSION={version}", source, "-lm"]
        subprocess.run([*command, "-o", library], cwd=folder, check=True)
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description(version, outputs, with_mode))
        archive.write(Path(folder, library), f"binaries/{platform}/small.so")
    return path


def description(version, outputs, with_mode):
    def variable(name, reference, kind, causality, variability, inner="", more=""):
        head = f'name="{name}" valueReference="{reference}" causality="{causality}" '
        head += f'variability="{variability}"'
        if version == 2:
            return f"<ScalarVariable {head}><{kind} {inner}/></ScalarVariable>"
        kind = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
        return f"<{kind} {head} {inner}>{more}</{kind}>"

    def number(name):
        return REALS.index(name) + (version == 2)

    variables = []
    for i, name in enumerate(REALS):
        is_parameter = i >= REALS.index("k")
        causality = "output" if name in outputs else "input" if name == "u" else "local"
        variability = "fixed" if is_parameter else "discrete" if name == "sample" else "continuous"
        inner = f'start="{STARTS[name]}"' if name in STARTS else ""
        inner += f'derivative="{number(name[1])}"' if name in ("dx", "dh", "dv") else ""
        causality = "parameter" if is_parameter else causality
        variables.append(variable(name, i, "Real", causality, variability, inner))
    fixed, w = ("parameter", "fixed"), len(REALS)
    if version == 2:
        variables += [variable(f"w[{i + 1}]", w + i, "Real", *fixed, 'start="0"') for i in (0, 1)]
    else:
        size = "structuralParameter", "fixed", 'start="2"'
        variables.append(variable("size", 50, "UInt64", *size))
        length = '<Dimension valueReference="50"/>'
        variables.append(variable("w", w, "Real", *fixed, 'start="0"', length))
    variables.append(variable("last", 101, "Integer", *fixed, 'start="0"'))
    if "count" in outputs:
        variables.append(variable("count", 100, "Integer", "output", "discrete"))
    if with_mode:
        speed = 'declaredType="Speed"'
        variables.append(
            variable("mode", 102, "Enumeration", "input", "discrete", f'{speed} start="1"')
        )
        variables.append(variable("echo", 103, "Enumeration", "output", "discrete", speed))
    by = "index" if version == 2 else "valueReference"

    def listing(dependencies):
        numbers = {
            y: " ".join(str(number(x)) for x in used.split()) for y, used in dependencies.items()
        }
        return [f'{by}="{number(y)}" dependencies="{used}"' for y, used in numbers.items()]

    listed = listing({y: used for y, used in DEPENDENCIES.items() if y in outputs})
    rates = listing({"dx": "x u", "dh": "v", "dv": ""})
    if version == 2:
        head = 'fmiVersion="2.0" guid="small" numberOfEventIndicators="1"'
        states = 'canGetAndSetFMUstate="true" canSerializeFMUstate="true"'
        types = f'<SimpleType name="Speed"><Enumeration>{ITEMS}</Enumeration></SimpleType>'
        structure = "".join(
            f"<{tag}>{''.join(f'<Unknown {item}/>' for item in items)}</{tag}>"
            for tag, items in (("Outputs", listed), ("Derivatives", rates))
        )
    else:
        head = 'fmiVersion="3.0" instantiationToken="small"'
        states = 'canGetAndSetFMUState="true" canSerializeFMUState="true"'
        types = f'<EnumerationType name="Speed">{ITEMS}</EnumerationType>'
        structure = "".join(f"<Output {item}/>" for item in listed)
        structure += "".join(f"<ContinuousStateDerivative {item}/>" for item in rates)
        structure += '<EventIndicator valueReference="1"/>'
    return (
        f'<fmiModelDescription modelName="Small" {head}><ModelExchange modelIdentifier="small"/>'
        f'<CoSimulation modelIdentifier="small" {states}/>'
        f"<TypeDefinitions>{types}</TypeDefinitions>"
        f"<ModelVariables>{''.join(variables)}</ModelVariables>"
        f"<ModelStructure>{structure}</ModelStructure></fmiModelDescription>"
    )
