"""Which columns of a meter table are the mains and the appliances, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackelberg_env.io import checks
from stackelberg_env.io.tables.reader import DEVICE, HOUSEHOLD, Table, fold, split_unit
from stackelberg_env.io.tables.times import Times, parse_times, time_columns
from stackelberg_env.model.jit import Array

UNITS = ("W", "kW", "Wh", "kWh")
_SPELLINGS = {unit.lower(): unit for unit in UNITS} | {
    f"{kilo}watt{hours}{s}": k + "W" + h
    for kilo, k in (("", ""), ("kilo", "k"))
    for hours, h in (("", ""), (" hour", "h"), ("-hour", "h"))
    for s in ("", "s")
}
_VALUE_NAMES = ("value", "reading", "power", "energy", "usage", "consumption", *UNITS)
_NOT_APPLIANCES = re.compile(
    r".*(voltage|reactive|apparent|intensity|frequency|temperature|powerfactor|tariff|humidity|solar|generation|export).*"
    r"|(volts?|current|amps?|.*temp|price|cost|pv|index|id|row|no|#|unnamed:\d+|quality|flags?|status|issues)"
    r"|(unix|epoch|timestamp|year|month|week|weekday|day|hour|minute)"
)


class Channel(NamedTuple):
    """The readings of one meter."""

    name: str
    unit: str
    values: Array
    times: Times


@dataclass(frozen=True)
class Selection:
    """The user's choices. ``units`` maps names to units, with the key None for the default."""

    aggregate: str
    appliances: Sequence[str]
    units: Mapping[str | None, str]
    time: Sequence[str]

    def unit_of(self, origin: str, name: str, stated: str | None) -> str:
        """A flag for this column wins over the file, and the file over the default."""
        flagged = {fold(split_unit(key)[0]): unit for key, unit in self.units.items() if key}
        unit = flagged.get(fold(name)) or stated or self.units.get(None)
        if unit is None:
            raise ValueError(
                f"{origin}: the unit of {name!r} is unknown. Pass --unit with W, kW, Wh or kWh, or for one "
                f"column --unit '{name}=kW', or write the header as '{name} [kW]'."
            )
        if unit.lower() not in _SPELLINGS:
            raise ValueError(f"{origin}: {name!r} is in {unit!r}. Give --unit one of {', '.join(UNITS)}.")
        return _SPELLINGS[unit.lower()]


def read_channels(table: Table, selection: Selection) -> list[Channel]:
    """The mains first, and then the appliances, from a wide or a long table."""
    stamps = time_columns(table, selection.time)
    times = parse_times(table, stamps)
    rest = [column for column in table.columns if column not in stamps]
    mains = table.find(selection.aggregate)
    if (home := table.find(*HOUSEHOLD)) and home != mains:
        if len(table.labels(home)[1]) > 1:
            raise ValueError(f"{table.origin} holds several homes in column {home!r}. Give each home its own file.")
        rest.remove(home)
    dated = ~np.isnan(times.wall)
    if undated := int((~dated).sum()):
        if undated > 0.2 * len(dated):
            raise table.error(stamps[0], int(np.argmin(dated)), "is one of many with no time. Fill them in.")
        table.notes.append(f"Dropped {undated:,} rows that have no time.")

    def channel(name: str, stated: str | None, values: Array, rows: Array) -> Channel:
        unit = selection.unit_of(table.origin, name, stated)
        return Channel(name, unit, values[rows], times if rows.all() else Times(times.wall[rows], times.instant[rows]))

    if mains:
        units = {column: table.units[column] for column in rest if selection.appliances or table.is_numeric(column)}
        units = {mains: table.units[mains]} | units
        table.notes.extend(f"Left out {column!r}: it holds no numbers." for column in rest if column not in units)
        return [channel(name, units[name], table.numbers(name), dated) for name in _choose(table, units, selection)]

    label, value, unit = _long_columns(table, rest, selection.aggregate)
    codes, titles = table.labels(label)
    values, units = table.numbers(value), {}
    members: dict[str, list[int]] = {}
    spelled: dict[str, str] = {}
    for code, (name, stated) in enumerate(map(split_unit, titles)):
        name = spelled.setdefault(fold(name), name)
        members.setdefault(name, []).append(code)
        units[name] = stated or table.units[value] or (value if value.lower() in _SPELLINGS else None)
    channels = []
    for name in _choose(table, units, selection):
        rows = np.isin(codes, members[name]) & dated
        stated_units = set(table.frame[unit][rows].dropna().astype(str).str.strip()) if unit else set()
        if len(stated_units) > 1:
            raise ValueError(f"{table.origin}: {name!r} comes in the units {sorted(stated_units)}. Convert it to one.")
        channels.append(channel(name, stated_units.pop() if stated_units else units[name], values, rows))
    return channels


def _long_columns(table: Table, columns: Sequence[str], aggregate: str) -> tuple[str, str, str | None]:
    """The columns that hold the meter's name, its reading and its unit."""
    texts = [column for column in columns if not table.is_numeric(column) or column == table.find(*DEVICE)]
    wanted = fold(split_unit(aggregate)[0])
    label = next((c for c in texts if any(fold(split_unit(x)[0]) == wanted for x in table.labels(c)[1])), None)
    if label is None:
        named = table.find(*DEVICE)
        checks.one_of(f"--aggregate of {table.origin}:", aggregate, table.labels(named)[1][:50] if named else columns)
    numeric = [column for column in columns if column not in texts and not _NOT_APPLIANCES.fullmatch(fold(column))]
    value = numeric[0] if len(numeric) == 1 else table.find(*_VALUE_NAMES)
    if label is None or value is None:
        raise ValueError(f"{table.origin} is in long layout, but no one column holds the readings. Name it 'value'.")
    return label, value, table.find("unit", "units")


def _choose(table: Table, units: Mapping[str, str | None], selection: Selection) -> list[str]:
    folded = {fold(name): name for name in units}

    def lookup(what: str, name: str) -> str:
        found = folded.get(fold(name)) or folded.get(fold(split_unit(name)[0]))
        return found or checks.one_of(f"{what} of {table.origin}:", name, units)

    mains = lookup("--aggregate", selection.aggregate)
    flagged = [lookup("--unit column", key) for key in selection.units if key]
    if selection.appliances:
        chosen = [lookup("appliance", name) for name in selection.appliances]
    else:
        chosen = [
            name
            for name, unit in units.items()
            if name in flagged
            or (unit.lower() in (*_SPELLINGS, "mw", "mwh") if unit else not _NOT_APPLIANCES.fullmatch(fold(name)))
        ]
        table.notes.extend(
            f"Left out {name!r}: it does not look like an appliance. To keep it, list it in --appliances."
            for name in units
            if name not in (mains, *chosen)
        )
    if not set(chosen) - {mains}:
        raise ValueError(f"{table.origin} has no appliance beside {mains!r}. Sub-metered columns are needed.")
    return list(dict.fromkeys([mains, *chosen]))
