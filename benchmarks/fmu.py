"""A seeker round an FMU, by seekblocks and by the same loop stepped with FMPy, in CPU time.

The plant is examples/Cooling.mo, which OpenModelica compiles. FMPy's loop takes classical
Runge-Kutta steps, of the longest length in a list that brings it within `TOLERANCE` of a tight run.
We run it by default, and in the same steps, each twice: the second run reuses the machine code.
"""

import shutil
import time
from pathlib import Path

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

import seekblocks as sb

A, OMEGA, K, CUTOFF, X0 = 0.02, 2 * np.pi / 300, 3e-6, 4e-3, 0.9
T_END, TOLERANCE = 24 * 3600, 1e-5
STEPS = (0.6, 0.4, 0.3, 0.2, 0.1)
CHECKED = np.arange(1, 25) * 3600.0

PLANT = sb.blocks.Modelica(Path(__file__).parents[1] / "examples/Cooling.mo", "Cooling.Server")


def by_seekblocks(**options):
    options = {"t_eval": CHECKED, **options}
    seeker = sb.schemes.classic_seeker(
        PLANT, X0, a=A, omega=OMEGA, k=K, high_pass=CUTOFF, cost="power"
    )
    return sb.simulate(seeker, T_END, **options)["x"]


def by_fmpy(h):
    folder = fmpy.extract(PLANT._model.path)
    description = fmpy.read_model_description(folder)
    command, power = (
        [v.valueReference for v in description.modelVariables if v.name == name]
        for name in ("command", "power")
    )
    fmu = instantiate_fmu(folder, description, "ModelExchange")
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.setReal(command, [X0])
    fmu.exitInitializationMode()
    fmu.newDiscreteStates()
    fmu.enterContinuousTimeMode()
    n = description.numberOfContinuousStates
    x, rate = np.zeros(n), np.zeros(n + 2)
    to_x, to_rate = (np.ctypeslib.as_ctypes(part) for part in (x, rate[:n]))

    def rates(t, z):
        wave = np.sin(OMEGA * t)
        x[:] = z[:n]
        fmu.setTime(t)
        fmu.setContinuousStates(to_x, n)
        fmu.setReal(command, [z[n] + A * wave])
        change = fmu.getReal(power)[0] - z[n + 1]
        fmu.getDerivatives(to_rate, n)
        rate[n:] = -K * 2 / A * wave * change, CUTOFF * change
        return rate.copy()

    fmu.getContinuousStates(to_x, n)
    z, found, each = np.append(x, [X0, fmu.getReal(power)[0]]), [], round(3600 / h)
    for i in range(round(T_END / h)):
        t = i * h
        k1 = rates(t, z)
        k2 = rates(t + h / 2, z + h / 2 * k1)
        k3 = rates(t + h / 2, z + h / 2 * k2)
        z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(t + h, z + h * k3))
        fmu.completedIntegratorStep()
        if not abs(z[0]) < 1e3 or not abs(z[1]) < 1e3:
            break
        if (i + 1) % each == 0:
            found.append(z[n])
    fmu.terminate()
    fmu.freeInstance()
    shutil.rmtree(folder)
    return np.array(found) if len(found) == len(CHECKED) else np.inf


def timed(run):
    began = time.process_time()
    return run(), time.process_time() - began


if __name__ == "__main__":
    (_, first), (ours, again) = timed(by_seekblocks), timed(by_seekblocks)
    truth = by_seekblocks(rtol=1e-12, atol=1e-13)
    print(f"seekblocks: {first:.2f} s, and {again:.2f} s again; error {max(abs(ours - truth)):.1e}")
    for h in STEPS:
        try:
            theirs, seconds = timed(lambda h=h: by_fmpy(h))
        except fmpy.fmi1.FMICallException:
            continue
        if (error := np.max(abs(theirs - truth))) < TOLERANCE:
            print(f"FMPy, in steps of {h} s: {seconds:.2f} s; error {error:.1e}")
            (_, new), (same, known) = (timed(lambda h=h: by_seekblocks(step=h)) for _ in range(2))
            print(f"seekblocks, in the same steps: {new:.2f} s, and {known:.2f} s again;", end=" ")
            print(f"difference from FMPy {max(abs(same - theirs)):.1e}")
            print(
                f"FMPy takes {seconds / new:.1f} and {seconds / known:.1f} times as long as that,"
            )
            print(f"and {seconds / first:.1f} and {seconds / again:.1f} times our default method.")
            break
