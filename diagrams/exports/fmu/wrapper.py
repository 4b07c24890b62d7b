"""The text of the C that gives an exported model the interface of FMI 2.0 for co-simulation."""

from string import Template

ADAPTERS = {
    "model": Template("""\
static fmi2Status judged(Instance *self, int status)
{
    return status == ${P}_OK ? fmi2OK : report(self, fmi2Error, ${p}_message(status));
}

static fmi2Status begin(Instance *self)
{
    return judged(self, ${p}_reset(&self->run.model, self->run.time));
}

static fmi2Status refresh(Instance *self)
{
    return judged(self, ${p}_step(&self->run.model, 0));
}

static fmi2Status advance(Instance *self, double t, double h)
{
    return judged(self, ${p}_step(&self->run.model, fmax(t + h - self->run.model.time, 0)));
}"""),
    "controller": Template("""\
static fmi2Status refresh(Instance *self)
{
    ${p}_ask(&self->run.model);
    return fmi2OK;
}

static fmi2Status begin(Instance *self)
{
    return refresh(self);
}

static fmi2Status advance(Instance *self, double t, double h)
{
    const int was_sound = !${p}_fault(&self->run.model);
    const int status = ${p}_step(&self->run.model, h);
    (void)t;
    if (status == ${P}_REFUSED)
        return report(self, fmi2Error, "The step does not suit the dither. Use steps of $step s.");
    if (status == ${P}_STOPPED && was_sound)
        return report(self, fmi2Warning, ${p}_fault(&self->run.model));
    return fmi2OK;
}"""),
}
"""How each kind of code starts, sets its outputs again, and steps."""

WRAPPER = Template("""\
/* The interface of FMI 2.0 for co-simulation. Exported by seekblocks. */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "$p.h"

#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX ${p}_
#endif
#include "fmi2Functions.h"

typedef ${p}_$kind Model;

/* Where each variable is, by its value reference. Those that can be set come first. */
static const size_t offsets[] = {
$offsets
};
static const size_t SETTABLE = $settable, VARIABLES = sizeof offsets / sizeof offsets[0];

typedef struct {
    Model model;
    double time;
    int started, stale;
} Run;

typedef struct {
    Run run;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[256];
} Instance;

static fmi2Status report(Instance *self, fmi2Status status, const char *message)
{
    /* The logger takes a format, in which # starts a reference to a variable. */
    char format[2048];
    size_t length = 0;
    for (; *message && length + 3 < sizeof format; message++) {
        if (*message == '%' || *message == '#')
            format[length++] = *message;
        format[length++] = *message;
    }
    format[length] = 0;
    if (self->logger) {
        const char *category = status == fmi2Error ? "logStatusError" : "logStatusWarning";
        self->logger(self->environment, self->name, status, category, format);
    }
    return status;
}

$adapter

static fmi2Status bring_up_to_date(Instance *self)
{
    fmi2Status status = fmi2OK;
    if (self->run.stale)
        status = self->run.started ? refresh(self) : begin(self);
    self->run.stale = status != fmi2OK;
    return status;
}

static double *variable(Instance *self, fmi2ValueReference reference)
{
    return (double *)(void *)((char *)&self->run.model + offsets[reference]);
}

const char *fmi2GetTypesPlatform(void)
{
    return "default";
}

const char *fmi2GetVersion(void)
{
    return "2.0";
}

fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *self = c;
    ${p}_init(&self->run.model);
    self->run.time = 0;
    self->run.started = 0;
    self->run.stale = 1;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    Instance *self = calloc(1, sizeof *self);
    (void)resources; (void)visible; (void)logging;
    if (!self)
        return NULL;
    strncpy(self->name, name ? name : "", sizeof self->name - 1);
    self->logger = functions ? functions->logger : NULL;
    self->environment = functions ? functions->componentEnvironment : NULL;
    if (type != fmi2CoSimulation || !guid || strcmp(guid, "$guid")) {
        report(self, fmi2Error, "This FMU is for co-simulation, with its own model description.");
        free(self);
        return NULL;
    }
    fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c)
{
    free(c);
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
{
    Instance *self = c;
    (void)has_tolerance; (void)tolerance; (void)has_stop; (void)stop;
    self->run.time = start;
    self->run.stale = 1;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    Instance *self = c;
    const fmi2Status status = bring_up_to_date(self);
    self->run.started = 1;
    return status;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real value[])
{
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= VARIABLES)
            return report(c, fmi2Error, "There is no variable with this value reference.");
        if (vr[i] >= SETTABLE && bring_up_to_date(c) != fmi2OK)
            return fmi2Error;
        value[i] = *variable(c, vr[i]);
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real value[])
{
    Instance *self = c;
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= SETTABLE)
            return report(self, fmi2Error, "Only parameters and inputs can be set.");
        *variable(self, vr[i]) = value[i];
        self->run.stale = 1;
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean is_final)
{
    Instance *self = c;
    (void)is_final;
    if (!self->run.started || !(h >= 0 && fabs(t - self->run.time) <= 1e-6 * (h + fabs(t))))
        return report(self, fmi2Error, "A step must go forwards, from where the last one ended.");
    const fmi2Status status = advance(self, t, h);
    if (status != fmi2Error) {
        self->run.time = t + h;
        self->run.stale = 0;
    }
    return status;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    fmi2FreeFMUstate(c, state);
    return fmi2DeSerializeFMUstate(c, (const fmi2Byte *)&((Instance *)c)->run, sizeof(Run), state);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state)
{
    return fmi2SerializeFMUstate(c, state, (fmi2Byte *)&((Instance *)c)->run, sizeof(Run));
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    (void)c;
    if (state) {
        free(*state);
        *state = NULL;
    }
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size)
{
    (void)c; (void)state;
    *size = sizeof(Run);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
{
    if (!state || size < sizeof(Run))
        return report(c, fmi2Error, "There is no state, or no room for it.");
    memcpy(bytes, state, sizeof(Run));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state)
{
    if (size != sizeof(Run))
        return report(c, fmi2Error, "This is not a state of this FMU.");
    if (!(*state = malloc(size)))
        return report(c, fmi2Error, "There is no memory for a state.");
    memcpy(*state, bytes, size);
    return fmi2OK;
}

/* The standard demands the remaining functions, for which this FMU has no use. */

$stubs
""")

