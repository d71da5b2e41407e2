"""Summing what a policy achieves over many households."""

from dataclasses import dataclass, field

import numpy as np

from baselines.evaluation.metrics import METRICS, ratio, tally
from baselines.evaluation.rollout import rollout
from baselines.evaluation.statistics import Interval, intervals
from baselines.policies.base import Predictor
from stackelberg_env.io import checks
from stackelberg_env.model.jit import Array
from stackelberg_env.scenarios.loading import Scenario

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


def measure(policy: Predictor, scenario: Scenario, first_seed: int, households: int) -> Evaluation:
    """Play one episode for each of the seeds from ``first_seed`` on, in batches of bounded size."""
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
