"""Zero, negative and missing mains: an outage to drop, or a sign that the mains are not the home's whole use."""

import calendar
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.hours import Grid, recurring
from stackelberg_env.calibration.intervals import HOUR, Intervals
from stackelberg_env.calibration.use import Use
from stackelberg_env.io.tables.times import DAY

_FEW_ZEROS = 0.005
_FEW_GAPS = 0.05
"""Shares of the time that are too small to bias the mean, whenever they fall."""
KEEP = "To count only what the meter shows, with those readings as they stand, pass --zeros keep."
DROP = "If the meter failed, pass --zeros drop to leave those days out."


class Mains(NamedTuple):
    """The home's use on the grid of days and hours."""

    grid: Grid
    power: Array
    """kW, with zero and negative readings as they stand."""
    zero: Array
    """The share of each cell that is dropped for being zero or negative."""
    missing: Array
    idle: Array
    """Whether the grid meters show next to nothing for the cell, be that an outage or not."""
    pauses: Array
    """Whether they do so for any part of it."""

    @classmethod
    def of(cls, use: Use, outage: Array) -> "Mains":
        own, grid = use.intervals, Grid.of(use.intervals)
        known = ~np.isnan(own.kwh)
        within = (grid.edges[:, :-1] >= own.instant[0]) & (grid.edges[:, :-1] <= own.instant[-1])
        zero, missing = grid.share(own, outage & known), (1 - grid.share(own, known)) * within
        power = grid.power(own)
        activity = power if use.activity is own.kwh else grid.power(own._replace(kwh=use.activity))
        little = 0.02 * np.nanmean(np.abs(power))
        pauses = grid.share(own, use.activity < little * own.seconds / HOUR) > 0.01
        return cls(grid, power, zero, missing, (zero > 0.25) | (activity < little), pauses)

    @property
    def live(self) -> Array:
        """``power``, with NaN in an outage."""
        return np.where(self.zero > 0.01, np.nan, self.power)


def find_outage(origin: str, use: Use, zeros: str | None, notes: list[str]) -> Array:
    """Which intervals to drop, unless `check_outage` objects."""
    if zeros is None and use.failed:
        name, where = next(iter(use.failed.items()))
        raise ValueError(
            f"{origin}: {name!r} is zero for {use.intervals.seconds[where].sum() / DAY:,.1f} days while the rest of "
            f"the mains keep running. {DROP} {KEEP}"
        )
    if zeros != "keep":
        return np.any([_silent(use.intervals._replace(kwh=use.activity), notes), *use.failed.values()], axis=0)
    if hours := use.intervals.seconds[use.intervals.kwh <= 0].sum() / HOUR:
        notes.append(
            f"Kept {hours:,.2f} hours where {use.name!r} is not above zero. Use that it does not see is not counted."
        )
    return np.isnan(use.activity)


def check_outage(origin: str, use: Use, mains: Mains, zeros: str | None, flags: Sequence[str]) -> None:
    """Stop where what would be dropped follows the sun or a tariff. ``flags`` name the meters that would fill it."""
    add = f"Add {' '.join(flags)} to count the home's whole use." if flags else ""
    if when := _schedule(mains.grid, mains.missing > 0.5, _FEW_GAPS):
        if use.patchy:
            add = f"{add} If {' and '.join(map(repr, use.patchy))} is zero where it has no reading, pass --gaps zero."
        add = add.strip() or "Export the rest of the readings too, such as the other tariff's."
        raise ValueError(f"{origin}: {use.name!r} lacks readings {when}, so its mean would be biased. {add}")
    keep = f" {KEEP}" if np.nanmean(mains.power) > 0 else ""
    add = add or (
        "The home's use needs every tariff's register as an --aggregate and, with solar panels, their --generation "
        f"and any --export. No other column here seems to hold them.{keep}"
    )
    if zeros != "keep" and (when := _schedule(mains.grid, mains.zero > 0.25, _FEW_ZEROS) or _at_noon(mains.idle)):
        raise ValueError(
            f"{origin}: {use.name!r} is zero or negative {when}. That follows the sun or a tariff, and is no outage. "
            f"{add}"
        )
    if zeros is None and _runs_backward(use, mains):
        raise ValueError(f"{origin}: {use.name!r} is often below zero, as a net meter is. {add}")


def check_others_stop(origin: str, use: Use, mains: Mains, others: dict[str, Array]) -> None:
    """Stop where other meters, whose kW on the grid are ``others``, keep running through the mains' zeros."""
    out = mains.zero > 0.9
    if out.mean() < _FEW_ZEROS:
        return
    for name, power in others.items():
        power = np.nan_to_num(power)
        if power[out].mean() > 0.25 * power.mean() > 0:
            raise ValueError(
                f"{origin}: {use.name!r} is zero or negative for {out.mean():.1%} of the time while {name!r} keeps "
                f"running, so that is no outage of the home. {DROP} If another meter supplied the home, name it as a "
                "further --aggregate, or as --generation and --export."
            )


def _schedule(grid: Grid, lost: Array, few: float) -> str | None:
    """In words, the hours or the weekdays that are lost again and again."""
    if lost[~lost.all(axis=1)].sum() > few * lost.size and (hours := recurring(lost)) is not None:
        start, end = (24 * np.argmax(hours & ~np.roll(hours, k)) // len(hours) for k in (1, -1))
        return f"on {lost.any(axis=1).sum():,} of {len(lost):,} days, mostly from {start:02}:00 to {end:02}:59"
    days = grid.days - grid.days[0] + (grid.days[0] + 3) % 7
    weeks = np.full(7 * (days[-1] // 7 + 1), few == _FEW_GAPS)  # A day with no row is missing, and is not zero.
    weeks[: days[0]] = weeks[days[-1] :] = False
    weeks[days] = lost.mean(axis=1) > 0.9
    if weeks.mean() > few and (weekdays := recurring(weeks.reshape(-1, 7))) is not None:
        return "on most " + " and ".join(f"{calendar.day_name[day]}s" for day in np.flatnonzero(weekdays).tolist())
    return None


def _at_noon(idle: Array) -> str | None:
    """A coarse meter may show zero while the home sleeps, but not at noon alone."""
    if idle.shape[1] != 24:
        return None
    noon = idle[:, 10:15]
    found = noon.any(axis=1).sum() >= 5 and noon.mean() > 0.1 + 3 * idle[:, 1:5].mean()
    return f"around noon on {noon.any(axis=1).sum():,} of {len(idle):,} days, but seldom at night" if found else None


def _runs_backward(use: Use, mains: Mains) -> bool:
    """Readings well below zero that vary, unlike a code for an error. A sum of meters is judged by the hour."""
    power = use.intervals.kwh if use.activity is use.intervals.kwh else mains.power
    below = power[power < -0.05 * np.nanmedian(np.abs(power[:: len(power) // 9999 + 1]))]
    share = _FEW_ZEROS if use.activity is use.intervals.kwh else _FEW_GAPS
    return len(below) > share * power.size and len(np.unique(below.round(6))) > 2


def _silent(mains: Intervals, notes: list[str]) -> Array:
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
