"""One small instance of each scheme, and plants to test schemes and analyses on."""

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

OPTIMUM = np.array([0.5, -0.25])
H = np.array([[2.0, 0.5], [0.5, 1.0]])
START = [1.0, 0.5]
DITHER = {"a": 0.2, "omega": [60, 90], "k": 1.0}
FILTERED = {**DITHER, "low_pass": 6.0, "high_pass": 3.0}
BRACKET = {"alpha": 0.2, "omega": [200, 300], "kappa": 5.0}

SETTINGS = {
    "extremum_seeker": {
        "law": b.FixedTimeLaw(0.1), "a": 0.2, "theta": [20, 30], "eps1": 0.5, "eps2": 1.0,
        "high_pass": 3.0,
    },
    "classic_seeker": {**FILTERED, "phase_lag": 0.1},
    "newton_seeker": {**FILTERED, "k": 0.5, "eps2": 2.0},
    "fixed_time_gradient_seeker": {**FILTERED, "k": 0.3},
    "momentum_seeker": {**DITHER, "damping": 1.0, "restart": 1.5, "high_pass": 3.0},
    "sign_seeker": {**FILTERED, "k": 0.2, "width": 0.1},
    "lie_bracket_seeker": {**BRACKET, "high_pass": 3.0},
    "bounded_rate_seeker": BRACKET,
    "unbiased_seeker": {**FILTERED, "decay": 0.2, "floor": 0.01},
    "stochastic_seeker": {"a": 0.2, "period": 0.005, "k": 0.5, "high_pass": 3.0},
    "predictor_seeker": {**FILTERED, "k": 0.5, "low_pass": 2.0, "delay": 0.3},
    "nash_seeker": FILTERED,
    "safe_seeker": {**FILTERED, "barrier": "4 - u @ u", "rate": 1.0},
    "constrained_seeker": {**FILTERED, "constraint": "4 - u @ u", "dual_gain": 0.5},
    "accelerated_seeker": {**FILTERED, "k": 0.2, "restart": (1, 2), "adaptive": True},
    "event_triggered_seeker": {**FILTERED, "k": 0.5, "low_pass": 2.0, "sigma": 0.5, "floor": 0.02},
    "prescribed_time_seeker": {**FILTERED, "deadline": 15, "decay": 0.1, "largest_gain": 3},
    "pi_seeker": {"a": 0.3, "omega": [60, 90], "k": 0.02, "tau": 0.3, "high_pass": 500},
    "kalman_seeker": {**DITHER, "k": 0.5, "process_noise": 10, "measurement_noise": 0.01},
    "distributed_seeker": {**FILTERED, "graph": [[0, 1], [1, 0]], "consensus": 500},
    "sliding_mode_seeker": {"k": 0.3, "rate": 0.05, "width": 0.003, "period": 0.001},
    "perturb_and_observe": {"step": 0.01, "period": 0.05},
}  # fmt: skip

SINGLE_INPUT = ["sliding_mode_seeker", "perturb_and_observe"]


def plant_for(name, sign=1):
    """Return a plant whose optimum, or equilibrium, is OPTIMUM."""
    if name == "nash_seeker":
        costs = "[(u[0] - 0.5) * (u[0] + u[1] - 0.25), (u[1] + 0.25) * (u[1] - u[0] + 0.75)]"
        return b.StaticMap(f"{sign} * {costs}")
    if name == "distributed_seeker":
        return b.StaticMap(f"{sign} * [(u[0] - 0.5)**2 + u[1]**2, (u[1] + 0.5)**2]")
    if name == "pi_seeker":
        return b.ODE("2 * (u - x)", START, f"{sign} * ((x[0] - 0.5)**2 + (x[1] + 0.25)**2)")
    if name in SINGLE_INPUT:
        return b.StaticMap(f"{sign} * (u[0] - 0.5)**2")
    bowl = b.QuadraticMap(sign * H, -sign * H @ OPTIMUM, sign * 0.5)
    if name != "predictor_seeker":
        return bowl
    return in_series(b.Delay(0.3, initial=START), bowl)


def build(name, **changes):
    x0 = START[:1] if name in SINGLE_INPUT else START
    settings = {"plant": plant_for(name), "x0": x0, **SETTINGS[name], **changes}
    return getattr(sb.schemes, name)(**settings)


def in_series(*blocks):
    """Return a plant of the blocks "stage0", "stage1", ..., from the input u to the output y."""
    d, names = sb.Diagram(), [f"stage{i}" for i in range(len(blocks))]
    for name, block in zip(names, blocks, strict=True):
        d.add(name, block)
    d.input("u", names[0])
    d.chain(*names)
    d.output("y", names[-1])
    return d
