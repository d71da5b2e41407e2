"""The one table reader: columns by name in any letter case, as numbers or as text."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stackelberg_env.arrays import Array
from stackelberg_env.io import checks
from stackelberg_env.io.tables.layout import tidy
from stackelberg_env.io.tables.numbers import decimal_mark, is_ambiguous, parse_number
from stackelberg_env.io.tables.source import frame_cells, read_cells
from stackelberg_env.io.tables.units import split_unit

HOUSEHOLD = tuple(
    word + end for word in ("household", "house", "home", "customer", "account", "site") for end in ("", "id", "no")
)
DEVICE = ("device", "deviceid", "appliance", "channel", "circuit")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean)\s*:?", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """What settles a file that is ambiguous. Each is found from the file where that is safe."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.one_of("decimal mark", self.decimal, (".", ","))
        if self.date_order is not None:
            checks.one_of("date order", self.date_order, ("day-first", "month-first", "year-first"))


def fold(name: str) -> str:
    """The form in which names are compared: no case, spaces, underscores or hyphens."""
    return re.sub(r"[\s_-]", "", tidy(name)).casefold()


@dataclass
class Table:
    """Cells under named columns. The frame's index is the line number in the file."""

    origin: str
    frame: pd.DataFrame
    units: dict[str, str | None]
    dialect: Dialect
    decimal: str | None
    notes: list[str] = field(default_factory=list)
    repeated: dict[str, str] = field(default_factory=dict)
    """The columns that share their title with another, and that title. Reading one is an error."""

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, *names: str) -> str | None:
        """The column with the first of these names that any has. A name may carry its unit."""
        folded = {fold(column): column for column in self.columns}
        keys = (fold(spelling) for name in names for spelling in (name, split_unit(name)[0]))
        return next((folded[key] for key in keys if key in folded), None)

    def require(self, *names: str) -> str:
        if (column := self.find(*names)) is None:
            raise ValueError(f"{self.origin} has no column {names[0]!r}. Its columns are: {', '.join(self.columns)}.")
        return column

    def cells(self, column: str) -> pd.Series:
        """The column as it stands, unless its title does not say which column is meant."""
        if column in self.repeated:
            raise ValueError(f"{self.origin} has two columns named {self.repeated[column]!r}. Rename or remove one.")
        return self.frame[column]

    def error(self, column: str, row: int, problem: str) -> ValueError:
        """An error that names the line, column and value at this position."""
        cell = self.frame[column].iloc[row]
        shown = "an empty cell" if pd.isna(cell) else repr(str(cell))
        return ValueError(f"{self.origin}, line {self.frame.index[row]}, column {column!r}: {shown} {problem}")

    def distinct(self, column: str) -> tuple[Array, list[Any]]:
        """Each row's index into the column's distinct cells, or −1 for an empty one, and those cells."""
        codes, cells = pd.factorize(self.cells(column))
        return codes, list(cells.astype(object))

    def labels(self, column: str) -> tuple[Array, list[str]]:
        """`distinct` for a column of names, which are tidied."""
        codes, cells = self.distinct(column)
        names = [tidy(str(int(c) if isinstance(c, float) and c.is_integer() else c)) or None for c in cells]
        merged, distinct = pd.factorize(np.array(names, dtype=object))
        return np.append(merged, -1)[codes], list(distinct)

    def is_numeric(self, column: str) -> bool:
        """Whether most of the column's first cells are numbers."""
        cells = self.frame[column].iloc[:200].dropna().tolist() or self.frame[column].dropna().iloc[:200].tolist()
        return 2 * sum(any(parse_number(c, mark) is not None for mark in ".,") for c in cells) > len(cells)

    def numbers(self, column: str) -> Array:
        """The column as floats, with NaN where a cell is missing."""
        series = self.cells(column)
        values = series.to_numpy(float) if series.dtype.kind in "iufb" else self._parse(column)
        if len(huge := np.flatnonzero(np.abs(values) > 1e19)):
            raise self.error(column, huge[0], "is too large to be a reading. Mend it, or leave the cell empty.")
        return values

    def _parse(self, column: str) -> Array:
        codes, cells = self.distinct(column)
        mark = self.dialect.decimal or decimal_mark(cells) or self._file_decimal()
        if mark is None and (unclear := next((i for i, c in enumerate(cells) if is_ambiguous(c)), None)) is not None:
            problem = "may be a fraction or thousands. Pass --decimal . or --decimal , to name the decimal mark."
            raise self.error(column, int(np.argmax(codes == unclear)), problem)
        values = [parse_number(cell, mark or ".") for cell in cells]
        if None in values:
            problem = f"is not a number with the decimal mark {mark or '.'!r}. Mend it, or leave the cell empty."
            raise self.error(column, int(np.argmax(codes == values.index(None))), problem)
        return np.array([*values, np.nan])[codes]

    def _file_decimal(self) -> str | None:
        for column in self.columns:
            if self.decimal is None and self.frame[column].dtype.kind in "OU" and self.is_numeric(column):
                self.decimal = decimal_mark(self.frame[column].unique())
        return self.decimal


