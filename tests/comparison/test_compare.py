import csv
import json

import numpy as np
import pytest

import pyomo_simopt as so
from tests import newsvendors
from tests.newsvendors import BEST_ORDER, profit

STRATEGIES = {
    "ws": "ws-ocba",
    "everyone": "none+equal",
    "=blind": {"screening": "random", "keep": 1},
    "moments": ("moments", "ocba-pcs"),
}


@pytest.fixture(scope="module")
def found():
    settings = {"candidates": 8, "scenarios": 5, "sampling": "mc", "keep": 3, "average": False}
    problem = newsvendors.newsvendor()
    return so.compare(problem, STRATEGIES, 24, judge=2**14, budget=4000, seed=0, **settings)


def test_strategies_pick_from_one_pool_and_are_judged_alike(found):
    for run, spread in enumerate(found.spread):
        assert all(values[run] in spread for values in found.values.values())
    assert max(map(max, found.spread)) == pytest.approx(profit(BEST_ORDER), abs=0.02)


def test_the_table_separates_a_blind_pick(found):
    rows = {row.strategy: row for row in found.table}
    assert rows["everyone"].as_good_as_best
    assert not rows["=blind"].as_good_as_best
    assert rows["=blind"].behind == pytest.approx(rows["everyone"].mean - rows["=blind"].mean)
    assert rows["ws"].stderr == pytest.approx(np.std(found.values["ws"], ddof=1) / 24**0.5)


def test_losses_and_curves(found):
    best = np.mean([max(spread) for spread in found.spread])
    assert found.losses["random"][0] == pytest.approx(best - np.mean(found.values["=blind"]))
    for losses in found.losses.values():
        assert losses == sorted(losses, reverse=True)
        assert losses[-1] == 0
    for row in found.table:
        assert found.by_seconds[row.strategy].mean[-1] == pytest.approx(row.mean)


def test_files_and_figures(found, tmp_path):
    found.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as lines:
        rows = list(csv.DictReader(lines))
    assert [row["strategy"] for row in rows] == ["ws", "everyone", "'=blind", "moments"]
    assert float(rows[0]["mean"]) == found.table[0].mean
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["runs"] == 24
    assert len(found.plot().axes) == 3
    drawn = found.plot(which="loss").axes[0].lines[0].get_ydata()
    assert list(drawn) == found.losses["wasserstein"]


def test_search_methods_side_by_side():
    problem = so.load("linear_example")
    methods = ["global-local", "dlh-gps", "random-saa"]
    found = so.compare(
        problem.with_policy(lambda x, xi: {"y": 0}), methods, 2, budget=300, judge=50, seed=0
    )
    assert [row.strategy for row in found.table] == methods
    assert all(0 < row.evaluations <= 300 for row in found.table)
    assert len(found.plot().axes) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": ["wasserstein-ocba"]}, r"Did you mean 'wasserstein\+ocba'"),
        ({"strategies": ["ocba", "ocba"]}, "only once"),
        ({"strategies": ["global-local"]}, "budget"),
        ({"runs": 1}, "at least 2"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(so.ModelError, match=message):
        so.compare(newsvendors.newsvendor(), **arguments)
