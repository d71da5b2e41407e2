"""Meters side by side on one grid of days and hours, and the patterns that show there."""

from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.intervals import HOUR, Intervals
from stackelberg_env.io.tables.times import DAY


class Grid(NamedTuple):
    """A row for each day that the mains have readings on, and a column for each hour, or each reading if longer."""

    days: Array
    edges: Array

    @classmethod
    def of(cls, mains: Intervals) -> "Grid":
        per_day = max(1, round(DAY / max(HOUR, float(np.median(mains.seconds[:: len(mains.seconds) // 999 + 1])))))
        offset = mains.wall[0] - mains.instant[0]
        days = np.floor((mains.instant + offset) / DAY)
        days = days[np.diff(days, prepend=-np.inf) > 0]
        return cls(days.astype(np.int64), DAY * (days[:, None] + np.linspace(0, 1, per_day + 1)) - offset)

    def share(self, intervals: Intervals, chosen: Array) -> Array:
        """How much of each cell the chosen intervals cover."""
        return self._sums(intervals, intervals.seconds * chosen) / np.diff(self.edges)

    def power(self, intervals: Intervals) -> Array:
        """The mean kW in each cell, or NaN where less than half of it is known."""
        known = ~np.isnan(intervals.kwh)
        hours = self._sums(intervals, intervals.seconds * known) / HOUR
        hours[hours < 0.5 * np.diff(self.edges) / HOUR] = np.nan
        return self._sums(intervals, np.where(known, intervals.kwh, 0.0)) / hours

    def _sums(self, intervals: Intervals, amounts: Array) -> Array:
        i = np.maximum(np.searchsorted(intervals.instant, self.edges, side="right") - 1, 0)
        to_come = 1 - np.clip((self.edges - intervals.instant[i]) / intervals.seconds[i], 0, 1)
        return np.diff(np.cumsum(amounts)[i] - to_come * amounts[i])


class Slope(NamedTuple):
    """How far the mains move with a column: 1 for an appliance, 0 for the weather, −1 for solar behind the meter."""

    value: float
    error: float

    def above(self, level: float, errors: float = 3.0) -> bool:
        return self.value - errors * self.error > level

    def below(self, level: float, errors: float = 3.0) -> bool:
        return self.value + errors * self.error < level


def slope(mains: Array, column: Array) -> Slope:
    """Least squares, with a standard error that allows for any correlation within a day."""
    known = ~np.isnan(mains + column)
    if known.any(axis=1).sum() < 5:
        return Slope(0.0, np.inf)
    y, x = (np.where(known, values - values[known].mean(), 0.0) for values in (mains, column))
    if (size := (x**2).sum()) <= 1e-12 * (y**2).sum() + 1e-18:
        return Slope(0.0, np.inf)
    value = (x * y).sum() / size
    scores = x * (y - value * x)
    plain = ((y - value * x) ** 2).sum() / known.sum() * size  # The floor, for a column that is rarely on
    return Slope(float(value), float(np.sqrt(max((scores.sum(axis=1) ** 2).sum(), plain)) / size))


def day_to_day_slope(mains: Array, column: Array) -> Slope:
    """`slope` of the changes since the day before, which neither habits nor seasons share."""
    return slope(np.diff(mains, axis=0), np.diff(column, axis=0))


def follows_the_sun(power: Array) -> bool:
    """Nothing at night, and one hill on most days. Noon may be at any hour, since clocks may show UTC."""
    power = np.abs(np.nan_to_num(power))
    if power.shape[1] < 12 or not power.any():
        return False
    profile = np.roll(power.mean(axis=0), power.shape[1] // 2 - int(power.mean(axis=0).argmax()))
    profile /= profile.max()
    lit = np.flatnonzero(profile > 0.02)
    one_hill = np.abs(np.diff(profile)).sum() < 2.2 and max(profile[lit[0]], profile[lit[-1]]) < 0.5
    return bool(one_hill and 0.2 <= len(lit) / len(profile) <= 0.75 and power.any(axis=1).mean() > 0.3)


def recurring(lost: Array) -> Array | None:
    """The columns in which the rows lose their cells again and again, if chance does not explain that."""
    partial = lost[lost.any(axis=1) & ~lost.all(axis=1)]
    if len(partial) < 3:
        return None
    shares = partial.mean(axis=0)
    always = np.ptp(shares) == 1 and len(partial) >= 0.7 * len(lost)
    found = always or np.ptp(shares) > max(0.4, 2.2 / np.sqrt(len(partial)))
    return shares > (shares.max() + shares.min()) / 2 if found else None
