"""How stress changes the ranking of policies, and what one household does when it games one."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from stackelberg_env.rendering.style import BLUE, GREY, RED, label, literal, panels, series

_LOSS = "#FBE0CF"
_EPISODE_PANELS = {
    "usage": ("Usage", "Energy"),
    "payment": ("Payment to the household", "Money units"),
    "gain": ("The leader's gain so far", "Money units"),
}


class Ranking(NamedTuple):
    """One scenario."""

    title: str
    scores: Mapping[str, Sequence[float]]
    """By policy, a score for each way."""


def ranking_figure(rankings: Sequence[Ranking], ways: Sequence[str]) -> Figure:
    """A line for each policy through its place under each way. A policy keeps its colour in every scenario."""
    across = min(len(rankings), 2)
    heights = [max(len(r.scores) for r in rankings[i : i + across]) for i in range(0, len(rankings), across)]
    figure = Figure(figsize=(7.0 * across, sum(0.34 * n + 0.75 for n in heights) + 0.3), layout="constrained")
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights, hspace=0.06)
    order = list(dict.fromkeys(name for ranking in rankings for name in ranking.scores))
    for i, ranking in enumerate(rankings):
        _draw_ranking(figure.add_subplot(grid[i]), ranking, ways, order, heights[i // across])
    key = "Each column ranks the policies, with the best on top. Score: 0 is no incentive, 1 the oracle, red a loss."
    figure.supxlabel(key, fontsize=8.5, color="#555555")
    return figure


def _draw_ranking(axes: Axes, ranking: Ranking, ways: Sequence[str], order: Sequence[str], height: int) -> None:
    scores = np.array(list(ranking.scores.values()))
    places = np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0)
    for name, own_scores, own_places in zip(ranking.scores, scores, places, strict=True):
        style = series(order.index(name))
        ends = np.arange(len(ways)).repeat(2) + np.tile([-0.2, 0.2], len(ways))
        axes.plot(ends, own_places.repeat(2), linewidth=1.8, **style)
        for x, (score, place) in enumerate(zip(own_scores, own_places, strict=True)):
            box = {"boxstyle": "round,pad=0.25", "ec": style["color"], "fc": _LOSS if score < -0.005 else "white"}
            text = format(score, "z.2f" if abs(score) < 10 else ",.0f").replace("-", "−")
            axes.text(x, place, text, ha="center", va="center_baseline", size=9, bbox=box | {"lw": 1.5})
    names = [literal(textwrap.fill(name, 30, max_lines=2, placeholder="…")) for name in ranking.scores]
    axes.set_yticks(places[:, 0], names, size=9)
    axes.secondary_yaxis("right").set_yticks(places[:, -1], names, size=9)
    axes.set_xticks(range(len(ways)), ways, size=9)
    axes.set(xlim=(-0.3, len(ways) - 0.7), ylim=(height - 0.5, -0.5))
    axes.xaxis.tick_top()
    axes.set_title(literal(ranking.title), size=11, weight="bold")
    for each in (axes, *axes.child_axes):
        each.tick_params(length=0)
        each.spines[:].set_visible(False)


def episodes_figure(episodes: Mapping[str, ArrayLike], title: str) -> Figure:
    """``episodes`` has the honest and the gamed series of each panel, summed over devices."""
    figure, all_axes = panels(1, len(_EPISODE_PANELS), width=3.7, height=3.1)
    for axes, (key, (name, unit)) in zip(all_axes, _EPISODE_PANELS.items(), strict=True):
        values = np.cumsum(episodes[key], axis=1) if key == "gain" else np.asarray(episodes[key])
        periods, marker = np.arange(1, values.shape[1] + 1), "o" if values.shape[1] == 1 else ""
        axes.plot(periods, values[0], color=BLUE, marker=marker, label="honest")
        axes.plot(periods, values[1], color=RED, marker=marker, label="gaming")
        if key != "usage":
            axes.axhline(0.0, color=GREY, linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        label(axes, name, "Period", unit, legend=key == "gain")
    figure.suptitle(literal(title), x=0.01, ha="left", size=11, weight="bold")
    return figure
