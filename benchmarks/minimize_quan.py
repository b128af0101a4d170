"""Equation 15 of Quan et al. (2013) with 1,000 runs: the distance from the answer to the optimum.

The noise is independent between points, as in the paper, so common random numbers do not help.
The function costs next to nothing, so the time per run is the method's own.
"""

import argparse
import time
import warnings

import numpy as np

import pyomo_simopt as so
from benchmarks.common import print_table, timed
from benchmarks.minimize_problems import CASES

OPTIMUM = (0.8495, 0.5)
PUBLISHED = {"initial_points": 20, "batch": 40, "least_replications": 10, "final_runs": 0}
ENTRIES = {
    "kriging-ocba, the paper's settings": ("kriging-ocba", PUBLISHED),
    "kriging-ocba": ("kriging-ocba", None),
    "auto": ("auto", None),
}


def row(name, seeds):
    case, (method, options) = CASES["tetramodal"](), ENTRIES[name]

    def search(seed):
        return so.minimize(case.f, case.bounds, 1000, method, seed=seed, options=options).x

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", so.SimOptWarning)
        points, seconds = timed(lambda: [search(s) for s in range(seeds)], clock=time.process_time)
    distances = np.linalg.norm(np.array(points) - OPTIMUM, axis=1)
    return [
        name,
        f"{distances.mean():.3f} ({distances.std(ddof=1) / seeds**0.5:.3f})",
        f"{np.count_nonzero(distances < 0.2)} of {seeds}",
        len(caught),
        f"{seconds / seeds:.2f}",  # seconds for 1,000 runs are milliseconds for one
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = parser.parse_args().seeds
    print_table(
        ["method", "mean distance (SE)", "in the right valley", "warnings", "CPU ms per run"],
        (row(name, seeds) for name in ENTRIES),
    )


if __name__ == "__main__":
    main()
