"""The text of a diagram's C, around its equations: the header, the integrator and the events."""

from string import Template

HEADER = Template("""\
$title
/* Exported by seekblocks. It uses no heap and no global variables, and links with -lm.
 *
 *     ${p}_model m;
 *     ${p}_init(&m);
 *     while (${p}_step(&m, dt) == ${P}_OK) {
 *         read m.outputs, and set m.inputs and m.parameters
 *     }
 */
#ifndef ${P}_H_INCLUDED
#define ${P}_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

enum {
    ${P}_ENDED = -1,
    ${P}_OK,
    ${P}_BAD_ARGUMENT,
    ${P}_NOT_FINITE,
    ${P}_STEP_TOO_SMALL,
    ${P}_HISTORY_FULL,
    ${P}_VIOLATED /* This and higher values stand for the blocks' requirements. */
};

/* A time, as the sum of two doubles. */
typedef struct {
    double high, low;
} ${p}_moment;

/* The sampled states, and how many instants of each schedule have passed. */
typedef struct {
    double held[$held_room], ticks[$schedule_room];
} ${p}_sampled;

$history_size/* All there is to a run. A copy of it goes on in the same way. */
typedef struct {
$declarations\
    double time;      /* In seconds. Only read it. */
    double tolerance; /* The relative error of each substep. The absolute is a hundredth of it. */

    int chattered;

    struct {
        ${p}_moment now, anchor_time;
        ${p}_sampled sampled;
        double x[$state_room], anchor[$state_room], tuning[$tuning_room];
        double h, last_error, looseness, tried, covered, covered_before;
$history_members    } own;
} ${p}_model;

/* Give the parameters and inputs the diagram's values, and start at time 0. */
int ${p}_init(${p}_model *m);

/* Start again at time t, from the parameters and inputs as they are now. */
int ${p}_reset(${p}_model *m, double t);

/* Advance by any dt with the inputs held, and set the outputs. With dt = 0, only set them.
 * After a failure the model stays at the last time that was good. */
int ${p}_step(${p}_model *m, double dt);

/* Explain what one of these functions returned. */
const char *${p}_message(int status);

#ifdef __cplusplus
}
#endif

#endif
""")

