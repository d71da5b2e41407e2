"""From readings of power, energy or a register to energy per day, with outages left out."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from stackelberg_env.calibration.channels import Channel
from stackelberg_env.model.jit import Array
from stackelberg_env.tables.table import fold
from stackelberg_env.tables.times import DAY

_HOUR = 3600.0
_MOST_CONFLICTS = 0.05


class _Samples(NamedTuple):
    """Intervals in order of time."""

    instant: Array
    wall: Array
    seconds: Array
    kwh: Array


class Days(NamedTuple):
    """Frames with a row per day since 1970 and a column per meter, the mains first."""

    kwh: pd.DataFrame
    seconds: pd.DataFrame
    """How much of the day ``kwh`` covers."""

    @property
    def whole_day_seconds(self) -> Array:
        """Per meter, 95% of what its good days cover. A logger that drops readings every day still has whole days."""
        usual = self.seconds.where(self.seconds > 0).quantile(0.75).fillna(DAY).to_numpy()
        return 0.95 * np.minimum(usual, DAY)


def daily_energy(origin: str, channels: Sequence[Channel], cumulative: Collection[str], notes: list[str]) -> Days:
    """``cumulative`` holds the folded names of the columns that are known to be registers."""
    mains = _samples(origin, channels[0], cumulative, notes)
    outage = _outage(mains)
    if outage.all():
        raise ValueError(f"{origin}: {channels[0].name!r} is never above zero. Check --aggregate.")
    if outage.any():
        notes.append(
            f"Dropped {mains.seconds[outage].sum() / _HOUR:,.2f} hours of outage, "
            f"where {channels[0].name!r} is missing or not above zero."
        )
    kwh, seconds = {}, {}
    for channel in channels:
        samples = mains if channel is channels[0] else _samples(origin, channel, cumulative, notes)
        beside = np.maximum(np.searchsorted(mains.instant, samples.instant, side="right") - 1, 0)
        usable = ~outage[beside] & (samples.kwh >= 0)
        if lost := int((~outage[beside] & ~usable).sum()):
            notes.append(f"Dropped {lost:,} missing or negative readings of {channel.name!r}.")
        numbers, codes = np.unique((samples.wall[usable] // DAY).astype(np.int64), return_inverse=True)
        kwh[channel.name] = pd.Series(np.bincount(codes, samples.kwh[usable]), numbers, float)
        seconds[channel.name] = pd.Series(np.bincount(codes, samples.seconds[usable]), numbers, float)
    days = Days(pd.DataFrame(kwh).sort_index().fillna(0.0), pd.DataFrame(seconds).sort_index().fillna(0.0))
    return _without_broken_days(days, mains.wall[0], mains.wall[-1] + mains.seconds[-1], notes)


def _without_broken_days(days: Days, start: float, end: float, notes: list[str]) -> Days:
    """Usage is uneven over a day, so what an outage leaves of one would bias the mean.

    The record's first and last day are kept for the hours that it spans.
    """
    midnights = days.seconds.index.to_numpy() * DAY
    spanned = np.clip(end - midnights, 0, DAY) - np.clip(start - midnights, 0, DAY)
    intact = days.seconds >= np.outer(spanned / DAY, days.whole_day_seconds)
    if broken := int((~intact & (days.seconds > 0)).iloc[:, 0].sum()):
        notes.append(f"Dropped the rest of {broken:,} days whose readings cover less than 95% of a usual day.")
    return Days(days.kwh * intact, days.seconds * intact)


def _samples(origin: str, channel: Channel, cumulative: Collection[str], notes: list[str]) -> _Samples:
    instant, wall, values = _in_order(origin, channel, notes)
    if len(instant) < 3:
        raise ValueError(f"{origin}: {channel.name!r} has readings at fewer than three times. Give at least a day.")
    gaps = np.diff(instant, append=2 * instant[-1] - instant[-2])
    usual = median_filter(gaps, size=9, mode="mirror")  # The logging interval may change within a file.
    if np.median(usual) > 1.1 * DAY:
        raise ValueError(
            f"{origin}: the readings are more than a day apart. Give daily or finer data; check --date-order."
        )
    is_energy = channel.unit.endswith("h")
    unbroken = gaps <= (1.5 * usual if is_energy else np.maximum(1.5 * usual, 60.0))
    seconds = np.where(unbroken, gaps, usual)
    values = values / (1.0 if channel.unit.startswith("k") else 1000.0)

    declared = fold(channel.name) in cumulative
    if declared and not is_energy:
        raise ValueError(
            f"{origin}: a register counts energy, but {channel.name!r} is in {channel.unit}. Check --unit."
        )
    if not is_energy:
        return _Samples(instant, wall, seconds, values * seconds / _HOUR)
    # A register that shows 0 after a positive reading is off line.
    steps = np.diff(np.where((values == 0) & (np.fmax.accumulate(values) > 0), np.nan, values), append=np.nan)
    if not declared:
        rises, falls = (np.diff(values) > 0).sum(), (np.diff(values) < 0).sum()
        if rises < 5 or falls > 0.1 * rises:
            return _Samples(instant, wall, seconds, values)
        notes.append(f"Read {channel.name!r} as a cumulative register, because it keeps rising.")
    return _Samples(instant[:-1], wall[:-1], seconds[:-1], np.where(unbroken, steps, np.nan)[:-1])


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
    if len(conflicts) > max(_MOST_CONFLICTS * len(merged), 1):
        raise ValueError(
            f"{origin}: {channel.name!r} has differing readings at {len(conflicts):,} of {len(merged):,} times. "
            "Give each home its own file. If the time of day has its own column, name both with --time DATE TIME."
        )
    if len(conflicts):
        notes.append(f"Averaged differing readings of {channel.name!r} at {len(conflicts):,} repeated times.")
    return merged.index.to_numpy(), merged["wall"].to_numpy(), merged["value"].to_numpy()


def _outage(mains: _Samples) -> Array:
    """A home always draws something, so zero means an outage, unless the meter is too coarse to show it."""
    silent = ~(mains.kwh > 0)
    positive = mains.kwh[~silent]
    if len(positive) and np.mean(positive < 1.01 * positive.min()) > 0.3 and positive.max() > 1.5 * positive.min():
        run = np.cumsum(~silent)
        zero = mains.kwh == 0
        if np.mean(zero[1:] != zero[:-1]) > 0.1:  # Zeros are everywhere, between the meter's smallest steps.
            return silent & ~(zero & (np.bincount(run, mains.seconds * silent)[run] < 6 * _HOUR))
    return silent
