"""Fit a model's parameters to a measured log, with `optimize`.

The plant is a burner: the air's set point passes a lag, the flue loss depends on the air, and the
analyser that measures the loss is late. The log is generated here, by SciPy and NumPy.
"""

import numpy as np
from scipy.signal import lsim

import seekblocks as sb
from seekblocks import blocks as b

t = np.arange(0.0, 600)
air = np.repeat([2.0, 5, 1, 4, 2.5, 6], 100)
lagged = 2 + lsim(([1], [14, 1]), air - 2, t, interp=False)[1]
loss = np.interp(t - 9, t, 6 + 0.4 * (lagged - 3.2) ** 2)
loss += np.random.default_rng(0).normal(0, 0.05, len(t))
np.savetxt("burner.csv", np.c_[t, air, loss], delimiter=",", header="time,air,loss", comments="")

# The model is driven by the log's input, and its output is compared with the log's.
d = sb.Diagram("burner")
d.add("air", b.TimeSeries.from_file("burner.csv", values="air", hold=True))
d.add("measured", b.TimeSeries.from_file("burner.csv", values="loss"))
d.add("damper", b.LowPass(0.2))
d.add("pipe", b.Delay(3, initial=2))
d.add("loss", b.StaticMap("least + c * (u - best)**2", params={"least": 5, "c": 1, "best": 3}))
d.chain("air", "damper", "pipe", "loss")


def misfit(runs):
    return np.mean((runs["loss"] - runs["measured"]) ** 2, axis=1)


ranges = {
    "damper.cutoff": (0.01, 1),
    "pipe.delay": (1, 30),
    "loss.least": (4, 8),
    "loss.c": (0.1, 2),
    "loss.best": (2, 5),
}
fit = sb.optimize(d, t[-1], misfit, ranges, t_eval=t, record=["loss", "measured"], rtol=1e-6)
for (name, value), true in zip(fit.values.items(), [1 / 14, 9, 6, 0.4, 3.2], strict=True):
    print(f"{name} = {value:.4g}, where the log was made with {true:.4g}")
print(f"The misfit is {fit.cost**0.5:.3f}, and the log's noise was 0.05. It took {fit.runs} runs.")
