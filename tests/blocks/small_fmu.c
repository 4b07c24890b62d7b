/* A small FMU for the tests, by FMI 2 or 3 (VERSION), for model exchange and co-simulation.
 *
 * lag:   x' = k (u - x) from x = gain * u, with y = x, direct = x + u and cost = (x - 2)^2
 * ball:  falls from h = 1, and keeps the share 0.7 of its speed at each bounce
 * clock: counts each `period`, samples u then, and ends the run at the count `last`
 * step:  asks for an event after the first step that ends with x above `level`, and halves x
 *
 * It returns an error for a call that the standard forbids. `fault` makes it fail after t = 0.5.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { X, H, V, DX, DH, DV, U, Y, DIRECT, COST, SAMPLE, K, GAIN, PERIOD, LEVEL, G, FAULT, W, REALS = W + 2 };
enum { COUNT, LAST, MODE, ECHO, INTEGERS };
enum { NEW = 1, INITIAL = 2, EVENT = 4, CONTINUOUS = 8, STEPPING = 16, INPUTS_SET = 32, ENDED = 64 };

#if VERSION == 2
#define NAME(two, three) fmi2##two
#define LENGTH
typedef int Truth, Whole;
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
#define SAY(m, text) m->logger(m->environment, "small", 3, "logStatusError", "%s", text)
#else
#define NAME(two, three) fmi3##three
#define LENGTH , size_t length
typedef _Bool Truth;
typedef int32_t Whole;
typedef void (*Logger)(void *, int, const char *, const char *);
#define SAY(m, text) m->logger(m->environment, 3, "logStatusError", text)
#endif
#define BOTH(name) NAME(name, name)
#define DEMAND(holds, text) if (!(holds)) { SAY(m, text); return 3; }
#define IN(phases) DEMAND(m->phase & (phases), "this call is not allowed now")

typedef struct { double t, r[REALS], next, accepted; int n[INTEGERS], asked; } Values;
typedef struct { Values v; int phase, is_stepped; Logger logger; void *environment; } Model;

/* As in many FMUs, something is kept in a global variable. */
static Model *only;

static void note(const char *word) {
    FILE *file = getenv("SMALL_FMU_LOG") ? fopen(getenv("SMALL_FMU_LOG"), "a") : NULL;
    if (file) { fprintf(file, "%s\n", word); fclose(file); }
}

static void *create(int is_stepped, Logger logger, void *environment) {
    if (only) return NULL;
    Model *m = only = calloc(1, sizeof(Model));
    *m = (Model){.phase = NEW, .is_stepped = is_stepped, .logger = logger, .environment = environment};
    m->v.r[H] = m->v.r[K] = m->v.n[MODE] = 1;
    m->v.r[LEVEL] = 1e9;
    note("instantiate");
    return m;
}

static int deep(volatile char *above) { volatile char more[999] = {*above}; return deep(more) + more[1]; }

static int compute(Model *m) {
    double *r = m->v.r;
    if (m->v.t > 0.5) {
        DEMAND(r[FAULT] != 1, "the tank is empty");
        if (r[FAULT] == 2) *(volatile int *)0 = 1;
        if (r[FAULT] == 3) abort();
        if (r[FAULT] == 4) exit(1);
        if (r[FAULT] == 5) deep("");
    }
    r[DX] = r[K] * (r[U] - r[X]), r[DH] = r[V], r[DV] = -r[G];
    r[Y] = r[X] + r[W] + 10 * r[W + 1], r[DIRECT] = r[X] + r[U], r[COST] = pow(r[X] - 2, 2);
    return 0;
}

