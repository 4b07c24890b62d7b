"""From an idea to a paper's figures and table.

The idea: a safe seeker whose law is fixed-time, and which gets a new gradient only at events. This
writes scheme.pdf, paths.pdf, distance.pdf and table.tex.
"""

import seekblocks as sb
from seekblocks import blocks as b

# The problem: the best point of a disc, whose edge is known only by measuring it.
cost, barrier = "(u[0] - 2)**2 + (u[1] - 1)**2", "1 - u @ u"
x0, optimum = [-0.5, -0.5], [0.8944, 0.4472]
common = {"a": 0.05, "omega": [150, 200], "low_pass": 10, "high_pass": 10, "k": 0.1}
safe = sb.schemes.safe_seeker(cost, x0, barrier=barrier, rate=0.7, **common)

# The idea: swap the law, and put a trigger before it.
idea = sb.schemes.with_law(safe, b.FixedTimeGradientLaw(0.05))
idea.add("trigger", b.EventTrigger(floor=0.4, sigma=0.1))
idea.disconnect("law")
idea.chain("gradient", "trigger", "law")

# Two known schemes to compare with, from the same four starts.
designs = {
    "Multiplier": sb.schemes.constrained_seeker(
        cost, x0, constraint=barrier, dual_gain=0.3, **common
    ),
    "Safe": safe,
    "Ours": idea,
}
starts = [x0, [-0.6, 0.5], [0.2, -0.8], [-0.8, 0]]
table = sb.compare(designs, 20, target=optimum, tolerance=0.1, starts=starts)
print(table)

# The paper. A column of an IEEE journal is 252 pt wide, and its page 516 pt.
sb.draw(idea, "scheme.pdf", width=516)
table.plot().savefig("distance.pdf")
sb.plots.path(table.runs, plant=cost, target=optimum, constraints=barrier).savefig("paths.pdf")
table.save("table.tex")
