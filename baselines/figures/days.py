"""An episode with a day, rebound or a feeder: the total, what was shifted where, one device, and the regret."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from baselines.figures.episode import mark_refusals
from stackelberg_env.game import Game, device_name
from stackelberg_env.rendering.load import draw_load, loads, shade_costs
from stackelberg_env.rendering.style import BLUE, GREY, ORANGE, label, literal
from stackelberg_env.simulation.period import Period


def days_figure(game: Game, periods: Sequence[Period], d: int, title: str) -> Figure:
    """``d`` is the device that gets a panel of its own."""
    figure = Figure(figsize=(12.0, 7.4), layout="constrained")
    figure.suptitle(literal(title), x=0.01, ha="left")
    axes = figure.subplot_mosaic([["load"] * 3, ["shift", "device", "regret"]])
    draw_load(axes["load"], game, periods)
    length = min(len(game.day.usage), len(periods)) if game.day and len(game.day.usage) > 1 else len(periods)
    _draw_shift(axes["shift"], periods, length)
    busiest = int(loads(periods)[0].argmax()) // length * length
    _draw_device(axes["device"], periods[busiest : busiest + length], d, device_name(game, d))

    time = np.arange(len(periods) + 1)
    axes["regret"].plot(time, np.cumsum([0, *(p.oracle_gain.sum() for p in periods)]), color=GREY, label="No incentive")
    axes["regret"].plot(time, np.cumsum([0, *(p.step.regret[0] for p in periods)]), color=BLUE, label="The policy")
    label(axes["regret"], "Regret so far", "Periods since the start", "Regret (money units)")
    for name in ("shift", "device", "regret"):
        axes[name].xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    return figure


def _draw_shift(axes: Axes, periods: Sequence[Period], length: int) -> None:
    """Above 0 before the peak is pre-heating, and after it rebound."""
    hours = np.arange(len(periods)) % length
    natural, played, oracle = (np.bincount(hours, total) / np.bincount(hours) for total in loads(periods))
    axes.bar(np.arange(length) + 0.5, played - natural, color=BLUE, label="The policy")
    axes.stairs(oracle - natural, baseline=None, color=ORANGE, linewidth=2, label="The oracle")
    axes.axhline(0, color=GREY, linewidth=1)
    shade_costs(axes, np.arange(length), np.array([period.day_cost[0] for period in periods[:length]]))
    label(axes, "Usage moved on the mean day", "Period of the day", "Total less that of no incentive")


def _draw_device(axes: Axes, periods: Sequence[Period], d: int, name: str) -> None:
    time = np.array([period.seen.period[0] - 0.5 for period in periods])
    used = np.array([period.step.usage[0, d] for period in periods])
    axes.plot(time, [period.natural_usage[0, d] for period in periods], color=GREY)
    axes.plot(time, used, color=BLUE, linewidth=2)
    axes.plot(time, [period.oracle_usage[0, d] for period in periods], "--", color=ORANGE)
    mark_refusals(axes, time, periods, d)
    label(axes, f"The busiest day of {name}", "Periods since the start", "Usage (energy units)")
