"""Pick the best of many sampled decisions for LandS, beside a plan of our own, and certify it."""

import pyomo_simopt as so

problem = so.load("smps/lands")
even_split = dict.fromkeys(problem.decision_names, 3.0)
best = so.select(problem, candidates=10, decisions=[even_split], seed=0)
print(best)
ours = next(candidate for candidate in best.candidates if candidate.source == "user")
print(f"An even split costs {ours.behind:.2f} more.")
print(so.optimality_gap(problem, best, replications=10, seed=0))
