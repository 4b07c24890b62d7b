"""The text of a diagram's C, around the statements that are generated."""

from string import Template

HEADER = Template("""\
$title
/* Exported by seekblocks. It uses no heap and no global variables, and links with -lm.
 * A ${p}_model takes about $size. Declare it static, as a stack can be smaller.
 *
 *     static ${p}_model m;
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
    ${P}_ENDED = -1, /* An event has ended the run, at m.time. */
    ${P}_OK,
    ${P}_BAD_ARGUMENT,
    ${P}_NOT_FINITE,
    ${P}_STEP_TOO_SMALL,
    ${P}_HISTORY_FULL,
    ${P}_VIOLATED /* This and higher values stand for the blocks' requirements and events. */
};

/* A time, as the sum of two doubles. */
typedef struct {
    double high, low;
} ${p}_moment;

$history_size/* The variables of the solver. */
typedef struct {
$variables
} ${p}_solver;

/* All there is to a run. A copy of it goes on in the same way. */
typedef struct {
$declarations\
    double time;      /* In seconds. Only read it. */
    double tolerance; /* The relative error of each substep. */
    int warning;      /* Not 0 once the results may be less accurate. ${p}_message says why. */

    /* For the solver alone. Its members and their types differ between versions. */
    struct {
$own
    } own;
} ${p}_model;

/* Give the parameters and inputs the diagram's values, and start at time 0. */
int ${p}_init(${p}_model *m);

/* Start again at time t, from the parameters and inputs as they are now. */
int ${p}_reset(${p}_model *m, double t);

/* Advance by any dt with the inputs held, and set the outputs. With dt = 0, only set them.
 * After a failure the model stays at the last time that was good. */
int ${p}_step(${p}_model *m, double dt);

/* Explain what one of these functions returned, or m.warning. */
const char *${p}_message(int status);

#ifdef __cplusplus
}
#endif

#endif
""")

HISTORY_SIZE = Template("""\
/* How many substeps the longest delay may span. Any other value must hold in every file. */
#ifndef ${P}_HISTORY
#define ${P}_HISTORY $pieces
#endif

""")

SOURCE = Template("""\
$title
/* Exported by seekblocks: first the diagram's equations, then the solver that steps them. */
#include "$header"

$prelude

typedef ${p}_model model;

$support$functions

int ${p}_init(model *m)
{
    memset(m, 0, offsetof(model, own));
    m->tolerance = $tolerance;
$defaults\
    return ${p}_reset(m, 0);
}

int ${p}_reset(model *m, double t)
{
    if (!(isfinite(t) && usable(m)))
        return ${P}_BAD_ARGUMENT;
    memset(&m->own, 0, sizeof m->own);
    const int status = begin(m, t);
    solve(m);
    const int shown = ${p}_step(m, 0);
    return status != ${P}_OK ? status : shown;
}

int ${p}_step(model *m, double dt)
{
    if (!(isfinite(dt) && dt >= 0 && m->tolerance > 0 && usable(m)))
        return ${P}_BAD_ARGUMENT;
    aim(m, dt);
    solve(m);
    const int status = settle(m);

    /* The outputs show what an instant or an event at this time will do. That is then undone,
     * so that it takes place with the inputs of the next step. */
    m->own.kept = m->own.s;
    solve(m);
    const int shown = show(m);
$history_kept\
    m->own.s = m->own.kept;
    return status != ${P}_OK ? status : shown;
}

const char *${p}_message(int status)
{
    switch (status) {
    case ${P}_ENDED:
        return "An event has ended the run.";
    case ${P}_OK:
        return "All is well.";
    case ${P}_BAD_ARGUMENT:
        return "Times and inputs must be finite, dt not negative, and the tolerance positive.";
    case ${P}_NOT_FINITE:
        return "A state or an output became NaN or infinite.";
    case ${P}_STEP_TOO_SMALL:
        return "No substep is short enough: a state escapes to infinity, or is too stiff.";
    case ${P}_HISTORY_FULL:
        return "A delay spans too many substeps. Take longer steps, or raise ${P}_HISTORY.";
$messages\
    default:
        return "There is no such status.";
    }
}
""")

HISTORY_KEPT = """\
    /* The delays' history may have been packed meanwhile. */
    m->own.kept.last_piece = m->own.s.last_piece;
    memcpy(m->own.kept.cursors, m->own.s.cursors, sizeof m->own.s.cursors);
"""
