"""Scenario tables in, and CSV out."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import FormatError, ModelError, check_choice, listing, warn
from pyomo_simopt.core.files import atomic_path
from pyomo_simopt.core.scenarios import Scenarios
from pyomo_simopt.formats.cells import is_number, read_sheets, readings
from pyomo_simopt.formats.probabilities import is_rounding, is_tolerated
from pyomo_simopt.formats.table_layout import Table, find_header, header_key, is_missing
from pyomo_simopt.formats.text import FilePath, as_path

_PROBABILITY = re.compile(r"(scenario)?prob(s|\.|ability|abilities)?[(\[]?%?[)\]]?")
_PERHAPS_PROBABILITY = ("p", "pr", "weight", "weights")
_LABEL = re.compile(
    r"(scenario|scen|sample)(id|name|label|number|no\.?|#)?|id|name|label|index|no\.?|#|date"
    r"|notes?|comments?|description|unnamed:\d+"
)
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+ +[^\d\s]+")
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_KEPT_AS_TEXT = re.compile(
    r"\s*[=+\-@]|[\t\r]|\d+([-/:.]\d+)+$|(true|false)$"
    r"|(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)[- ]?\d+$",
    re.IGNORECASE,
)


def read_scenarios(
    path: FilePath,
    *,
    names: Iterable[str] | None = None,
    probability: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Scenarios:
    """Read a CSV, TSV or xlsx table with a row per scenario and a column per parameter.

    Parameters
    ----------
    path : str or path
    names : list of str, optional
        The parameters to read, such as ``problem.uncertain_names``. Case and spacing in the
        header may differ. By default every column of numbers is read, except labels.
    probability : str, optional
        The column of probabilities, if it is not called ``probability`` or ``prob``.
    sheet : str, optional
        The worksheet, where several hold a table.
    delimiter, decimal, encoding : str, optional
        Needed only where the file does not show them: ``" "``, ``","`` or ``"cp1250"``, say.

    Returns
    -------
    Scenarios
        An exact distribution if the table has probabilities, and otherwise a sample.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "demand.csv")
    ...     _ = file.write_text("Case;Demand;Probability\\nlow;80,5;0,4\\nhigh;150;0,6")
    ...     read_scenarios(file, names=["demand"])["demand"].tolist()
    [80.5, 150.0]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if delimiter is not None and not re.fullmatch(r'[^"\r\n]', str(delimiter)):
        raise ModelError(f"delimiter must be one character such as ';', not {delimiter!r}.")
    wanted = None if names is None else [names] if isinstance(names, str) else [*map(str, names)]
    table = _table(path, wanted, sheet, delimiter, encoding)
    columns = _data_columns(table) if wanted is None else _named_columns(table, wanted)
    weights = _probability_column(table, probability, taken=columns.values() if wanted else ())
    columns = {name: at for name, at in columns.items() if at != weights}
    if not columns:
        raise FormatError(f"{table.source} has no column of numbers. Give each parameter one.")
    used = [*columns.values(), *([] if weights is None else [weights])]
    values = table.numbers(used, decimal)
    if ignored := [table.header[at] for at in _numeric_columns(table, skip=set(used))]:
        warn(f"{table.source}: ignored the columns {listing(ignored)}, which name no parameter.")
    probabilities = None if weights is None else _probabilities(table, weights, values[:, -1])
    scenarios = Scenarios(dict(zip(columns, values.T, strict=False)), probabilities)
    if wanted is None:
        scenarios._unread = tuple(t for at, t in enumerate(table.header) if t and at not in used)
    return scenarios


def _table(
    path: FilePath,
    wanted: list[str] | None,
    sheet: str | None,
    delimiter: str | None,
    encoding: str | None,
) -> Table:
    every = read_sheets(path, delimiter, encoding)
    sheets = [each for each in every if not each.hidden]
    if sheet is not None:
        sheets = [each for each in every if each.name.casefold() == str(sheet).casefold()]
        if not sheets:
            known = listing(each.name for each in every) or "none"
            raise FormatError(f"{path} has no sheet {sheet!r}; it has {known}.")
    found = [(each, at) for each in sheets if (at := find_header(each.rows, wanted)) is not None]
    if len(found) > 1:
        raise FormatError(
            f"{path} has a table on each of the sheets {listing(each.name for each, _ in found)}. "
            "Choose one with sheet=, or save it alone."
        )
    # Where no wanted name appears, any header makes for a message that lists what is there.
    found = found or [(s, at) for s in sheets if (at := find_header(s.rows, None)) is not None]
    if not found:
        example = f" ({listing(wanted)})" if wanted else ""
        raise FormatError(
            f"{path} has no header with numbers below it. Name the parameters{example} in one row, "
            "and put a scenario in each row after it, separated by commas, semicolons or tabs."
        )
    chosen, position = found[0]
    source = f"{path}, sheet {chosen.name!r}" if len(every) > 1 else str(path)
    return Table.below(chosen, position, source)


