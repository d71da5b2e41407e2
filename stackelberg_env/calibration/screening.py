"""Whether a meter that no flag names is an appliance, told by its name and by what its numbers do."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stackelberg_env.calibration.channels import TO_KEEP, Channel, Home
from stackelberg_env.calibration.hours import Slope, day_to_day_slope, follows_the_sun, slope
from stackelberg_env.calibration.names import Kind, are_siblings, is_grid, kind_of
from stackelberg_env.calibration.outages import Mains
from stackelberg_env.calibration.selection import flag
from stackelberg_env.model.jit import Array


class Verdict(NamedTuple):
    """Why a meter is no appliance."""

    reason: str
    role: str | None = None
    """The flag that would make it a part of the home's use: aggregate, export or generation."""
    ask: bool = False
    """Whether the user must decide. If not, it is left out with a note."""
    may_be_appliance: bool = False

    def note(self, name: str) -> str:
        mend = f"If the mains do not allow for it, pass {flag(self.role, name)}." if self.role else TO_KEEP
        return f"Left out {name!r}: it {self.reason}. {mend}"


def judge(home: Home, channel: Channel, power: Array, mains: Mains) -> Verdict | None:
    """None for an appliance. ``power`` is the meter's kW on the grid of the mains."""
    kind = kind_of(channel.name, channel.own_unit)
    if kind is Kind.OTHER:
        return Verdict("does not look like an appliance")
    if not np.nan_to_num(power).any():
        return None if kind in (Kind.APPLIANCE, Kind.UNKNOWN) else Verdict("never shows anything")
    moves = day_to_day_slope(mains.live, power)
    # What is the same every day has no changes to go by, and so its levels must do.
    overall = moves if moves.error < 0.25 else min(moves, slope(mains.live, power), key=lambda found: found.error)
    inside = overall.above(0.3) and overall.value < 3
    sunny = kind is not Kind.MAINS and follows_the_sun(power) and not inside
    if kind is Kind.APPLIANCE:
        return _doubt("follows the sun, and does not show in the mains") if sunny and moves.below(0.3) else None
    if kind in (Kind.GENERATION, Kind.EXPORT) or sunny:
        return _solar(home, kind, power, mains, overall)
    if verdict := _more_mains(home, channel, kind, power, mains):
        return verdict
    larger = _exceeds(power, mains.live)
    if (
        kind is not Kind.MAINS
        and not channel.own_unit
        and (larger or not inside)
        and (reason := _no_meter(channel, power))
    ):
        sure = np.nanmean(np.abs(power)) > 3 * np.nanmax(mains.power)
        return Verdict(reason, ask=not sure, may_be_appliance=not larger)
    if larger:
        like_mains = kind is Kind.MAINS or (np.nanquantile(power, 0.1) > 0 and not moves.below(-0.5))
        return Verdict(
            "often uses more than the mains, if its unit is right", "aggregate" if like_mains else None, True
        )
    if kind is Kind.MAINS:
        return Verdict("is named like the mains, or a part of them")
    if np.nansum(np.minimum(power, 0)) < -0.1 * np.nansum(np.abs(power)) and np.nanmin(power) < -0.1 * np.nanmean(
        mains.power
    ):
        return Verdict("is often below zero, like a battery or a net meter", ask=True)
    if moves.below(0.4, errors=4) or (kind is Kind.FUEL and not inside):
        return _doubt("does not show in the mains, so it may be gas or another supply")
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


def _doubt(reason: str) -> Verdict:
    return Verdict(reason, ask=True, may_be_appliance=True)


def _solar(home: Home, kind: Kind, power: Array, mains: Mains, moves: Slope) -> Verdict:
    """Beside a meter of the whole load, solar is just left out. Beside a meter of the grid, it is part of the use."""
    size = np.abs(np.nan_to_num(power))
    only_when_idle = (mains.zero[size > 0.02 * size.max()] > 0).mean() > 0.9 and np.nanmin(mains.power) >= 0
    counted = bool(home.export or home.generation)
    if kind is Kind.EXPORT or (kind is not Kind.GENERATION and only_when_idle):
        return Verdict("looks like export to the grid", "export", counted)
    moves = moves._replace(value=moves.value * np.sign(np.nansum(power)))
    from_grid = any(is_grid(channel.name) for channel in home.aggregate)
    if counted or (moves.value < -0.5 and moves.below(0, errors=2)) or (from_grid and not moves.above(-0.5, errors=2)):
        return Verdict("looks like solar output that the mains do not include", "generation", True)
    if kind is Kind.GENERATION or moves.below(0.7):
        return Verdict("looks like solar output", "generation")
    return _doubt("follows the sun, so it may be solar output")


