"""Equation 11 of Quan, Yin, Ng and Lee (2013): a tilted wave whose noise grows with x.

The least expected value is -11.451, at x = 0.746. A local minimum at 0.263 is nearly as low.
"""

import math

from scipy import stats

import pyomo_simopt as so


def simulate(decision, action, scenario):
    x = decision["x"]
    return (2 * x + 9.96) * math.cos(13 * x - 0.26) + math.sqrt(3) * (1 + x) * scenario["noise"]


problem = so.BlackBox(so.Space(x=so.Real(0, 1)), {"noise": stats.norm()}, simulate, name="wave")
