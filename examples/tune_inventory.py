"""Tune a reorder rule against a simulator of one's own, with `minimize`."""

import pyomo_simopt as so


def daily_cost(rule, rng, days=60):
    """Order a batch whenever stock falls to the reorder point; it comes the next morning."""
    stock, cost = rule["reorder_point"] + rule["batch"], 0.0
    for demand in rng.poisson(20, days).tolist():
        cost += 6 * max(demand - stock, 0)  # lost sales
        stock = max(stock - demand, 0)
        cost += 0.2 * stock  # holding
        if stock <= rule["reorder_point"]:
            stock, cost = stock + rule["batch"], cost + 40
    return cost / days


bounds = {"reorder_point": so.Grid(0, 100, 1), "batch": so.Grid(10, 300, 5)}
print(so.minimize(daily_cost, bounds, budget=100, seed=0))
