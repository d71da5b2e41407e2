"""Where a table keeps each meter: in a column, in the rows that bear its name, or across each day's row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.homes import has_readings
from stackelberg_env.calibration.names import Kind, is_grid, is_home, is_id, kind_of
from stackelberg_env.calibration.selection import Selection, flag, is_among
from stackelberg_env.io import checks
from stackelberg_env.io.tables.day_rows import find_slots, unrolled
from stackelberg_env.io.tables.reader import DEVICE, Table, fold
from stackelberg_env.io.tables.times import Times, parse_times, time_columns
from stackelberg_env.io.tables.units import energy_unit, split_unit

_VALUE_NAMES = (
    "value",
    "reading",
    "power",
    "energy",
    "usage",
    "consumption",
    "volume",
    "state",
    "W",
    "kW",
    "Wh",
    "kWh",
)
_MOST_LISTED = 50


@dataclass
class Meters:
    """The meters of a wide table, which are its columns."""

    table: Table
    times: Times
    stamp: str
    free: list[str]
    """The columns that may yet tell homes apart."""
    units: dict[str, str | None]
    """Each meter's name, and the unit in its title."""
    label: str | None = None
    """The column that names each row's meter, in a long table."""

    def lookup(self, what: str, typed: Sequence[str]) -> list[str]:
        """The table's spelling of each name."""
        exact = {fold(name): name for name in self.units}
        return [
            exact.get(fold(text))
            or exact.get(fold(split_unit(text)[0]))
            or checks.one_of(f"{what} of {self.table.origin}:", text, list(self.units)[:_MOST_LISTED])
            for text in typed
        ]

    def numbers(self, name: str) -> Array:
        """A value for each row of the table, of which `rows_of` are this meter's."""
        return self.table.numbers(name)

    def rows_of(self, name: str, among: Array | slice) -> Array | slice:
        return among

    def unit_of(self, name: str, rows: Array | slice) -> str | None:
        """Its title's unit, or that in the column of units if the table has one meter."""
        if self.units[name] or sum(self.table.is_numeric(c) and not is_id(c) for c in self.units) > 1:
            return self.units[name]
        return self._unit_in_rows(name, rows)

    def _unit_in_rows(self, name: str, rows: Array | slice) -> str | None:
        column = next((c for c in self.table.columns if _holds_units(self.table, c)), None)
        cells = self.table.frame[column].iloc[rows].dropna().unique() if column else ()
        if len(units := {energy_unit(str(cell)) or str(cell).strip() for cell in cells}) > 1:
            raise ValueError(f"{self.table.origin}: {name!r} comes in the units {sorted(units)}. Convert it to one.")
        return units.pop() if units else None


@dataclass
class _LongMeters(Meters):
    """The meters of a long table, which has a column of their names and one of readings."""

    value: str = ""
    codes: Array = field(default_factory=lambda: np.zeros(0))
    """Each row's index into ``units``."""

    @cached_property
    def _values(self) -> Array:
        return self.table.numbers(self.value)

    def numbers(self, name: str) -> Array:
        return self._values

    def rows_of(self, name: str, among: Array | slice) -> Array:
        own = np.flatnonzero(self.codes[among] == list(self.units).index(name))
        return own if isinstance(among, slice) else among[own]

    def unit_of(self, name: str, rows: Array | slice) -> str | None:
        return self._unit_in_rows(name, rows) or self.units[name]


def find_meters(table: Table, selection: Selection) -> Meters:
    """The layout is the one in which the first --aggregate is a meter."""
    stamps = time_columns(table, selection.time)
    times = parse_times(table, stamps)
    rest = [column for column in table.columns if column not in stamps]
    first = selection.aggregate[0] if selection.aggregate else None
    mains = table.find(first) if first else None
    slots = find_slots(table, times)
    if slots and (mains is None or mains in (*stamps, *slots.columns) or _add_up(table, slots.columns, mains)):
        rest, value = [c for c in rest if c not in (*slots.columns, mains)], first or "Mains"
        table, times = unrolled(table, times, slots, value)
        if label := _label_column(table, rest, first):
            return _long(table, times, stamps[0], rest, label, value)
        return Meters(table, times, stamps[0], rest, {value: table.units[value]})

    free = [column for column in rest if not _holds_units(table, column)]
    wide = Meters(table, times, stamps[0], free, {column: table.units[column] for column in rest})
    if mains and first:
        return wide
    label = _label_column(table, rest, first) or _likely_label(table, rest, times, first is not None)
    meters = _long(table, times, stamps[0], rest, label, _value_column(table, rest, label)) if label else wide
    if first is None:
        raise ValueError(_ask_for_mains(meters, [*selection.export, *selection.generation, *selection.ignore]))
    return meters


