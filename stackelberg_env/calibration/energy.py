"""A home's energy per day and meter, with outages left out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.channels import Channel, Home, checked
from stackelberg_env.calibration.days import Days, without_broken_days
from stackelberg_env.calibration.intervals import HOUR, Intervals, on_the_clock, to_intervals
from stackelberg_env.calibration.outages import DROP, KEEP, Mains, check_others_stop, check_outage, find_outage
from stackelberg_env.calibration.screening import Verdict, ask, judge, missing_parts
from stackelberg_env.calibration.selection import Selection, flag, is_among
from stackelberg_env.calibration.use import Use, clock_of, total_use
from stackelberg_env.io.tables.times import DAY
from stackelberg_env.io.tables.units import energy_unit

_LEAST_COVERAGE = 0.75
_SAY_GAPS = "Say what it uses between them: --gaps zero, --gaps hold (it is logged on change) or --gaps skip (unknown)."


class _Meter(NamedTuple):
    """A meter beside the mains."""

    channel: Channel
    power: Array
    """kW on the grid of the mains."""
    sums: pd.DataFrame
    verdict: Verdict | None
    notes: list[str]


def daily_energy(home: Home, selection: Selection, notes: list[str]) -> tuple[Days, list[Channel]]:
    """The days of the home's use and of its appliances, and the meters that went into them."""
    origin, use = home.origin, total_use(home, selection, notes)
    outage = find_outage(origin, use, selection.zeros, notes)
    if outage.all() or not (use.intervals.kwh > 0).any():
        raise ValueError(f"{origin}: {use.name!r} is never above zero. Check --aggregate.")
    if outage.any():
        hours = use.intervals.seconds[outage].sum() / HOUR
        notes.append(f"Dropped {hours:,.2f} hours of outage, where {use.name!r} is missing or not above zero.")
    mains = Mains.of(use, outage)
    peak = np.abs(use.intervals.kwh / use.intervals.seconds)[~outage].max()
    meters = []
    for channel in home.others:
        try:
            meters.append(_read(home, channel, selection, use, outage, mains, peak))
        except ValueError as error:
            if is_among(channel.name, selection.appliances):
                raise
            if not selection.appliances:
                raise ValueError(f"{error} To leave it out, add {flag('ignore', channel.name)}.") from None
    appliances = _appliances(home, meters, selection, use, mains, notes)

    sums = {use.name: _by_day(use.intervals, ~outage)}
    for meter in appliances:
        name = checked(origin, meter.channel).name
        coverage = (meter.sums["seconds"] / sums[use.name]["seconds"]).dropna()
        if selection.gaps is None and len(coverage) and coverage.median() < _LEAST_COVERAGE:
            raise ValueError(
                f"{origin}: {name!r} has readings for only {coverage.median():.0%} of a usual day. {_SAY_GAPS}"
            )
        sums[name] = meter.sums
        notes += meter.notes
    frames = (pd.DataFrame({name: found[part] for name, found in sums.items()}) for part in ("kwh", "seconds"))
    every = Days(*(frame.sort_index().fillna(0.0) for frame in frames))
    days = without_broken_days(every, use.intervals.wall[0], use.intervals.wall[-1] + use.intervals.seconds[-1], notes)
    if selection.zeros is None:
        _check_remainder(origin, every, days, mains)
    return days, [*home.aggregate, *home.export, *home.generation, *(meter.channel for meter in appliances)]


