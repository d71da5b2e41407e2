"""One device's episode: its usage, its incentives, what the policy learned, and the regret."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stackelberg_env.game import Game, device_name, meter_leaks
from stackelberg_env.model.satisfaction import Satisfaction, from_curve
from stackelberg_env.rendering.style import BLACK, BLUE, GREY, ORANGE, RED, SKY, label, literal, panels, series
from stackelberg_env.simulation.period import Period

_SHOWN = 8


def episode_figure(game: Game, periods: Sequence[Period], d: int, estimate: Satisfaction | None, title: str) -> Figure:
    """``d`` is the device, and ``estimate`` the policy's last f̂ if it has one."""
    figure, (usage, incentive, satisfaction, regret, *meter) = panels(2 + meter_leaks(game), 2)
    figure.suptitle(literal(title), x=0.01, ha="left")
    time = np.arange(1, len(periods) + 1)
    used = np.array([period.step.usage[0, d] for period in periods])

    usage.plot(time, [p.natural_usage[0, d] for p in periods], color=GREY, label="With no incentive")
    usage.plot(time, [p.seen.usage[0, d] for p in periods], ".", color=SKY, label="Metered (NILM)")
    usage.plot(time, used, color=BLUE, label="True")
    usage.plot(time, [p.oracle_usage[0, d] for p in periods], "--", color=ORANGE, label="Under the oracle")
    mark_refusals(usage, time, periods, d)
    label(usage, "Usage", "Billing period", "Usage (energy units)")

    reach = min(1.2 * max(used.max(), periods[-1].natural_usage[0, d]), periods[-1].rules["max_usage"][d])
    y = np.linspace(0, reach or periods[-1].rules["max_usage"][d], 200)
    _draw_incentives(incentive, periods, d, y)
    draw_satisfaction(satisfaction, from_curve(periods[-1].curves[0, d]), estimate, y)

    regret.bar(time, [p.step.regret[0] for p in periods], color=RED, label="The policy's regret")
    regret.plot(time, [p.oracle_gain[0].sum() for p in periods], color=GREY, label="Regret of no incentive")
    label(regret, "Regret, all devices", "Billing period", "Regret (money units)")
    if meter:
        _draw_readings(meter[0], meter[1], game, periods)
    for axes in (usage, regret, *meter[1:]):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def mark_refusals(axes: Axes, time: np.ndarray, periods: Sequence[Period], d: int) -> None:
    """Mark the device's usage where it missed the offer, and where it saw the offer and declined."""
    used = np.array([period.step.usage[0, d] for period in periods])
    missed = np.array([period.missed[0, d] for period in periods])
    declined = ~missed & ~np.array([period.seen.enrolled[0, d] for period in periods])
    for at, marker, name in ((missed, "o", "Offer missed"), (declined, "x", "Offer declined")):
        if at.any():
            axes.plot(time[at], used[at], marker, color=BLACK, fillstyle="none", label=name)


def draw_satisfaction(axes: Axes, truth: Satisfaction, estimate: Satisfaction | None, y: np.ndarray) -> None:
    axes.plot(y, truth(y), color=BLACK, label="True f")
    if estimate is not None:
        axes.plot(y, estimate(y), "--", color=BLUE, linewidth=2, label="Estimated f")
    label(axes, "Satisfaction", "Usage y (energy units)", "f(y) (money units)")


def _draw_incentives(axes: Axes, periods: Sequence[Period], d: int, y: np.ndarray) -> None:
    last = len(periods) - 1
    for t, colour in {min(1, last): SKY, last: BLUE}.items():
        gamma = np.polynomial.Polynomial([0, *periods[t].seen.coefficients[0, d]])
        axes.plot(y, gamma(y), color=colour, label=f"Period {t + 1}, and the response")
        axes.plot(periods[t].step.usage[0, d], periods[t].step.payment[0, d], "o", color=colour)
    gamma = np.polynomial.Polynomial([0, *periods[-1].oracle_coefficients[0, d]])
    axes.plot(y, gamma(y), "--", color=ORANGE, label=f"The oracle's in period {last + 1}")
    label(axes, "Incentive", "Usage y (energy units)", "Payment γ(y) (money units)")


def _draw_readings(against: Axes, errors: Axes, game: Game, periods: Sequence[Period]) -> None:
    used, read = np.array([(period.step.usage[0], period.seen.usage[0]) for period in periods]).transpose(1, 2, 0)
    for d in range(min(game.n_devices, _SHOWN)):
        colour = series(d)["color"]
        against.plot(used[d], read[d], ".", color=colour, label=literal(device_name(game, d)))
        errors.plot(np.arange(1, len(periods) + 1), read[d] - used[d], color=colour)
    against.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--", label="A perfect meter")
    errors.axhline(0, color=GREY, linewidth=1, linestyle="--")
    label(against, "Readings against true usage", "True usage (energy units)", "Metered usage (energy units)")
    label(errors, "Usage that is credited to the wrong device", "Billing period", "Metered less true (energy units)")
