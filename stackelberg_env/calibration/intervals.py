"""From one meter's readings of power, of energy or of a register to the energy in each interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.channels import Channel
from stackelberg_env.io.tables.times import DAY, Times

HOUR = 3600.0
_MOST_CONFLICTS = 0.05
_LONGEST_BRIDGE = 6 * HOUR


class Intervals(NamedTuple):
    """In order of time. The energy is NaN where it is unknown."""

    instant: Array
    wall: Array
    seconds: Array
    kwh: Array


def to_intervals(origin: str, channel: Channel, register: bool, notes: list[str]) -> Intervals:
    """``register`` says that the channel is known to be one. Otherwise that is told from the readings."""
    instant, wall, values = _in_order(origin, channel, notes)
    if len(instant) < 3:
        raise ValueError(f"{origin}: {channel.name!r} has readings at fewer than three times. Give at least a day.")
    gaps = np.diff(instant, append=2 * instant[-1] - instant[-2])
    usual = median_filter(gaps, size=9, mode="mirror")  # The logging interval may change within a file.
    if np.median(usual) > 1.1 * DAY:
        raise ValueError(
            f"{origin}: the readings of {channel.name!r} are more than a day apart. Give daily or finer data, "
            "or check --date-order and --gaps."
        )
    values = values / (1.0 if channel.unit.startswith("k") else 1000.0)
    if not channel.unit.endswith("h"):
        if register:
            raise ValueError(
                f"{origin}: a register counts energy, but {channel.name!r} is in {channel.unit}. Check --unit."
            )
        seconds = np.where(gaps <= np.maximum(1.5 * usual, 60.0), gaps, usual)
        return Intervals(instant, wall, seconds, values * seconds / HOUR)

    changes = np.diff(values)[~_midnights(wall).any(axis=0) if np.median(usual) < DAY / 4 else slice(None)]
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if not register and rises >= 5 and falls <= 0.1 * rises:
        notes.append(f"Read {channel.name!r} as a cumulative register, because it keeps rising.")
    elif not register:
        if rises > 1 and not falls:
            notes.append(f"Read {channel.name!r} as energy per interval. If it is a register, pass --cumulative.")
        return Intervals(instant, wall, np.where(gaps <= 1.5 * usual, gaps, usual), values)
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
    net = len(falls) > 0.02 * len(rises) > 1 and np.median(falls) < 10 * np.median(rises)  # It also runs backward.
    usable = (steps >= (-10 * rises.max() if net else 0)) & (gaps <= np.maximum(1.5 * usual[:-1], _LONGEST_BRIDGE))
    return Intervals(instant[:-1], wall[:-1], gaps, np.where(usable, steps, np.nan))


def on_the_clock(clock: Times, origin: str, channel: Channel, gaps: str) -> Channel:
    """``channel`` at the times of the mains. Where it has no reading, it is "zero", or to "hold" the last one."""
    instant, _, values = _in_order(origin, channel, [])
    known = ~np.isnan(values)
    readings = pd.Series(values[known], instant[known])
    if gaps == "zero" and not readings.index.isin(clock.instant).all():
        clock, readings = _in_steps(clock, readings, "sum" if channel.unit.endswith("h") else "mean")
    filled = readings.reindex(clock.instant, method="ffill" if gaps == "hold" else None)
    return channel._replace(values=(filled.fillna(0.0) if gaps == "zero" else filled).to_numpy(), times=clock)


def _in_steps(clock: Times, readings: pd.Series, merge: str) -> tuple[Times, pd.Series]:
    """For readings that fall between the times of ``clock``: that clock in steps as fine as theirs, and them on it."""
    instant, first = np.unique(clock.instant, return_index=True)
    step = np.median(np.diff(instant))
    pieces = int(np.clip(np.round(step / np.median(np.diff(readings.index, append=np.inf))), 1, 60))
    offsets = step / pieces * np.arange(pieces)
    clock = Times(*((times[:, None] + offsets).ravel() for times in (clock.wall[first], instant)))
    slots = np.sort(clock.instant)
    nearest = slots[np.maximum(np.searchsorted(slots, readings.index + step / pieces / 2) - 1, 0)]
    near = np.abs(nearest - readings.index) <= step
    return clock, readings[near].groupby(nearest[near]).agg(merge)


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


def _in_order(origin: str, channel: Channel, notes: list[str]) -> tuple[Array, Array, Array]:
    """Sorted, with one value per instant. Differing values, as in the hour that clocks repeat, are averaged."""
    (wall, instant), values = channel.times, channel.values
    if (np.diff(instant) > 0).all():
        return instant, wall, values
    rows = pd.DataFrame({"instant": instant, "wall": wall, "value": values}).drop_duplicates(["instant", "value"])
    if repeats := len(values) - len(rows):
        notes.append(f"Dropped {repeats:,} repeated readings of {channel.name!r}.")
    merged = rows.groupby("instant").agg(wall=("wall", "first"), value=("value", "mean"), count=("value", "count"))
    conflicts = merged.index[merged["count"] > 1]
    if (merged["count"][conflicts] - 1).sum() > max(_MOST_CONFLICTS * len(merged), 1):
        raise ValueError(
            f"{origin}: {channel.name!r} has differing readings at {len(conflicts):,} of {len(merged):,} times. "
            "Give each home its own file, or name the column of their ids with --home-column. If the time of day has "
            "its own column, name both with --time DATE TIME."
        )
    if len(conflicts):
        notes.append(f"Averaged differing readings of {channel.name!r} at {len(conflicts):,} repeated times.")
    return merged.index.to_numpy(), merged["wall"].to_numpy(), merged["value"].to_numpy()
