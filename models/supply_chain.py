"""A drug maker's supply chain, from Xie, Yi and Zheng (2019, section 5.2).

Soy is ordered before four weeks of demand are known. Then a daily production rate and an (s, S)
policy for a fast-delivered chemical are chosen. The best order is 660, at a cost near 10,637.
"""

import numpy as np
from scipy import stats

import pyomo_simopt as so

SOY, CHEMICAL, HOLDING, SUBCONTRACT = 10, 5, 5, 100  # prices a unit
WEEKS = [f"week{week}" for week in range(1, 5)]
POLICIES = [(s, S) for s in range(100, 500, 100) for S in range(s + 100, 600, 100)]


def chemical_cost(rate, policy):
    """Each of 20 days production draws on the stock; at `s` or less it is then filled to `S`."""
    stock, ordered, (s, S) = 100, 0, policy
    for _ in range(20):
        stock = max(stock - rate, 0)
        if stock <= s:
            ordered, stock = ordered + S - stock, S
    return CHEMICAL * ordered


def product_cost(rate, xi):
    """Holding and subcontracting, for one rate or an array of them."""
    stock, cost = 0, 0
    for week in WEEKS:
        net = stock + 5 * rate - xi[week]
        stock = (net + abs(net)) / 2
        cost = cost + HOLDING * stock + SUBCONTRACT * (stock - net)
    return cost


def simulate(x, y, xi):
    return chemical_cost(y["rate"], y["policy"]) + product_cost(y["rate"], xi)


def actions(x):
    return so.Space(rate=so.Grid(0, x["soy"] // 20, 1), policy=so.Choice(POLICIES))


CHEMICAL_COSTS = np.array([[chemical_cost(rate, p) for p in POLICIES] for rate in range(251)])


def best_action(x, xi):
    """What trying every action would find, far sooner. It serves `evaluate`, never `search`."""
    rates = np.arange(x["soy"] // 20 + 1)
    rate = int(np.argmin(CHEMICAL_COSTS[rates].min(axis=1) + product_cost(rates, xi)))
    return {"rate": rate, "policy": POLICIES[CHEMICAL_COSTS[rate].argmin()]}


def build(demand_sd=20):
    return so.BlackBox(
        first_stage=so.Space(soy=so.Grid(0, 5000, 20)),
        uncertain={week: stats.norm(150, demand_sd) for week in WEEKS},
        simulate=simulate,
        second_stage=actions,
        first_cost=lambda x: SOY * x["soy"],
        policy=best_action,
        name="supply chain",
    )


problem = build()
