"""Random two-stage problems as dense arrays, with answers from SciPy and none of our own code."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st
from scipy import linalg, optimize

import pyomo_simopt as so

PARAMETERS = 3
PARTS = ("rhs", "bounds", "technology", "costs", "matrix")


@dataclass
class Dense:
    """Each array has a first axis: its certain part, then its slope in each parameter."""

    c: np.ndarray
    q: np.ndarray
    t: np.ndarray
    w: np.ndarray
    rows: np.ndarray  # lower and upper bounds
    columns: np.ndarray
    x_upper: np.ndarray
    x_integer: np.ndarray
    x: np.ndarray  # a decision, for which the nominal scenario is feasible
    sign: float

    def at(self, xi):
        def value(array):
            return array[0] + np.tensordot(xi, array[1:], 1)

        return [value(a) for a in (self.c, self.q, self.t, self.w, self.rows, self.columns)]

    def cost(self, x, xi):
        """The total objective in one scenario, in the model's sense."""
        c, q, t, w, rows, columns = self.at(xi)
        return self.sign * (c @ x + minimum(q, w, rows - t @ x, columns))

    def optimum(self, values, probabilities):
        c, q, t, w, rows, columns = zip(*map(self.at, values), strict=True)
        second = np.concatenate([p * own for p, own in zip(probabilities, q, strict=True)])
        return self.sign * minimum(
            np.append(probabilities @ np.array(c), second),
            np.hstack([np.vstack(t), linalg.block_diag(*w)]),
            np.hstack(rows),
            np.hstack([[0 * self.x, self.x_upper], *columns]),
            np.append(self.x_integer, np.zeros(len(second))),
        )

    def problem(self):
        m = pyo.ConcreteModel()
        m.xi = pyo.Param(range(PARAMETERS), initialize=0.0, mutable=True)

        def entry(slices):
            if np.isinf(slices[0]):
                return None
            return float(slices[0]) + sum(float(s) * m.xi[k] for k, s in enumerate(slices[1:]) if s)

        def linear(array, variables):
            return sum(entry(array[:, j]) * v for j, v in variables.items() if array[:, j].any())

        m.x = pyo.Var(
            range(len(self.x)),
            within=lambda m, j: pyo.Integers if self.x_integer[j] else pyo.Reals,
            bounds=lambda m, j: (0, entry([self.x_upper[j]])),
        )
        m.y = pyo.Var(
            range(self.q.shape[1]),
            bounds=lambda m, j: (entry(self.columns[:, 0, j]), entry(self.columns[:, 1, j])),
        )
        m.rows = pyo.ConstraintList()
        for i in range(self.w.shape[1]):
            body = linear(self.t[:, i], m.x) + linear(self.w[:, i], m.y)
            lower, upper = self.rows[:, 0, i], self.rows[:, 1, i]
            is_equality = np.array_equal(lower, upper)
            m.rows.add(body == entry(lower) if is_equality else (entry(lower), body, entry(upper)))
        m.uses_every_parameter = pyo.Constraint(expr=m.x[0] >= sum(m.xi.values()) - 100)
        m.objective = pyo.Objective(
            expr=self.sign * (linear(self.c, m.x) + linear(self.q, m.y)),
            sense=pyo.minimize if self.sign > 0 else pyo.maximize,
        )
        return so.from_pyomo(m, ["x"], {"xi": so.Discrete(np.linspace(-1, 1, 9))})

    def decision(self, x):
        return {f"x[{j}]": value for j, value in enumerate(x)}


def minimum(cost, matrix, rows, columns, integer=None):
    """+inf if infeasible, -inf if unbounded."""

    def run(objective, integrality=integer):
        return optimize.milp(
            objective,
            constraints=optimize.LinearConstraint(matrix, *rows),
            bounds=optimize.Bounds(*columns),
            integrality=integrality,
            options={"presolve": False, "mip_rel_gap": 1e-9},
        )

    if (columns[0] > columns[1]).any() or run(0 * cost).status == 2:
        return np.inf
    return run(cost).fun if run(cost, None).status == 0 else -np.inf


