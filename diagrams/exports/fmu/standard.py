"""What FMI 2.0 demands of every FMU's C: its types, and the functions that ours have no use for."""

import re

_REFERENCES = "const fmi2ValueReference vr[], size_t n"
_TYPES = "Integer", "Boolean", "String"
_ONLY_REALS = 'n ? report(c, fmi2Error, "All variables of this FMU are real.") : fmi2OK'
_UNSUPPORTED = 'report(c, fmi2Error, "This FMU does not support that function.")'

# The further arguments, and the value, of each function that has nothing to do.
_STUBS = {
    "SetDebugLogging": ("fmi2Boolean on, size_t n, const fmi2String categories[]", "fmi2OK"),
    "EnterInitializationMode": ("", "fmi2OK"),
    **{f"Get{k}": (f"{_REFERENCES}, fmi2{k} value[]", _ONLY_REALS) for k in _TYPES},
    **{f"Set{k}": (f"{_REFERENCES}, const fmi2{k} value[]", _ONLY_REALS) for k in _TYPES},
    "GetDirectionalDerivative": (
        f"{_REFERENCES}, const fmi2ValueReference known[], size_t m, const fmi2Real seed[], "
        "fmi2Real value[]",
        _UNSUPPORTED,
    ),
    "SetRealInputDerivatives": (
        f"{_REFERENCES}, const fmi2Integer order[], const fmi2Real value[]",
        _UNSUPPORTED,
    ),
    "GetRealOutputDerivatives": (
        f"{_REFERENCES}, const fmi2Integer order[], fmi2Real value[]",
        _UNSUPPORTED,
    ),
    "CancelStep": ("", _UNSUPPORTED),
    **{
        f"Get{k}Status": (f"const fmi2StatusKind kind, fmi2{k or 'Status'} *value", "fmi2Discard")
        for k in ("", "Integer", "String")
    },
}

TYPES = """\
#include <stddef.h>
#ifdef _WIN32
#define FMI2_Export __declspec(dllexport)
#else
#define FMI2_Export
#endif
typedef void *fmi2Component, *fmi2ComponentEnvironment, *fmi2FMUstate;
typedef unsigned int fmi2ValueReference;
typedef double fmi2Real;
typedef int fmi2Integer, fmi2Boolean;
typedef char fmi2Byte;
typedef const char *fmi2String;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error, fmi2Fatal, fmi2Pending } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum {
    fmi2DoStepStatus, fmi2PendingStatus, fmi2LastSuccessfulTime, fmi2Terminated
} fmi2StatusKind;
typedef void (*fmi2CallbackLogger)(void *, fmi2String, fmi2Status, fmi2String, fmi2String, ...);
typedef struct {
    fmi2CallbackLogger logger;
    void (*unused[3])(void);
    fmi2ComponentEnvironment componentEnvironment;
} fmi2CallbackFunctions;
FMI2_Export fmi2Status fmi2FreeFMUstate(fmi2Component, fmi2FMUstate *);
FMI2_Export fmi2Status fmi2SerializeFMUstate(fmi2Component, fmi2FMUstate, fmi2Byte[], size_t);
FMI2_Export fmi2Status fmi2DeSerializeFMUstate(
    fmi2Component, const fmi2Byte[], size_t, fmi2FMUstate *);
"""
"""Stands in for the standard's headers while the library is compiled. It is not shipped."""


def stubs() -> str:
    """Return the C of the functions that have nothing to do."""
    return "\n\n".join(_stub(name, *parts) for name, parts in _STUBS.items())


def _stub(name: str, further: str, value: str) -> str:
    arguments = ", ".join(filter(None, ["fmi2Component c", further]))
    voids = " ".join(f"(void){word};" for word in re.findall(r"(\w+)(?:\[\])?(?:,|$)", arguments))
    signature = f"FMI2_Export fmi2Status fmi2{name}({arguments})"
    return f"{signature}\n{{\n    {voids}\n    return {value};\n}}"
