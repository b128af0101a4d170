"""The true cost of what each `search` method returns, and the method's own time for a run.

python -m benchmarks.search [CASE ...] [--methods NAME ...] [--seeds 20]
"""

import argparse
import time
import warnings

import numpy as np

import pyomo_simopt as so
from benchmarks import search_problems
from benchmarks.common import print_table, timed

METHODS = ("auto", "global-local", "dlh-gps", "random-saa")
# The settings of `auto` were chosen without the last two.
CASES = {
    "supply-600": (search_problems.small_supply_chain, 600),
    "supply-2000": (search_problems.small_supply_chain, 2000),
    "large-600": (search_problems.large_supply_chain, 600),
    "retail": (search_problems.retail, 1000),
    "call-centre": (search_problems.call_centre, 600),
    "microgrid": (search_problems.microgrid, 900),
}


def rows(cases, methods, seeds):
    for case in cases:
        build, budget = CASES[case]
        problem, true_cost, optimum = build()
        for method in methods:
            runs = [
                timed(so.search, problem, budget, method, seed=seed, clock=time.process_time)
                for seed in range(seeds)
            ]
            costs = np.array([true_cost(result.decision) for result, _ in runs])
            each = sum(seconds for _, seconds in runs) / sum(r.evaluations for r, _ in runs)
            yield (
                case,
                f"{optimum:,.1f}",
                method,
                f"{costs.mean():,.1f}",
                f"{costs.std(ddof=1) / np.sqrt(seeds):,.1f}",
                f"{costs.mean() / optimum - 1:.2%}",
                f"{1000 * each:.1f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", so.SimOptWarning)
    print_table(
        ["Case", "Optimum", "Method", "Mean true cost", "SE", "Excess", "CPU ms a run"],
        rows(arguments.cases or CASES, arguments.methods, arguments.seeds),
    )
