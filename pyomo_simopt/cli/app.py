"""The list of commands. Each imports the library only when it runs, so that help is instant."""

from typing import Annotated

import typer

from pyomo_simopt import __version__
from pyomo_simopt.cli import choosing, solving
from pyomo_simopt.cli.options import option

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pyomo-simopt {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, option("Show the version.", "--version", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Two-stage stochastic programming on Pyomo. Try: pyomo-simopt select lands"""


for command in (
    solving.info,
    solving.solve,
    solving.evaluate,
    choosing.select,
    choosing.compare,
    choosing.search,
    solving.convert,
):
    app.command()(command)
