import io
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy import stats

import pyomo_simopt as so
from tests import newsvendors
from tests.instances import instance

COIN = so.Discrete([1, 2])


def plant(sense):
    """Nearly every construct at once."""
    m = pyo.ConcreteModel()
    m.xi = pyo.Param(["a", "b c"], initialize=1.0, mutable=True)
    m.rate = pyo.Param(initialize=0.0, mutable=True)
    m.certain = pyo.Param(initialize=2.0, mutable=True)
    m.make = pyo.Var([1, 2, 3], bounds=(0, 10))
    m.make[1].setub(6 + m.xi["a"])
    m.pinned = pyo.Var(initialize=1.5)
    m.pinned.fix()
    m.site = pyo.Block()
    m.site.trucks = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(m.xi["a"] - 1.5, 9))
    m.site.free = pyo.Var()
    m.site.load = pyo.Expression(expr=m.xi["b c"] * m.make[1] + m.make[2] / m.xi["a"])
    m.demand = pyo.Expression(expr=pyo.exp(m.rate) * m.xi["a"] ** 2)
    m.site.carry = pyo.Constraint(expr=m.site.load <= (3 + m.rate) * m.site.trucks + m.pinned)
    m.band = pyo.Constraint(expr=pyo.inequality(m.rate - 2, m.site.free - m.make[3], m.demand))
    m.least = pyo.Constraint([2, 3], rule=lambda m, i: m.make[i] >= pyo.sqrt(m.demand) / i)
    m.tied = pyo.Constraint(expr=m.make[2] + m.rate * m.pinned == m.make[3] + abs(m.rate - 0.5))
    m.off = pyo.Constraint(expr=m.make[1] <= 0)
    m.off.deactivate()
    bonus = m.xi["a"] * m.xi["b c"]
    cost = m.rate * m.make[1] + m.certain * (m.make[2] + m.site.trucks) - bonus * m.site.free
    m.goal = pyo.Objective(expr=sense * (cost + 7 * m.demand + m.pinned**2), sense=sense)
    return m


@pytest.mark.parametrize("sense", [1, -1])
def test_each_scenario_equals_a_plain_pyomo_solve(sense):
    m = plant(sense)
    uncertain = [(m.xi, stats.uniform(1, 1)), (m.rate, lambda rng, n: rng.random(n))]
    problem = so.from_pyomo(m, [m.make[1]], uncertain)
    table = problem.sample(6, seed=0)
    values = so.evaluate(problem, {"make[1]": 4}, table).values
    for row, value in zip(table.values.tolist(), values, strict=True):
        plain = plant(sense)
        plain.xi["a"], plain.xi["b c"], plain.rate = row
        plain.make[1].fix(4)
        pyo.SolverFactory("appsi_highs").solve(plain)
        assert value == pytest.approx(pyo.value(plain.goal))


def test_the_model_is_unchanged_and_let_go():
    def printed():
        m.pprint(text := io.StringIO())
        return text.getvalue(), set(vars(m))

    m = plant(1)
    before = printed()
    problem = so.from_pyomo(m, ["site.trucks", "make[1]"], {"xi": COIN})
    objective = so.solve(problem).objective
    assert printed() == before
    m.certain = 100
    assert b"pyomo.core" not in pickle.dumps(problem)
    assert so.solve(problem).objective == objective


def test_an_uncertain_limit_on_the_first_stage_holds_in_every_scenario():
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(mutable=True, initialize=50)
    m.x, m.z = pyo.Var(), pyo.Var(within=pyo.NonNegativeReals, bounds=(-5, 2 * m.cap))
    m.limit = pyo.Constraint(expr=m.cap * m.x <= 12)
    m.goal = pyo.Objective(expr=m.x + m.z, sense=pyo.maximize)
    problem = so.from_pyomo(m, ["x", "z"], {"cap": so.Discrete([3, 4])})
    for method in ("extensive", "lshaped"):
        assert so.solve(problem, method=method).decision == pytest.approx({"x": 3, "z": 6})
    assert so.evaluate(problem, {"x": 1, "z": 1}, 100, seed=0).mean == 2


