"""Compiling a Pyomo model to a `Problem`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_simopt.core.errors import ModelError, listing
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.program import Kind, LinearProgram, RandomEntries
from pyomo_simopt.core.uncertainty import Uncertainty
from pyomo_simopt.formats.expressions import (
    Affine,
    Compiler,
    Formula,
    constant_of,
    is_constant,
    scaled,
    total,
    vectorised,
)
from pyomo_simopt.formats.pyomo_components import (
    UncertainParams,
    check_model,
    first_stage_variables,
    name_in,
)

_NO_LOWER, _NO_UPPER = Affine(-math.inf), Affine(math.inf)


def from_pyomo(model: Any, first_stage: Any, uncertain: Any) -> Problem:
    """Compile an ordinary deterministic model to a two-stage problem; the model is not changed.

    Parameters
    ----------
    model : ConcreteModel
        Linear in its variables, with one active objective.
    first_stage : list
        The variables decided before the uncertainty is known: names, Vars, elements, slices or
        Blocks. Every other variable is chosen anew in each scenario.
    uncertain : mapping, list of pairs, or Scenarios
        A distribution for each uncertain mutable Param: from scipy.stats, a `Discrete`, a
        `Scenarios` table, or a function ``(rng, n)``. A tuple of Params takes a joint one.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_simopt as so
    >>> m = pyo.ConcreteModel()
    >>> m.demand = pyo.Param(initialize=100, mutable=True)
    >>> m.order = pyo.Var(within=pyo.NonNegativeReals)
    >>> m.sold = pyo.Var(bounds=(0, m.demand))
    >>> m.stock = pyo.Constraint(expr=m.sold <= m.order)
    >>> m.profit = pyo.Objective(expr=3 * m.sold - m.order, sense=pyo.maximize)
    >>> problem = so.from_pyomo(m, ["order"], {"demand": so.Discrete([80, 120])})
    >>> so.solve(problem).decision
    {'order': 120.0}
    """
    check_model(model)
    first = first_stage_variables(model, first_stage)
    marked = UncertainParams(model, uncertain)
    objective = _objective(model)
    if objective is None:
        raise ModelError("The model has no active objective; add a pyo.Objective.")
    reader = _Reader(model, first, marked.params)
    problem = reader.read(objective, marked.uncertainty)
    marked.check_used(reader.compiler.used)
    return problem


def compile_first_stage(model: Any) -> Problem:
    """A deterministic model as a problem with no second stage; its objective is optional."""
    check_model(model)
    variables = first_stage_variables(model, [model])
    return _Reader(model, variables, []).read(_objective(model), Uncertainty([]))


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise ModelError(
            f"The model has several active objectives ({listing(o.name for o in objectives)}); "
            "deactivate all but one, or add them up."
        )
    return objectives[0] if objectives else None


@dataclass
class _Row:
    name: str
    terms: dict[int, Formula]  # by id of the variable
    lower: Formula
    upper: Formula


class _Reader:
    def __init__(self, model: Any, first: list[Any], params: Sequence[Any]):
        self._model, self._first = model, {id(variable) for variable in first}
        self._variables = {id(variable): variable for variable in first}
        self.compiler = Compiler(params)
        stated = [param(exception=False) for param in params]
        self._nominal = np.array([[v if isinstance(v, int | float) else 0.0 for v in stated]])
        self._places: list[tuple[Kind, int, int]] = []
        self._formulas: list[Formula] = []

    def read(self, objective: Any, uncertainty: Uncertainty) -> Problem:
        maximize = objective is not None and objective.sense == pyo.maximize
        sign = -1.0 if maximize else 1.0
        costs, offset = self._linear(0 if objective is None else objective.expr, "the objective")
        rows = [
            self._row(constraint)
            for constraint in self._model.component_data_objects(pyo.Constraint, active=True)
        ]
        variables = self._ordered_variables()
        names = [name_in(self._model, variable) for variable in variables]
        bounds = [self._bounds(v, name, rows) for v, name in zip(variables, names, strict=True)]
        rows.sort(key=self._is_second_stage)
        column_of = {id(variable): column for column, variable in enumerate(variables)}

        def placed(kind: Kind, formulas: list[Formula]) -> np.ndarray:
            by_row = kind in (Kind.ROW_LOWER, Kind.ROW_UPPER)
            return np.array(
                [
                    self._place(formula, kind, *((i, -1) if by_row else (-1, i)))
                    for i, formula in enumerate(formulas)
                ],
                dtype=float,
            )

        cells = [(i, column_of[v], f) for i, row in enumerate(rows) for v, f in row.terms.items()]
        core = LinearProgram(
            cost=placed(Kind.COST, [scaled(costs.get(v, Affine(0.0)), sign) for v in column_of]),
            offset=self._place(scaled(offset, sign), Kind.OFFSET, -1, -1),
            matrix=sparse.csr_array(
                (
                    np.array([self._place(f, Kind.MATRIX, i, j) for i, j, f in cells], dtype=float),
                    np.array([(i, j) for i, j, _ in cells], dtype=int).reshape(-1, 2).T,
                ),
                shape=(len(rows), len(variables)),
            ),
            row_lower=placed(Kind.ROW_LOWER, [row.lower for row in rows]),
            row_upper=placed(Kind.ROW_UPPER, [row.upper for row in rows]),
            column_lower=placed(Kind.COLUMN_LOWER, [lower for lower, _ in bounds]),
            column_upper=placed(Kind.COLUMN_UPPER, [upper for _, upper in bounds]),
            integer=np.array([v.is_integer() and not v.fixed for v in variables], dtype=bool),
        )
        return Problem(
            name="model" if self._model.name == "unknown" else self._model.name.strip("'"),
            sense="maximize" if maximize else "minimize",
            core=core,
            column_names=tuple(names),
            row_names=tuple(row.name for row in rows),
            first_columns=len(self._first),
            first_rows=sum(not self._is_second_stage(row) for row in rows),
            random=RandomEntries.at(
                self._places, vectorised(self._formulas, len(uncertainty.names))
            ),
            uncertainty=uncertainty,
        )

    def _linear(self, expression: Any, where: str) -> tuple[dict[int, Formula], Formula]:
        """The coefficients by variable, and the constant."""
        try:
            repn = generate_standard_repn(expression, compute_values=False, quadratic=False)
            if repn.nonlinear_expr is not None:
                simpler = self.compiler.without_conditionals(expression)
                repn = generate_standard_repn(simpler, compute_values=False, quadratic=False)
        except (ArithmeticError, ValueError, AttributeError) as error:
            raise ModelError(f"Pyomo cannot evaluate {where}: {error}.") from error
        if repn.nonlinear_expr is not None:
            raise ModelError(
                f"In {where}, the term {str(repn.nonlinear_expr)[:200]} is nonlinear in the "
                "variables. Linearise it, or describe the problem as a BlackBox."
            )
        terms = {}
        for variable, coefficient in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            self._variables.setdefault(id(variable), variable)
            terms[id(variable)] = self._finite(coefficient, where)
        return terms, self._finite(repn.constant, where)

    def _finite(self, expression: Any, where: str) -> Formula:
        formula = self.compiler.compile(expression, where)
        if isinstance(formula, Affine) and not all(
            map(math.isfinite, (formula.constant, *formula.weights.values()))
        ):
            raise ModelError(f"There is a NaN or infinite number in {where}; check its data.")
        return formula

    def _limit(self, expression: Any, absent: Affine, where: str) -> Formula:
        formula = absent if expression is None else self.compiler.compile(expression, where)
        if is_constant(formula) and formula != absent and not math.isfinite(constant_of(formula)):
            value = "NaN" if math.isnan(constant_of(formula)) else constant_of(formula)
            raise ModelError(f"A bound of {where} is {value}; check its data.")
        return formula

    def _row(self, constraint: Any) -> _Row:
        name = name_in(self._model, constraint)
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError as error:
            raise ModelError(f"Cannot compile constraint {name}: {error}") from None
        where = f"constraint {name}"
        terms, constant = self._linear(body, where)
        limits = []
        for side, absent in ((lower, _NO_LOWER), (upper, _NO_UPPER)):
            if side is not None and list(identify_variables(side, include_fixed=False)):
                raise ModelError(f"A bound of the ranged {where} has a variable; split it in two.")
            limit = self._limit(side, absent, where)
            limits.append(limit if limit == absent else total([limit, scaled(constant, -1.0)]))
        return _Row(name, terms, *limits)

    def _ordered_variables(self) -> list[Any]:
        """The first stage as the user listed it, then the rest as the model declares them."""
        declared = self._model.component_data_objects(pyo.Var, descend_into=True)
        rank = {id(variable): position for position, variable in enumerate(declared)}
        return sorted(
            self._variables.values(),
            key=lambda v: -1 if id(v) in self._first else rank.get(id(v), len(rank)),
        )

    def _bounds(self, variable: Any, name: str, rows: list[_Row]) -> tuple[Formula, Formula]:
        """A variable's bounds. Uncertain ones of the first stage are added to `rows` instead."""
        where = f"variable {name}"
        if variable.fixed:
            value = self._finite(variable, where)
            return value, value
        if not (variable.is_continuous() or variable.is_integer()):
            raise ModelError(f"The domain of {where} is not an interval; use binary variables.")
        # Pyomo's own `lower` and `upper` would hide a NaN behind the domain's bound.
        self._limit(variable._lb, _NO_LOWER, where)
        self._limit(variable._ub, _NO_UPPER, where)
        lower = self._limit(variable.lower, _NO_LOWER, where)
        upper = self._limit(variable.upper, _NO_UPPER, where)
        if id(variable) not in self._first or (is_constant(lower) and is_constant(upper)):
            return lower, upper
        rows.append(_Row(f"bounds of {name}", {id(variable): Affine(1.0)}, lower, upper))
        least, most = variable.domain.bounds()
        return (
            lower if is_constant(lower) else self._limit(least, _NO_LOWER, where),
            upper if is_constant(upper) else self._limit(most, _NO_UPPER, where),
        )

    def _is_second_stage(self, row: _Row) -> bool:
        certain = all(map(is_constant, (row.lower, row.upper, *row.terms.values())))
        return not (certain and self._first.issuperset(row.terms))

    def _place(self, formula: Formula, kind: Kind, row: int, column: int) -> float:
        """Note a random entry, and return its value at the model's own data."""
        if is_constant(formula):
            return constant_of(formula) + 0.0
        self._places.append((kind, row, column))
        self._formulas.append(formula)
        with np.errstate(all="ignore"):
            nominal = float(formula(self._nominal)[0])
        return nominal if math.isfinite(nominal) else 0.0
