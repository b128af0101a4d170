"""Newsvendors, whose profit is known in closed form."""

import math

import pyomo.environ as pyo
from scipy import stats

import pyomo_simopt as so

PRICE, DEMAND = 1.5, stats.lognorm(1, scale=100)
BEST_ORDER = DEMAND.ppf(1 - 1 / PRICE)


def model():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.order = pyo.Var(within=pyo.NonNegativeReals)
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=PRICE * m.sold - m.order, sense=pyo.maximize)
    return m


def newsvendor(demand=DEMAND):
    return so.from_pyomo(model(), ["order"], {"demand": demand})


def must_meet_demand(demand, most=None):
    """The order has to cover demand, so too small an order has no feasible second stage."""
    m = model()
    m.sold.setlb(m.demand)
    m.order.setub(most)
    m.profit.expr = 0.5 * m.sold - m.order
    return so.from_pyomo(m, ["order"], {"demand": demand})


def profit(order):
    """Price times E[min(order, demand)], less the order."""
    z = math.log(order / 100)
    return PRICE * (DEMAND.mean() * stats.norm.cdf(z - 1) + order * stats.norm.sf(z)) - order
