"""The supply chain of Xie, Yi and Zheng (2019) with its larger second stage (their Table 7).

Each fortnight has its own production rate and its own (s, S) policy for the chemical, and the
two rates share the soy. An order of 660 leaves 227,800 actions to choose from.
"""

import numpy as np
from scipy import stats

import pyomo_simopt as so

SOY, CHEMICAL, HOLDING, SUBCONTRACT = 10, 5, 5, 100  # prices a unit
WEEKS = [f"week{week}" for week in range(1, 5)]
POLICIES = [(s, S) for s in range(100, 500, 100) for S in range(s + 100, 600, 100)]


def fortnight(stock, rate, policy):
    """The chemical ordered in ten days and the stock left, for numbers or arrays of them."""
    ordered, (s, S) = 0, policy
    for _ in range(10):
        stock = (stock - rate) * (stock > rate)
        order = (S - stock) * (stock <= s)
        ordered, stock = ordered + order, stock + order
    return ordered, stock


def chemical_cost(rate1, policy1, rate2, policy2):
    first, stock = fortnight(100, rate1, policy1)
    return CHEMICAL * (first + fortnight(stock, rate2, policy2)[0])


def product_cost(rate1, rate2, xi):
    stock, cost = 0, 0
    for week, rate in zip(WEEKS, (rate1, rate1, rate2, rate2), strict=True):
        net = stock + 5 * rate - xi[week]
        stock = (net + abs(net)) / 2
        cost = cost + HOLDING * stock + SUBCONTRACT * (stock - net)
    return cost


def simulate(x, y, xi):
    return chemical_cost(**y) + product_cost(y["rate1"], y["rate2"], xi)


def actions(x):
    most = x["soy"] // 10
    rate, policy = so.Grid(0, most, 1), so.Choice(POLICIES)
    space = so.Space(rate1=rate, policy1=policy, rate2=rate, policy2=policy)
    return space.where(lambda y: y["rate1"] + y["rate2"] <= most)


def cheapest_policies(most):
    """Every allowed pair of rates, with its least chemical cost and the policies that give it."""
    rate1, rate2 = np.nonzero(np.add.outer(*2 * [np.arange(most + 1)]) <= most)
    pairs = [(first, second) for first in POLICIES for second in POLICIES]
    costs = np.array([chemical_cost(rate1, first, rate2, second) for first, second in pairs])
    return rate1, rate2, costs.min(axis=0), [pairs[i] for i in costs.argmin(axis=0)]


TABLES = {}  # of cheapest policies, by the soy ordered


def best_action(x, xi):
    """What trying every action would find, far sooner. It serves `evaluate`, never `search`."""
    if x["soy"] not in TABLES:
        TABLES[x["soy"]] = cheapest_policies(x["soy"] // 10)
    rate1, rate2, chemical, policies = TABLES[x["soy"]]
    best = np.argmin(chemical + product_cost(rate1, rate2, xi))
    first, second = policies[best]
    return {"rate1": rate1[best], "policy1": first, "rate2": rate2[best], "policy2": second}


problem = so.BlackBox(
    first_stage=so.Space(soy=so.Grid(0, 5000, 20)),
    uncertain={week: stats.norm(150, 20) for week in WEEKS},
    simulate=simulate,
    second_stage=actions,
    first_cost=lambda x: SOY * x["soy"],
    policy=best_action,
    name="supply chain, large",
)
