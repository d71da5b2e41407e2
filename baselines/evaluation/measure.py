"""Summing what a policy achieves over many households."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from baselines.evaluation.metrics import METRICS, ratio, tally
from baselines.evaluation.rollout import rollout
from baselines.evaluation.statistics import Interval, intervals
from baselines.policies.base import Predictor
from stackelberg_env.arrays import Array
from stackelberg_env.game import Game
from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import Scenario
from stackelberg_env.simulation.allocation import largest_batch
from stackelberg_env.simulation.period import Period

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
    episodes: dict[str, Array] | None = field(default=None, repr=False)
    """Among gaming households, the one with the median gain from it: its total ``usage`` and ``payment``, and the
    leader's ``gain``. Each has a row for its honest episode and one for its gamed one."""

    @property
    def metrics(self) -> dict[str, float | None]:
        """Every metric by name. One that the scenario does not define is None."""
        return {name: ratio(self.sums, name) for name in METRICS}

    @property
    def score(self) -> float | None:
        """Σ gain / Σ oracle gain, or None where the oracle gains nothing."""
        return ratio(self.sums, "score")

    def interval(self, metric: str = "score") -> Interval | None:
        """A metric with its 95% bootstrap interval over households. None if undefined, or for one household."""
        return intervals([self.sums])[checks.one_of("metric", metric, METRICS)]

    def __repr__(self) -> str:
        return f"Evaluation({self.metrics})"


def households_per_batch(game: Game) -> int:
    """Enough to be quick, and few enough to bound a policy's memory."""
    return min(max(1, _DEVICES_PER_BATCH // game.n_devices), largest_batch(game))


def measure(policy: Predictor, scenario: Scenario, first_seed: int, households: int) -> Evaluation:
    """Play one episode for each of the seeds from ``first_seed`` on, in batches of bounded size."""
    game, batch = scenario.game, households_per_batch(scenario.game)
    regret, seconds = np.zeros(game.horizon), []

    def periods(start: int, size: int) -> Iterator[Period]:
        for t, move in enumerate(rollout(policy, scenario, first_seed + start, size)):
            regret[t] += move.period.step.regret.sum() / households
            seconds.append(move.seconds / size)
            yield move.period

    parts = [tally(game, periods(start, min(batch, households - start))) for start in range(0, households, batch)]
    sums = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Evaluation(sums, regret, float(np.median(seconds)))
