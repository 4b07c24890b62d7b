"""A law of your own, written as the library's blocks are. This writes scaled.svg and scaled.png.

It divides each slope by its recent RMS value, so one gain suits inputs of very different scales.
"""

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b


class ScaledLaw(sb.Block):
    """y = -k g / sqrt(power + floor^2), where the power follows g^2 at the rate `forgetting`."""

    k: float
    forgetting: float = 1.0
    floor: float = 0.1

    # The scheme feeds the inputs named gradient, hessian, inverse_hessian and x.
    gradient = sb.Input()
    y = sb.Output()
    power = sb.State(initial=0.0)

    label = r"$-@k\,\xi_2/\sqrt{p+@floor^2}$"
    symbols = {"floor": r"\delta"}

    def validate(self):
        if min(self.k, self.forgetting, self.floor) <= 0:
            raise sb.ParameterError("k, forgetting and floor must be positive.")

    def equations(self, v):
        v.der.power = self.forgetting * (v.gradient**2 - v.power)
        v.y = -self.k * v.gradient / np.sqrt(v.power + self.floor**2)


def cost(z):
    return 5 * (z[0] - 1) ** 2 + 0.05 * (z[1] + 2) ** 2


optimum = [1, -2]
own = sb.schemes.extremum_seeker(
    cost, ScaledLaw(k=0.2), [4, 2], a=0.2, theta=[40, 60], eps1=1, eps2=0.1, high_pass=10
)
plain = own.replace("law", b.GradientLaw(k=0.2))

results = {"scaled": sb.simulate(own, 50), "gradient": sb.simulate(plain, 50)}
for name, result in results.items():
    print(f"{name:9} ends at {result['x'][-1].round(2)}, and the optimum is {optimum}.")

sb.draw(own, "scaled.svg")
sb.plots.signals(results, "x", target={"x": optimum}).savefig("scaled.png")
