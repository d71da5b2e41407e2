"""Whether a meter that no flag names is an appliance, told by its name and by what its numbers do."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.channels import Channel, Home
from stackelberg_env.calibration.hours import Slope, day_to_day_slope, follows_the_sun, slope
from stackelberg_env.calibration.names import Kind, are_siblings, is_grid, kind_of
from stackelberg_env.calibration.outages import Mains
from stackelberg_env.calibration.selection import flag


class Verdict(NamedTuple):
    """Why a meter is no appliance."""

    reason: str
    role: str | None = None
    """The flag that would make it a part of the home's use: aggregate, export or generation."""
    ask: bool = False
    """Whether the user must decide. If not, it is left out with a note."""
    may_be_appliance: bool = False

    def note(self, name: str) -> str:
        mend = f" If the mains are the grid's meter, pass {flag(self.role, name)}." if self.role else ""
        return f"Left out {name!r}: it {self.reason}.{mend}"


def judge(home: Home, channel: Channel, power: Array, mains: Mains) -> Verdict | None:
    """None for an appliance. ``power`` is the meter's kW on the grid of the mains."""
    kind = kind_of(channel.name, channel.own_unit)
    if not np.nan_to_num(power).any():
        return Verdict("never shows anything") if kind in (Kind.GENERATION, Kind.EXPORT, Kind.MAINS) else None
    moves = day_to_day_slope(mains.live, power)
    # What is the same every day has no changes to go by, and so its levels must do.
    overall = moves if moves.error < 0.25 else min(moves, slope(mains.live, power), key=lambda found: found.error)
    inside = overall.above(0.3) and overall.value < 3
    sunny = kind is not Kind.MAINS and follows_the_sun(power)
    if kind is Kind.APPLIANCE:
        return _doubt("follows the sun, and does not show in the mains") if sunny and moves.below(0.3) else None
    if kind in (Kind.GENERATION, Kind.EXPORT) and moves.above(0.5) and not sunny:
        return _doubt("is named like solar output, but shows in the mains like an appliance")
    if kind in (Kind.GENERATION, Kind.EXPORT) or (sunny and (not inside or _silences(power, mains))):
        return _solar(home, kind, power, mains, moves)
    if verdict := _other_tariff(power, mains):
        return verdict
    sibling = any(are_siblings(channel.name, part.name) for part in home.aggregate)
    if sibling and kind in (Kind.MAINS, Kind.USE):
        return Verdict("is named like another phase or tariff of the mains", "aggregate", True)
    power = np.where(np.isnan(mains.live), np.nan, power)
    if not np.nan_to_num(power).any():
        return None
    if verdict := _copy(kind, power, mains.live) or _misfit(channel, kind, power, mains.live, moves, inside):
        return verdict
    if sibling and np.nanmean(power) > 0.3 * np.nanmean(mains.live) and np.nanquantile(power, 0.1) > 0:
        return Verdict("is named like the mains and never rests, like another phase", "aggregate", True, True)
    return None


def ask(origin: str, verdicts: Mapping[str, Verdict], appliances: Sequence[str]) -> None:
    """Stop if any meter is in doubt, with the flags for each answer."""
    lines = []
    for name, verdict in verdicts.items():
        if verdict.ask:
            answers = [f"To count it in the home's use, add {flag(verdict.role, name)}."] if verdict.role else []
            answers.append(f"To leave it out, add {flag('ignore', name)}.")
            if verdict.may_be_appliance:
                answers.append(f"If it is an appliance, add {flag('appliances', *appliances, name)}.")
            lines.append(f"{name!r} {verdict.reason}. {' '.join(answers)}")
    if lines:
        raise ValueError(f"{origin}: " + "\n".join(lines))