def _more_mains(home: Home, channel: Channel, kind: Kind, power: Array, mains: Mains) -> Verdict | None:
    """Another tariff's register, another phase, or the same mains again."""
    size = np.abs(np.nan_to_num(power))
    idle = ~(mains.power > 0.02 * np.nanmean(np.abs(mains.power))) | (mains.zero + mains.missing > 0.25)
    if size[idle].sum() > 0.9 * size.sum() and (size[idle] > 0).mean() > 0.3 and idle.mean() > 0.02:
        return Verdict("runs only while the mains do not, like another tariff's register", "aggregate", True)
    if kind is Kind.MAINS and any(are_siblings(channel.name, part.name) for part in home.aggregate):
        return Verdict("is named like another phase or tariff of the mains", "aggregate", True)
    both = (mains.live > 0) & ~np.isnan(power)
    if both.sum() < 10 or np.ptp(mains.power[both]) < 0.01 * mains.power[both].mean():
        return None
    # A register may lag its copy by one reading, so copies are compared by the day.
    own, total = (np.where(both, values, 0.0).sum(axis=1)[both.any(axis=1)] for values in (power, mains.power))
    if any(np.quantile(np.abs(own / total / scale - 1), 0.75) < 0.04 for scale in (1, 1e3, 1e-3)):
        return Verdict("is a copy of the mains")
    ratios = power[both] / mains.power[both]
    low, middle, high = np.quantile(ratios, (0.1, 0.5, 0.9))
    if (
        kind is not Kind.MAINS
        and high - low < 0.2 * middle
        and np.corrcoef(ratios * mains.power[both], mains.power[both])[0, 1] > 0.9
    ):
        phase = 0.5 < middle < 2 and high - low > 0.02 * middle
        reason = "rises and falls with the mains, like another phase, their cost or a copy in another unit"
        return Verdict(reason, "aggregate" if phase else None, True, bool(middle < 1))
    if kind is not Kind.MAINS and (np.abs(ratios - 1) < 0.005).mean() > 0.25:
        return _doubt("often equals the mains, like the part of them that the grid supplies")
    return None


def _exceeds(power: Array, mains: Array) -> bool:
    """Whether it is above the mains in a fifth of the cells in which it draws much."""
    much = (power > 0.2 * np.nanmean(np.abs(mains))) & ~np.isnan(mains)
    return bool((much & (power > 1.1 * mains) & (mains > 0)).sum() > max(0.2 * much.sum(), 2))


def _no_meter(channel: Channel, power: Array) -> str | None:
    """How a column with no unit of its own behaves unlike any appliance."""
    values = channel.values[:20_000][~np.isnan(channel.values[:20_000])]
    known = power[~np.isnan(power)]
    if len(values) > 2 and (np.diff(values) == 1).all():
        return "counts the rows"
    if known.std() < 0.03 * abs(known.mean()):
        return "hardly changes, like an id or a voltage"
    if len(power) > 2 and not (np.abs(np.diff(power, axis=0)) > 1e-6 * np.abs(known).max()).any():
        return "is the same every day, like the hour or a price"
    levels = np.unique(values)
    if 1 < len(levels) <= 7 and (levels % 1 == 0).all() and levels[-1] <= 7 and channel.unit in ("W", "kW", "kWh"):
        return "holds a few small whole numbers, like a code"
    rests = (known < known.min() + 0.03 * np.ptp(known)).mean() > 0.15
    if not rests and np.mean(np.diff(known) ** 2) < 0.6 * known.var():
        return "drifts slowly and never rests, like the weather"
    return None
