"""What the benchmarks share. Run each from the project's root: python -m benchmarks.NAME"""

import os
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
INSTANCES = Path(os.environ.get("PYOMO_SIMOPT_INSTANCES", ROOT.parent / "shared" / "smps"))
OUT = ROOT / "benchmarks" / "out"


def public_instance(name):
    import pyomo_simopt as so

    if not (INSTANCES / name).is_dir():
        raise SystemExit(f"Set PYOMO_SIMOPT_INSTANCES to a folder that holds {name}/.")
    return so.read_smps(INSTANCES / name)


def timed(function, *args, clock=time.perf_counter, **kwargs):
    """The function's result and the seconds it took."""
    start = clock()
    result = function(*args, **kwargs)
    return result, clock() - start


def print_table(header, rows):
    """A Markdown table, printed row by row as `rows` yields them."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