def _named_columns(table: Table, wanted: Sequence[str]) -> dict[str, int]:
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for at, title in enumerate(table.header):
        exact.setdefault(title, []).append(at)
        loose.setdefault(header_key(title), []).append(at)
    # Names that differ only in case or spacing must be written exactly.
    alike = Counter(map(header_key, wanted))
    matches = {
        name: exact.get(name, []) if alike[key] > 1 else loose.get(key, [])
        for name, key in zip(wanted, map(header_key, wanted), strict=True)
    }
    where = f"{table.source}, row {table.header_row}"
    if missing := [name for name, found in matches.items() if not found]:
        raise FormatError(
            f"{where}: no column is named {listing(missing)}. "
            f"The header has {listing(filter(None, table.header), 10)}."
        )
    for name, found in matches.items():
        if len(found) > 1:
            numbers = listing(at + 1 for at in found)
            raise FormatError(f"{where}: the columns {numbers} are each named {name}. Keep one.")
    return {name: found[0] for name, found in matches.items()}


def _is_label(table: Table, at: int) -> bool:
    """Whether the header marks a column as labels. pandas leaves its index unnamed."""
    key = header_key(table.header[at])
    return bool(_LABEL.fullmatch(key)) or not any(table.header[: at + 1])


def _numeric_columns(table: Table, skip: set[int]) -> list[int]:
    others = (at for at in range(len(table.header)) if at not in skip and not _is_label(table, at))
    return [at for at in others if any(map(is_number, table.column(at)))]


def _data_columns(table: Table) -> dict[str, int]:
    """Every column that is meant to hold numbers, so that a bad one is reported, not dropped."""
    titles = []
    for at, title in enumerate(table.header):
        cells = table.column(at)
        if _is_label(table, at) or (not title and set(cells) == {""}):
            continue
        if any(is_number(c) or _WITH_UNIT.fullmatch(str(c)) for c in cells) or all(
            map(is_missing, cells)
        ):
            if not title:
                where = f"{table.source}, row {table.header_row}, column {at + 1}"
                raise FormatError(f"{where}: this column has no name. Name it or delete it.")
            titles.append(title)
    return _named_columns(table, titles)


def _probability_column(table: Table, name: str | None, taken: Iterable[int]) -> int | None:
    if name is not None:
        return _named_columns(table, [str(name)])[str(name)]
    parameters = set(taken)
    keys = {at: header_key(title) for at, title in enumerate(table.header) if at not in parameters}
    found = [at for at, key in keys.items() if _PROBABILITY.fullmatch(key)] or [
        at for at, key in keys.items() if key in _PERHAPS_PROBABILITY and _sums_to_one(table, at)
    ]
    if len(found) > 1:
        raise FormatError(
            f"{table.source}, row {table.header_row}: the columns "
            f"{listing(table.header[at] for at in found)} could each be the probabilities. "
            "Keep one, or name it with probability=."
        )
    return found[0] if found else None


def _sums_to_one(table: Table, at: int) -> bool:
    both = np.array([readings(cell) for cell in table.column(at)], dtype=float)
    return any(is_tolerated(values.sum()) and values.min() >= 0 for values in both.T)


def _probabilities(table: Table, at: int, values: Floats) -> Floats:
    for row in np.flatnonzero(values < 0)[:1]:
        raise FormatError(f"{table.place(row, at)}: a probability cannot be negative. Correct it.")
    total = float(values.sum())
    share = total / 100 if "%" in table.header[at] and is_tolerated(total / 100) else total
    where = f"{table.source}, column {table.header[at]!r}: the probabilities sum to {total:.6g}"
    if not is_tolerated(share):
        raise FormatError(f"{where}, more than 2% from 1. Rescale them, or look for a missing row.")
    if not is_rounding(share):
        warn(f"{where}; they were rescaled.")
    return values / total


def write_csv(path: FilePath, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically. Pass numbers as numbers: a `str` stays text in a spreadsheet.

    Text that a spreadsheet would run or convert gets a leading apostrophe, which
    `read_scenarios` removes again.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)
    content = text.getvalue()
    with atomic_path(as_path(path)) as scratch:
        # Excel takes unmarked UTF-8 for a legacy code page.
        scratch.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (_NOT_KEPT_AS_TEXT.match(cell) or is_number(cell)):
        return f"'{cell}"
    return cell
