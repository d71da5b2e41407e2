"""Finding the delimiter and the header row in the first lines of a table."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from stackelberg_env.io.tables.units import UNIT, energy_unit

_VALUE = re.compile(r"[-+−'(]?[\d.,]*\d[\d\s.,:/'’+eETZ−-]*(?:[AP]M|UTC|k?Wh?)?\)?", re.IGNORECASE)
CLOCK_TITLE = re.compile(r"(?<!\d)([0-2]?\d)[:.h]([0-5][05])(?!\d)")
FEWEST_CLOCK_TITLES = 12
_OBIS = re.compile(r"(1-\d:)?\d\d?\.\d\d?\.\d")  # The code of a meter's register, such as 1.8.0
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

    The header is the first row of words that is as wide as the data and has data below it.
    """
    filled = [(i, [tidy(cell) for cell in row]) for i, row in enumerate(rows) if any(map(tidy, row))]
    widths = [sum(map(bool, row)) for _, row in filled if is_data(row)]
    if not widths and filled and re.fullmatch(r"\d\S*( \S+)+", filled[-1][1][0]):
        raise ValueError(
            f"{path} has its columns split by spaces, like the channel files of REDD and UK-DALE. Save it as CSV "
            "with a header such as time,mains. Join the files of one home's meters into one, with a column for each."
        )
    if not widths:
        raise ValueError(f"{path} has no rows of data. It needs a header and rows of numbers, split by , ; | or tabs.")
    width = sorted(widths)[len(widths) // 2]
    for least in (width, max(2, width - 1)):  # A column of row numbers often has no title.
        for (i, row), (j, following) in itertools.pairwise(filled):
            if sum(map(bool, row)) < least or not _is_titles(row, following) or _is_units(row):
                continue
            if _is_units(following):
                units = [unit.strip("[]()") for unit in [*following, *[""] * len(row)]]
                return [f"{t} [{u}]" if UNIT.fullmatch(u) else t for t, u in zip(row, units, strict=False)], j + 1
            if is_data(following):
                return row, i + 1
    raise ValueError(f"{path} has no header row. Add a first row that names each column.")


def _is_titles(row: Sequence[str], following: Sequence[str]) -> bool:
    """Titles are words or times of day. Some may be whole numbers, as of channels, if the first stands above a time."""
    if sum(":" in cell and CLOCK_TITLE.search(cell) is not None for cell in row) >= FEWEST_CLOCK_TITLES:
        return True
    values = [cell for cell in row if _VALUE.fullmatch(cell) and not _OBIS.fullmatch(cell)]
    above_time = bool(row[0] and not _VALUE.fullmatch(row[0]) and _VALUE.fullmatch(following[0]))
    return not values or (above_time and len(row) > 2 and all(map(str.isdigit, values)))


def _is_units(row: Sequence[str]) -> bool:
    """Mostly units, or dashes for none. The first cell may say anything, such as the format of the time."""
    if energy_unit(row[0].strip("[]()")) and all(cell in "-–" for cell in row[1:]):
        return True
    cells = [cell.strip("[]()") for cell in row[1:] if cell]
    units = sum(cell in "-–" or UNIT.fullmatch(cell) is not None for cell in cells)
    repeats = len(set(cells)) < len(cells)  # Titles never repeat, and meters may well be named A or V.
    return (
        not is_data(row)
        and units > 0.5 * len(cells)
        and (repeats or not row[0] or row[0] in "-–" or _all_energy(cells))
    )


def _all_energy(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(map(energy_unit, cells))
