"""Solve the farmer's problem exactly, look into one scenario, and price the uncertainty."""

import pyomo_simopt as so

problem = so.load("farmer")
plan = so.solve(problem)
print(plan)
print("In a poor year:", plan.second_stage(0))
print(so.value_of_information(problem))
print("A cautious farmer plants:", so.solve(problem.with_cvar(level=0.7, weight=0.8)).decision)