_REFERENCES = "const fmi2ValueReference vr[], size_t n"
_TYPES = "Integer", "Boolean", "String"
_ONLY_REALS = 'n ? report(c, fmi2Error, "All variables of this FMU are real.") : fmi2OK'
_UNSUPPORTED = 'report(c, fmi2Error, "This FMU does not support that function.")'

STUBS = {
    "SetDebugLogging": ("fmi2Boolean on, size_t n, const fmi2String categories[]", "fmi2OK"),
    "EnterInitializationMode": ("", "fmi2OK"),
    "Terminate": ("", "fmi2OK"),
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
        for k in ("", "Real", *_TYPES)
    },
}
"""The further arguments, and the value, of each function that has nothing to do."""

TYPES = """\
#include <stddef.h>
typedef void *fmi2Component, *fmi2ComponentEnvironment, *fmi2FMUstate;
typedef unsigned int fmi2ValueReference;
typedef double fmi2Real;
typedef int fmi2Integer, fmi2Boolean;
typedef char fmi2Byte;
typedef const char *fmi2String;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error, fmi2Fatal, fmi2Pending } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum { fmi2DoStepStatus } fmi2StatusKind;
typedef void (*fmi2CallbackLogger)(void *, fmi2String, fmi2Status, fmi2String, fmi2String, ...);
typedef struct {
    fmi2CallbackLogger logger;
    void (*unused[3])(void);
    fmi2ComponentEnvironment componentEnvironment;
} fmi2CallbackFunctions;
fmi2Status fmi2FreeFMUstate(fmi2Component, fmi2FMUstate *);
fmi2Status fmi2SerializeFMUstate(fmi2Component, fmi2FMUstate, fmi2Byte[], size_t);
fmi2Status fmi2DeSerializeFMUstate(fmi2Component, const fmi2Byte[], size_t, fmi2FMUstate *);
"""
"""Stands in for the standard's headers while the library is compiled. It is not shipped."""
