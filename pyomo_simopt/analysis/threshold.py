"""Completing a decision for a CVaR problem with the threshold that suits it."""

import math
from typing import Any

import numpy as np

from pyomo_simopt.analysis.plan import Plan
from pyomo_simopt.analysis.tails import quantiles_of
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.risk import THRESHOLD
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.recourse.engine import Engine


def encode(problem: TwoStage, decision: Any, plan: Plan) -> Floats:
    """A decision's vector. A missing CVaR threshold is its value at risk under `plan`."""
    if not isinstance(problem, Problem) or problem._risk is None:
        return problem._encode(decision)
    given = getattr(decision, "decision", decision)
    if hasattr(given, "keys") and THRESHOLD in given:
        return problem._encode(decision)
    neutral, level = problem._risk
    x, engine = neutral._encode(decision), Engine(neutral)
    costs = np.concatenate([engine.costs(x, chunk.values(neutral)) for chunk in plan.chunks()])
    at_risk = quantiles_of(costs, plan.probabilities(), [level])[0]
    return np.append(x, problem.sign * at_risk if math.isfinite(at_risk) else 0.0)
