"""One reading of a home's record: what the flags give as they stand, and what the file leaves in doubt."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.flags import Doubt, Flags, is_among
from stackelberg_env.calibration.series.channels import Home
from stackelberg_env.calibration.series.intervals import HOUR, to_intervals
from stackelberg_env.calibration.series.names import says
from stackelberg_env.calibration.thresholds import HOME_KWH, LEAST_COVERAGE, OFTEN, SAME_USE, SURE, TRACE
from stackelberg_env.calibration.use.balance import total_use
from stackelberg_env.calibration.use.days import Days, by_day, without_broken_days
from stackelberg_env.calibration.use.outages import Mains, find_outages, outage_doubts
from stackelberg_env.calibration.use.roles import Meter, Role, find_roles, role_doubts
from stackelberg_env.io.tables.times import DAY

_TO_KEEP = " If it is an appliance, list it with the others in --appliances."
_SAY_GAPS = "Say what it uses between readings: --gaps zero, hold (it is logged on change) or skip (unknown)."


class Reading(NamedTuple):
    origin: str
    about: dict[str, Any]
    """Its entry among the report's files."""
    meaning: str
    days: Days
    """Those that count, of the mains and then the appliances."""
    hourly: tuple[Array, dict[str, Array]]
    """The days that have readings, and each meter's kW on them, hour by hour."""
    doubts: list[Doubt]
    notes: list[str]


def read_use(home: Home, flags: Flags) -> Reading:
    notes: list[str] = []
    use = total_use(home, flags, notes)
    own, mains, meaning = use.intervals, find_outages(use, flags.zeros, notes), use.name
    meters = list(_meters(home, flags, mains, notes))
    roles = find_roles(home, [meter for meter in meters if not is_among(meter.name, flags.appliances)], mains)
    doubts = list(role_doubts(roles, meters, mains, flags))
    sold = [m.intervals.at(own) for m in meters if m.name in roles and roles[m.name].what == "export"]
    if sold and not (home.export or home.generation):  # Around the times that it sells, 0 is a reading.
        selling = np.convolve(np.nansum(np.abs(sold), axis=0), np.ones(3))[1:-1] * own.seconds / HOUR
        mains = find_outages(use._replace(activity=use.activity + selling), flags.zeros, notes)
        meaning += ", what the home buys. With solar panels it uses more, which takes --generation and --export"
    elif mains.is_net or (flags.zeros == "keep" and (own.kwh <= 0).any()):
        meaning += ", only what it meters" + ": what the home buys less what it sells" * mains.is_net
    notes += [f"The mains' figure is {meaning}."] * (meaning != use.name)
    if hours := own.seconds[mains.outage].sum() / HOUR:
        notes.append(f"Dropped {hours:,.2f} hours of outage, where {use.name!r} is missing or not above zero.")

    appliances, every = _appliances(flags, meters, roles, mains, notes)
    days = without_broken_days(every, own.wall[0], own.wall[-1] + own.seconds[-1], notes)
    doubts += [*_home_doubts(home, days, flags), *outage_doubts(mains, flags, every, days)]
    notes += _checks(mains, [meter for meter in meters if meter not in appliances], days.means.iloc[0])
    first, last = (str(np.datetime64(int(day), "D")) for day in days.kwh.index[[0, -1]])
    used = (*home.aggregate, *home.export, *home.generation, *(meter.channel for meter in appliances))
    about = {
        "home": home.name, "rows": home.rows, "daily_kwh": float(days.means.iloc[0]), "first_day": first,
        "last_day": last, "whole_days": int(days.whole.iloc[:, 0].count()), "units": {c.name: c.unit for c in used},
    }  # fmt: skip
    hourly = {use.name: mains.power} | {meter.name: meter.power for meter in appliances}
    return Reading(home.origin, about, meaning, days, (mains.grid.days, hourly), doubts, notes)


def _meters(home: Home, flags: Flags, mains: Mains, notes: list[str]) -> Iterator[Meter]:
    """Until a meter proves to be an appliance it needs no unit, and is judged in that of the mains."""
    for channel in home.others:
        listed = is_among(channel.name, flags.appliances)
        read = channel if channel.unit or listed else channel._replace(unit=home.aggregate[0].unit)
        try:
            if channel.kind == "other" and not listed:
                raise ValueError(f"Its name is not that of an electricity meter.{_TO_KEEP}")
            yield Meter(channel, to_intervals(read, flags, notes, home.aggregate), mains)
        except ValueError as error:
            if listed:
                raise
            notes.append(f"Left out {channel.name!r}. {error}")


