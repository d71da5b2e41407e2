"""`evaluate`: one policy, however it is named, on held-out households."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines import registry
from baselines.evaluation import seeds
from baselines.evaluation.adapter.policy import Adapter, adapt, is_sb3_model, is_torch_module
from baselines.evaluation.adapter.stack import MEND, Stack
from baselines.evaluation.measure import Evaluation, measure
from baselines.policies.base import Policy, Predictor
from stackelberg_env.game import Game, plain
from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import DEFAULT_ID, Source, load_scenario
from stackelberg_env.wrappers import anchored_id

_FREE_IN_TRAINING = ("n_devices", "horizon", "reward", "incentivized", "device_names")


def evaluate(
    policy: Predictor | Callable[[Game], Predictor] | str | os.PathLike[str],
    env: Source | None = None,
    *,
    households: int = 1000,
    seed: int = seeds.HELD_OUT,
    **settings: Any,
) -> Evaluation:
    """Score a policy over one episode with each of many households.

    A Stable-Baselines3 model is played through the wrappers and the `VecNormalize` that it was trained with,
    or is refused where they cannot be known. See `adapt`.

    Args:
        policy: An object with `predict`, a function from the game to one, a built-in name, the folder of a run,
            or `"module:factory"`.
        env: An id or a scenario file, by default `IncentiveDesign-v0`. `anchored/<id>` gives the score on `<id>`,
            with whole households and true gains.
        households: How many to play.
        seed: The first household's seed, from which the others count up. The default gives the benchmark's
            held-out households.
        **settings: The environment's keyword arguments.

    >>> evaluate("no-incentive", households=5).score
    0.0
    """
    beneath = anchored_id.plain_id(env)
    source = settings.pop("scenario", beneath or env)
    scenario = load_scenario(source, **settings)
    checks.whole_number("households", households, 1, seeds.MAX_HOUSEHOLDS)
    checks.seed("seed", seed)
    player = _player(policy, scenario.game)
    if is_sb3_model(player):
        player = adapt(player, scenario.game)
    elif isinstance(player, Policy | Adapter):
        if player.game != scenario.game:
            raise ValueError("The policy was made for another game. Pass the same env and settings, or pass its name.")
    elif beneath:
        player = adapt(player, scenario.game, trained_on=anchored_id.make(source, **settings))
    if source is None and isinstance(player, Adapter) and player is not policy:
        _check_default_was_meant(player.stack, scenario.game)
    return measure(player, scenario, seed, households)


def _player(policy: Any, game: Game) -> Any:
    if isinstance(policy, str | os.PathLike):
        return registry.resolve(policy, game)
    is_factory = isinstance(policy, type) or (callable(policy) and not hasattr(policy, "predict"))
    player = policy(game) if is_factory and not is_torch_module(policy) else policy
    if not hasattr(player, "predict"):
        raise ValueError(f"A policy needs a predict method; got {type(player).__name__}. {MEND}")
    return player


def _check_default_was_meant(stack: Stack, game: Game) -> None:
    """With no ``env``, the score of a model from another game would be taken for its score on that game."""
    if stack.game is None and stack.features:
        message = f"A saved model does not show its game, so it is scored on {DEFAULT_ID}. Name the game as env."
        warnings.warn(message, stacklevel=3)
    then, now = _rules(stack.game or game), _rules(game)
    if differences := [name for name in then | now if then.get(name) != now.get(name)]:
        message = (
            f"The model was trained on a game that differs from {DEFAULT_ID} in {', '.join(differences)}. "
            "Name the game to score it on, as in evaluate(model, env, **settings)."
        )
        if stack.features:
            raise ValueError(message)
        warnings.warn(message, stacklevel=3)  # Programs rely on the default for plain models.


def _rules(game: Game) -> dict[str, Any]:
    """The settings that make it this game, whatever its size."""
    rules = {name: value for name, value in plain(game).items() if name not in _FREE_IN_TRAINING}
    if isinstance(game.reference, np.ndarray):
        rules["reference"] = np.unique(game.reference).tolist()
    return rules
