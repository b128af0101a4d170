"""What people see. Names are the user's own, so nothing here is read as markup."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table

_MOST_FINALISTS = 12


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def show(texts: Iterable[Any]) -> None:
    console = _console()
    for text in texts:
        console.print(text, soft_wrap=isinstance(text, str))


@contextmanager
def progress_display() -> Iterator[Any]:
    """A ``progress=`` argument: bars on a terminal, and plain lines anywhere else."""
    console = _console(stderr=True)
    if not console.is_terminal:
        yield True
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TextColumn("{task.fields[count]}", markup=False),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=console, transient=True) as bars:

        def update(report: Any) -> None:
            if report.stage not in tasks:
                for earlier in tasks.values():
                    bars.stop_task(earlier)
                tasks[report.stage] = bars.add_task(report.stage, total=report.total, count="")
            total = "" if report.total is None else f" of {report.total:,.0f}"
            count = f"{report.done:,.0f}{total} {report.note}"
            bars.update(tasks[report.stage], completed=report.done, count=count)

        yield update


def finalists_table(selection: Any) -> Table:
    finalists = selection.finalists
    more = f" (the best {_MOST_FINALISTS})" if len(finalists) > _MOST_FINALISTS else ""
    table = Table(
        title=f"\nFinalists{more}", title_justify="left", box=box.SIMPLE_HEAD, show_edge=False
    )
    scored = any(finalist.score is not None for finalist in finalists)
    headings = (
        "#",
        "source",
        *["score"] * scored,
        "evaluations",
        "estimate",
        "behind by",
        "stderr",
    )
    for heading in headings:
        table.add_column(heading, justify="left" if heading == "source" else "right")

    def cell(value: float | None, style: str) -> str:
        return "" if value is None or math.isnan(value) else format(value, style)

    for finalist in finalists[:_MOST_FINALISTS]:
        won = finalist.index == selection.winner
        table.add_row(
            str(finalist.index),
            finalist.source + (f" x{finalist.copies}" if finalist.copies > 1 else ""),
            *[cell(finalist.score, ".4g")] * scored,
            f"{finalist.evaluations:,}",
            "infeasible" if finalist.infeasible else cell(finalist.mean, ",.7g"),
            "winner" if won else cell(finalist.behind, ".2g"),
            "" if won else cell(finalist.behind_stderr, ".1g"),
            style="bold" if won else None,
        )
    return table