static int update(Model *m, Truth *again, Truth *ends, Truth *has_next, double *next) {
    Values *v = &m->v;
    IN(EVENT);
    *again = v->r[FAULT] == 6 && v->t > 0;
    if (v->r[H] <= 0 && v->r[V] < 0) v->r[H] = 1e-300, v->r[V] *= -0.7;
    if (v->r[PERIOD] && v->t >= v->next) v->next = (++v->n[COUNT] + 1) * v->r[PERIOD], v->r[SAMPLE] = v->r[U];
    if (v->asked) v->r[X] /= 2, v->asked = 0;
    v->n[ECHO] = v->n[MODE];
    *ends = v->n[LAST] && v->n[COUNT] >= v->n[LAST], *has_next = v->r[PERIOD] > 0, *next = v->next;
    return 0;
}

static int step(Model *m, double t, double h) {
    double *r = m->v.r;
    IN(STEPPING | INPUTS_SET);
    DEMAND(fabs(t - m->v.t) < 1e-9, "the step does not begin at the present time");
    r[X] = r[U] + (r[X] - r[U]) * exp(-r[K] * h);
    m->v.t = t + h, m->phase = STEPPING;
    return compute(m);
}

#define HAS_ENDED(m) (m->v.n[LAST] && m->v.t >= m->v.n[LAST] * m->v.r[PERIOD])
#if VERSION == 2
typedef struct { Logger logger; void *allocate, *release, *finished, *environment; } Callbacks;
typedef struct { Truth again, ends, nominals, values, has_next; double next; } EventInfo;
void *fmi2Instantiate(char *name, int kind, char *guid, char *place, Callbacks *c) { return create(kind, c->logger, c->environment); }
int fmi2SetupExperiment(Model *m, int a, double b, double t) { IN(NEW); m->v.t = m->v.accepted = t; return 0; }
int fmi2EnterInitializationMode(Model *m) { IN(NEW); m->phase = INITIAL; return 0; }
int fmi2NewDiscreteStates(Model *m, EventInfo *e) { return update(m, &e->again, &e->ends, &e->has_next, &e->next); }
int fmi2DoStep(Model *m, double t, double h) { int status = step(m, t, h); return HAS_ENDED(m) ? 2 : status; }
int fmi2GetBooleanStatus(Model *m, int kind, Truth *value) { *value = HAS_ENDED(m); return 0; }
#else
void *fmi3InstantiateModelExchange(char *n, char *t, char *p, Truth a, Truth b, void *e, Logger l) { return create(0, l, e); }
void *fmi3InstantiateCoSimulation(char *n, char *t, char *p, Truth a, Truth b, Truth c, Truth d, void *r, size_t k, void *e, Logger l) { return create(1, l, e); }
int fmi3EnterInitializationMode(Model *m, Truth a, double b, double t) { IN(NEW); m->v.t = m->v.accepted = t; m->phase = INITIAL; return 0; }
int fmi3UpdateDiscreteStates(Model *m, Truth *again, Truth *ends, Truth *a, Truth *b, Truth *has_next, double *next) { return update(m, again, ends, has_next, next); }
int fmi3DoStep(Model *m, double t, double h, Truth a, Truth *b, Truth *ends) { int status = step(m, t, h); *ends = HAS_ENDED(m); return status; }
int fmi3EnterConfigurationMode(Model *m) { IN(NEW); m->phase = 128; return 0; }
int fmi3ExitConfigurationMode(Model *m) { IN(128); m->phase = NEW; return 0; }
int fmi3SetUInt64(Model *m, unsigned *at, size_t n, uint64_t *size) { IN(128); DEMAND(*size <= 2, "w is too long"); return 0; }
int fmi3GetInt64(Model *m, unsigned *at, size_t n, int64_t *values) { *values = m->v.n[*at - 100]; return 0; }
int fmi3SetInt64(Model *m, unsigned *at, size_t n, int64_t *values) { IN(~CONTINUOUS); m->v.n[*at - 100] = *values; return 0; }
#endif

