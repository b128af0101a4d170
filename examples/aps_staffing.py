"""Split twelve agents between two queues, by augmented probability simulation of a black box."""

import pyomo.environ as pyo
from scipy import stats

import pyomo_simopt as so

m = pyo.ConcreteModel()
m.agents = pyo.Var(["sales", "support"], within=pyo.PositiveIntegers)
m.everyone_works = pyo.Constraint(expr=sum(m.agents.values()) == 12)


def waiting_cost(x, y, calls):
    """Waiting grows with the square of the calls per agent, and costs more in sales."""
    sales, support = (calls[queue] / x[f"agents[{queue}]"] for queue in ("sales", "support"))
    return 3 * sales**2 + support**2


problem = so.BlackBox(m, {"sales": stats.gamma(40), "support": stats.gamma(25)}, waiting_cost)
print(so.solve(problem, method="aps", seed=0, options={"copies": 16, "chains": 2}))