def _appliances(
    flags: Flags, meters: Sequence[Meter], roles: Mapping[str, Role], mains: Mains, notes: list[str]
) -> tuple[list[Meter], Days]:
    """The meters that are appliances, and all the days. One that the user did not name never stops the run."""
    own, chosen = mains.use.intervals, {}
    peak, usable = np.abs(own.kwh / own.seconds)[~mains.outage].max(), {mains.use.name: (own, ~mains.outage)}
    for meter in meters:
        name, role = meter.name, roles.get(meter.name)
        if role and (role.what != "appliance" or not meter.channel.unit):
            reason = role.reason if role.what != "appliance" else "has no unit. Pass --unit"
            mend = f" {_SAY_GAPS}" if len(meter.intervals.kwh) < OFTEN * len(own.kwh) and not flags.gaps else _TO_KEEP
            notes.append(f"Left out {name!r}: it {reason}." + mend * (role.what in ("nothing", "perhaps a part")))
        elif not (role and flags.appliances):
            notes += [f"Kept {name!r} as an appliance, though it {role.reason}."] if role and role.reason else []
            live = ~mains.outage[np.maximum(np.searchsorted(own.instant, meter.intervals.instant, "right") - 1, 0)]
            # An idle sensor's noise around 0 is kept, since it cancels. Many spikes are none, but a wrong unit.
            rates = meter.intervals.kwh / meter.intervals.seconds / peak
            good = live & (rates >= -TRACE / 4) & ((rates <= 2) | ((rates > 2).sum() > OFTEN / 2 * (rates > 0).sum()))
            if lost := int((live & ~good).sum()):
                notes.append(f"Dropped {lost:,} readings of {name!r}: missing, negative or far above the mains' peak.")
            chosen[name], usable[name] = meter, (meter.intervals, good)
    every = by_day(usable)
    kwh, seconds = every.means.iloc[0], every.seconds.where(every.seconds > 0)

    def leave_out(name: str, reason: str) -> None:
        if is_among(name, flags.appliances) or flags.own_unit(name) or 0 < kwh < HOME_KWH[0]:
            raise ValueError(f"{name!r} {reason}")
        notes.append(f"Left out {chosen.pop(name).name!r}: it {reason}")

    for name, coverage in seconds[list(chosen)].div(seconds.iloc[:, 0], axis=0).median().items():
        if flags.gaps is None and coverage < LEAST_COVERAGE:
            leave_out(name, f"has readings for only {coverage:.0%} of a usual day. {_SAY_GAPS}")
    while (means := every.means[list(chosen)]).sum() > (1 + OFTEN / 2) * kwh > 0:
        excess = f"brings the appliances to {means.sum():,.4g} kWh a day, more than the mains' {kwh:,.4g}."
        leave_out(means.idxmax(), f"{excess} Check --unit, --aggregate, --appliances, --cumulative and --gaps.")
    columns = [mains.use.name, *chosen]
    return list(chosen.values()), Days(*(frame.loc[seconds[columns].any(axis=1), columns] for frame in every))


def _home_doubts(home: Home, days: Days, flags: Flags) -> Iterator[Doubt]:
    """An id that changes is that of a new meter, unless the use leaps with it."""
    daily = days.whole.iloc[:, 0].dropna()
    for column, changes in home.splits.items():
        weeks = [(daily[daily.index < day].iloc[-7:], daily[daily.index >= day].iloc[:7]) for day in changes]
        leaps = [abs(a.mean() - b.mean()) > SURE * np.hypot(a.sem(), b.sem()) + OFTEN * daily.mean() for a, b in weeks]
        if 2 * sum(leaps) >= len(leaps):
            yield Doubt(f"{column!r} may tell homes apart.", [{"home_column": column}, flags.more(ignore=[column])])


def _checks(mains: Mains, others: Sequence[Meter], kwh: float) -> Iterator[str]:
    """Our sum beside what the file itself says: in its totals, the ends of its registers, or a net column."""
    own = mains.use.intervals
    span = (own.instant[-1] + own.seconds[-1] - own.instant[0]) / DAY
    found = {} if np.isnan(own.stated) else {"its totals or registers": (own.stated / span, kwh)}
    totals = {meter.name: np.nansum(meter.intervals.kwh) / span for meter in others}
    for name in (name for name in totals if says("net", name)):
        sold = [abs(total) for other, total in totals.items() if other != name]
        nets = mains.use.net / span - np.array([0.0, sum(sold), *sold])
        found[f"its net column {name!r}"] = totals[name], nets[np.abs(nets - totals[name]).argmin()]
    for source, (stated, ours) in found.items():
        verdict = "They agree" if abs(stated - ours) <= SAME_USE * abs(kwh) else "Check the columns and dropped days"
        yield f"By {source} the file has {stated:,.3f} kWh a day, and by our sum {ours:,.3f}. {verdict}."
