"""Noisy problems for the `minimize` benchmarks. All are minimised."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

import pyomo_simopt as so


@dataclass(frozen=True)
class Case:
    bounds: list
    f: Callable  # one run, f(x, rng)
    truth: Callable  # its expectation, less the least expectation where that is known
    simopt: object = None  # SimOpt's own problem, if it is one


def private_normal(x, rng):
    """Noise that common random numbers cannot cancel, as it is drawn anew for each x."""
    return np.random.default_rng([rng.integers(2**32), zlib.crc32(repr(list(x)).encode())]).normal()


def with_private_noise(bounds, mean, least, deviation):
    return Case(
        bounds,
        lambda x, rng: mean(x) + deviation(x) * private_normal(x, rng),
        lambda x: mean(x) - least,
    )


def wave(x):
    """Equation 11 of Quan et al. (2013)."""
    return (2 * x[0] + 9.96) * np.cos(13 * x[0] - 0.26)


def tetramodal(x):
    """Their equation 15."""
    u, v = 2 * x[0] - 1, 2 * x[1] - 1
    return -5 * (1 - u**2) * (1 - v**2) * (4 + u) * (0.05 ** (u**2) - 0.05 ** (v**2)) ** 2


def ackley(x):
    z = np.asarray(x) - [1.3, -2.1, 0.7]
    ripple = np.exp(np.cos(2 * np.pi * z).mean())
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - ripple


def rosenbrock():
    """Each variable is scaled by a random factor, which common random numbers share."""

    def value(z):
        return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)

    return Case(
        [(-2, 2)] * 4, lambda x, rng: value(x) * rng.lognormal(-0.02, 0.2) + rng.normal(), value
    )


def newsvendors():
    """Five products with normal demands; a unit costs 1 if left over and 4 if short."""
    means = np.array([30.0, 45, 60, 75, 110])
    deviations = means / 4

    def run(x, rng):
        surplus = x - rng.normal(means, deviations)
        return np.maximum(surplus, -4 * surplus).sum()

    def expected(x):
        z = (x - means) / deviations
        return np.sum(deviations * (z + 5 * (stats.norm.pdf(z) - z * stats.norm.sf(z))))

    least = expected(means + deviations * stats.norm.ppf(0.8))
    return Case([(0, 200)] * 5, run, lambda x: expected(x) - least)


def bowl(dimension, private):
    """A rotated quadratic of condition number 10, whose centre or level is random."""
    rng = np.random.default_rng(dimension)
    centre = rng.uniform(-3, 3, dimension)
    root = np.geomspace(0.1, 1, dimension)[:, None] ** 0.5 * stats.ortho_group.rvs(
        dimension, random_state=rng
    )

    def value(x):
        return np.sum((root @ (x - centre)) ** 2)

    if private:
        return with_private_noise([(-5, 5)] * dimension, value, 0.0, lambda x: 1.0)
    return Case([(-5, 5)] * dimension, lambda x, rng: value(x + rng.normal(size=dimension)), value)


def modes():
    """A whole number and one of eight unordered options, each with its own best number."""
    levels = dict(zip("abcdefgh", [0.9, 0.3, 1.4, 0.0, 0.6, 0.2, 1.1, 0.5], strict=True))
    centres = dict(zip("abcdefgh", [4, 17, 9, 13, 2, 6, 15, 10], strict=True))

    def value(x):
        return levels[x[1]] + ((x[0] - centres[x[1]]) / 6) ** 2

    return with_private_noise(
        [so.Grid(0, 20, 1), so.Choice(list(levels))], value, 0.0, lambda x: 1.0
    )


def from_simopt(name, bounds, post_runs=200):
    """A problem of SimOpt's library. Its value is estimated on the same fresh runs for all."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.directory import problem_directory
    from simopt.problem import Solution

    problem = problem_directory[name]()

    def run(x, rng):
        solution = Solution(tuple(map(float, x)), problem)
        seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
        solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
        problem.simulate(solution, 1)
        return -problem.minmax[0] * solution.objectives[0, 0]

    def truth(x):
        return np.mean([run(x, np.random.default_rng([7, i])) for i in range(post_runs)])

    return Case(bounds, run, truth, problem)


CASES = {
    "wave": lambda: with_private_noise([(0, 1)], wave, -11.4510, lambda x: 3**0.5 * (1 + x[0])),
    "tetramodal": lambda: with_private_noise(
        [(0, 1)] * 2, tetramodal, -7.0985, lambda x: 1.2 * x[0]
    ),
    "rosenbrock": rosenbrock,
    "newsvendors": newsvendors,
    "bowl": lambda: bowl(10, private=True),
    "modes": modes,
    # The methods' default settings were chosen on the problems above, and not on those below.
    "ackley": lambda: with_private_noise([(-5, 5)] * 3, ackley, 0.0, lambda x: 1.0),
    "drift": lambda: bowl(8, private=False),
    "SSCONT-1": lambda: from_simopt("SSCONT-1", [(0, 2000)] * 2),
    "DYNAMNEWS-1": lambda: from_simopt("DYNAMNEWS-1", [(0, 10)] * 10),
}