def test_ways_to_name_the_first_stage():
    m = plant(1)

    def names(first_stage):
        return so.from_pyomo(m, first_stage, {"rate": COIN}).decision_names

    assert names("make") == names(m.make) == names([m.make[:]]) == ("make[1]", "make[2]", "make[3]")
    assert names(["site"]) == ("site.trucks", "site.free")
    assert names(["make[2]", m.make[2], "pinned"]) == ("make[2]", "pinned")


def test_a_fixed_first_stage_variable_keeps_its_value():
    problem = so.from_pyomo(plant(1), ["make[1]", "pinned"], {"xi": COIN})
    assert so.evaluate(problem, {"make[1]": 0}).decision["pinned"] == 1.5
    with pytest.raises(so.ModelError, match="pinned is 2"):
        so.evaluate(problem, {"make[1]": 0, "pinned": 2})


@pytest.mark.parametrize(
    "uncertain",
    [
        {"xi": {"b c": so.Discrete([2]), "a": so.Discrete([1])}},
        {"xi": [so.Discrete([1]), so.Discrete([2])]},
        {"xi": so.Discrete([[1, 2]])},
        {"xi": stats.binom([1, 2], 1.0)},
        {"xi": stats.Uniform(a=[1, 2], b=np.array([1, 2]) + 1e-9)},
        {"xi": so.Scenarios({"xi[b c]": [2], "xi[a]": [1]})},
        {("xi[a]", "xi[b c]"): stats.multivariate_normal([1, 2], 1e-20)},
        so.Scenarios({"XI[ a ]": [1], "xi[b c]": [2]}),
        pd.DataFrame({"xi[a]": [1], "xi[b c]": [2]}),
    ],
)
def test_ways_to_give_an_indexed_distribution(uncertain):
    table = so.from_pyomo(plant(1), ["make"], uncertain).sample(1, seed=0)
    assert table.names == ("xi[a]", "xi[b c]")
    assert table.values[0] == pytest.approx([1, 2])


def test_shipped_lands_equals_the_public_files():
    ours, public = so.load("lands"), so.read_smps(instance("lands"))
    x = [0.84, 3.4, 1.88, 5.88]
    for problem in (ours, public):
        decision = dict(zip(problem.decision_names, x, strict=True))
        assert so.evaluate(problem, decision).mean == pytest.approx(225.6294, abs=5e-5)


def changed(change):
    m = newsvendors.model()
    change(m)
    return m


def adding(**makers):
    return changed(lambda m: [m.add_component(name, make(m)) for name, make in makers.items()])


def constraint(rule, **more):
    return adding(**more, extra=lambda m: pyo.Constraint(expr=rule(m)))


def param(value, **options):
    return lambda m: pyo.Param(initialize=value, **options)