def missing_parts(home: Home, verdicts: Mapping[str, Verdict], powers: Mapping[str, Array], mains: Mains) -> list[str]:
    """The flags for the meters that would fill the hours in which the mains show nothing.

    Of several that follow the sun, only the largest is surely generation. Without generation, export is no help.
    """
    roles = {name: verdict.role for name, verdict in verdicts.items() if verdict.role}
    sunny = [name for name, role in roles.items() if role == "generation"]
    largest = max(sunny, key=lambda name: np.nansum(np.abs(powers[name])), default=None)
    tariffs = [name for name, role in roles.items() if role == "aggregate" and _other_tariff(powers[name], mains)]
    exports = [name for name, role in roles.items() if role == "export" and (largest or home.generation)]
    return [flag(role, name) for name, role in roles.items() if name in (*tariffs, *exports, largest)]


def _doubt(reason: str) -> Verdict:
    return Verdict(reason, ask=True, may_be_appliance=True)


def _silences(power: Array, mains: Mains) -> bool:
    """Whether the mains are idle more often while this meter is at its strongest."""
    size = np.abs(np.nan_to_num(power))
    return bool(np.average(mains.idle, weights=size) > mains.idle.mean() + 0.05)


def _solar(home: Home, kind: Kind, power: Array, mains: Mains, moves: Slope) -> Verdict:
    """Beside a meter of the whole load, solar is just left out. Beside a meter of the grid, it is part of the use."""
    size = np.abs(np.nan_to_num(power))
    lit = size > 0.02 * size.max()
    if home.generation:
        exported = not home.export and np.average(mains.pauses, weights=size) > 0.5
    else:  # A home exports only while it imports nothing.
        exported = mains.pauses[lit].mean() > 0.93 and mains.pauses.mean() < 0.7 and np.nanmin(mains.power) >= 0
    counted = bool(home.export or home.generation)
    if kind is Kind.EXPORT or (kind is not Kind.GENERATION and exported):
        return Verdict("looks like export to the grid", "export", counted)
    sign = np.sign(np.nansum(power))
    # Import falls by less than the sun adds.
    behind = _silences(power, mains) or Slope(sign * moves.value, moves.error).below(-0.05)
    if moves.error > 1:  # The nights are left out, since a home's own habits set them apart from the days.
        moves = slope(mains.live, np.where(lit, power, np.nan))
    moves = Slope(sign * moves.value, moves.error)
    behind |= moves.value < -0.5 and moves.below(0, errors=2) and not moves.below(-1.3)
    if counted or behind or (any(is_grid(c.name) for c in home.aggregate) and not moves.above(-0.5, errors=2)):
        return Verdict("looks like solar output that the mains do not include", "generation", True)
    if kind is Kind.GENERATION or moves.below(0.7):
        return Verdict("looks like solar output", "generation")
    return _doubt("follows the sun, so it may be solar output")


def _other_tariff(power: Array, mains: Mains) -> Verdict | None:
    size = np.abs(np.nan_to_num(power))
    idle = mains.idle | np.isnan(mains.power) | (mains.missing > 0.25)
    if size[idle].sum() > 0.9 * size.sum() and np.nanmean(power[size > 0]) > 0.1 * np.nanmean(mains.live):
        return Verdict("runs only while the mains do not, like another tariff's register", "aggregate", True)
    return None


def _copy(kind: Kind, power: Array, mains: Array) -> Verdict | None:
    """The same mains again, or something that keeps in step with them."""
    both = (mains > 0) & ~np.isnan(power)
    if both.sum() < 10 or np.ptp(mains[both]) < 0.01 * mains[both].mean() or not np.ptp(power[both]):
        return None
    ratios = power[both] / mains[both]
    for scale in (1, 1e3, 1e-3):  # A register may lag its copy by a reading, but never drifts from it.
        drift = np.abs(np.cumsum(power[both] / scale - mains[both])).max()
        lagging = drift < min(1.1 * mains[both].max(), 0.02 * mains[both].sum())
        if lagging or np.quantile(np.abs(ratios / scale - 1), 0.9) < 0.01:
            return Verdict("is a copy of the mains")
    if kind is Kind.MAINS:
        return None
    close = np.corrcoef(power[both], mains[both])[0, 1] > 0.9
    low, middle, high = np.quantile(ratios, (0.1, 0.5, 0.9))
    if close and high - low < 0.35 * middle and not (kind is Kind.USE and low > 1):
        phase = 0.3 < middle < 3 and high - low > 0.02 * middle
        reason = "rises and falls with the mains, like another phase, their cost or a copy in another unit"
        return Verdict(reason, "aggregate" if phase else None, True, bool(middle < 1))
    if (np.abs(ratios - 1) < 0.005).mean() > 0.25:
        return _doubt("often equals the mains, like the part of them that the grid supplies")
    return None


