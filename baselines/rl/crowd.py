"""A mix of households to train among: human ones, rational ones, and ones that game an earlier self of the agent."""

import numpy as np

from baselines.evaluation import gaming
from baselines.policies.base import Predictor
from stackelberg_env.arrays import Array
from stackelberg_env.scenarios.followers import Human, parse_follower
from stackelberg_env.scenarios.loading import Scenario
from stackelberg_env.simulation.offer import Offer, Posed

_RATIONAL = 0.05
"""The share of the honest households that are rational."""
_SEARCHERS, _KEPT_SEARCHES = 16, 4


class Crowd:
    """A follower that draws, for each episode, which kind of household plays it."""

    def __init__(self, scenario: Scenario, gaming_share: float, seed: int) -> None:
        self._scenario, self._share, self._rng = scenario, gaming_share, np.random.default_rng(seed)
        human = scenario.follower if isinstance(scenario.follower, Human) else parse_follower("human", 1)
        self._ranges = np.array(list(vars(human).values()))
        self._weights = gaming.knot_weights(scenario.game.horizon)
        self._pool = np.zeros((1, 2, self._weights.shape[1]))

    def study(self, policy: Predictor, first_seed: int) -> None:
        """Find poses against ``policy``. They push the oldest out of the pool."""
        rounds, width = gaming.plan_budget(gaming.REHEARSALS, self._scenario)
        seeds, patience = range(first_seed, first_seed + _SEARCHERS), np.linspace(*gaming.PATIENCE, _SEARCHERS)
        search = gaming.Search(policy, self._scenario, seeds, patience, width)
        for _ in range(rounds):
            search.rehearse()
        self._pool = np.concatenate([search.chosen, self._pool])[: _SEARCHERS * _KEPT_SEARCHES]

    def __call__(self, offer: Offer) -> Posed:
        if not offer.period.any():  # In training, all episodes begin together.
            self._draw(*offer.best.shape)
        game, (attention, hassle, slip) = self._scenario.game, self._habits
        posed = gaming.Posing(self._poses, self._weights)(offer)
        worthwhile = offer.rent >= hassle * game.price * offer.unaided if game.voluntary else True
        acts = (offer.uniform <= attention) & worthwhile
        usage = offer.unaided + acts * (1.0 + slip * offer.normal) * (offer.best - offer.unaided)
        human = self._human[:, None] & offer.coefficients.any(axis=-1)
        usage = np.where(human, usage.clip(0.0, game.max_usage), posed.usage)
        return Posed(usage, np.where(human, acts, posed.enrolled), posed.waste)

    def _draw(self, households: int, devices: int) -> None:
        rng = self._rng
        games = rng.random(households) < self._share
        self._human: Array = ~games & (rng.random(households) >= _RATIONAL)
        self._poses: Array = rng.choice(self._pool, households) * games[:, None, None]
        low, high = np.moveaxis(self._ranges[:, None], -1, 0)
        self._habits: Array = rng.uniform(low, high, (3, households, devices))
