"""Choose how many vans to lease when the day's routing can only be simulated."""

from scipy import stats

import pyomo_simopt as so


def day_cost(x, y, xi):
    """Overtime stretches the vans, with tiring drivers; a courier takes what is left."""
    hours = 8 + y["overtime"] * (1 - y["overtime"] / 12)
    delivered = x["vans"] * hours * xi["stops an hour"]
    return 30 * x["vans"] * y["overtime"] + 9 * max(xi["parcels"] - delivered, 0)


problem = so.BlackBox(
    first_stage=so.Space(vans=so.Grid(1, 60)),
    uncertain={"parcels": stats.lognorm(0.25, scale=2000), "stops an hour": stats.uniform(9, 4)},
    simulate=day_cost,
    second_stage=so.Space(overtime=so.Grid(0, 4, 0.5)),
    first_cost=lambda x: 220 * x["vans"],
)

best = so.search(problem, budget=120, seed=0, options={"batch": 12})
print(best)
print("On a busy day:", best.recommend({"parcels": 2800, "stops an hour": 11}))
print("With the best action each day:", so.evaluate(problem, best, 2000, seed=1), sep="\n")
