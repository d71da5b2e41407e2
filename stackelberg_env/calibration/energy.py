"""A home's energy per day and meter, with outages left out."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stackelberg_env.calibration.channels import Channel
from stackelberg_env.calibration.intervals import HOUR, Intervals, on_the_clock_of, to_intervals
from stackelberg_env.io.tables.reader import fold
from stackelberg_env.io.tables.times import DAY
from stackelberg_env.model.jit import Array

GAPS = ("skip", "zero", "hold")
_LEAST_COVERAGE = 0.75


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


def daily_energy(
    origin: str, channels: Sequence[Channel], registers: Collection[str], gaps: str | None, notes: list[str]
) -> Days:
    """``registers`` holds folded names, and ``gaps`` says what an appliance uses where it has no reading."""
    name = channels[0].name
    mains = to_intervals(origin, channels[0], fold(name) in registers, notes)
    outage = _outage(mains, notes)
    if outage.all():
        raise ValueError(f"{origin}: {name!r} is never above zero. Check --aggregate.")
    if outage.any():
        hours = mains.seconds[outage].sum() / HOUR
        notes.append(f"Dropped {hours:,.2f} hours of outage, where {name!r} is missing or not above zero.")
    sums = {name: _by_day(mains, ~outage)}
    peak = (mains.kwh / mains.seconds)[~outage].max()
    for channel in channels[1:]:
        if gaps in ("zero", "hold"):
            channel = on_the_clock_of(channels[0], origin, channel, gaps)
        own = to_intervals(origin, channel, fold(channel.name) in registers, notes)
        live = ~outage[np.maximum(np.searchsorted(mains.instant, own.instant, side="right") - 1, 0)]
        usable = live & _plausible(own.kwh / own.seconds, peak)
        if lost := int((live & ~usable).sum()):
            notes.append(
                f"Dropped {lost:,} readings of {channel.name!r}: missing, negative or far above the mains' peak."
            )
        seconds = (found := _by_day(own, usable))["seconds"]
        coverage = (seconds / sums[name]["seconds"]).dropna()
        if gaps is None and len(coverage) and coverage.median() < _LEAST_COVERAGE:
            raise ValueError(
                f"{origin}: {channel.name!r} has readings for only {coverage.median():.0%} of a usual day. Say what it "
                "uses between them: --gaps zero, --gaps hold (it is logged on change) or --gaps skip (unknown)."
            )
        sums[channel.name] = found
    frames = (pd.DataFrame({name: found[part] for name, found in sums.items()}) for part in ("kwh", "seconds"))
    days = Days(*(frame.sort_index().fillna(0.0) for frame in frames))
    return _without_broken_days(days, mains.wall[0], mains.wall[-1] + mains.seconds[-1], notes)


def _by_day(intervals: Intervals, usable: Array) -> pd.DataFrame:
    days, codes = np.unique((intervals.wall[usable] // DAY).astype(np.int64), return_inverse=True)
    sums = {part: np.bincount(codes, getattr(intervals, part)[usable]) for part in ("kwh", "seconds")}
    return pd.DataFrame(sums, days, dtype=float)


def _outage(mains: Intervals, notes: list[str]) -> Array:
    """A home always draws something, so zeros are an outage, unless the meter's steps are too coarse to show it."""
    silent = ~(mains.kwh > 0)
    if silent.all():
        return silent
    zero = mains.kwh == 0
    step = np.diff(np.unique(np.append(mains.kwh[~silent].round(7), 0.0)), append=np.inf).min()
    seconds_per_step = step * mains.seconds[zero | ~silent].sum() / mains.kwh[~silent].sum()
    longest, days = 10 * seconds_per_step, mains.wall // DAY
    if seconds_per_step > 0.3 * np.median(mains.seconds) and len(np.unique(days[zero])) > 0.5 * len(np.unique(days)):
        longest = max(longest, DAY)  # Readings that are rounded one by one show 0 all night.
        notes.append(f"The mains come in coarse steps of {step:g} kWh, so zeros for under a day count as readings.")
    run = np.cumsum(~zero)
    return silent & ~(zero & (np.bincount(run, mains.seconds * zero)[run] < longest))


def _plausible(rates: Array, peak: float) -> Array:
    """An idle sensor's noise around 0 is kept, since it cancels. Many readings above the mains mean a wrong unit."""
    spikes = rates > 2 * peak
    return (rates >= -0.005 * peak) & ~(spikes & (spikes.sum() <= 0.05 * (rates > 0).sum()))


def joined(parts: Sequence[Days]) -> Days:
    """Parts of one home's record as one. Where they overlap, a day still counts once."""
    kwh, seconds = (pd.concat(frames).fillna(0.0).groupby(level=0).sum() for frames in zip(*parts, strict=True))
    repeats = (seconds / DAY).clip(lower=1.0)
    return Days(kwh / repeats, seconds / repeats)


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
