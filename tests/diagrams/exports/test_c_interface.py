"""What a caller of exported C relies on: the interface of the first release, names, and memory."""

import re

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

from .export_tools import GCC, STRICT, needs_gcc, paper_scheme, row, run, run_c

pytestmark = needs_gcc

# Written for the first release, whose C gives the same numbers. It uses every public name.
CALLER = r"""
#include <math.h>
#include <stdio.h>
#include "loop.h"
#include "seeker.h"

int main(void)
{
    static loop_model m, copy;
    const loop_moment moment = {1, 0};
    const int codes[] = {LOOP_OK, LOOP_BAD_ARGUMENT, LOOP_NOT_FINITE, LOOP_STEP_TOO_SMALL,
                         LOOP_HISTORY_FULL, LOOP_VIOLATED, SEEKER_SEEKING, SEEKER_HOLDING,
                         SEEKER_WAITING, SEEKER_FROZEN, SEEKER_PAUSED, SEEKER_STOPPED};
    for (int i = 0; i < 12; i++)
        printf("%d ", codes[i] - i % 6);
    printf("%d %g %g\n", loop_init(&m), m.tolerance, moment.high + moment.low);
    m.tolerance = 1e-10;
    m.parameters.b0_initial = 1;
    m.parameters.b0_cutoff = 3;
    m.inputs.u[1] = 2;
    loop_reset(&m, 5.0);
    loop_step(&m, 0.5);
    copy = m;
    for (int i = 0; i < 50; i++)
        loop_step(&copy, 0.01);
    printf("%d ", loop_step(&m, 0.5));
    printf("%.9f %.9f %.9f %.9f\n", m.time, m.outputs.y[0], m.outputs.y[1], copy.outputs.y[1]);
    printf("%d %d\n", loop_message(loop_step(&m, -1))[0] == 'T', LOOP_HISTORY);

    seeker_controller c;
    seeker_init(&c);
    c.parameters.a = 0.05;
    seeker_ask(&c);
    for (int i = 0; i < 2000; i++) {
        c.inputs.y = pow(c.outputs.u - 2, 2);
        seeker_step(&c, SEEKER_DT);
    }
    seeker_pause(&c);
    seeker_observe(&c);
    printf("%.2f %d ", c.signals.x, c.outputs.u == c.signals.x);
    seeker_resume(&c);
    printf("%d %d\n", !seeker_fault(&c), seeker_step(&c, 1.0) == SEEKER_REFUSED);
    return 0;
}
"""


def test_a_caller_of_the_first_release_still_works(tmp_path):
    d = row(b.LowPass(2.0, initial=0.0), b.Delay(0.25))
    sb.export(d, tmp_path / "loop.c", inputs={"u": [0, 0]})
    seeker = sb.schemes.classic_seeker("u", 0.0, a=0.1, omega=50, k=1, high_pass=5)
    sb.export(sb.Controller(seeker, 0.01), tmp_path / "seeker.c")
    (tmp_path / "main.c").write_text(CALLER)
    files = ["main.c", "loop.c", "seeker.c"]
    run([GCC, *STRICT, "-DLOOP_HISTORY=999", *files, "-o", "it", "-lm"], tmp_path)
    left = np.exp(-3 * 0.75)
    expected = [*[0] * 13, 1e-9, 1, 0, 6, left, 2 - left, 2 - left, 1, 999, 2, 1, 1, 1]
    found = np.array(run([tmp_path / "it"], tmp_path).split(), float)
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-9)


# For a seeker and its controller: the members in the first release, a caller, and what it showed.
TUNING = """a eps2 oscillator_theta[1] oscillator_eps1 x_gain x_lower x_upper bounds_lower
    bounds_upper high_pass_cutoff law_k law_q1 law_q2"""
SIGNALS = """oscillator[1] M[1] amplitude[1] probe[1] x[1] bounds[1] high_pass times_M[1]
    gradient[1] law[1] N[1][1] times_N[1][1] riccati[1][1]"""
FIRST_RELEASE = {
    "diagram": (
        {
            "parameters": f"""{TUNING} oscillator_phase x_initial[1] plant_H[1][1] plant_b[1]
                plant_c gradient_initial riccati_initial""",
            "outputs": f"{SIGNALS} plant",
        },
        "m.tolerance = 1e-11; it_step(&m, 0.5); SHOW(m.outputs.x);",
        [0.9749069934358842, 2.0162999318993986],
    ),
    "controller": (
        {
            "parameters": TUNING,
            "signals": f"""{SIGNALS} plant_output0 oscillator_mu[1][1] x_x[1] high_pass_x
                gradient_xi2[1] riccati_P[1][1]""",
        },
        """for (int i = 0; i < 500; i++) {
            m.inputs.y = pow(m.outputs.u[0], 2) + pow(m.outputs.u[1], 2);
            it_step(&m, IT_DT);
        }
        it_observe(&m); SHOW(m.signals.x);""",
        [0.9652469527530319, 1.9351286830192247],
    ),
}


@pytest.mark.parametrize("kind", FIRST_RELEASE)
def test_a_seeker_has_the_members_and_the_numbers_of_the_first_release(tmp_path, kind):
    members, caller, expected = FIRST_RELEASE[kind]
    d = paper_scheme(b.FixedTimeLaw(0.1), bounds=(-1, 2.5))
    uses = "".join(f"m.{k}.{name} *= 1;" for k, names in members.items() for name in names.split())
    statements = f"it_init(&m); {uses} m.parameters.law_k = 0.2; {caller}"
    found = run_c(tmp_path, d if kind == "diagram" else sb.Controller(d, 1e-3), statements)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_static_model_runs_on_a_small_stack_and_the_header_gives_its_size(tmp_path):
    d = row(b.Oscillator([500.0, 700.0, 900.0]), b.Delay(1.0))
    statements = "CHECK(it_init(&m)); CHECK(it_step(&m, 1.5001)); SHOW(m.outputs); SAY(sizeof m);"
    *y, size = run_c(tmp_path, d, statements, ["-O0"])
    np.testing.assert_allclose(y, np.cos(2 * np.pi * 0.5001 * np.array([500, 700, 900])), atol=1e-7)
    header = (tmp_path / "it.h").read_text()
    assert "static it_model m;" in header
    assert float(re.search(r"about ([\d.]+) MB", header)[1]) == pytest.approx(size / 1e6, abs=0.1)


@pytest.mark.parametrize("kind", ["diagram", "controller"])
def test_no_private_name_can_equal_a_public_one(tmp_path, kind):
    """A public name is the file's, an underscore and a word, as in longest_step or on_pause."""
    d = sb.schemes.classic_seeker("u**2", 1.0, a=0.1, omega=50, k=1, bounds=(-2, 2))
    sb.export(d if kind == "diagram" else sb.Controller(d, 0.01), tmp_path / "it.c")
    public = set(re.findall(r"\bit_(\w+)", (tmp_path / "it.h").read_text()))
    private = re.findall(r"^static [^=(]*?(\w+)[(\[]", (tmp_path / "it.c").read_text(), re.M)
    assert len(private) > 4 and "step" in public
    assert not [name for name in private if "_" in name and name.rpartition("_")[2] in public]
