"""Reading an SMPS instance."""

from functools import partial

from pyomo_simopt.core.problem import Problem
from pyomo_simopt.formats.smps.assembly import assemble
from pyomo_simopt.formats.smps.core_file import parse_core
from pyomo_simopt.formats.smps.locate import locate
from pyomo_simopt.formats.smps.records import parse
from pyomo_simopt.formats.smps.stoch_file import parse_stoch
from pyomo_simopt.formats.smps.time_file import parse_time
from pyomo_simopt.formats.text import FilePath


def read_smps(
    path: FilePath, time: FilePath | None = None, stoch: FilePath | None = None
) -> Problem:
    """Read a two-stage problem from SMPS files."""
    core_path, time_path, stoch_path = locate(path, time, stoch)
    core = parse(core_path, parse_core)
    stages = parse(time_path, partial(parse_time, core=core))
    parameters, blocks = parse(stoch_path, partial(parse_stoch, core=core))
    return assemble(core, stages, stoch_path, parameters, blocks)
