"""Giving a decision the CVaR threshold that suits it.

A threshold that a decision brings is never used: it may be of another level or sample.
"""

import math
from typing import Any

import numpy as np

from pyomo_simopt.analysis.plan import Plan
from pyomo_simopt.analysis.tails import quantiles_of
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.problem import Problem, Risk
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.recourse.engine import Engine


def risk_of(problem: TwoStage) -> Risk | None:
    return problem._risk if isinstance(problem, Problem) else None


def risk_adjusted(risk: Risk, costs: Floats, weights: Floats | None) -> tuple[Floats, float]:
    """Terms whose mean is the mean-CVaR of risk-neutral `costs`, and their value at risk."""
    at_risk = quantiles_of(costs, weights, [risk.level])[0]
    at_risk = at_risk if math.isfinite(at_risk) else 0.0
    with np.errstate(invalid="ignore"):
        tail = at_risk + np.maximum(costs - at_risk, 0) / (1 - risk.level)
        terms = (1 - risk.weight) * costs + risk.weight * tail
    return np.where(np.isfinite(costs), terms, costs), at_risk


def encode(problem: TwoStage, decision: Any, plan: Plan) -> Floats:
    """A decision's vector; for a CVaR problem, with its value at risk under `plan`."""
    if (risk := risk_of(problem)) is None:
        return problem._encode(decision)
    x, engine = risk.neutral._encode(decision), Engine(risk.neutral)
    costs = np.concatenate([engine.costs(x, chunk.values(problem)) for chunk in plan.chunks()])
    return np.append(x, problem.sign * risk_adjusted(risk, costs, plan.probabilities)[1])
