"""The text of the C that gives an exported model the interface of FMI 2.0 for co-simulation."""

from string import Template

ADAPTERS = {
    "model": Template("""\
static fmi2Status judged(Instance *self, int status)
{
    if (status == ${P}_OK || status == ${P}_ENDED)
        return fmi2OK;
    return report(self, fmi2Error, ${p}_message(status));
}

static fmi2Status begin(Instance *self)
{
    if (self->run.tolerance > 0)
        self->run.model.tolerance = self->run.tolerance;
    return judged(self, ${p}_reset(&self->run.model, self->run.time));
}

static fmi2Status refresh(Instance *self)
{
    return judged(self, ${p}_step(&self->run.model, 0));
}

static fmi2Status advance(Instance *self, double t, double h)
{
    Model *m = &self->run.model;
    const int warning = m->warning;
    const int status = ${p}_step(m, fmax(t + h - m->time, 0));
    if (status == ${P}_ENDED) {
        self->run.time = m->time;
        self->run.ended = 1;
        return fmi2Discard;
    }
    if (status == ${P}_OK && m->warning != warning)
        return report(self, fmi2Warning, ${p}_message(m->warning));
    return judged(self, status);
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

#include "$header"

#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX ${p}_
#endif
#include "fmi2Functions.h"

typedef ${p}_$kind Model;

/* Where each variable is, by its value reference. First come those that can be set at any time,
 * then those that can be set before the start, and then the outputs. */
static const size_t offsets[] = {
$offsets
};
static const size_t TUNABLE = $tunable, SETTABLE = $settable;
static const size_t VARIABLES = sizeof offsets / sizeof offsets[0];

typedef struct {
    Model model;
    double time, stop, tolerance;
    int started, stale, ended, terminated;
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

static fmi2Status synchronize(Instance *self)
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

FMI2_Export const char *fmi2GetTypesPlatform(void)
{
    return "default";
}

FMI2_Export const char *fmi2GetVersion(void)
{
    return "2.0";
}

FMI2_Export fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *self = c;
    ${p}_init(&self->run.model);
    self->run.time = self->run.tolerance = 0;
    self->run.stop = INFINITY;
    self->run.started = self->run.ended = self->run.terminated = 0;
    self->run.stale = 1;
    return fmi2OK;
}

FMI2_Export fmi2Component fmi2Instantiate(
    fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
    const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging)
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

FMI2_Export void fmi2FreeInstance(fmi2Component c)
{
    free(c);
}

FMI2_Export fmi2Status fmi2SetupExperiment(
    fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
    fmi2Boolean has_stop, fmi2Real stop)
{
    Instance *self = c;
    if (self->run.started)
        return report(self, fmi2Error, "The run has started. Call fmi2Reset first.");
    self->run.time = start;
    self->run.stop = has_stop ? stop : INFINITY;
    self->run.tolerance = has_tolerance ? tolerance : 0;
    self->run.stale = 1;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    Instance *self = c;
    const fmi2Status status = synchronize(self);
    self->run.started = 1;
    return status;
}

FMI2_Export fmi2Status fmi2Terminate(fmi2Component c)
{
    ((Instance *)c)->run.terminated = 1;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetReal(
    fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real value[])
{
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= VARIABLES)
            return report(c, fmi2Error, "There is no variable with this value reference.");
        if (vr[i] >= SETTABLE && synchronize(c) != fmi2OK)
            return fmi2Error;
        value[i] = *variable(c, vr[i]);
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetReal(
    fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real value[])
{
    Instance *self = c;
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= SETTABLE)
            return report(self, fmi2Error, "Only parameters and inputs can be set.");
        if (vr[i] >= TUNABLE && self->run.started)
            return report(self, fmi2Error, "This parameter acts at the start only. Set it before.");
        *variable(self, vr[i]) = value[i];
        self->run.stale = 1;
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean is_final)
{
    Instance *self = c;
    (void)is_final;
    if (!self->run.started || self->run.ended || self->run.terminated)
        return report(self, fmi2Error, "The run has not started, or has ended.");
    if (!(h >= 0 && fabs(t - self->run.time) <= 1e-6 * (h + fabs(t))))
        return report(self, fmi2Error, "A step must go forwards, from where the last one ended.");
    /* The importer's times have rounding errors, which may add up over its steps. */
    if (t + h - self->run.stop > fmin(h / 2, 1e-9 * (h + fabs(t))))
        return report(self, fmi2Error, "The step ends after the experiment's stop time.");
    const fmi2Status status = advance(self, t, h);
    if (status <= fmi2Warning)
        self->run.time = t + h;
    self->run.stale &= status == fmi2Error;
    return status;
}

FMI2_Export fmi2Status fmi2GetRealStatus(
    fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    *value = ((Instance *)c)->run.time;
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

FMI2_Export fmi2Status fmi2GetBooleanStatus(
    fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
{
    *value = ((Instance *)c)->run.ended;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

FMI2_Export fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    fmi2FreeFMUstate(c, state);
    return fmi2DeSerializeFMUstate(c, (const fmi2Byte *)&((Instance *)c)->run, sizeof(Run), state);
}

FMI2_Export fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state)
{
    return fmi2SerializeFMUstate(c, state, (fmi2Byte *)&((Instance *)c)->run, sizeof(Run));
}

FMI2_Export fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    (void)c;
    if (state) {
        free(*state);
        *state = NULL;
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size)
{
    (void)c; (void)state;
    *size = sizeof(Run);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SerializeFMUstate(
    fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
{
    if (!state || size < sizeof(Run))
        return report(c, fmi2Error, "There is no state, or no room for it.");
    memcpy(bytes, state, sizeof(Run));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2DeSerializeFMUstate(
    fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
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
