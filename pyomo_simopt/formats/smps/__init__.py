"""Two-stage SMPS: a core, a time and a stoch file."""

from pyomo_simopt.formats.smps.reader import read_smps
from pyomo_simopt.formats.smps.writer import write_smps

__all__ = ["read_smps", "write_smps"]
