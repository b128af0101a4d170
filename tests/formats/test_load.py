import sys

import pytest

import pyomo_simopt as so
from pyomo_simopt.formats.load import bundled

MODEL = """
import pyomo_simopt as so
import plant_data
from functools import cache
@cache
def depth(n): return n and depth(n - 1) + 1
def simulate(x, y, xi): return plant_data.simulate(x, y, xi) * depth(1)
space, uncertain = so.Space(x=so.Real(0, 1)), {"u": so.Discrete([1, 3])}
problem = so.BlackBox(space, uncertain, simulate)
"""


def test_each_model_gets_its_own_neighbours_also_in_other_processes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for factor in (1, 10):
        folder = tmp_path / str(factor)
        folder.mkdir()
        (folder / "model.py").write_text(MODEL)
        (folder / "plant_data.py").write_text(f"def simulate(x, y, xi): return {factor} * xi['u']")
        assert so.evaluate(so.load(folder / "model.py"), {"x": 0}, n_jobs=2).mean == 2 * factor


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_problem_loads(name):
    assert len(so.load(name).sample(2, seed=0)) == 2
