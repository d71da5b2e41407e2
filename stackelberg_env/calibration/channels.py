"""From a table, whether wide, long or with a row per day, to the readings of each home's meters."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.homes import check_one_home, home_column, rows_by_home
from stackelberg_env.calibration.meters import Meters, find_meters
from stackelberg_env.calibration.names import Kind, kind_of
from stackelberg_env.calibration.selection import Selection, flag, is_among
from stackelberg_env.io.tables.reader import Table
from stackelberg_env.io.tables.times import Times
from stackelberg_env.io.tables.units import energy_unit

TO_KEEP = "If it is an appliance, list it with the others in --appliances."
_MOST_CODES = 7
"""A column with no more values than this may be a flag of quality, which exports repeat for each meter."""


class Channel(NamedTuple):
    """The readings of one meter."""

    name: str
    unit: str
    """As the file or a flag gives it, which may be empty or no unit of energy. See `checked`."""
    own_unit: bool
    """Whether the unit was given for this meter, and not for all."""
    values: Array
    times: Times


class Home(NamedTuple):
    origin: str
    name: str | None
    rows: int
    aggregate: list[Channel]
    export: list[Channel]
    generation: list[Channel]
    others: list[Channel]
    """The meters that may be appliances."""


def read_homes(table: Table, selection: Selection) -> Iterator[Home]:
    meters = find_meters(table, selection)
    table, times = meters.table, meters.times
    dated = ~np.isnan(times.wall)
    if undated := int((~dated).sum()):
        if undated > 0.2 * len(dated):
            raise table.error(meters.stamp, int(np.argmin(dated)), "is one of many with no time. Fill them in.")
        table.notes.append(f"Dropped {undated:,} rows that have no time.")

    parts = [meters.lookup(f"--{role}", getattr(selection, role)) for role in ("aggregate", "export", "generation")]
    parts[0] = parts[0] or list(meters.units)[:1]
    named = [name for part in parts for name in part]
    if twice := next((name for name in named if named.count(name) > 1), None):
        raise ValueError(f"{twice!r} is named twice among --aggregate, --export and --generation. Name it once.")
    listed = [name for name in meters.lookup("appliance", selection.appliances) if name not in named]
    meters.lookup("--unit column", [key for key in selection.units if key])
    meters.lookup("--cumulative column", () if isinstance(selection.cumulative, bool) else selection.cumulative)

    free = [column for column in meters.free if column not in (*named, *listed)]
    free = [column for column in free if not is_among(column, selection.ignore)]
    column = home_column(table, free, selection)
    check_one_home(table, times, meters.stamp, column, meters.label, [c for c in free if c != column])
    values = {name: meters.numbers(name) for name in (*named, *listed)}
    values |= _unlisted(meters, [name for name in meters.units if name not in (*values, column)], selection)

    chosen = [*listed, *(name for name in values if selection.own_unit(name))]
    groups = rows_by_home(table, column, selection.homes)
    for home, rows in groups.items():
        channels = {}
        for name, readings in values.items():
            own = meters.rows_of(name, rows if dated.all() else np.arange(len(dated))[rows][dated[rows]])
            stated = selection.own_unit(name) or meters.unit_of(name, own)
            unit = stated or selection.units.get(None, "")
            clock = Times(times.wall[own], times.instant[own])
            channels[name] = Channel(name, energy_unit(unit) or unit, bool(stated), readings[own], clock)
        origin = f"{table.origin}, home {home}" if len(groups) > 1 else table.origin
        aggregate, export, generation = ([checked(origin, channels.pop(name)) for name in part] for part in parts)
        foreign = [name for name, channel in channels.items() if name not in chosen and _is_foreign(channel.unit)]
        table.notes.extend(f"Left out {name!r}: it is in {channels[name].unit}." for name in foreign)
        others = [channel for name, channel in channels.items() if len(channel.values) and name not in foreign]
        yield Home(origin, home, len(dated[rows]), aggregate, export, generation, others)


def checked(origin: str, channel: Channel) -> Channel:
    """``channel``, if its unit is one of power or energy."""
    if not channel.unit:
        raise ValueError(
            f"{origin}: the unit of {channel.name!r} is unknown. Pass --unit with W or kW if the readings are power, "
            f"or with Wh or kWh if they are energy. For this column alone, put {channel.name + '='!r} before it."
        )
    if not energy_unit(channel.unit):
        raise ValueError(f"{origin}: {channel.name!r} is in {channel.unit!r}. Give --unit one of W, kW, Wh, kWh.")
    return channel


def _is_foreign(unit: str | None) -> bool:
    """Whether it measures something other than power or energy."""
    return bool(unit and not energy_unit(unit) and unit.lower() not in ("mw", "mwh"))


def _unlisted(meters: Meters, names: Sequence[str], selection: Selection) -> dict[str, Array]:
    """The readings of the meters that no flag names, but for those that plainly hold no electricity."""
    table, values = meters.table, {}
    for typed in selection.ignore:
        if not any(is_among(name, [typed]) for name in (*meters.units, *table.columns)):
            table.notes.append(f"There is no column {typed!r} to ignore.")
    for name in names:
        unit, title = selection.own_unit(name) or meters.units[name], table.repeated.get(name, name)
        kind = kind_of(title, bool(unit))
        if is_among(title, selection.ignore) or is_among(name, selection.ignore):
            continue
        if not meters.label and not table.is_numeric(name):
            table.notes.append(f"Left out {name!r}: it holds no numbers.")
        elif _is_foreign(meters.units[name]) and not selection.own_unit(name):
            table.notes.append(f"Left out {name!r}: it is in {unit}.")
        elif kind is Kind.OTHER:
            table.notes.append(f"Left out {name!r}: its name is not that of an electricity meter. {TO_KEEP}")
        elif name in table.repeated and not selection.appliances:
            if kind not in (Kind.GENERATION, Kind.EXPORT) and table.frame[name].nunique() > _MOST_CODES:
                raise ValueError(
                    f"{table.origin} has two columns named {title!r}. Rename one, or pass {flag('ignore', title)}."
                )
            table.notes.append(f"Left out the columns named {title!r}. To use one, rename it.")
        elif selection.appliances or kind in (Kind.GENERATION, Kind.EXPORT):
            with contextlib.suppress(ValueError):  # It is read only to check the mains against.
                values[name] = meters.numbers(name)
        else:
            values[name] = meters.numbers(name)
    return values
