"""The cells of a CSV, TSV or xlsx file, and the numbers that people write in them."""

import csv
import io
import math
import re
import warnings
import zipfile
from dataclasses import dataclass
from itertools import islice

from pyomo_simopt.core.errors import FormatError
from pyomo_simopt.formats.text import FilePath, check_size, decode, read_bytes

Cell = str | float
Row = tuple[int, list[Cell]]  # numbered as a spreadsheet shows it

_DELIMITERS = ("\t", ";", "|")  # before the comma, which may be a decimal one
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([,' ])\d{3}(?:\1\d{3})*|(?:,\d\d)+,\d{3})(?:\.\d*)?")
# Typeset minus signs, apostrophes, spaces and full-width marks; currency signs are dropped.
_TYPOGRAPHY = str.maketrans(
    "\u2212\u2013\uff0d\u2019\u00a0\u202f\u2009\uff0e\uff0c", "---'   .,", "$€£¥"
)
_SWAP_MARKS = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, with text trimmed. A workbook's has no `delimiter`."""

    name: str
    rows: list[Row]
    delimiter: str | None = None
    hidden: bool = False


def readings(cell: Cell) -> tuple[float | None, float | None]:
    """The cell's number if the decimal mark is a point, and if it is a comma."""
    if not isinstance(cell, str):
        return (cell, cell) if math.isfinite(cell) else (None, None)
    text = cell.translate(_TYPOGRAPHY).strip()
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1].strip()}"
    return _number(text, divisor), _number(text.translate(_SWAP_MARKS), divisor)


def _number(text: str, divisor: int) -> float | None:
    if len(text) > 400:
        return None
    if not _PLAIN.fullmatch(text):
        if not _GROUPED.fullmatch(text):
            return None
        text = re.sub("[,' ]", "", text)
    value = float(text) / divisor
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return readings(cell) != (None, None)


def read_sheets(path: FilePath, delimiter: str | None, encoding: str | None) -> list[Sheet]:
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FormatError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = decode(content, path, encoding)
    if hint := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # a line that Excel obeys
        text, delimiter = text[hint.end() - 1 :], delimiter or hint[1]
    delimiter = delimiter or _delimiter(text, path)
    return [Sheet("", _rows(text, delimiter, path), delimiter)]


def _rows(text: str, delimiter: str, path: FilePath, most: int | None = None) -> list[Row]:
    if delimiter != " ":
        text = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    lines = io.StringIO(text)
    # Strict, so that a stray quote cannot swallow the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=most is None)
    rows: list[Row] = []
    number = 0
    try:
        for number, cells in enumerate(islice(reader, most), 1):
            if any(trimmed := [cell.strip() for cell in _rejoined(cells, delimiter)]):
                rows.append((number, list(trimmed)))
    except csv.Error as error:
        raise FormatError(f"{path}, row {number + 1}: {error}. Check its quotes.") from None
    return rows


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """Mend names such as ``cost[a,b]`` that were typed without quotes."""
    joined: list[str] = []
    opened = None
    for cell in cells:
        joined.append(cell)
        if opened is not None and "]" in cell:
            joined[opened:], opened = [delimiter.join(joined[opened:])], None
        elif cell.rfind("[") > cell.rfind("]"):
            opened = len(joined) - 1
    return joined


def _delimiter(text: str, path: FilePath) -> str:
    text = text[:1_000_000]
    for delimiter in _DELIMITERS:
        rows = (
            [cells for _, cells in _rows(text, delimiter, path, 200)] if delimiter in text else []
        )
        split = [cells for cells in rows if len(cells) > 1]
        # A title may lack the delimiter, but the numbers cannot.
        if any(map(is_number, (cell for cells in split for cell in cells))) and (
            2 * len(split) > len(rows) or len(rows[-1]) > 1
        ):
            return delimiter
    return ";" if _is_one_column(_rows(text, ",", path, 200)) else ","


def _is_one_column(rows: list[Row]) -> bool:
    """Whether the commas are within numbers, under a header that has none."""
    texts = [",".join(map(str, cells)) for _, cells in rows]
    start = next((at for at, text in enumerate(texts) if is_number(text)), 0)
    wholes = [cells[0] for _, cells in rows[start:] if len(cells) > 1]
    counting = [str(n) for n in range(len(texts) - start + 1)]
    numbered = len(wholes) > 2 and wholes in (counting[:-1], counting[1:])
    return start > 0 and len(rows[start - 1][1]) == 1 and bool(wholes) and not numbered


def _workbook(content: bytes, path: FilePath) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            check_size(path, sum(member.file_size for member in archive.infolist()))
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                cells = ([*map(_cell, values)] for values in sheet.iter_rows(values_only=True))
                rows = [row for row in enumerate(cells, 1) if set(row[1]) - {""}]
                sheets.append(Sheet(sheet.title, rows, hidden=sheet.sheet_state != "visible"))
            return sheets
    except FormatError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise FormatError(
            f"{path} is not a readable .xlsx file ({error}). Save it again."
        ) from None


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
