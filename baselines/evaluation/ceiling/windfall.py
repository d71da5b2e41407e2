"""The ceiling's premise under rebound: that no device comes to owe more energy than it can use.

What it owes beyond that is shed for free. No leader gains by shedding more than one who expects no rebound at all, so
the premise is tried on that leader's path.
"""

from collections.abc import Iterator

import numpy as np

from baselines.evaluation.ceiling.episode import Moment
from stackelberg_env.game import Game, rebound_persistence


class Windfall:
    """Sums in ``worth`` what the energy that never comes back would have cost."""

    def __init__(self, game: Game) -> None:
        self._game, self.worth = game, 0.0

    def following(self, episode: Iterator[Moment]) -> Iterator[Moment]:
        game, persistence, owed = self._game, rebound_persistence(self._game), np.zeros(1)
        for moment in episode:
            period = moment.period
            cost = game.energy_cost + (period.day_cost + period.shadow_price)[:, None]
            wanted = period.natural_usage + owed
            excess = np.maximum(wanted - game.max_usage, 0.0)
            self.worth += float((excess * np.abs(cost)).sum())
            stiffness = -2.0 * period.curves["quadratic"] * (1.0 + game.beta)
            shed = np.clip((cost - game.beta * game.price) / stiffness, 0.0, wanted - excess) * game.incentivized
            owed = persistence * owed + moment.shares * (1.0 - persistence) * shed
            yield moment