int BOTH(ExitInitializationMode)(Model *m) {
    IN(INITIAL);
    DEMAND(m->v.r[K] > 0, "k must be positive");
    m->v.r[X] += m->v.r[GAIN] * m->v.r[U], m->v.next = m->v.r[PERIOD];
    m->phase = m->is_stepped ? STEPPING : EVENT;
    return 0;
}
int BOTH(Terminate)(Model *m) { IN(~(NEW | INITIAL | ENDED)); m->phase = ENDED; note("terminate"); return 0; }
void BOTH(FreeInstance)(Model *m) { free(m); only = NULL; note("free"); }
int BOTH(EnterEventMode)(Model *m) { IN(CONTINUOUS); m->phase = EVENT; return 0; }
int BOTH(EnterContinuousTimeMode)(Model *m) { IN(EVENT); m->phase = CONTINUOUS; return 0; }
int BOTH(SetTime)(Model *m, double t) { IN(CONTINUOUS); m->v.t = t; return 0; }
int BOTH(SetContinuousStates)(Model *m, double *x) { IN(CONTINUOUS); memcpy(m->v.r, x, 24); return 0; }
int BOTH(GetContinuousStates)(Model *m, double *x) { memcpy(x, m->v.r, 24); return 0; }
int BOTH(GetEventIndicators)(Model *m, double *z) { *z = m->v.r[H]; return 0; }
int NAME(GetDerivatives, GetContinuousStateDerivatives)(Model *m, double *rates) {
    int status = compute(m);
    memcpy(rates, m->v.r + DX, 24);
    return status;
}
int BOTH(CompletedIntegratorStep)(Model *m, Truth a, Truth *event, Truth *ends) {
    IN(CONTINUOUS);
    DEMAND(m->v.t >= m->v.accepted, "a step ends before the last one");
    m->v.accepted = m->v.t, *event = m->v.asked = m->v.r[X] > m->v.r[LEVEL], *ends = 0;
    return 0;
}
int NAME(GetReal, GetFloat64)(Model *m, unsigned *at, size_t n, double *values) {
    DEMAND(m->phase != INPUTS_SET, "outputs are read after inputs were set, with no step between");
    int status = compute(m);
    for (size_t i = 0; i < n; i++) values[i] = m->v.r[at[i]];
    return status;
}
int NAME(SetReal, SetFloat64)(Model *m, unsigned *at, size_t n, double *values LENGTH) {
    for (size_t i = 0; i < n; i++) {
        if (at[i] != U) IN(NEW | INITIAL);
        m->v.r[at[i]] = values[i];
    }
#if VERSION == 3
    if (*at == W && length == 2) m->v.r[W + 1] = values[1];
#endif
    if (m->phase == STEPPING) m->phase = INPUTS_SET;
    return 0;
}
int NAME(GetInteger, GetInt32)(Model *m, unsigned *at, size_t n, Whole *values) {
    for (size_t i = 0; i < n; i++) values[i] = m->v.n[at[i] - 100];
    return 0;
}
int NAME(SetInteger, SetInt32)(Model *m, unsigned *at, size_t n, Whole *values) {
    IN(~CONTINUOUS);
    for (size_t i = 0; i < n; i++) m->v.n[at[i] - 100] = values[i];
    return 0;
}

int NAME(GetFMUstate, GetFMUState)(Model *m, void **s) { *s = memcpy(malloc(sizeof(Values)), &m->v, sizeof(Values)); return 0; }
int NAME(SetFMUstate, SetFMUState)(Model *m, Values *s) { m->v = *s; note("restore"); return 0; }
int NAME(FreeFMUstate, FreeFMUState)(Model *m, void **s) { free(*s); return 0; }
int NAME(SerializedFMUstateSize, SerializedFMUStateSize)(Model *m, void *s, size_t *n) { *n = sizeof(Values); return 0; }
int NAME(SerializeFMUstate, SerializeFMUState)(Model *m, void *s, char *to, size_t n) { memcpy(to, s, n); return 0; }
int NAME(DeSerializeFMUstate, DeserializeFMUState)(Model *m, char *from, size_t n, void **s) { *s = memcpy(malloc(n), from, n); return 0; }