def read_table(source: str | os.PathLike[str] | pd.DataFrame, dialect: Dialect) -> Table:
    """Read a CSV, TSV, gzip, xlsx or Parquet file, or take a DataFrame."""
    if isinstance(source, pd.DataFrame):
        origin = "The table"
        header, frame, decimal, notes = frame_cells(source, dialect.decimal, _holds_names)
    else:
        origin, path = os.fspath(source), Path(source).expanduser()
        header, frame, decimal, notes = read_cells(path, dialect.encoding, dialect.decimal, dialect.sheet, _holds_names)
    frame = _data_rows(frame, header, notes)
    if frame.empty:
        raise ValueError(f"{origin} has no rows of data below its header.")

    titles: dict[int, str] = {}
    for i in frame.columns:
        title, filled = header[i] if i < len(header) else "", frame[i].notna()
        if i >= len(header) and len(stray := frame[i][filled][lambda cells: cells.astype(str).str.strip() != ""]):
            raise ValueError(
                f"{origin}, line {stray.index[0]}: the row has more cells than the header. "
                "Name every column, and put quotes around a cell that holds the delimiter."
            )
        copy = any(title == earlier and frame[i].equals(frame[j]) for j, earlier in titles.items())
        if not copy and (title or (i < len(header) and filled.any())):
            titles[i] = title or f"Unnamed: {i}"
    names = [split_unit(title) for title in titles.values()]
    keys = [fold(name) for name, _ in names]
    for i, title in enumerate(titles.values()):  # Mains [W] beside Mains [kWh] are told apart by their units.
        if keys.count(keys[i]) > 1:
            names[i] = (title, names[i][1])
    keys = [fold(name) for name, _ in names]
    repeated = {}
    for i, (name, unit) in enumerate(names):
        if keys.count(keys[i]) > 1:
            earlier = keys[:i].count(keys[i])
            names[i] = (f"{name} (repeat {earlier})" if earlier else name, unit)
            repeated[names[i][0]] = name
    frame = frame[list(titles)].set_axis([name for name, _ in names], axis=1)
    return Table(origin, frame, dict(names), dialect, decimal, notes, repeated)


def _holds_names(title: str) -> bool:
    return fold(title) in (*HOUSEHOLD, *DEVICE)


def _data_rows(frame: pd.DataFrame, header: list[str], notes: list[str]) -> pd.DataFrame:
    """Without blank rows, repeats of the header, and the totals and remarks below the data."""
    filled = frame.notna().sum(axis=1)
    keep = filled > 0
    for line in frame.index[filled == 1][:10_000]:
        keep[line] = bool(str(frame.loc[line].dropna().iloc[0]).strip())
    titled = next((i for i, title in enumerate(header) if title), None)
    if titled is not None and frame[titled].dtype.kind in "OU":
        keep &= ~frame[titled].isin([header[titled], "\ufeff" + header[titled]])
    for line in frame.index[keep][:-21:-1]:
        cells = [cell for cell in frame.loc[line].dropna() if str(cell).strip()]
        remark = len(cells) == 1 and isinstance(cells[0], str) and not cells[0][0].isdigit()
        if cells and not remark and not _TOTAL.fullmatch(str(cells[0]).strip()):
            break
        keep[line] = False
        notes.append(f"Dropped line {line}, below the data: {' '.join(map(str, cells))[:60]!r}.")
    return frame if keep.all() else frame[keep]
