import numpy as np
import pytest

import pyomo_simopt as so

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_curve_is_drawn_in_the_user_s_units_and_sense():
    def hill(x, rng):
        return 7 - (x[0] - 12) ** 2 + 0.01 * rng.normal()

    result = so.minimize(hill, [(10, 15)], 100, "random", sense="maximize", seed=0)
    progress, surface = result.plot().axes
    assert list(progress.lines[0].get_ydata()[:-1]) == [step.value for step in result.history]
    x, y = surface.lines[0].get_data()
    inside = (x > result.surface.points.min()) & (x < result.surface.points.max())
    assert y[inside] == pytest.approx(7 - (x[inside] - 12) ** 2, abs=0.1)


def test_a_map_over_chosen_variables():
    bounds = {"a": (0, 1), "b": (0, 1), "mode": so.Choice(["air", "sea"])}
    result = so.minimize(lambda x, rng: x["a"] + rng.normal(), bounds, 60, "random", seed=0)
    axes = result.plot(show="surface", variables=["b", "mode"]).axes[0]
    assert axes.get_xlabel() == "b"
    assert [label.get_text() for label in axes.get_yticklabels()] == ["air", "sea"]
    assert np.ravel(axes.collections[-1].get_offsets())[0] == result.decision["b"]
    assert result.plot().axes[1].get_ylabel() == "b"
    assert result.plot(show="surface", variables="mode").axes[0].get_xlabel() == "mode"
    with pytest.raises(so.ModelError, match="one of a, b, mode"):
        result.plot(variables=["c"])


def test_a_search_stopped_after_one_run_can_be_drawn():
    result = so.minimize(lambda x, rng: x[0], [(0, 1)] * 2, 50, seed=0, time_limit=1e-9)
    assert result.plot().axes[0].lines[0].get_xdata()[-1] == 1
