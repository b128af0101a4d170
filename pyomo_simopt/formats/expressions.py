"""Expressions of Pyomo Params, compiled to a vectorised map that holds no Pyomo object."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import Param
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr import numeric_expr
from scipy import sparse

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import ModelError
from pyomo_simopt.core.program import AffineMap


@dataclass(frozen=True)
class Affine:
    """A constant plus multiples of scenario columns."""

    constant: float
    weights: dict[int, float] = field(default_factory=dict)

    def __call__(self, values: Floats) -> Any:
        return sum((w * values[:, column] for column, w in self.weights.items()), self.constant)


@dataclass(frozen=True)
class Call:
    function: Callable[..., Any]
    arguments: tuple["Affine | Call", ...]

    def __call__(self, values: Floats) -> Any:
        return self.function(*(argument(values) for argument in self.arguments))


Formula = Affine | Call


def is_constant(formula: Formula) -> bool:
    return isinstance(formula, Affine) and not formula.weights


def constant_of(formula: Formula) -> float:
    assert isinstance(formula, Affine)
    return formula.constant


def total(terms: Sequence[Formula]) -> Formula:
    constant, weights = 0.0, dict[int, float]()
    for term in terms:
        if isinstance(term, Affine):
            constant += term.constant
            for column, weight in term.weights.items():
                weights[column] = weights.get(column, 0.0) + weight
    affine = Affine(constant, weights)
    calls = [term for term in terms if isinstance(term, Call)]
    return Call(_add, (affine, *calls)) if calls else affine


def scaled(formula: Formula, factor: float) -> Formula:
    if isinstance(formula, Call):
        return Call(np.multiply, (formula, Affine(factor)))
    weights = {column: weight * factor for column, weight in formula.weights.items()}
    return Affine(formula.constant * factor, weights)


def _add(*terms: Any) -> Any:
    return sum(terms)


def _largest(*terms: Any) -> Any:
    return reduce(np.maximum, terms)


def _smallest(*terms: Any) -> Any:
    return reduce(np.minimum, terms)


def _ordered(strict: Sequence[bool], terms: Sequence[Formula]) -> Formula:
    """``a <= b`` or ``a <= b <= c``, as 1 or 0."""
    tests = [
        Call(np.less if is_strict else np.less_equal, (left, right))
        for is_strict, left, right in zip(strict, terms, terms[1:], strict=False)
    ]
    return scaled(Call(_smallest, tuple(tests)), 1.0)


_FUNCTIONS: dict[type, Callable[..., Any]] = {
    pyomo_expr.ProductExpression: np.multiply,
    pyomo_expr.DivisionExpression: np.divide,
    pyomo_expr.PowExpression: np.power,
    pyomo_expr.Expr_ifExpression: np.where,
    pyomo_expr.EqualityExpression: np.equal,
    numeric_expr.MaxExpression: _largest,
    numeric_expr.MinExpression: _smallest,
}


class Compiler:
    """Compiles expressions without free variables, and notes which uncertain Params they use."""

    def __init__(self, uncertain_params: Sequence[Any]):
        self._columns = {id(param): column for column, param in enumerate(uncertain_params)}
        self.used: set[int] = set()
        self._stand_ins: dict[int, tuple[Any, Any]] = {}

    def without_conditionals(self, expression: Any) -> Any:
        """A copy with a Param in place of each `Expr_if` of Params, which Pyomo calls nonlinear."""
        replacements, unseen = {}, [expression]
        while unseen:
            node = unseen.pop()
            is_conditional = isinstance(node, pyomo_expr.Expr_ifExpression)
            if is_conditional and not list(
                pyomo_expr.identify_variables(node, include_fixed=False)
            ):
                stand_in = replacements[id(node)] = Param(mutable=True, name=str(node))
                stand_in.construct()
                self._stand_ins[id(stand_in)] = (stand_in, node)
            elif hasattr(node, "is_expression_type") and node.is_expression_type():
                unseen += node.args
        return pyomo_expr.replace_expressions(expression, replacements)

    def compile(self, node: Any, where: str) -> Formula:
        if not hasattr(node, "is_expression_type"):
            return Affine(float(node))
        if not node.is_expression_type():
            return self._leaf(node, where)
        if node.is_named_expression_type():
            return self.compile(node.expr, where)
        terms = [self.compile(argument, where) for argument in node.args]
        if all(map(is_constant, terms)):
            try:
                return Affine(float(node._apply_operation([constant_of(t) for t in terms])))
            except (ArithmeticError, ValueError, TypeError) as error:
                raise ModelError(f"In {where}, {node} cannot be computed: {error}.") from None
        return self._operation(node, terms, where)

    def _leaf(self, node: Any, where: str) -> Formula:
        if id(node) in self._stand_ins:
            return self.compile(self._stand_ins[id(node)][1], where)
        if (column := self._columns.get(id(node))) is not None:
            self.used.add(column)
            return Affine(0.0, {column: 1.0})
        if node.is_variable_type() and not node.fixed:
            # Pyomo takes a product with a Param that is now 0 for a constant.
            raise ModelError(f"In {where}, a term with {node} is nonlinear; linearise it.")
        value = node(exception=False)
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ModelError(f"{node}, used in {where}, has no numeric value; set one.") from None
        if math.isnan(number):
            raise ModelError(f"{node}, used in {where}, is NaN; give it a number.")
        return Affine(number)

    def _operation(self, node: Any, terms: list[Formula], where: str) -> Formula:
        if isinstance(node, pyomo_expr.SumExpression):
            return total(terms)
        if isinstance(node, pyomo_expr.NegationExpression):
            return scaled(terms[0], -1.0)
        if isinstance(node, pyomo_expr.ProductExpression) and any(map(is_constant, terms)):
            factor, other = terms if is_constant(terms[0]) else terms[::-1]
            return scaled(other, constant_of(factor))
        divides = isinstance(node, pyomo_expr.DivisionExpression)
        if divides and is_constant(terms[1]) and constant_of(terms[1]):
            return scaled(terms[0], 1 / constant_of(terms[1]))
        if isinstance(node, pyomo_expr.InequalityExpression):
            return _ordered([node.strict], terms)
        if isinstance(node, pyomo_expr.RangedExpression):
            return _ordered(node.strict, terms)
        if isinstance(node, pyomo_expr.UnaryFunctionExpression) and hasattr(np, node.getname()):
            return Call(getattr(np, node.getname()), tuple(terms))
        for kind, function in _FUNCTIONS.items():
            if isinstance(node, kind):
                return Call(function, tuple(terms))
        raise ModelError(
            f"In {where}, {node} cannot be applied to an uncertain Param. Make its result the "
            "uncertain Param, drawn by a function (rng, n)."
        )


@dataclass(frozen=True, eq=False)
class FormulaMap:
    """An affine map, some of whose entries are replaced by nonlinear formulas."""

    affine: AffineMap
    calls: dict[int, Call]

    def __call__(self, values: Floats) -> Floats:
        entries = self.affine(values)
        for entry, call in self.calls.items():
            entries[:, entry] = call(values)
        return entries


def vectorised(formulas: Sequence[Formula], width: int) -> AffineMap | FormulaMap:
    """The map from scenarios with `width` columns to one entry per formula."""
    parts = [f if isinstance(f, Affine) else Affine(0.0) for f in formulas]
    matrix = sparse.csr_array(
        (
            np.array([weight for part in parts for weight in part.weights.values()], dtype=float),
            np.array([column for part in parts for column in part.weights], dtype=int),
            np.cumsum([0, *(len(part.weights) for part in parts)]),
        ),
        shape=(len(parts), width),
    )
    matrix.sort_indices()
    affine = AffineMap(matrix, np.array([part.constant for part in parts], dtype=float))
    calls = {entry: f for entry, f in enumerate(formulas) if isinstance(f, Call)}
    return FormulaMap(affine, calls) if calls else affine
