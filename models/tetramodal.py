"""Equation 15 of Quan, Yin, Ng and Lee (2013): four valleys, of which the deepest is noisiest.

The least expected value is -7.0985, at (0.8495, 0.5). The other valleys reach about -6.04 (two of
them) and -4.98.
"""

from scipy import stats

import pyomo_simopt as so


def simulate(decision, action, scenario):
    u, v = 2 * decision["x1"] - 1, 2 * decision["x2"] - 1
    mean = -5 * (1 - u**2) * (1 - v**2) * (4 + u) * (0.05 ** (u**2) - 0.05 ** (v**2)) ** 2
    return mean + 1.2 * decision["x1"] * scenario["noise"]


problem = so.BlackBox(
    so.Space(x1=so.Real(0, 1), x2=so.Real(0, 1)),
    {"noise": stats.norm()},
    simulate,
    name="tetramodal",
)