SOURCE = Template("""\
$title
/* Exported by seekblocks: first the diagram's equations, then what steps them. */
#include "$header"

$prelude

typedef ${p}_model model;
typedef ${p}_moment moment;

/* The first INTEGRATED states go to the integrator. The others have a closed form. */
static const int STATES = $states, INTEGRATED = $integrated;
static const int SCHEDULES = $schedules, TUNING = $tuning;
enum { ROOM = $state_room };

$later

static moment since(moment t, moment earlier)
{
    return later(later(t, -earlier.high), -earlier.low);
}

/* How far apart two times may be, by rounding, and still be the same instant. */
static double slack(double t)
{
    return $slack * fabs(t);
}

$history_reading$support$equations

static int all_finite(const double *values, int count)
{
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i]))
            return 0;
    return 1;
}

/* How many of a schedule's instants are at most t. */
static double count_instants(const model *m, int schedule, double t)
{
    double low = 0, high = 0;
    while (instant(m, schedule, high) <= t && high < 1e15) {
        low = high + 1;
        high = 2 * high + 1;
    }
    while (low < high) {
        const double middle = floor((low + high) / 2);
        if (instant(m, schedule, middle) <= t)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Handle the instants that are due, and return the time of the next. */
static double handle_events(model *m)
{
    const double now = m->own.now.high + slack(m->own.now.high);
    for (;;) {
        double due[$schedule_room] = {0}, first = INFINITY;
        for (int i = 0; i < SCHEDULES; i++) {
            const double time = instant(m, i, m->own.sampled.ticks[i]);
            due[i] = time <= now;
            m->own.sampled.ticks[i] += due[i];
            first = fmin(first, time);
        }
        if (first > now)
            return first;
        ${p}_sampled next = m->own.sampled;
        update(m, m->own.now, m->own.x, due, next.held);
        m->own.sampled = next;
    }
}

/* Count the instants before now, and let the closed forms run from here. */
static void anchor(model *m)
{
    const double before = nextafter(m->own.now.high - slack(m->own.now.high), -INFINITY);
    for (int i = 0; i < SCHEDULES; i++)
        m->own.sampled.ticks[i] = count_instants(m, i, before);
    for (int i = 0; i < STATES; i++)
        m->own.anchor[i] = m->own.x[i];
    m->own.anchor_time = m->own.now;
    timing_parameters(m, m->own.tuning);
}

static int is_retuned(const model *m)
{
    double tuning[$tuning_room] = {0};
    timing_parameters(m, tuning);
    for (int i = 0; i < TUNING; i++)
        if (tuning[i] != m->own.tuning[i])
            return 1;
    return 0;
}

/* Try a step of Dormand and Prince's pair, from the rates k[0]. Leave the new states in x and
 * their rates in k[6], and return the error in units of the tolerance. */
static double attempt(const model *m, double h, moment end, double k[7][ROOM], double *x)
{
    static const double nodes[6] = $nodes;
    static const double weights[6][6] = {
$weights
    };
    static const double errors[7] = $errors;
    const double tolerance = m->tolerance * m->own.looseness;
    double squares = 0;

    for (int stage = 0; stage < 6; stage++) {
        const moment t = stage < 4 ? later(m->own.now, nodes[stage] * h) : end;
        for (int i = 0; i < INTEGRATED; i++) {
            double rate = 0;
            for (int j = 0; j <= stage; j++)
                rate += weights[stage][j] * k[j][i];
            x[i] = m->own.x[i] + h * rate;
        }
        if (stage < 5)
            flow(m, since(t, m->own.anchor_time), x);
        else
            limit(m, t, x);
        rates(m, t, x, k[stage + 1]);
    }
    for (int i = 0; i < INTEGRATED; i++) {
        double error = 0;
        for (int j = 0; j < 7; j++)
            error += errors[j] * k[j][i];
        error *= h / (tolerance * (0.01 + fmax(fabs(x[i]), fabs(m->own.x[i]))));
        squares += error * error;
    }
    return all_finite(x, STATES) ? sqrt(squares) : NAN;
}

/* A switch that chatters, as on a sliding surface, takes substeps as small as the tolerance. While
 * they are tiny and a looser tolerance lengthens them in proportion, loosen it, by 1e4 at most.
 * Tell whether the run has stalled even so. */
static int stalls(model *m, double share)
{
    m->own.covered += share;
    if (++m->own.tried < 1000)
        return 0;
    const int stalled = m->own.looseness == 1e4 && m->own.covered < 1e-6;
    const int loosens = m->own.covered < 1 && m->own.covered >= 3 * m->own.covered_before;
    m->own.looseness = fmin(fmax(loosens ? m->own.looseness * 10 : m->own.looseness / 10, 1), 1e4);
    m->own.covered_before = loosens ? m->own.covered : 0;
    m->own.tried = m->own.covered = 0;
    return stalled;
}

$history_writing/* Reach `stop` by substeps that keep to the tolerance. */
static int integrate(model *m, moment stop)
{
    double k[7][ROOM] = {{0}}, x[ROOM] = {0}, left = since(stop, m->own.now).high;
    const double longest = longest_step(m, stop);
    const double scale = fmin(longest, left);

    rates(m, m->own.now, m->own.x, k[0]);
    for (; left > 0; left = since(stop, m->own.now).high) {
        const double h = fmin(fmin(m->own.h, longest), left);
        const moment end = h < left ? later(m->own.now, h) : stop;
        double error = attempt(m, h, end, k, x);
$history_fit\
        const int accepted = error <= 1;
        const double factor = 0.9 * pow(error + 1e-30, -0.14) * pow(m->own.last_error, 0.08);
        const double following = h * fmin(fmax(factor, 0.2), accepted ? 6 : 0.9);

        m->own.h = accepted && h == left ? fmax(following, m->own.h) : following;
        if (stalls(m, accepted * h / scale) || (!accepted && h < 1e-20 * scale)) {
            m->own.h = INFINITY;
            return isnan(error) ? ${P}_NOT_FINITE : ${P}_STEP_TOO_SMALL;
        }
        if (!accepted)
            continue;
        const int status = verdict(m, end, x);
        if (status != ${P}_OK)
            return status;
$history_keep\
        m->own.now = end;
        m->own.last_error = fmax(error, 1e-4);
        for (int i = 0; i < STATES; i++) {
            m->own.x[i] = x[i];
            k[0][i] = k[6][i];
        }
    }
    return ${P}_OK;
}

/* Set the outputs as they are after an event at this time. The event itself stays due, so that it
 * will sample the inputs of the next step. */
static int publish(model *m)
{
    const ${p}_sampled before = m->own.sampled;
    handle_events(m);
    const int status = verdict(m, m->own.now, m->own.x);
    const int finite = outputs(m, m->own.now, m->own.x);
    m->own.sampled = before;
    m->time = m->own.now.high;
    return status != ${P}_OK || finite ? status : ${P}_NOT_FINITE;
}

int ${p}_init(model *m)
{
    *m = (model){.tolerance = $tolerance};
$defaults\
    return ${p}_reset(m, 0);
}

int ${p}_reset(model *m, double t)
{
    double due[$schedule_room] = {0};

    if (!isfinite(t) || !inputs_are_finite(m))
        return ${P}_BAD_ARGUMENT;
$history_reset\
    m->own.now = (moment){t, 0};
    anchor(m);
    for (int i = 0; i < SCHEDULES; i++) {
        const double ticks = count_instants(m, i, t + slack(t));
        due[i] = ticks > m->own.sampled.ticks[i];
        m->own.sampled.ticks[i] = ticks;
    }
    start(m, m->own.now, due, m->own.x, m->own.sampled.held);
    anchor(m);
    m->own.h = INFINITY;
    m->own.last_error = m->own.looseness = 1;
    m->own.tried = m->own.covered = m->own.covered_before = 0;
    const int status = publish(m);
    return all_finite(m->own.x, STATES) ? status : ${P}_NOT_FINITE;
}

int ${p}_step(model *m, double dt)
{
    const moment end = later(m->own.now, dt);
    int status = ${P}_OK;

    if (!(isfinite(dt) && dt >= 0 && m->tolerance > 0 && inputs_are_finite(m)))
        return ${P}_BAD_ARGUMENT;
    if (is_retuned(m))
        anchor(m);
    while (status == ${P}_OK && since(end, m->own.now).high > 0) {
        double next = handle_events(m);
$history_stop\
        status = integrate(m, next < end.high - slack(end.high) ? (moment){next, 0} : end);
    }
    const int published = publish(m);
    return status != ${P}_OK ? status : published;
}

const char *${p}_message(int status)
{
    switch (status) {
    case ${P}_OK:
        return "All is well.";
    case ${P}_BAD_ARGUMENT:
        return "Times and inputs must be finite, dt not negative, and the tolerance positive.";
    case ${P}_NOT_FINITE:
        return "A state or an output became NaN or infinite.";
    case ${P}_STEP_TOO_SMALL:
        return "No substep is short enough: a state escapes to infinity, or a switch chatters.";
    case ${P}_HISTORY_FULL:
        return "A delay spans too many substeps. Take longer steps, or raise ${P}_HISTORY.";
$messages\
    default:
        return "There is no such status.";
    }
}
""")
