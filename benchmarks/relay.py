"""A relay oscillator with 100,000 events, by seekblocks, SciPy and pathsim, in CPU time.

x' = r - x, where the relay r turns to -1 at x = 0.5 and to 1 at x = -0.5. Event k falls at
ln 2 + k ln 3. Our time includes compiling. The others take fewer events, and their times and
errors, which both grow with the count, are scaled up. Run it with ``.tools/peers`` installed.
"""

import json
import subprocess
import sys
import time

import numpy as np

EVENTS, FEWER = 100_000, 1000


def by_seekblocks(t_end):
    import seekblocks as sb

    d = sb.Diagram()
    d.add("relay", sb.blocks.Relay(0.5, -0.5, high=-1, low=1))
    d.add("x", sb.blocks.LowPass(1, 0))
    d.chain("x", "relay", "x")
    return lambda: np.sort(np.concatenate([*sb.simulate(d, t_end).events.values()]))


def by_scipy(t_end):
    from scipy.integrate import solve_ivp

    def guard(t, x, r):
        return r * x[0] - 0.5

    guard.terminal, guard.direction = True, 1

    def run():
        t, x, r, times = 0.0, [0.0], 1, []
        options = {"method": "DOP853", "rtol": 4e-9, "atol": 4e-11, "events": guard}
        while (s := solve_ivp(lambda t, x, r: r - x, (t, t_end), x, args=(r,), **options)).status:
            t, x, r = s.t[-1], s.y[:, -1], -r
            times.append(t)
        return times

    return run


def by_pathsim(t_end):
    from pathsim import Connection, Simulation
    from pathsim.blocks import ODE, Relay
    from pathsim.solvers import RKDP54

    relay, lag = Relay(0.5, -0.5, -1, 1), ODE(lambda x, u, t: u - x, 0.0)
    for event in relay.events:
        event.tolerance = 1e-10
    wires = [Connection(relay, lag), Connection(lag, relay)]
    tolerances = {"tolerance_lte_rel": 1e-9, "tolerance_lte_abs": 1e-11}
    simulation = Simulation([relay, lag], wires, Solver=RKDP54, log=False, **tolerances)

    def run():
        simulation.run(t_end)
        return sorted(t for event in relay.events for t in event)

    return run


def measure(solver, count):
    run = globals()[f"by_{solver}"](np.log(2) + (count - 0.5) * np.log(3))
    began = time.process_time()
    times = run()
    seconds = time.process_time() - began
    error = np.max(abs(times - np.log(2) - np.arange(count) * np.log(3)))
    print(json.dumps([seconds * EVENTS / count, error * EVENTS / count]))


def main():
    from peers import PEERS_PYTHON

    print(
        "| Solver | CPU time (s) | Ratio to ours | Error in the last event (s) |\n|---|--:|--:|--:|"
    )
    entries = {"seekblocks": (sys.executable, EVENTS), "scipy": (sys.executable, FEWER)}
    entries |= {"pathsim": (PEERS_PYTHON, FEWER)} if PEERS_PYTHON.exists() else {}
    ours = None
    for solver, (python, count) in entries.items():
        seconds, error = json.loads(subprocess.check_output([python, __file__, solver, str(count)]))
        ours = ours or seconds
        print(f"| {solver} | {seconds:.3g} | {seconds / ours:.0f} | {error:.0e} |")


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
