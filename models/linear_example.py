"""Example (26) of Xie, Yi and Zheng (2019): a small linear program, treated as a simulator.

Minimise -3x + E[min of price * y, with 0.5x + y <= 5 and y >= 0] over 0 <= x <= 3, in steps of
0.01. The best action is always y = 0, and the best decision x = 3, at a cost of -9.
"""

from scipy import stats

import pyomo_simopt as so

problem = so.BlackBox(
    first_stage=so.Space(x=so.Grid(0, 3, 0.01)),
    uncertain={"price": stats.lognorm(1)},
    simulate=lambda x, y, xi: xi["price"] * y["y"],
    second_stage=lambda x: so.Space(y=so.Grid(0, 5 - 0.5 * x["x"], 0.01)),
    first_cost=lambda x: -3 * x["x"],
    name="linear example",
)
