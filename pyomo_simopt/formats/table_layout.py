"""Finding the table in a sheet: its header, its rows, and their numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.distributions import loose_name
from pyomo_simopt.core.errors import FormatError, listing, warn
from pyomo_simopt.formats.cells import Cell, Row, Sheet, is_number, readings

_LOOKAHEAD = 200  # rows in which the header must stand
_MISSING = re.compile(
    r"#?n/?a|nan|null|none|tb[acd]|-?inf(inity)?|[-?.]+|#[a-z/0]+[!?]", re.IGNORECASE
)
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|count|variance|sd|st(d|andard)?\.? ?(dev(iation)?)\.?|std):?",
    re.IGNORECASE,
)
# These may as well name a scenario.
_STATISTIC = re.compile(r"(average|avg\.?|mean|median|min(imum)?|max(imum)?):?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(sources?|notes?):", re.IGNORECASE)
_COMMENT = re.compile(r"#(\s|$)")


def header_key(name: Cell) -> str:
    """A header without what people type differently: case, spacing, quotes, underscores."""
    return re.sub("[_\u200b]", "", loose_name(unicodedata.normalize("NFKC", str(name))))


def is_missing(cell: Cell) -> bool:
    return cell == "" or bool(_MISSING.fullmatch(str(cell)))


def find_header(rows: list[Row], wanted: Sequence[str] | None) -> int | None:
    """The position of the header among `rows`."""
    top = [cells for _, cells in rows[:_LOOKAHEAD]]
    if wanted is not None:
        keys = {header_key(name) for name in wanted}
        hits = [sum(header_key(cell) in keys for cell in cells) for cells in top]
        # The last of the best before any data, since a title may repeat a name.
        most, header = max(hits, default=0), None
        for at, cells in enumerate(top):
            if hits[at] == most > 0:
                header = at
            elif header is not None and any(map(is_number, cells)):
                break
        return header
    numeric = [{at for at, cell in enumerate(cells) if is_number(cell)} for cells in top]
    counts, with_numbers = Counter(at for row in numeric for at in row), sum(map(bool, numeric))
    usual = {at for at, count in counts.items() if 2 * count > with_numbers} or set(counts)
    header = None
    for at, cells in enumerate(top):
        named = {column for column, cell in enumerate(cells) if not is_missing(cell)}
        # A first row such as "about 12" is bad data, not a second header.
        spoiled = header == at - 1 and any(map(is_number, " ".join(map(str, cells)).split()))
        if header is not None and (numeric[at] or (spoiled and len(cells) == 1)):
            return header
        if not numeric[at] and named & usual and named >= usual - {0}:
            header = at
    return None


@dataclass(frozen=True)
class Table:
    """Rows of equal length under a header. `source` is the file, and the sheet if any."""

    source: str
    header_row: int
    header: list[str]
    rows: list[Row]
    delimiter: str | None

    @classmethod
    def below(cls, sheet: Sheet, position: int, source: str) -> "Table":
        number, titles = sheet.rows[position]
        header = [unicodedata.normalize("NFC", str(title)).removeprefix("'") for title in titles]
        while not header[-1] and len(header) > 1:
            header.pop()
        table = cls(source, number, header, [], sheet.delimiter)
        for number, cells in sheet.rows[position + 1 :]:
            is_comment = _COMMENT.match(str(cells[0])) and not any(map(is_number, cells))
            is_footnote = _FOOTNOTE.match(str(cells[0])) and set(cells[1:]) <= {""}
            if cells == titles or is_comment or is_footnote:
                continue
            if extra := [cell for cell in cells[len(header) :] if cell != ""]:
                raise FormatError(
                    f"{source}, row {number}: {extra[0]!r:.40} is beyond the header's last column. "
                    "Name its column, or quote a value that holds the delimiter."
                )
            table.rows.append((number, [*cells, *[""] * (len(header) - len(cells))]))
        table._drop_summaries()
        if not table.rows:
            raise FormatError(f"{source} has no scenario below its header. Add one in each row.")
        return table

    def _drop_summaries(self) -> None:
        """Leave out the rows of statistics at the end, if one of them can be nothing else."""

        def has(label: re.Pattern[str], row: Row) -> bool:
            return any(label.fullmatch(str(cell)) for cell in row[1])

        last = list(
            takewhile(lambda row: has(_TOTAL, row) or has(_STATISTIC, row), self.rows[::-1])
        )
        numbers = listing(number for number, _ in last[::-1])
        if any(has(_TOTAL, row) for row in last):
            del self.rows[-len(last) :]
            warn(f"{self.source}, row {numbers}: ignored as totals or statistics.")
        elif 0 < len(last) < len(self.rows):
            warn(f"{self.source}, row {numbers}: read as a scenario. Delete it if it is a summary.")

    def column(self, at: int) -> list[Cell]:
        return [cells[at] for _, cells in self.rows]

    def place(self, row: int, at: int) -> str:
        name = repr(self.header[at]) if self.header[at] else at + 1
        return f"{self.source}, row {self.rows[row][0]}, column {name}"

    def numbers(self, columns: list[int], decimal: str | None) -> Floats:
        """These columns as numbers, all with the one decimal mark that the cells show."""
        pairs = [readings(cells[at]) for _, cells in self.rows for at in columns]
        both = np.array(pairs, dtype=float).reshape(len(self.rows), len(columns), 2)
        point, comma = both[..., 0], both[..., 1]

        def first(mask: np.ndarray) -> tuple[str, Cell]:
            row, at = np.argwhere(mask)[0]
            return self.place(row, columns[at]), self.rows[row][1][columns[at]]

        if (unreadable := np.isnan(both).all(axis=2)).any():
            place, cell = first(unreadable)
            formula = "" if self.delimiter else " A formula needs its value saved by a spreadsheet."
            if cell == "":
                raise FormatError(f"{place}: the cell is empty. Fill it in.{formula}")
            raise FormatError(f"{place}: {cell!r:.40} is not a number. Correct or delete the row.")
        needs_point, needs_comma = np.isnan(comma).sum(), np.isnan(point).sum()
        if decimal is None and needs_point + needs_comma == 0 and (point != comma).any():
            decimal = self._customary_mark(*first(point != comma))
        decimal = decimal or ("," if needs_comma > needs_point else ".")
        values = point if decimal == "." else comma
        if np.isnan(values).any():
            place, cell = first(np.isnan(values))
            raise FormatError(
                f"{place}: {cell!r:.40} does not fit the table's decimal mark, {decimal!r}. "
                "Write every number the same way."
            )
        return np.ascontiguousarray(values)

    def _customary_mark(self, place: str, cell: Cell) -> str:
        """The mark where every one is followed by three digits, and so could group thousands."""
        if "." in str(cell) and self.delimiter != ";":
            return "."
        if "," in str(cell) and self.delimiter == ";" and len(self.header) > 1:
            warn(f"{place}: read the comma in {cell!r} as a decimal mark, as usual beside ';'.")
            return ","
        raise FormatError(
            f"{place}: {cell!r} could have a decimal mark or a thousands separator. "
            "Give decimal='.' or decimal=',', or write the numbers without grouping."
        )
