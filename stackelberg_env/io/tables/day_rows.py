"""Tables with a row per day and a column per time of day, as utilities export them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.io.tables.layout import CLOCK_TITLE, FEWEST_CLOCK_TITLES
from stackelberg_env.io.tables.reader import Table
from stackelberg_env.io.tables.times import DAY, PER_DAY, Times

_NUMBERED = re.compile(r"(\D*)(\d{1,3})(?:\s*-\s*\d{1,2})?(\D*)")


class Slots(NamedTuple):
    """The columns that are times of day."""

    columns: list[str]
    starts: Array
    """Seconds since midnight."""


def find_slots(table: Table, times: Times) -> Slots | None:
    """Columns titled like ``00:30`` or ``00:00-01:00``, or numbered through a day like ``H1`` to ``H24``."""
    if np.nanmax(times.wall % DAY, initial=0.0) > 0:
        return None
    clocks = {column: match for column in table.columns if (match := CLOCK_TITLE.search(column))}
    if len(clocks) >= FEWEST_CLOCK_TITLES:
        seconds = np.array([_seconds(match) for match in clocks.values()])
        step = np.median(np.diff(np.unique(seconds)))
        by_end = seconds.max() == DAY or (seconds[0] == step and seconds[-1] == 0)
        return Slots(list(clocks), (seconds - by_end * step) % DAY)
    series: dict[tuple[str, str], dict[str, int]] = {}
    for column in table.columns:
        if match := _NUMBERED.fullmatch(column):
            series.setdefault((match[1], match[3]), {})[column] = int(match[2])
    for numbers in series.values():
        count = next((n for n in PER_DAY if len(numbers) in (n, n + n // 24)), None)  # One day has 25 hours.
        if count and sorted(numbers.values()) in (list(range(k, k + len(numbers))) for k in (0, 1)):
            return Slots(sorted(numbers, key=numbers.__getitem__), DAY / count * np.arange(len(numbers)))
    return None


def _seconds(clock: re.Match[str]) -> int:
    half = re.search(r"(?<![a-z])([ap])\.?m\b", clock.string[clock.end() :], re.IGNORECASE)
    hour = int(clock[1]) % 12 + 12 * (half[1] in "pP") if half else int(clock[1])
    return 3600 * hour + 60 * int(clock[2])


def unrolled(table: Table, times: Times, slots: Slots, name: str) -> tuple[Table, Times]:
    """The table with a row per reading, in the column ``name``, and those rows' times."""
    if len(units := {table.units[column] for column in slots.columns}) > 1:
        raise ValueError(f"{table.origin} gives the times of day in different units. Use one for all.")
    by_position = replace(table, repeated={})  # The hour that clocks repeat has its title twice.
    values = np.column_stack([by_position.numbers(column) for column in slots.columns])
    rows, columns = np.nonzero(~np.isnan(values))
    frame = table.frame.drop(columns=slots.columns).iloc[rows].assign(**{name: values[rows, columns]})
    table.notes.append(f"Read each row as a day of {len(slots.columns)} readings.")
    return (
        replace(table, frame=frame, units=table.units | {name: units.pop()}),
        Times(*(part[rows] + slots.starts[columns] for part in times)),
    )
