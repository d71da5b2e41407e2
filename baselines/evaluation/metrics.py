"""What is measured. Each metric is a ratio of two sums over households, so one bootstrap serves all."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stackelberg_env.game import Game
from stackelberg_env.model.jit import Array
from stackelberg_env.simulation.period import Period

LAST_PERIODS = 10
_NOTHING = 1e-9
"""An oracle that gains less than this share of the bill gains nothing, and there is no score."""


class Metric(NamedTuple):
    title: str
    numerator: str
    denominator: str
    style: str
    """A format specification."""


METRICS = {
    "score": Metric("Score", "gain", "oracle_gain", ".3f"),
    "late_score": Metric("Last 10", "late_gain", "late_oracle_gain", ".3f"),
    "regret": Metric("Regret", "regret", "episodes", ",.2f"),
    "payments": Metric("Payments", "payments", "episodes", ",.2f"),
    "payments_outside": Metric("Outside [0, v̄]", "outside", "contracts", ".1%"),
    "energy_saved": Metric("Energy saved", "saved", "natural_usage", ".1%"),
    "tracking_error": Metric("Tracking error", "tracking_error", "tracked", ".3f"),
    "surplus_change": Metric("Surplus change", "surplus_change", "episodes", ",.2f"),
    "enrolment": Metric("Enrolled", "enrolled", "contracts", ".1%"),
}


def tally(game: Game, period: Period, t: int) -> dict[str, Array]:
    """What period ``t`` adds to each sum, per household."""
    step, offered, tracked = period.step, game.incentivized, game.incentivized & (game.tracking_weight > 0)
    rounding = _NOTHING * game.price * period.natural_usage
    oracle_gain = np.where(period.oracle_gain > rounding, period.oracle_gain, 0.0)
    late = t >= game.horizon - LAST_PERIODS
    per_device = {
        "gain": step.device_gain,
        "oracle_gain": oracle_gain,
        "late_gain": step.device_gain * late,
        "late_oracle_gain": oracle_gain * late,
        "payments": step.payment,
        "outside": (step.payment < -rounding) | (step.payment > game.max_payment + rounding),
        "contracts": offered,
        "saved": period.natural_usage - step.usage,
        "natural_usage": period.natural_usage,
        "tracking_error": np.abs(step.usage - period.reference) * tracked,
        "tracked": tracked,
        "surplus_change": period.surplus_change,
        "enrolled": period.seen.enrolled & offered,
    }
    sums = {name: np.broadcast_to(x, step.usage.shape).sum(axis=1, dtype=float) for name, x in per_device.items()}
    return sums | {"regret": step.regret, "episodes": np.full(len(step.regret), float(t == 0))}


def ratio(sums: Mapping[str, Array], name: str) -> float | None:
    """A metric's value, or None where it is undefined."""
    denominator = sums[METRICS[name].denominator].sum()
    return float(sums[METRICS[name].numerator].sum() / denominator) if denominator > 0 else None


def show(name: str, value: float | None) -> str:
    """A metric's value as tables print it."""
    return "n/a" if value is None else format(value, "z" + METRICS[name].style)
