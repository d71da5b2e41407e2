"""From one meter's readings of power, of energy or of a register to the energy in each interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.flags import Flags, is_among
from stackelberg_env.calibration.series.channels import Channel
from stackelberg_env.calibration.thresholds import FEWEST, HOME_KWH, LONGEST_BRIDGE, MOST_CONFLICTS, OFTEN, TRACE
from stackelberg_env.io.tables import AmbiguityError
from stackelberg_env.io.tables.times import DAY
from stackelberg_env.io.tables.units import energy_unit

HOUR = 3600.0


class Intervals(NamedTuple):
    """In order of time. The energy is NaN where it is unknown."""

    instant: Array
    wall: Array
    seconds: Array
    kwh: Array
    stated: float = np.nan
    """The kWh from first to last, if the file tells: by a row of totals, or by a register's first and last value."""

    def at(self, other: "Intervals") -> Array:
        """The kW in the middle of each of the other's intervals, or NaN where there is no reading."""
        instants = other.instant + other.seconds / 2
        i = np.maximum(np.searchsorted(self.instant, instants, side="right") - 1, 0)
        inside = (instants >= self.instant[i]) & (instants < self.instant[i] + self.seconds[i])
        return np.where(inside, self.kwh[i] / self.seconds[i] * HOUR, np.nan)


def to_intervals(channel: Channel, flags: Flags, notes: list[str], mains: Sequence[Channel]) -> Intervals:
    """With --gaps zero or hold, it gets a reading at every time of ``mains``, if those are given."""
    name, unit = repr(channel.name), channel.unit
    if not energy_unit(unit):
        problem = f"{name} is in {unit!r}." if unit else f"The unit of {name} is unknown."
        answers = [] if unit else [flags.more(unit=[choice]) for choice in ("kWh", "W", "Wh", "kW")]
        mend = f"Give --unit one of W, kW, Wh, kWh, or for this column alone as in {channel.name + '=kWh'!r}."
        raise AmbiguityError(f"{problem} {mend}", *answers)
    instant, wall, values = _in_order(channel, notes)
    if mains and flags.gaps in ("zero", "hold"):
        instant, wall, values = _filled(mains, pd.Series(values, instant).dropna(), unit, flags.gaps)
    if len(instant) < 3:
        raise ValueError(f"{name} has readings at fewer than three times. Give at least a day.")
    register = flags.cumulative if isinstance(flags.cumulative, bool) else is_among(channel.name, flags.cumulative)
    gaps = np.diff(instant, append=2 * instant[-1] - instant[-2])
    usual = median_filter(gaps, size=9, mode="mirror")  # The logging interval may change within a file.
    if np.median(usual) > 1.1 * DAY:
        raise ValueError(f"The readings of {name} are more than a day apart. Check --date-order and --gaps.")
    per_kilo = 1.0 if unit.startswith("k") else 1000.0
    values = values / per_kilo
    if not unit.endswith("h"):
        if register:
            raise ValueError(f"{name} is in {unit}, but a register counts energy. Check --unit.")
        seconds = np.where(gaps <= np.maximum(1.5 * usual, 60.0), gaps, usual)
        return Intervals(instant, wall, seconds, values * seconds / HOUR)

    changes = np.diff(values)[~_midnights(wall).any(axis=0) if np.median(usual) < DAY / 4 else slice(None)]
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    unused = not falls and np.fmin.reduce(values) * DAY / np.median(usual) > HOME_KWH[1]  # Too much to be per interval
    if not register and (unused or (rises >= FEWEST and falls <= OFTEN * rises)):
        notes.append(f"Read {name} as a cumulative register, because it hardly ever falls.")
    elif not register:
        if rises > 1 and not falls:
            notes.append(f"Read {name} as energy per interval. If it is a register, pass --cumulative.")
        return Intervals(instant, wall, np.where(gaps <= 1.5 * usual, gaps, usual), values, channel.total / per_kilo)
    return _register_intervals(instant, wall, values, usual)


