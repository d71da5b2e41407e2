"""Recompute the paper's numbers and figures. Exits with 1 if a number disagrees."""

import argparse
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines.cli.output import Reply
from stackelberg_env.io.files import check_folder
from stackelberg_env.io.terminal import format_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", type=Path, default=Path("results/paper"), help="the folder for the figures (default: %(default)s)"
    )


def run(options: argparse.Namespace) -> Reply:
    check_folder(options.output)

    from baselines.reproduction import aggregate, devices, open_questions  # Loads matplotlib.
    from stackelberg_env.rendering.style import save

    print("Section 5.1")
    claims, figures = aggregate.reproduce()
    print("Section 5.2")
    more_claims, more_figures = devices.reproduce()
    claims, figures = claims + more_claims, figures | more_figures
    print("The long run")
    errors, figures["long_run"] = open_questions.long_run()
    print("The payoff by meter error")
    scores, figures["payoff_by_epsilon"] = open_questions.payoff_by_noise()
    paths = {name: options.output / f"{name}.png" for name in figures}
    for name, figure in figures.items():
        save(figure, paths[name])

    agrees = all(claim.agrees for claim in claims)
    rows = [[c.section, c.quantity, c.paper, f"{c.ours:.4g}", c.matched, "yes" if c.agrees else "NO"] for c in claims]
    blocks = [
        format_table(["Section", "Quantity", "Paper", "Ours", "Matched", "Agrees"], rows, 2),
        "Section 5.2 gives no coefficients, so what depends on them can be matched only in kind.",
        _grid("Median relative error of alpha1, by periods", errors),
        _grid("Score, by meter error epsilon", scores),
        f"{'Every claim agrees' if agrees else 'A claim disagrees'}. The figures are in {options.output}.",
    ]
    data = {"agrees": agrees, "claims": list(map(asdict, claims)), "long_run": errors, "score_by_epsilon": scores}
    return Reply(data | {"figures": list(map(str, paths.values()))}, lambda: "\n\n".join(blocks), int(not agrees))


def _grid(title: str, values: Mapping[str, Mapping[Any, float]]) -> str:
    header = [title, *(f"{x:g}" for x in next(iter(values.values())))]
    return format_table(header, [[name, *(f"{y:.3f}" for y in row.values())] for name, row in values.items()])
