import json
import time

import joblib
import numpy as np
import pytest

import pyomo_simopt as so
from pyomo_simopt.blackbox.runs import Runner


def bowl(x, rng):
    return (x[0] - 0.3) ** 2 + 0.1 * rng.normal()


def recorded(path):
    return {line["run"]: line for line in map(json.loads, path.read_text().splitlines()[1:])}


def test_a_batch_beyond_the_budget_is_not_started():
    calls = []
    with Runner(lambda n: calls.append(n) or n * n, 3) as runner:
        assert runner.run([1, 2]).tolist() == [1, 4]
        with pytest.raises(so.SolveError, match="1 left"):
            runner.run([3, 4])
    assert calls == [1, 2]


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "3", [1, 2], 1j, ZeroDivisionError("oh")])
def test_a_bad_run_is_named_and_the_rest_are_kept(tmp_path, bad):
    def call(inputs):
        if inputs["n"] == 2 and isinstance(bad, Exception):
            raise bad
        return bad if inputs["n"] == 2 else 1

    path = tmp_path / "runs.jsonl"
    with (
        pytest.raises(so.SolveError, match=r'at \{"n": 2\}. The 2 finished runs'),
        Runner(call, 5, journal=path) as runner,
    ):
        runner.run([{"n": n} for n in range(5)])
    assert list(recorded(path)) == [0, 1]


def test_a_call_that_outlasts_a_failed_sibling_is_kept_and_not_repeated(tmp_path):
    path, failed = tmp_path / "runs.jsonl", tmp_path / "failed"

    def call(n):
        if n == 0:
            failed.touch()
            raise RuntimeError("no licence")
        while not failed.exists():
            time.sleep(0.01)
        time.sleep(0.1)
        return 10.0

    with (
        pytest.raises(so.SolveError, match="RuntimeError: no licence"),
        Runner(call, 2, journal=path, n_jobs=2) as runner,
    ):
        runner.run([0, 1])
    assert list(recorded(path)) == [1]
    with pytest.warns(so.SimOptWarning, match="1 runs are reused"):
        runner = Runner(lambda n: -1.0, 2, journal=path, simulator=bowl)
    with runner:
        assert runner.run([0, 1]).tolist() == [-1.0, 10.0]


def test_a_call_is_journalled_while_an_earlier_one_still_runs(tmp_path):
    path = tmp_path / "runs.jsonl"

    def call(n):
        for _ in range(3000 if n == 0 else 0):
            if '"run": 1' in path.read_text():
                return 1.0
            time.sleep(0.01)
        return 0.0

    with Runner(call, 2, journal=path, n_jobs=2) as runner:
        assert runner.run([0, 1]).tolist() == [1.0, 0.0]


def test_processes_and_dask_give_the_serial_answer():
    distributed = pytest.importorskip("distributed")

    def answer(n_jobs):
        def f(x, rng):
            return (x[0] - 0.3) ** 2 + 0.1 * rng.normal()

        return so.minimize(f, [(0, 1)], 24, "kriging-ocba", seed=1, n_jobs=n_jobs).to_dict()

    serial = answer(1)
    assert answer(2) == serial
    cluster = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with distributed.Client(**cluster) as client, joblib.parallel_config(backend="dask"):
        with distributed.get_task_stream(client) as stream:
            assert answer(-1) == serial
        assert len(stream.data) >= 24


@pytest.mark.parametrize("after", [0, 3, 25, 38])
def test_ctrl_c_returns_the_best_so_far(after):
    calls = []

    def f(x, rng):
        if len(calls) == after:
            raise KeyboardInterrupt
        calls.append(x[0])
        return x[0]

    result = so.minimize(f, [(0, 1)], 40, "random", seed=0, options={"replications": 1})
    assert (result.status, result.evaluations) == ("interrupted", after)
    assert result.decision == ({"x[0]": min(calls)} if calls else None)
    assert result.estimate_source == ("fresh" if after == 38 else "search")
    assert "interrupted" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_time_limit_stops_new_runs_but_not_the_replay(tmp_path):
    path = tmp_path / "runs.jsonl"
    hurried = so.minimize(bowl, [(0, 1)], 40, "gps", seed=0, time_limit=1e-9, journal=path)
    assert (hurried.status, hurried.evaluations) == ("time_limit", 1)
    assert hurried.estimate.mean == recorded(path)[0]["value"]
    whole = so.minimize(bowl, [(0, 1)], 40, "gps", seed=0, journal=path)
    assert so.minimize(bowl, [(0, 1)], 40, "gps", seed=0, time_limit=1e-9, journal=path) == whole


def test_progress_counts_every_run():
    reports = []
    so.minimize(bowl, [(0, 1)], 30, "random", seed=0, progress=reports.append)
    assert [(r.done, r.total) for r in reports] == [(n + 1, 30) for n in range(30)]
    assert reports[-1].note.startswith("best")


def test_the_simulator_keeps_its_threads_and_the_method_has_one():
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads(_=None):
        return max(pool["num_threads"] for pool in threadpool_info())

    with threadpool_limits(2):
        with Runner(threads, 2) as runner:
            assert [runner.run([0])[0], threads(), runner.run([0])[0]] == [2, 1, 2]
        assert threads() == 2
