"""From the kept draws to one decision."""

import math

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.solvers.aps.ensemble import Ensemble
from pyomo_simopt.solvers.aps.region import Region

_MODES, _EXTREMES = 6, 12
_CLEARLY = 2.5  # standard errors


def candidates(region: Region, draws: Floats) -> Floats:
    """The mean of all draws, of each chain and of the commonest discrete values; some draws."""
    pooled = draws.reshape(-1, draws.shape[2])
    groups = [pooled, *draws]
    if (discrete := region.spacing > 0).any():
        _, labels, counts = np.unique(
            pooled[:, discrete], axis=0, return_inverse=True, return_counts=True
        )
        groups += [pooled[labels.ravel() == mode] for mode in np.argsort(-counts)[:_MODES]]
    # A mean misses an optimum on the boundary, and falls between two modes. Single draws do not.
    extremes = np.c_[pooled.argmin(axis=0), pooled.argmax(axis=0)].ravel()[:_EXTREMES]
    points = np.array([*map(region.centre, groups), *draws[:, -1], *pooled[extremes]])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def choose(ensemble: Ensemble, draws: Floats, scenarios: int) -> Floats:
    """The mean of the draws, unless another candidate is clearly better in common scenarios."""
    points, values = candidates(ensemble.region, draws), ensemble.draw(scenarios)
    known = [ensemble.costs.all_finite(x, ensemble.witnesses) for x in points]
    points = points[known] if any(known) else np.array([state.x for state in ensemble.states])
    costs = np.array([ensemble.costs(x, values) for x in points])
    failures = np.isinf(costs).sum(axis=1)
    if failures.min() > 0:
        return points[failures.argmin()]
    points, costs = points[failures == 0], costs[failures == 0]
    gains = costs[0] - costs
    assured = gains.mean(axis=1) - _CLEARLY * gains.std(axis=1) / math.sqrt(scenarios)
    return points[assured.argmax()]
