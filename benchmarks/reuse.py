"""What a small seeker's later runs cost, once its gain has changed, against its first."""

import time

import numpy as np

import seekblocks as sb
from seekblocks.solver.recent import forget_all


def seconds(k):
    d = sb.schemes.classic_seeker(lambda u: (u - 2) ** 2, 0, a=0.1, omega=50, k=k, low_pass=5)
    began = time.process_time()
    sb.simulate(d, 20)
    return time.process_time() - began


if __name__ == "__main__":
    first, _, *others = (seconds(k) for k in np.linspace(0.5, 1, 22))
    forget_all()
    warm, later = seconds(0.5), np.median(others)
    print(
        f"a later run takes {later * 1e3:.1f} ms: 1/{first / later:.0f} of the process's first, "
        f"and 1/{warm / later:.0f} of a first one with LLVM already loaded"
    )
