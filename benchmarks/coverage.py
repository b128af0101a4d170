"""How often the 95% intervals hold the truth, on a newsvendor whose profit has a closed form."""

import argparse

import numpy as np
from scipy import stats

import pyomo_simopt as so
from benchmarks.common import print_table
from pyomo_simopt.core.sampling import SAMPLING_METHODS
from tests.newsvendors import BEST_ORDER, newsvendor, profit

ORDER = 75


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def one_run(problem, sampling, seed):
    shared = {"sampling": sampling, "seed": seed}
    estimate = so.evaluate(problem, {"order": ORDER}, 1024, **shared)
    best = so.select(problem, 4, 32, budget=1280, final_scenarios=1024, **shared)
    gap = so.optimality_gap(problem, {"order": ORDER}, 128, replications=10, **shared)
    return (
        holds(estimate.interval, profit(ORDER)),
        holds(best.estimate.interval, profit(best.decision["order"])),
        gap.upper >= profit(BEST_ORDER) - profit(ORDER),
        holds(gap.optimum_interval, profit(BEST_ORDER)),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    runs, problem = parser.parse_args().runs, newsvendor()

    def row(sampling):
        shares = np.mean([one_run(problem, sampling, seed) for seed in range(runs)], axis=0)
        return sampling, *(f"{share:.1%}" for share in shares)

    header = ["Sampling", "evaluate", "select", "gap bound", "optimum interval"]
    print_table(header, map(row, SAMPLING_METHODS))
    low, high = np.array(stats.binom.interval(0.95, runs, 0.95)) / runs
    print(f"\nExact 95% coverage shows as {low:.1%} to {high:.1%} in {runs} runs.")
