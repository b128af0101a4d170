"""Storing bases, and choosing the one to start from."""

import numpy as np

from pyomo_simopt.recourse.kernel.basis import fill, resting_value
from pyomo_simopt.recourse.kernel.state import (
    AT_LOWER,
    BASIC,
    INDEX_MASK,
    LOADED,
    NEGLIGIBLE,
    STORED,
    Basis,
    Lp,
    Pool,
    Variation,
    compiled,
    ranked,
)


@compiled
def store(basis: Basis, pool: Pool) -> int:
    """The new place of the working basis, or -1 if the pool is full."""
    place, rows = basis.counters[STORED], len(basis.head)
    end = np.uint64(pool.start[place - 1, rows] if place else 0)
    if place == len(pool.head) or np.int64(end) + rows * rows >= len(pool.value):
        return -1
    for j in range(rows):
        pool.start[place, j] = end
        for i in range(rows):
            pool.index[end], pool.value[end] = i, basis.inverse[j, i]
            end += np.uint64(abs(basis.inverse[j, i]) > NEGLIGIBLE)
        pool.head[place, j] = basis.head[j]
        pool.dual[place, j] = basis.dual[j]
        pool.weight[place, j] = basis.weight[j]
    pool.start[place, rows] = end
    for j in range(len(basis.status)):
        pool.status[place, j] = basis.status[j]
        pool.reduced[place, j] = basis.reduced[j]
    basis.counters[STORED] += 1
    return place


@compiled
def load(lp: Lp, basis: Basis, pool: Pool, place: int) -> None:
    """Make a stored basis the working one, rewriting only what pivots have changed."""
    is_new = basis.counters[LOADED] != place
    for j in range(len(basis.head)):
        if is_new or basis.dirty[j]:
            column = basis.inverse[j]
            fill(column, 0.0)
            for k in range(pool.start[place, j], pool.start[place, j + 1]):
                column[pool.index[k]] = pool.value[k]
            basis.dirty[j] = False
        basis.head[j] = pool.head[place, j]
        basis.dual[j] = pool.dual[place, j]
        basis.weight[j] = pool.weight[place, j]
    status, reduced = pool.status[place], pool.reduced[place]
    for j in range(len(status)):
        basis.status[j] = status[j]
    for j in range(len(status)):
        basis.direction[j] = status[j] * lp.movable[j]
    for j in range(len(status)):
        basis.reduced[j] = reduced[j]
    basis.counters[LOADED] = place


@compiled
def tabulate_bound(variation: Variation, pool: Pool, place: int) -> None:
    """A basis's dual objective for the current decision, as an affine function of the shifts."""
    status, reduced, constant = pool.status[place], pool.reduced[place], 0.0
    for j in range(len(status)):
        rest = resting_value(status[j], variation.base_lower[j], variation.base_upper[j])
        constant += reduced[j] * rest
    for shift in range(len(pool.bound)):
        pool.bound[shift, place] = 0.0
    for j in variation.shifted:
        if status[j] != BASIC:
            shift = variation.lower_shift[j] if status[j] == AT_LOWER else variation.upper_shift[j]
            pool.bound[shift, place] += reduced[j]
    pool.bound[-1, place] = constant


@compiled
def best_bound(variation: Variation, pool: Pool, stored: int) -> int:
    """The stored basis with the highest dual bound in the current scenario."""
    score, constant = pool.score, pool.bound[-1]
    for place in range(stored):
        score[place] = constant[place]
    for shift in range(len(variation.shifts) - 1):
        slopes, factor = pool.bound[shift], variation.shifts[shift]
        for place in range(stored):
            score[place] += factor * slopes[place]
    first, best = score[0], 0
    for place in range(stored):
        lead = score[place] - first
        best = max(best, ranked(lead, place) if lead > 0 else 0)
    return best & INDEX_MASK
