"""The look of every figure: the colour-blind-safe palette of Okabe and Ito, and plain axes."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stackelberg_env.io.files import atomic

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY = PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#888888",
)  # fmt: skip
_DASHES = ("-", "--", ":", "-.")


def series(index: int) -> dict[str, Any]:
    """The colour and dashes of the line with this index."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": _DASHES[index // len(PALETTE) % len(_DASHES)]}


def literal(text: str) -> str:
    """Users' text, safe from matplotlib's rules for dollar signs and for a leading underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def panels(rows: int, columns: int, width: float = 5.4, height: float = 3.7) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, each of about this size in inches."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def label(axes: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    """Title and label ``axes``, and add a legend if anything in it is named."""
    axes.set_title(literal(title), loc="left", fontsize=11)
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    axes.set_axisbelow(True)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=9, framealpha=0.85, edgecolor="none")


def save(figure: Figure, path: Path) -> None:
    """Write ``figure`` atomically, in the format that the suffix names."""
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)