def _midnights(wall: Array) -> Array:
    """Two rows: the steps that end at or cross midnight, and those that start at or cross it."""
    return np.diff([wall // DAY, (wall - 1) // DAY]) != 0


def _register_intervals(instant: Array, wall: Array, values: Array, usual: Array) -> Intervals:
    restarts = (_midnights(wall) & (np.diff(values) < 0)).sum(axis=1)
    daily = restarts.max() >= max(2, 0.2 * (wall[-1] - wall[0]) / DAY)
    known = ~np.isnan(values) if daily else _online(values)
    instant, wall, values, usual = instant[known], wall[known], values[known], usual[known]
    steps, gaps = np.diff(values), np.diff(instant)
    if daily:  # It has counted its new reading since it restarted.
        steps = np.where(_midnights(wall)[restarts.argmax()] | (steps < 0), values[1:], steps)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    net = len(falls) > TRACE * len(rises) > 1 and np.median(falls) < 10 * np.median(rises)  # It also runs backward.
    usable = (steps >= (-10 * rises.max() if net else 0)) & (gaps <= np.maximum(1.5 * usual[:-1], LONGEST_BRIDGE))
    stated = steps.sum() if not daily and (net or not len(falls)) else np.nan
    return Intervals(instant[:-1], wall[:-1], gaps, np.where(usable, steps, np.nan), stated)


def _filled(mains: Sequence[Channel], readings: pd.Series, unit: str, fill: str) -> tuple[Array, Array, Array]:
    """The readings at the times of the mains, which are cut into finer steps if they fall between them."""
    wall, instant = (np.concatenate(part) for part in zip(*(channel.times for channel in mains), strict=True))
    instant, first = np.unique(instant, return_index=True)
    wall = wall[first]
    if fill == "hold":
        return instant, wall, readings.reindex(instant, method="ffill").to_numpy()
    if not readings.index.isin(instant).all():
        step = np.median(np.diff(instant))
        pieces = int(np.clip(np.round(step / np.median(np.diff(readings.index, append=np.inf))), 1, 60))
        wall, instant = (np.add.outer(times, step / pieces * np.arange(pieces)).ravel() for times in (wall, instant))
        instant, first = np.unique(instant, return_index=True)
        wall = wall[first]
        nearest = instant[np.maximum(np.searchsorted(instant, readings.index + step / pieces / 2) - 1, 0)]
        near = np.abs(nearest - readings.index) <= step
        readings = readings[near].groupby(nearest[near]).agg("sum" if unit.endswith("h") else "mean")
    return instant, wall, readings.reindex(instant, fill_value=0.0).to_numpy()


def _online(register: Array) -> Array:
    """False where a register has no reading, or shows one low value for a while and then resumes its count."""
    known = np.flatnonzero(~np.isnan(register))
    starts = np.diff(register[known], prepend=np.nan) != 0
    levels = register[known][starts]
    dips = np.zeros(len(levels), bool)
    dips[1:-1] = (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    if len(levels) > 2:  # A record may also begin off line, and then jump to the count of years.
        dips[0] = levels[0] == 0 and levels[1] > 10 * np.diff(levels[1:]).max()
    online = np.zeros(len(register), bool)
    online[known] = ~dips[np.cumsum(starts) - 1]
    return online


def _in_order(channel: Channel, notes: list[str]) -> tuple[Array, Array, Array]:
    """Sorted, with one value per instant. Differing values, as in the hour that clocks repeat, are averaged."""
    (wall, instant), values = channel.times, channel.values
    if (np.diff(instant) > 0).all():
        return instant, wall, values
    rows = pd.DataFrame({"instant": instant, "wall": wall, "value": values}).drop_duplicates(["instant", "value"])
    if repeats := len(values) - len(rows):
        notes.append(f"Dropped {repeats:,} repeated readings of {channel.name!r}.")
    merged = rows.groupby("instant").agg(wall=("wall", "first"), value=("value", "mean"), count=("value", "count"))
    conflicts = merged.index[merged["count"] > 1]
    if (merged["count"][conflicts] - 1).sum() > max(MOST_CONFLICTS * len(merged), 1):
        raise ValueError(
            f"{channel.name!r} has differing readings at {len(conflicts):,} of {len(merged):,} times. Give each home "
            "its own file, or name their ids with --home-column, or the date and the time with --time DATE TIME."
        )
    if len(conflicts):
        notes.append(f"Averaged differing readings of {channel.name!r} at {len(conflicts):,} repeated times.")
    return merged.index.to_numpy(), merged["wall"].to_numpy(), merged["value"].to_numpy()
