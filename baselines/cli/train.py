"""Train an agent, and compare it with the paper's policy on held-out households."""

import argparse
import itertools
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from baselines.cli.arguments import ENV_HELP, add_assignments, add_env_arguments, env_source, recipe_overrides
from baselines.cli.output import Reply, progress_bar
from baselines.evaluation import seeds
from baselines.rl.recipe import RECIPES, Settings, from_recipe, override, recipe_for
from baselines.rl.run import Run
from stackelberg_env.io import checks
from stackelberg_env.io.files import FolderInUseError, claim
from stackelberg_env.scenarios.loading import DEFAULT_ID, load_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--algo", help=f"one of {', '.join(RECIPES)} (default: ppo)")
    parser.add_argument("--env", type=env_source, help=f"{ENV_HELP} (default: {DEFAULT_ID})")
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
    with _claimed_folder(options) as folder:
        target = Run(folder)
        settings = _resumed_settings(target, options) if options.resume else _new_settings(target, options)
        return _train(target, settings, options)


def _train(target: Run, settings: Settings, options: argparse.Namespace) -> Reply:
    from baselines.cli.train_report import compare  # These load torch, so they come after the quick checks.
    from baselines.rl.training import train

    bar = None

    def progress(steps: int) -> None:
        nonlocal bar
        if bar is None:
            bar = progress_bar(settings.steps, f"Training {settings.label}", " steps", steps)
        bar.update(min(steps, settings.steps) - bar.n)

    try:
        train(target, settings, options.resume, progress)
        if bar is None:
            print(f"{target.folder} has done its steps already. To train on, pass a larger --steps.")
        else:
            bar.close()
        return compare(target, settings, options.households)
    except KeyboardInterrupt:
        folder = shlex.quote(str(target.folder))
        raise KeyboardInterrupt(f"To go on: incentive-design train --resume --output {folder}") from None
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def _claimed_folder(options: argparse.Namespace) -> Iterator[Path]:
    """--output. Without it, the first free name, or with --resume or --overwrite the last one in use."""
    name = checks.one_of("algorithm", options.algo or "ppo", RECIPES)
    folders = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    with ExitStack() as held:
        if options.output or options.resume or options.overwrite:
            folder = options.output or [Path("runs", name), *itertools.takewhile(Path.exists, folders)][-1]
            held.enter_context(claim(folder))
        else:
            folder = next(folder for folder in folders if _claim_if_free(folder, held))
        yield folder


def _claim_if_free(folder: Path, held: ExitStack) -> bool:
    if folder.exists():
        return False
    try:
        held.enter_context(claim(folder))
    except FolderInUseError:  # A command that started at the same moment was quicker.
        return False
    return True


def _new_settings(target: Run, options: argparse.Namespace) -> Settings:
    scenario = load_scenario(options.env, **dict(options.env_arg))
    settings = from_recipe(options.algo or "ppo", scenario, options.seed or 0, recipe_overrides(options))
    target.check_free(options.overwrite)
    return settings


def _resumed_settings(target: Run, options: argparse.Namespace) -> Settings:
    """The stored settings. Flags may repeat them or change the steps, and nothing else."""
    stored = asked = target.settings()
    follower = None
    if options.algo:
        recipe = recipe_for(options.algo, load_scenario(stored.scenario).game)
        asked = replace(asked, algorithm=recipe["algorithm"], action=recipe["action"])
        follower = recipe.get("follower")
    if options.seed is not None:
        asked = replace(asked, seed=options.seed)
    if options.env or options.env_arg:
        scenario = load_scenario(options.env or stored.scenario, **{"follower": follower} | dict(options.env_arg))
        asked = replace(asked, scenario=scenario.to_dict())
    asked = override(asked, recipe_overrides(options))
    if changed := [key for key, value in asdict(asked).items() if key != "steps" and value != asdict(stored)[key]]:
        raise ValueError(
            f"{target.folder} was trained with another {' and '.join(changed)}. "
            "Resume with --output alone, or start a new run in another folder."
        )
    return asked