def make_dense(seed, parts, rows=5, columns=8, scaling=0, elastic=False, integer=False):
    """Small whole numbers make it degenerate; `scaling` spreads it over powers of ten."""
    rng, first = np.random.default_rng(seed), 3

    def array(shape, part, density=0.5):
        certain = rng.integers(-3, 4, shape) * (rng.random(shape) < density)
        slopes = rng.choice([-0.5, 0.25, 1], (PARAMETERS, *shape))
        slopes *= (rng.random(slopes.shape) < 0.15) * (part in parts)
        return np.concatenate([certain[None], slopes])

    def bounds(centre, part, kinds):
        """Kinds 0 to 4: lower, upper, range, equality, free."""
        kind = rng.choice(5, len(centre), p=kinds)
        both = np.stack([array(centre.shape, part), array(centre.shape, part)], axis=1)
        both[0] = centre + rng.integers(0, 3, (2, len(centre))) * [[-1], [1]]
        both[0, :, kind == 3], both[1:, 1, kind == 3] = (
            centre[kind == 3, None],
            both[1:, 0, kind == 3],
        )
        for side, absent in ((0, np.isin(kind, (1, 4))), (1, np.isin(kind, (0, 4)))):
            both[:, side, absent] = 0
            both[0, side, absent] = (2 * side - 1) * np.inf
        return both

    x, y = rng.integers(0, 4, first).astype(float), rng.integers(-2, 3, columns).astype(float)
    t, w = array((rows, first), "technology"), array((rows, columns), "matrix")
    w[0, np.arange(rows), rng.integers(0, columns, rows)] = 1
    w[0, rng.integers(0, rows, columns), np.arange(columns)] = -1
    row_bounds = bounds(t[0] @ x + w[0] @ y, "rhs", [0.3, 0.3, 0.2, 0.2, 0])
    column_bounds = bounds(y, "bounds", [0.4, 0.1, 0.35, 0.05, 0.1])
    q = array((columns,), "costs", 0.8)
    if rng.random() < 0.8:  # costs that a dual solution supports, so that most are bounded
        pull = np.isfinite(row_bounds[0]).T @ [1, -1] * rng.integers(0, 3, rows)
        q[0] = pull @ w[0] + np.isfinite(column_bounds[0]).T @ [1, -1] * rng.integers(0, 3, columns)
    if elastic:
        w = np.concatenate([w, np.zeros((len(w), rows, 2 * rows))], axis=2)
        w[0, :, columns:] = np.hstack([np.eye(rows), -np.eye(rows)])
        q = np.hstack([q, np.outer(np.eye(len(q))[0], np.full(2 * rows, 20.0))])
        extra = np.zeros((len(q), 2, 2 * rows))
        extra[0, 1] = np.inf
        column_bounds = np.concatenate([column_bounds, extra], axis=2)
    row_scale = 10.0 ** rng.integers(-scaling, scaling + 1, rows)
    column_scale = 10.0 ** rng.integers(-scaling, scaling + 1, q.shape[1])
    x_integer = np.array([integer, integer, False])
    return Dense(
        c=array((first,), "costs", 1),
        q=q * column_scale,
        t=t * row_scale[:, None],
        w=w * row_scale[:, None] * column_scale,
        rows=row_bounds * row_scale,
        columns=column_bounds / column_scale,
        x_upper=np.where(x_integer | (rng.random(first) < 0.6), 6, np.inf),
        x_integer=x_integer,
        x=x,
        sign=rng.choice([-1.0, 1.0]),
    )


def dense_problems(**fixed):
    choices = {
        "seed": st.integers(0, 10**6),
        "parts": st.sets(st.sampled_from(PARTS), max_size=3).map(lambda parts: parts | {"rhs"}),
        "rows": st.integers(1, 7),
        "columns": st.integers(1, 10),
        "scaling": st.sampled_from([0, 0, 2]),
        "elastic": st.booleans(),
    }
    return st.builds(make_dense, **(choices | fixed))