def _add_up(table: Table, columns: Sequence[str], total: str) -> bool:
    """Whether ``total`` is the day's sum of these columns. If not, they are as many appliances, read once a day."""
    return bool(np.isclose(sum(np.nansum(table.numbers(c)) for c in columns), np.nansum(table.numbers(total)), 0.01))


def _holds_units(table: Table, column: str) -> bool:
    cells = table.frame[column].iloc[:20].dropna()
    named = fold(column) in ("unit", "units")
    return column not in table.repeated and (named or (len(cells) > 0 and all(energy_unit(str(c)) for c in cells)))


def _texts(table: Table, columns: Sequence[str]) -> list[str]:
    return [c for c in columns if c not in table.repeated and (not table.is_numeric(c) or c == table.find(*DEVICE))]


def _label_column(table: Table, columns: Sequence[str], meter: str | None) -> str | None:
    """The column in which ``meter`` is a cell."""
    for column in _texts(table, columns) if meter else ():
        names = (split_unit(title)[0] for title in table.labels(column)[1][:10_000])
        if meter and not _holds_units(table, column) and any(is_among(name, [meter]) for name in names):
            return column
    return None


def _likely_label(table: Table, columns: Sequence[str], times: Times, mistyped: bool) -> str | None:
    """A column with a few names, beside a single one of readings, where the times repeat."""
    if named := table.find(*DEVICE, "meter", "register", "sensor", "entity_id"):
        return named if named in _texts(table, columns) and len(table.labels(named)[1]) > 1 else None
    if len(_readings(table, columns)) != 1 or len(np.unique(times.instant)) > 0.9 * len(times.instant):
        return None
    for column in _texts(table, columns):
        names = table.labels(column)[1]
        meters = any(kind_of(name, True) in (Kind.MAINS, Kind.USE, Kind.APPLIANCE) for name in names[:_MOST_LISTED])
        if 1 < len(names) <= _MOST_LISTED and (meters or mistyped) and not is_home(column):
            return column
    return None


def _readings(table: Table, columns: Sequence[str]) -> list[str]:
    numeric = [c for c in columns if table.is_numeric(c) and c != table.find(*DEVICE) and not is_home(c)]
    return [column for column in numeric if kind_of(column, bool(table.units[column])) is not Kind.OTHER]


def _value_column(table: Table, columns: Sequence[str], label: str) -> str:
    numeric = _readings(table, columns)
    value = numeric[0] if len(numeric) == 1 else table.find(*_VALUE_NAMES)
    if value is None and len(measured := [column for column in numeric if has_readings(table, column)]) == 1:
        value = measured[0]
    if value is None:
        raise ValueError(
            f"{table.origin} names its meters in column {label!r}, but no one column holds the readings. "
            "Name it 'value'."
        )
    return value


def _long(table: Table, times: Times, stamp: str, columns: Sequence[str], label: str, value: str) -> Meters:
    codes, titles = table.labels(label)
    spelled: dict[str, str] = {}
    units, names = {}, []
    for name, stated in map(split_unit, titles):
        names.append(spelled.setdefault(fold(name), name))
        units[names[-1]] = stated or table.units[value] or energy_unit(value)
    index = {name: i for i, name in enumerate(units)}
    codes = np.array([*(index[name] for name in names), -1])[codes]
    free = [column for column in columns if column not in (label, value) and not _holds_units(table, column)]
    return _LongMeters(table, times, stamp, free, units, label, value, codes)


def _ask_for_mains(meters: Meters, taken: Sequence[str]) -> str:
    """The likely mains are named like mains, and else are the meter whose readings move the most."""
    table = meters.table

    def rank(name: str) -> tuple[int, bool, float]:
        kind = kind_of(name, bool(meters.units[name]))
        values = meters.numbers(name)[meters.rows_of(name, slice(None))]
        moves = np.abs(np.diff(values[~np.isnan(values)]))
        scale = 1e-3 if meters.units[name] in ("W", "Wh") else 1.0
        by_name = 2 * (kind in (Kind.MAINS, Kind.USE)) + (kind is Kind.UNKNOWN)
        return by_name, not is_grid(name), scale * moves.sum() / max(len(moves), 1)

    names = list(meters.units)[:_MOST_LISTED] if meters.label else _readings(table, meters.free)
    held = f"{table.origin} has the columns {', '.join(table.columns)}"
    held += f", and {meters.label!r} names the meters {', '.join(names)}." if meters.label else "."
    likely = max(
        (name for name in names if name not in table.repeated and not is_among(name, taken)), key=rank, default=None
    )
    guess = f"It is likely {flag('aggregate', likely)}" if likely else "None of them seems to hold readings."
    return f"Say which meter is the mains. {held} {guess}"
