"""A home's use: every aggregate, less every export, plus every generation."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.channels import Channel, Home
from stackelberg_env.calibration.intervals import HOUR, Intervals, on_the_clock, to_intervals
from stackelberg_env.calibration.selection import Selection, flag
from stackelberg_env.io.tables.times import DAY, Times

_MOST_KW = 100.0


class Use(NamedTuple):
    name: str
    """The one column, or the formula."""
    intervals: Intervals
    activity: Array
    """The kWh that the grid meters show in each interval. An outage can only be where this is not above zero."""
    failed: dict[str, Array]
    """For a phase that shows zero for a day or more while another runs, where it does."""
    patchy: list[str]
    """The parts that often lack a reading where another has one."""


def total_use(home: Home, selection: Selection, notes: list[str]) -> Use:
    signed = [(c, 1) for c in home.aggregate] + [(c, -1) for c in home.export] + [(c, 1) for c in home.generation]
    name = " ".join(f"{'+' if sign > 0 else '−'} {channel.name}" for channel, sign in signed)[2:]
    if any(np.isfinite(channel.values).any() for channel in home.aggregate):
        if selection.gaps != "zero" and (empty := [c.name for c in home.aggregate if np.isnan(c.values).all()]):
            raise ValueError(
                f"{home.origin}: {empty[0]!r} has no readings, so the home's use is unknown. "
                "If it is a tariff or a phase that is never used, pass --gaps zero"
            )
        notes += [f"Counted {c.name!r} as zero: it has no readings." for c, _ in signed if np.isnan(c.values).all()]
        signed = [(channel, sign) for channel, sign in signed if not np.isnan(channel.values).all()]
    channels = [channel for channel, _ in signed]
    if selection.gaps == "hold" and len(channels) > 1:
        channels = [on_the_clock(clock_of(channels), home.origin, channel, "hold") for channel in channels]
    parts = [_part(home.origin, channel, selection, notes) for channel in channels]
    if len(parts) == 1:
        return Use(name, parts[0], parts[0].kwh, {}, [])

    clock, kwh = _side_by_side(parts)
    names = [channel.name for channel in channels]
    bought, made = (np.isin(names, [c.name for c in group]) for group in (home.aggregate, home.generation))
    for i in np.flatnonzero(~bought & (np.nansum(kwh, axis=1) < -0.8 * np.nansum(np.abs(kwh), axis=1))):
        notes.append(f"Turned the sign of {names[i]!r}, which is written as negative.")
        kwh[i] *= -1
    known = ~np.isnan(kwh)
    for i, j in itertools.permutations(np.flatnonzero(~made), 2):  # Tariffs take turns, as do import and export.
        if clock.seconds @ (known[i] & known[j]) < 0.05 * min(clock.seconds @ known[i], clock.seconds @ known[j]):
            kwh[i, known[j] & ~known[i]] = 0.0
    metered = ~np.isnan(kwh[bought]).all(axis=0)
    if selection.gaps == "zero":
        kwh[np.isnan(kwh) & metered] = 0.0
    lacking = (np.isnan(kwh) & metered) @ clock.seconds > 0.02 * clock.seconds.sum()
    total = np.array([sign for _, sign in signed], float) @ kwh
    activity = np.where(np.isnan(total), np.nan, np.abs(kwh[~made]).sum(axis=0))
    if (kwh[made] < -0.2 * np.nanmean(np.abs(total))).mean(axis=1).max(initial=0) > 0.02:
        activity += np.abs(kwh[made]).sum(axis=0)  # Only a battery runs both ways, and it may idle the grid for hours.
    elif home.export or (kwh[bought] < 0).any():  # The sun may match the home's use for a moment.
        idle = np.pad(activity == 0, 1)
        activity += np.abs(kwh[made]).sum(axis=0) * (idle[1:-1] & ~(idle[:-2] & idle[2:]))
    failed = {
        names[i]: where
        for i in np.flatnonzero(bought)
        if (where := _failed(clock.seconds, kwh[i], np.delete(kwh, i, axis=0)[np.delete(bought, i)])).any()
    }
    patchy = list(itertools.compress(names, lacking))
    return Use(name, clock._replace(kwh=total), activity, failed, patchy)


def clock_of(channels: Sequence[Channel]) -> Times:
    """Every time at which one of these has a reading."""
    if len(channels) == 1:
        return channels[0].times
    wall, instant = (np.concatenate(part) for part in zip(*(channel.times for channel in channels), strict=True))
    instant, first = np.unique(instant, return_index=True)
    return Times(wall[first], instant)


def _part(origin: str, channel: Channel, selection: Selection, notes: list[str]) -> Intervals:
    """The register of a net meter also falls, so it passes for energy per interval, but of no home's size."""
    part = to_intervals(origin, channel, selection.is_register(channel.name), notes)
    kw = (part.kwh[:10_000] / part.seconds[:10_000] * HOUR)[~np.isnan(part.kwh[:10_000])]
    if channel.unit.endswith("h") and len(kw) > 1 and abs(kw.mean()) > _MOST_KW:
        moves = np.abs(np.diff(kw)).mean()
        if 0 < moves < 0.02 * abs(kw.mean()) and np.ptp(kw) > 20 * moves:
            raise ValueError(
                f"{origin}: {channel.name!r} looks like a register that also runs backward, as a net meter's does. "
                f"Pass {flag('cumulative', channel.name)}"
            )
    return part


def _failed(seconds: Array, own: Array, others: Array) -> Array:
    """A phase otherwise runs all the time, beside the others. A tariff's register does not."""
    zero, running = own == 0, (others > 0).any(axis=0)
    run = np.cumsum(~zero)
    long = zero & (np.bincount(run, seconds * zero)[run] >= DAY)
    usual = ~long & ~np.isnan(own)
    return long & running & (usual.any() and (running & ~zero)[usual].mean() > 0.95)


def _side_by_side(parts: Sequence[Intervals]) -> tuple[Intervals, Array]:
    """Intervals that all the parts share, and a row of kWh for each part. Unlike clocks are cut at every edge."""
    first = parts[0]
    if all(np.array_equal(p.instant, first.instant) and np.array_equal(p.seconds, first.seconds) for p in parts):
        return first, np.array([part.kwh for part in parts])
    edges = np.unique(np.concatenate([edge for p in parts for edge in (p.instant, p.instant + p.seconds)]).round(3))
    instant, seconds = edges[:-1], np.diff(edges)
    kwh, wall = np.full((len(parts), len(instant)), np.nan), np.full(len(instant), np.nan)
    middle = instant + seconds / 2
    for row, part in zip(kwh, parts, strict=True):
        i = np.searchsorted(part.instant, middle) - 1
        inside = (i >= 0) & (middle < (part.instant + part.seconds)[i])
        row[inside] = ((part.kwh / part.seconds)[i] * seconds)[inside]
        wall[inside] = (instant + (part.wall - part.instant)[i])[inside]
    covered = ~np.isnan(wall)
    return Intervals(instant[covered], wall[covered], seconds[covered], kwh[0, covered]), kwh[:, covered]
