"""From a design that fails to one that works: by `check`'s fixes, and then by `tune`.

This writes repair_a_design.png.
"""

import warnings

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

plant = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
optimum = np.array([2, 20]) / 7

# A first guess, with three flaws.
d = sb.schemes.extremum_seeker(
    plant, b.NewtonLaw(k=20), [-3, 4], a=0.2, theta=[1, 3], eps1=0.1, eps2=1, xi1_0=0.3
)
try:
    with warnings.catch_warnings(action="ignore", category=sb.DesignWarning):
        sb.simulate(d, 30)
except sb.SimulationError as failure:
    print(failure, end="\n\n")

# Causes come first, so apply the first fix and check again.
while findings := sb.check(d):
    print(findings[0], end="\n\n")
    if not findings[0].fix:
        raise SystemExit("No change of parameters repairs this design.")
    d = d.with_parameters(findings[0].fix)
repaired = sb.simulate(d, 15, record=["x"])

# Or state the demands, and let `tune` choose everything.
d = sb.tune(plant, settling_time=10, region=([-5, -5], [5, 5]), accuracy=0.02)
tuned = sb.simulate(d.with_parameters({"x.initial": [-3, 4]}), 15, record=["x"])

results = {"repaired": repaired, "tuned": tuned}
for name, result in results.items():
    print(f"The {name} design settles in {result.settling_time('x', optimum, 0.02):.1f} s.")
sb.plots.distance(results, "x", optimum, 0.02).savefig("repair_a_design.png")