def _misfit(channel: Channel, kind: Kind, power: Array, mains: Array, moves: Slope, inside: bool) -> Verdict | None:
    """An appliance stays between zero and the mains, and its changes show in them."""
    larger, share = _exceeds(power, mains), np.nanmean(np.abs(power)) / np.nanmean(np.abs(mains))
    may_be_anything = not channel.own_unit and (share > 10 if kind is Kind.MAINS else larger or not inside)
    if may_be_anything and (reason := _no_meter(channel, power)):
        return Verdict(reason, ask=np.nanmean(np.abs(power)) < 3 * np.nanmax(mains), may_be_appliance=not larger)
    role = "aggregate" if 0.2 < share < 4 and np.nanquantile(power, 0.1) > 0 else None  # A phase never rests.
    if -1.5 < moves.value < -0.5 and moves.below(0, errors=4) and kind is not Kind.MAINS:
        return Verdict("lowers the mains, like solar output", "generation", True)
    if larger:
        reason = "often uses more than the mains, if its unit is right"
        if role and not (power < 0.98 * mains).any():
            reason = "is never below the mains. If it is their total, name it as --aggregate in their place"
            return Verdict(reason, None if kind is not Kind.UNKNOWN else role, True)
        if kind is Kind.MAINS or role:
            return Verdict(reason, "aggregate", True)
        return Verdict(f"{reason}. If it is electricity that they do not see, it is a further --aggregate", ask=True)
    if kind is Kind.MAINS:
        return Verdict("is named like the mains, or a part of them")
    if np.nansum(np.minimum(power, 0)) < -0.1 * np.nansum(np.abs(power)) and share > 0.02:
        return Verdict("is often below zero, like a battery or a net meter", ask=True)
    if (moves.value < 0.4 and moves.below(1, errors=5)) or (kind is Kind.FUEL and not inside):
        return Verdict("does not show in the mains, so it may be gas or another supply", role, True, True)
    return None


def _exceeds(power: Array, mains: Array) -> bool:
    """Whether it is above the mains in a tenth of the cells in which it draws much."""
    much = (power > 0.2 * np.nanmean(np.abs(mains))) & ~np.isnan(mains)
    return bool((much & (power > 1.1 * mains) & (mains > 0)).sum() > max(0.1 * much.sum(), 2))


def _no_meter(channel: Channel, power: Array) -> str | None:
    """How a column with no unit of its own behaves unlike any appliance."""
    values = channel.values[:20_000][~np.isnan(channel.values[:20_000])]
    known = power[~np.isnan(power)]
    if len(values) > 2 and (np.diff(values) == 1).all():
        return "counts the rows"
    if known.std() < 0.03 * abs(known.mean()):
        return "hardly changes, like an id or a voltage"
    changes = np.abs(np.diff(power, axis=0))
    if ((changes >= 0) & (power[1:] != 0)).any(axis=1).sum() > 2 and np.nanmax(changes) < 1e-6 * np.abs(known).max():
        return "is the same every day, like the hour or a price"
    levels = np.unique(values)
    if 1 < len(levels) <= 7 and (levels % 1 == 0).all() and levels[-1] <= 7:
        return "holds a few small whole numbers, like a code"
    rests = (known < known.min() + 0.03 * np.ptp(known)).mean() > 0.15
    if not rests and np.mean(np.diff(known) ** 2) < 0.6 * known.var():
        return "drifts slowly and never rests, like the weather"
    return None
