"""Finding the delimiter and the header row in the first lines of a table."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

_VALUE = re.compile(r"[-+−'(]?[\d.,]*\d[\d\s.,:/'’+eETZ−-]*(?:[AP]M|UTC|k?Wh?)?\)?", re.IGNORECASE)
_UNIT = re.compile(r"[\[(]?(k?Wh?|V|A|kvarh?|%)[\])]?", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def tidy(text: str) -> str:
    """Text without invisible marks and stray spaces, in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def is_data(row: Sequence[str]) -> bool:
    """Whether a row has at least two cells, among them a number or a date."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(cells) > 1 and any(_VALUE.fullmatch(cell) for cell in cells)


def split_rows(lines: Sequence[str]) -> tuple[str, list[list[str]]]:
    """The delimiter that gives a header and the most rows of one width, and the rows.

    A comma comes last, since it may be a decimal mark beside any other delimiter.
    """

    def split(delimiter: str) -> list[list[str]]:
        return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines]

    def evenness(delimiter: str) -> int:
        widths = Counter(len(row) for row in split(delimiter) if len(row) > 1 and any(map(str.strip, row)))
        return max(widths.values(), default=0)

    best = max("\t;|,", key=evenness)
    return best, split(best)


def find_header(path: Path, rows: Sequence[Sequence[str]]) -> tuple[list[str], int]:
    """The column titles, and the index of the row after them. A row of units is joined to the titles.

    The header is the last row of words, as wide as the data, before the data begins.
    """
    filled = [(i, [tidy(cell) for cell in row]) for i, row in enumerate(rows) if any(map(tidy, row))]
    widths = [sum(map(bool, row)) for _, row in filled if is_data(row)]
    if not widths:
        raise ValueError(f"{path} has no rows of data. It needs a header and rows of numbers, split by , ; | or tabs.")
    wide = max(2, sorted(widths)[len(widths) // 2] - 1)
    for k, (i, row) in enumerate(filled[:-1]):
        cells = [cell for cell in row if cell]
        if len(cells) < wide or not _is_words(cells):
            continue
        following = filled[k + 1][1]
        if _is_units(following):
            units = [_UNIT.fullmatch(cell) for cell in [*following, *[""] * len(row)]]
            return [f"{t} [{u[1]}]" if u else t for t, u in zip(row, units, strict=False)], filled[k + 1][0] + 1
        if is_data(following) and not _is_words([cell for cell in following if cell]):
            return row, i + 1
    raise ValueError(f"{path} has no header row. Add a first row that names each column.")


def _is_words(cells: Sequence[str]) -> bool:
    """Titles may be small whole numbers, as of channels, but the first is a word and none is a measurement."""
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    counting = (
        len(values) > 1 and all(v.isdigit() for v in values) and int(values[-1]) - int(values[0]) == len(values) - 1
    )
    return not values or (counting and not any(c.isdigit() for c in cells[0]) and len(set(values)) == len(values) > 2)


def _is_units(row: Sequence[str]) -> bool:
    """Units, or dashes for none. The first cell may say anything, such as the format of the time."""
    return not is_data(row) and any(row[1:]) and all(_UNIT.fullmatch(cell) or cell in "-–" for cell in row[1:])