@pytest.mark.parametrize(
    ("model", "uncertain", "message"),
    [
        (lambda: adding(p=param(1)), "p", "p is an immutable.*mutable=True"),
        (lambda: adding(p=lambda m: pyo.Param([1], initialize=1)), "p[1]", "immutable"),
        (lambda: adding(p=param(1, mutable=True)), "p", "Param p is in no active"),
        (newsvendors.model, "demnad", "Did you mean 'demand'"),
        (newsvendors.model, "demand[", "no Param named"),
        (newsvendors.model, "sold", "sold, which is a Var"),
        (lambda: constraint(lambda m: m.sold * m.order <= 9), "demand", "extra.*nonlinear"),
        (lambda: constraint(lambda m: m.sold**m.demand <= 9), "demand", "nonlinear"),
        (lambda: constraint(lambda m: float("nan") * m.sold <= 9), "demand", "NaN.*extra"),
        (
            lambda: constraint(lambda m: m.sold <= m.p, p=param(np.nan, mutable=True)),
            "demand",
            "NaN",
        ),
        (
            lambda: constraint(lambda m: m.sold <= m.p, p=lambda m: pyo.Param(mutable=True)),
            "demand",
            "p, used in constraint extra, has no",
        ),
        (lambda: constraint(lambda m: pyo.inequality(m.order, m.sold, 5)), "demand", "extra"),
        (lambda: changed(lambda m: m.order.setlb(float("nan"))), "demand", "order is NaN"),
        (lambda: changed(lambda m: m.profit.deactivate()), "demand", "no active objective"),
        (lambda: adding(o=lambda m: pyo.Objective(expr=m.sold)), "demand", "profit, o"),
        (
            lambda: adding(
                v=lambda m: pyo.Var([1, 2]), s=lambda m: pyo.SOSConstraint(var=m.v, sos=1)
            ),
            "demand",
            "SOSConstraint s",
        ),
        (
            lambda: adding(d=lambda m: Disjunction(expr=[[m.sold <= 1], [m.sold >= 2]])),
            "demand",
            "Disjunction d.*gdp.bigm",
        ),
        (
            lambda: constraint(lambda m: (m.p * m.sold) ** 2 <= 9, p=param(0, mutable=True)),
            "p",
            "nonlinear",
        ),
        (
            lambda: constraint(
                lambda m: pyo.inequality(0, m.sold, m.p * m.order), p=param(0, mutable=True)
            ),
            "p",
            "extra has a variable",
        ),
        (pyo.AbstractModel, "demand", "create_instance"),
        (dict, "demand", "ConcreteModel"),
    ],
)
def test_refusals(model, uncertain, message):
    with pytest.raises(so.ModelError, match=message):
        so.from_pyomo(model(), ["order"], {uncertain: COIN})


def test_a_transformed_disjunction_compiles():
    m = adding(d=lambda m: Disjunction(expr=[[m.order <= 10], [m.order >= 150]]))
    m.order.setub(200)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    problem = so.from_pyomo(m, ["order"], {"demand": so.Discrete([80, 100])})
    assert so.solve(problem).decision == {"order": pytest.approx(10)}


def test_bad_first_stages_and_repeats():
    m, other = newsvendors.model(), newsvendors.model()
    for first_stage, message in (([], "empty"), (["demand"], "Param"), ([other.order], "another")):
        with pytest.raises(so.ModelError, match=message):
            so.from_pyomo(m, first_stage, {"demand": COIN})
    with pytest.raises(so.ModelError, match="More than one distribution"):
        so.from_pyomo(m, ["order"], [("demand", COIN), (m.demand, COIN)])


def test_an_expression_undefined_in_a_scenario_is_named():
    m = constraint(lambda m: m.sold <= pyo.log(m.demand))
    with pytest.raises(so.ModelError, match="extra is nan when demand = -1"):
        so.solve(so.from_pyomo(m, ["order"], {"demand": so.Discrete([-1, 3])}))


@pytest.mark.parametrize("stated", [0.0, 1.0])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "formula",
    [
        lambda p: p,
        lambda p: 2**p - p**2,
        lambda p: (p + 1) ** p / (3 + p),
        lambda p: -abs(p - 1.5) * pyo.atan(p),
        lambda p: pyo.floor(3 * p) + pyo.log10(1 + p),
        lambda p: pyo.Expr_if(pyo.inequality(1.2, p, 1.7), p, 3 - p),
    ],
)
def test_a_params_stated_value_never_leaks_into_a_coefficient(formula, named, stated):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=stated, mutable=True)
    m.alias = pyo.Expression(expr=m.p)
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(2, 2))
    factor = formula(m.alias if named else m.p)
    m.cost = pyo.Objective(expr=factor * (m.x + 1) + m.y * factor)
    problem = so.from_pyomo(m, ["x"], {"p": so.Discrete([1.1, 1.4, 2.0])})
    expected = []
    for m.p in (1.1, 1.4, 2.0):
        expected.append(6 * pyo.value(factor))
    assert so.evaluate(problem, {"x": 3}).values == pytest.approx(expected)
