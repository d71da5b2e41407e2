"""One policy on held-out households."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines import registry, seeds
from baselines.benchmark.metrics import METRICS, ratio, tally
from baselines.benchmark.rollout import rollout
from baselines.benchmark.statistics import Interval, intervals
from baselines.policies.base import Policy, Predictor
from stackelberg_env import checks
from stackelberg_env.game import Game
from stackelberg_env.model.jit import Array
from stackelberg_env.scenario import DEFAULT_ID, Scenario, Source, load_scenario

_DEVICES_PER_BATCH = 10_000


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`."""

    sums: dict[str, Array] = field(repr=False)
    """Per household, the sums that the metrics are ratios of."""
    regret_curve: Array = field(repr=False)
    """The mean regret in each period."""
    seconds_per_decision: float
    """The median time of a batched ``predict``, divided by the number of households in the batch."""

    @property
    def metrics(self) -> dict[str, float | None]:
        """Every metric by name. One that the scenario does not define is None."""
        return {name: ratio(self.sums, name) for name in METRICS}

    @property
    def score(self) -> float | None:
        """Σ gain / Σ oracle gain, or None where the oracle gains nothing."""
        return ratio(self.sums, "score")

    def interval(self, metric: str = "score") -> Interval | None:
        """A metric with its 95% bootstrap interval over households."""
        return intervals([self.sums])[checks.one_of("metric", metric, METRICS)]

    def __repr__(self) -> str:
        return f"Evaluation({self.metrics})"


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
    scenario = load_scenario(env, **settings)
    checks.whole_number("households", households, 1, seeds.MAX_HOUSEHOLDS)
    checks.whole_number("seed", seed, 0, 2**63 - 1)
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


def measure(policy: Predictor, scenario: Scenario, first_seed: int, households: int) -> Evaluation:
    """`evaluate`, for arguments that are already checked."""
    game = scenario.game
    batch = max(1, _DEVICES_PER_BATCH // game.n_devices)
    sums: dict[str, Array] = {}
    regret, seconds = np.zeros(game.horizon), []
    for start in range(0, households, batch):
        size = min(batch, households - start)
        for t, move in enumerate(rollout(policy, scenario, first_seed + start, size)):
            for name, addend in tally(game, move.period, t).items():
                if name not in sums:
                    sums[name] = np.zeros(households)
                sums[name][start : start + size] += addend
            regret[t] += move.period.step.regret.sum() / households
            seconds.append(move.seconds / size)
    return Evaluation(sums, regret, float(np.median(seconds)))
