"""Every method of `minimize` beside SimOpt's ASTRO-DF, at one budget. Needs simoptlib.

Each cell is the mean, over seeds, of the true value of the returned point, with its standard error.
"""

import argparse
import copy
import os
import time
import warnings

import numpy as np

import pyomo_simopt as so
from benchmarks.common import print_table
from benchmarks.minimize_problems import CASES
from pyomo_simopt.blackbox.methods import METHODS

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # SimOpt's generator, compiled
BASELINES = ("ASTRO-DF", "ASTRO-DF-random")  # from its usual start, and from random ones


def as_simopt(case):
    """The case as a SimOpt problem that starts from the centre and has common random numbers."""
    from simopt.models.example import ExampleProblem
    from simopt.problem import Objective, RepResult

    low, high = np.array(case.bounds, dtype=float).T

    class Wrapped(ExampleProblem):
        gradient_available = False
        dim, lower_bounds, upper_bounds = len(low), tuple(low), tuple(high)

        def before_replicate(self, rng_list):
            self.seed = int(rng_list[0].random() * 2**32)

        def replicate(self, x):
            return RepResult([Objective(case.f(np.array(x), np.random.default_rng(self.seed)))])

        def get_random_solution(self, rng):
            return tuple(rng.uniform(a, b) for a, b in case.bounds)

    return Wrapped(fixed_factors={"initial_solution": tuple((low + high) / 2)})


def astro_df(case, budget, seeds, random_start):
    """The last point of each run of ASTRO-DF, with its default settings."""
    from simopt.experiment.run_solver import run_solver
    from simopt.solvers.astrodf import ASTRODF

    if not all(isinstance(pair, tuple) for pair in case.bounds):
        return None
    problem = copy.deepcopy(case.simopt) or as_simopt(case)
    problem.factors["budget"] = budget
    if random_start:
        del problem.factors["initial_solution"]
    steps, _ = run_solver(ASTRODF(), problem, seeds, n_jobs=1)
    return [np.array(run["solution"].iloc[-1]) for _, run in steps.groupby("mrep")]


def answers(method, case, budget, seeds):
    if method in BASELINES:
        return astro_df(case, budget, seeds, random_start=method == "ASTRO-DF-random")
    try:
        return [so.minimize(case.f, case.bounds, budget, method, seed=s).x for s in range(seeds)]
    except so.ModelError:  # a method that follows slopes, given a Choice; or too small a budget
        return None


def row(method, cases, budget, seeds):
    cells, started = [method], time.process_time()
    for case in cases:
        if (points := answers(method, case, budget, seeds)) is None:
            cells.append("-")
            continue
        values = np.array([case.truth(x) for x in points])
        digits = 3 if case.simopt is None else 4
        cells.append(f"{values.mean():.{digits}g} ({values.std(ddof=1) / seeds**0.5:.2g})")
    return [*cells, f"{time.process_time() - started:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=[*BASELINES, *METHODS[1:]])
    parser.add_argument("--problems", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--budget", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", so.SimOptWarning)
    cases = [CASES[name]() for name in arguments.problems]
    names = [f"{n} ({len(c.bounds)})" for n, c in zip(arguments.problems, cases, strict=True)]
    print_table(
        ["method", *names, "CPU s"],
        (row(method, cases, arguments.budget, arguments.seeds) for method in arguments.methods),
    )


if __name__ == "__main__":
    main()
