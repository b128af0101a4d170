import json
import subprocess
import sys

import highspy
import pytest
from typer.testing import CliRunner

from pyomo_simopt.cli.app import app
from tests.instances import ROOT

QUICK = "--candidates 4 --scenarios 20 --keep 2 --budget 2000 --seed 0 --jobs 1"
MODEL = """
import pyomo.environ as pyo
import pyomo_simopt as so
print("building")
m = pyo.ConcreteModel()
m.demand = pyo.Param(mutable=True)
m.order = pyo.Var(["bold", "red"], bounds=(0, {most}))
m.cover = pyo.Constraint(expr=sum(m.order.values()) >= m.demand)
m.cost = pyo.Objective(expr=m.order["bold"] + 2 * m.order["red"])
problem = so.from_pyomo(m, ["order"], {{"demand": so.Discrete([3, 8])}})
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cover.py").write_text(MODEL.format(most=5))


def run(command, status=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(command, status=0):
    return json.loads(run(f"{command} --json", status).stdout, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_simopt", "select", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    imported = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert "screening" in shown.stdout
    assert not imported & {"numpy", "scipy", "pyomo", "numba", "highspy"}


def test_info():
    info = as_json("info lands")
    assert (info["scenarios"], info["second_stage"]["variables"]) == (10**6, 12)
    assert "technology matrix" in run("info farmer").stdout
    assert "simulated" in run("info supply_chain").stdout


def test_names_are_not_markup_and_a_models_printing_stays_out():
    result = run("solve cover.py")
    assert "order[bold] = 5" in result.stdout
    assert "order[red]  = 3" in result.stdout
    assert "building" in result.stderr
    assert as_json("solve cover.py")["objective"] == 11


def test_a_saved_result_can_be_evaluated_and_certified(tmp_path):
    run("solve farmer --output best.json")
    result = as_json("evaluate farmer --decision best.json --gap --plot costs.png")
    assert (result["mean"], result["gap"]["upper"]) == pytest.approx((-108_390, 0), abs=1e-6)
    assert (tmp_path / "costs.png").read_bytes().startswith(b"\x89PNG")
    typed = as_json("evaluate cover.py --decision order[bold]=4 --decision order[red]=4")
    assert typed["mean"] == 12


@pytest.mark.parametrize(
    "saved",
    sorted((ROOT / "tests" / "cli" / "format_1").glob("*.json")),
    ids=lambda path: path.name,
)
def test_results_saved_in_format_1_still_open(saved):
    decision = json.loads(saved.read_text())["decision"]
    assert as_json(f"evaluate newsvendor --scenarios 4 --decision {saved}")["decision"] == decision


def test_select_shows_progress_then_the_decision_and_the_finalists(tmp_path):
    result = run(f"select newsvendor {QUICK} --final-scenarios 512 --plot race.svg --output r.json")
    assert "Solving candidates: 4 of 4" in result.stderr
    assert "95% interval" in result.stdout
    assert result.stdout.index("order =") < result.stdout.index("Finalists")
    assert "<svg" in (tmp_path / "race.svg").read_text()
    again = as_json(f"select newsvendor {QUICK} --no-average --decision r.json")
    assert {candidate["source"] for candidate in again["candidates"]} == {"saa", "user"}


def test_a_scenario_file_and_cvar(tmp_path):
    (tmp_path / "weeks.csv").write_text("week;Demand\nfirst;2,5\nsecond;4,5\n")
    for command in ("solve", "select"):
        assert (
            as_json(f"{command} cover.py --scenario-file weeks.csv")["decision"]["order[bold]"]
            == 4.5
        )
    assert as_json("solve farmer --cvar 0.7 1")["objective"] == pytest.approx(-59_950)


def test_compare(tmp_path):
    command = f"compare newsvendor {QUICK} --runs 2 --judge 256 --strategies random+ocba,eas"
    assert len(as_json(f"{command} --output table.csv")["table"]) == 2
    assert (tmp_path / "table.csv").read_text().splitlines()[1].startswith("random+ocba,")


def test_search_resumes_from_its_journal():
    command = "search wave --budget 60 --method random --journal runs.jsonl --jobs 1"
    first = as_json(command)
    assert first["evaluations"] <= 60
    assert as_json(command)["decision"] == first["decision"]


def test_convert():
    run("convert farmer farm")
    assert as_json("solve farm")["objective"] == pytest.approx(-108_390)
    run("convert farm/farm.cor farm.lp --stoch farm/farm.sto")
    highs = highspy.Highs()
    highs.readModel("farm.lp")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(-108_390)


def test_no_answer_exits_with_1(tmp_path):
    (tmp_path / "tight.py").write_text(MODEL.format(most=1))
    assert as_json("solve tight.py", 1)["status"] == "infeasible"
    assert "infeasible" in run("select tight.py", 1).stdout
    assert (
        as_json("evaluate cover.py --decision order[bold]=4 --decision order[red]=0", 1)["mean"]
        is None
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve landz", "Did you mean 'lands'"),
        ("solve broken.py", "broken.py, line 2: ZeroDivisionError"),
        ("solve empty.py", "must define `problem`"),
        ("solve lands --scenarios many", "--scenarios"),
        ("solve lands --method fast", "method must be"),
        ("solve supply_chain", "search"),
        ("select lands --output missing/out.json", "Cannot write"),
        ("solve farmer --output cover.py", "named as an input"),
        ("compare cover.py --scenario-file d.csv --csv d.csv", "is an input"),
        ("solve future.json", "not a problem"),
        ("select lands --plot picture.docx", ".png"),
        ("evaluate farmer --decision nothing.json", "Cannot read"),
        ("evaluate farmer --decision empty.py", "not JSON"),
        ("evaluate farmer --decision future.json", "format 2"),
        ("convert farmer farm.xlsx", ".mps"),
    ],
)
def test_mistakes_exit_with_2_before_any_work(command, message, tmp_path):
    (tmp_path / "broken.py").write_text("x = 0\n1 / x\n")
    (tmp_path / "empty.py").write_text("")
    (tmp_path / "future.json").write_text('{"format": 2, "decision": {}}')
    result = run(command, 2)
    assert result.stdout == ""
    assert result.stderr.startswith("Error: ")
    assert message in result.stderr


def test_a_failed_run_leaves_an_old_output_alone(tmp_path):
    (tmp_path / "out.json").write_text("precious")
    run("solve lands --method fast --output out.json", 2)
    assert (tmp_path / "out.json").read_text() == "precious"
    assert {path.name for path in tmp_path.iterdir()} == {"out.json", "cover.py"}


def test_the_gap_of_a_scenario_file_is_over_that_file(tmp_path):
    (tmp_path / "weeks.csv").write_text("demand\n1\n2\n")
    assert as_json("solve cover.py --scenario-file weeks.csv --gap")["gap"]["upper"] == 0


def test_pairs_make_one_decision_to_race():
    raced = as_json("select cover.py --decision order[bold]=4 --decision order[red]=4")
    assert [candidate["behind"] for candidate in raced["candidates"]] == [0, 1]


def test_a_journal_saved_in_format_1_still_resumes(tmp_path):
    saved = (ROOT / "tests" / "cli" / "format_1" / "journal.jsonl").read_bytes()
    (tmp_path / "runs.jsonl").write_bytes(saved)
    found = as_json("search newsvendor --budget 12 --method random --jobs 1 --journal runs.jsonl")
    assert (found["seed"], found["evaluations"]) == (0, 12)
    assert (tmp_path / "runs.jsonl").read_bytes() == saved
