"""`evaluate`: one policy, however it is named, on held-out households."""

import os
from collections.abc import Callable
from typing import Any

from baselines import registry
from baselines.evaluation import seeds
from baselines.evaluation.measure import Evaluation, measure
from baselines.policies.base import Policy, Predictor
from stackelberg_env.game import Game
from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import DEFAULT_ID, Source, load_scenario


def evaluate(
    policy: Predictor | Callable[[Game], Predictor] | str | os.PathLike[str],
    env: Source = DEFAULT_ID,
    *,
    households: int = 1000,
    seed: int = seeds.HELD_OUT,
    **settings: Any,
) -> Evaluation:
    """Play one episode with each of ``households`` households, whose seeds count up from ``seed``.

    ``policy`` is an object with ``predict``, a function from the game to one, a built-in name, the
    folder of a run, or ``"module:factory"``. ``env`` is an id or a scenario file, and ``settings``
    are its keyword arguments. The default seed gives the benchmark's held-out households.

    >>> evaluate("no-incentive", households=5).score
    0.0
    """
    scenario = load_scenario(settings.pop("scenario", env), **settings)
    checks.whole_number("households", households, 1, seeds.MAX_HOUSEHOLDS)
    checks.seed("seed", seed)
    player: Any = policy
    if isinstance(policy, str | os.PathLike):
        player = registry.resolve(policy, scenario.game)
    elif callable(policy) and (isinstance(policy, type) or not hasattr(policy, "predict")):
        player = policy(scenario.game)
    if not hasattr(player, "predict"):
        raise ValueError(f"A policy needs a predict method; got {player!r}. Subclass baselines.Policy.")
    if isinstance(player, Policy) and player.game != scenario.game:
        raise ValueError("The policy was made for another game. Pass the same env and settings, or pass its name.")
    return measure(player, scenario, seed, households)
