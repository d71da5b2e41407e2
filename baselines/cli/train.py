"""Train an agent, and compare it with the paper's policy on held-out households."""

import argparse
import itertools
import shlex
from dataclasses import asdict, replace
from pathlib import Path

from baselines import registry, seeds
from baselines.cli.arguments import ENV_HELP, add_assignments, add_env_arguments
from baselines.cli.output import Reply, progress_bar
from baselines.evaluation.metrics import METRICS, show
from baselines.held_out import evaluate
from baselines.rl.recipe import RECIPES, Settings, from_recipe, override
from baselines.rl.run import CURVE_PICTURE, REGRET_PICTURE, Run
from stackelberg_env import checks
from stackelberg_env.rendering.text import format_table
from stackelberg_env.scenario import DEFAULT_ID, load_scenario

_COLUMNS = ("score", "regret", "payments")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--algo", help=f"one of {', '.join(RECIPES)} (default: ppo)")
    parser.add_argument("--env", help=f"{ENV_HELP} (default: {DEFAULT_ID})")
    parser.add_argument("--seed", type=int, help="fixes the agent (default: 0)")
    parser.add_argument("--steps", type=int, help="device-periods of experience (default: the recipe's)")
    parser.add_argument(
        "--output", type=Path, help="the run's folder (default: the first free of runs/ALGO, runs/ALGO-2, ...)"
    )
    add_assignments(parser, "--set", "a key of the recipe, such as learning_rate=1e-3")
    add_env_arguments(parser)
    parser.add_argument("--households", type=int, default=1000, help="how many to compare on (default: 1000)")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue the run from its last checkpoint")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in --output")


def run(options: argparse.Namespace) -> Reply:
    checks.whole_number("--households", options.households, 1, seeds.MAX_HOUSEHOLDS)
    target = Run(options.output or _default_folder(options))
    settings = _resumed_settings(target, options) if options.resume else _new_settings(target, options)

    from baselines.rl.training import train  # Loads torch, so only after the quick checks.

    bar = None

    def progress(steps: int) -> None:
        nonlocal bar
        if bar is None:
            bar = progress_bar(settings.steps, f"Training {settings.label}", " steps", steps)
        bar.update(min(steps, settings.steps) - bar.n)

    try:
        train(target, settings, options.resume, progress)
        if bar is not None:
            bar.close()
        return _compare(target, settings, options.households)
    except KeyboardInterrupt:
        folder = shlex.quote(str(target.folder))
        raise KeyboardInterrupt(f"To go on: incentive-design train --resume --output {folder}") from None


def _default_folder(options: argparse.Namespace) -> Path:
    """The first free name, or with --resume or --overwrite the last one in use."""
    name = checks.one_of("algorithm", options.algo or "ppo", RECIPES)
    folders = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    last = Path("runs", name)
    for folder in folders:
        if not folder.exists():
            break
        last = folder
    return last if options.resume or options.overwrite else folder


def _overrides(options: argparse.Namespace) -> dict[str, object]:
    return dict(options.set) | ({} if options.steps is None else {"steps": options.steps})


def _new_settings(target: Run, options: argparse.Namespace) -> Settings:
    scenario = load_scenario(options.env, **dict(options.env_arg))
    settings = from_recipe(options.algo or "ppo", scenario, options.seed or 0, _overrides(options))
    target.check_free(options.overwrite)
    return settings


def _resumed_settings(target: Run, options: argparse.Namespace) -> Settings:
    """The stored settings. Flags may repeat them or change the steps, and nothing else."""
    stored = asked = target.settings()
    if options.algo:
        recipe = RECIPES[checks.one_of("algorithm", options.algo, RECIPES)]
        asked = replace(asked, algorithm=recipe["algorithm"])
    if options.seed is not None:
        asked = replace(asked, seed=options.seed)
    if options.env or options.env_arg:
        asked = replace(
            asked, scenario=load_scenario(options.env or stored.scenario, **dict(options.env_arg)).to_dict()
        )
    asked = override(asked, _overrides(options))
    if changed := [key for key, value in asdict(asked).items() if key != "steps" and value != asdict(stored)[key]]:
        raise ValueError(
            f"{target.folder} was trained with another {' and '.join(changed)}. "
            "Resume with --output alone, or start a new run in another folder."
        )
    return asked


def _compare(target: Run, settings: Settings, households: int) -> Reply:
    from baselines.figures.curves import draw_learning, draw_regret, legend_beside
    from baselines.rl.training import validate
    from stackelberg_env.rendering.style import panels, save

    scenario = load_scenario(settings.scenario)
    policies = {settings.label: registry.load_policy(target.folder, scenario.game)}
    policies |= {name: registry.make_policy(name, scenario.game) for name in (registry.PAPER, "no-incentive")}
    results = {name: evaluate(policy, settings.scenario, households=households) for name, policy in policies.items()}

    figure, (axes,) = panels(1, 1, 8.0, 4.4)
    draw_regret(axes, {name: result.regret_curve for name, result in results.items()}, list(results))
    legend_beside(axes)
    save(figure, target.folder / REGRET_PICTURE)

    checkpoint, paper = target.checkpoint(), validate(policies[registry.PAPER], scenario)
    unit, column = ("Regret", 2) if paper.score is None else ("Score", 1)
    figure, (axes,) = panels(1, 1, 8.0, 4.4)
    draw_learning(
        axes, {settings.label: [checkpoint.curve[:, [0, column]]]}, paper.metrics[unit.lower()], list(results), unit
    )
    legend_beside(axes)
    save(figure, target.folder / CURVE_PICTURE)

    rows = [[name, *(show(key, result.metrics[key]) for key in _COLUMNS)] for name, result in results.items()]
    text = (
        f"{format_table(['Policy', *(METRICS[key].title for key in _COLUMNS)], rows)}\n\n"
        f"On {households:,} held-out households. A score of 0 is no incentive and 1 is the oracle; regret and payments "
        f"are per episode.\nThe run is in {target.folder}, with {REGRET_PICTURE} and {CURVE_PICTURE}."
    )
    table = [{"policy": name} | result.metrics for name, result in results.items()]
    data = {"run": str(target.folder), "steps": checkpoint.steps, "households": households, "results": table}
    return Reply(data, lambda: text)
