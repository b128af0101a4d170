"""The farmer's problem (Birge and Louveaux): plant 500 acres before the yields are known."""

import pyomo.environ as pyo

import pyomo_simopt as so

CROPS = ["wheat", "corn", "beets"]
FEED = ["wheat", "corn"]
AVERAGE_YIELD = {"wheat": 2.5, "corn": 3, "beets": 20}
PLANTING_COST = {"wheat": 150, "corn": 230, "beets": 260}
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}
BUYING_PRICE = {"wheat": 238, "corn": 210}
FEED_NEEDED = {"wheat": 200, "corn": 240}
BEET_QUOTA, PRICE_OVER_QUOTA = 6000, 10

m = model = pyo.ConcreteModel("farmer")
m.crop_yield = pyo.Param(CROPS, initialize=AVERAGE_YIELD, mutable=True)
m.acres = pyo.Var(CROPS, within=pyo.NonNegativeReals)
m.sold = pyo.Var(CROPS, within=pyo.NonNegativeReals)
m.bought = pyo.Var(FEED, within=pyo.NonNegativeReals)
m.over_quota = pyo.Var(within=pyo.NonNegativeReals)
m.sold["beets"].setub(BEET_QUOTA)

m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)
m.beets = pyo.Constraint(
    expr=m.sold["beets"] + m.over_quota <= m.crop_yield["beets"] * m.acres["beets"]
)


@m.Constraint(FEED)
def feed(m, crop):
    return m.crop_yield[crop] * m.acres[crop] + m.bought[crop] - m.sold[crop] >= FEED_NEEDED[crop]


m.cost = pyo.Objective(
    expr=sum(PLANTING_COST[c] * m.acres[c] - SELLING_PRICE[c] * m.sold[c] for c in CROPS)
    + sum(BUYING_PRICE[c] * m.bought[c] for c in FEED)
    - PRICE_OVER_QUOTA * m.over_quota
)

# A poor, an average and a good year, equally likely.
years = so.Discrete([[2.0, 2.4, 16], [2.5, 3.0, 20], [3.0, 3.6, 24]])
problem = so.from_pyomo(m, first_stage=["acres"], uncertain={"crop_yield": years})