def _read(
    home: Home, channel: Channel, selection: Selection, use: Use, outage: Array, mains: Mains, peak: float
) -> _Meter:
    """Until a meter proves to be an appliance it needs no unit, and is judged in that of the mains."""
    notes: list[str] = []
    read = channel if energy_unit(channel.unit) else channel._replace(unit=home.aggregate[0].unit)
    if selection.gaps in ("zero", "hold"):
        read = on_the_clock(clock_of(home.aggregate), home.origin, read, selection.gaps)
    own = to_intervals(home.origin, read, selection.is_register(channel.name), notes)
    if selection.gaps is None and len(own.kwh) < 0.5 * len(outage) and _logged_while_on(read, own):
        raise ValueError(f"{home.origin}: {channel.name!r} has readings only now and then, and none of 0. {_SAY_GAPS}")
    live = ~outage[np.maximum(np.searchsorted(use.intervals.instant, own.instant, side="right") - 1, 0)]
    usable = live & _plausible(own.kwh / own.seconds, peak)
    if lost := int((live & ~usable).sum()):
        notes.append(f"Dropped {lost:,} readings of {channel.name!r}: missing, negative or far above the mains' peak.")
    power = mains.grid.power(own)
    verdict = None if is_among(channel.name, selection.appliances) else judge(home, read, power, mains)
    return _Meter(channel, power, _by_day(own, usable), verdict, notes)


def _logged_while_on(channel: Channel, own: Intervals) -> bool:
    """Readings at uneven times that are never zero, and do not count up as a register's do."""
    low, high = np.quantile(np.diff(own.instant), (0.25, 0.75))
    return bool(high > 2 * low and (channel.values > 0).all() and (np.diff(channel.values) < 0).mean() > 0.1)


def _appliances(
    home: Home, meters: list[_Meter], selection: Selection, use: Use, mains: Mains, notes: list[str]
) -> list[_Meter]:
    """The meters that are appliances, once nothing among the others speaks against the mains."""
    verdicts = {meter.channel.name: meter.verdict for meter in meters if meter.verdict}
    powers = {meter.channel.name: meter.power for meter in meters}
    check_outage(home.origin, use, mains, selection.zeros, missing_parts(home, verdicts, powers, mains))
    if selection.appliances:  # The user has chosen, so only what bears on the home's use is left to ask.
        verdicts = {name: v for name, v in verdicts.items() if v.role and not v.may_be_appliance}
        chosen = [meter for meter in meters if is_among(meter.channel.name, selection.appliances)]
    else:
        chosen = [meter for meter in meters if not meter.verdict]
    ask(home.origin, verdicts, [meter.channel.name for meter in chosen])
    if selection.zeros is None:
        check_others_stop(home.origin, use, mains, {meter.channel.name: meter.power for meter in chosen})
    notes += [verdict.note(name) for name, verdict in verdicts.items()]
    return chosen


def _check_remainder(origin: str, every: Days, intact: Days, mains: Mains) -> None:
    """Stop if zeros break many days, and the days that are left are unlike them, or none is left."""
    zero = mains.zero.mean(axis=1)
    broken = int(((zero > 0.05) & (zero < 0.95)).sum())
    daily = (every.kwh / every.seconds * DAY).iloc[:, 0].dropna()
    chance = 3 * daily.std() * np.sqrt(1 / max(len(daily) - broken, 1) - 1 / len(daily))
    shift = abs(intact.means.iloc[0] - every.means.iloc[0])
    unlike = broken >= max(5, 0.25 * len(zero)) and shift > max(0.05 * every.means.iloc[0], chance)
    if unlike or broken == len(zero) < 3:
        raise ValueError(
            f"{origin}: {every.kwh.columns[0]!r} is zero or negative for parts of {broken:,} of {len(zero):,} days. "
            f"The mean of the rest would be biased. {KEEP} {DROP}"
        )


def _by_day(intervals: Intervals, usable: Array) -> pd.DataFrame:
    codes, days = pd.factorize(np.floor(intervals.wall[usable] / DAY).astype(np.int64))
    sums = {part: np.bincount(codes, getattr(intervals, part)[usable]) for part in ("kwh", "seconds")}
    return pd.DataFrame(sums, days, dtype=float)


def _plausible(rates: Array, peak: float) -> Array:
    """An idle sensor's noise around 0 is kept, since it cancels. Many readings above the mains mean a wrong unit."""
    spikes = rates > 2 * peak
    return (rates >= -0.005 * peak) & ~(spikes & (spikes.sum() <= 0.05 * (rates > 0).sum()))
