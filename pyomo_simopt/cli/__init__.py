"""The pyomo-simopt command."""

from pyomo_simopt.cli.app import app


def main() -> None:
    app(prog_name="pyomo-simopt")
