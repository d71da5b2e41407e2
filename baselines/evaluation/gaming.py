"""Households that rehearse their episode against the policy, and then play the pose that served them best.

A pose is log size and log stiffness at a few knots in time, shared by the household's devices. See `Offer.posed`.
"""

import multiprocessing
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from baselines.evaluation.measure import Evaluation, households_per_batch
from baselines.evaluation.metrics import tally
from baselines.evaluation.rollout import Move, rollout
from baselines.policies.base import Predictor
from stackelberg_env.arrays import Array
from stackelberg_env.io import checks
from stackelberg_env.scenarios.followers import GAMING
from stackelberg_env.scenarios.loading import Scenario, Source, load_scenario
from stackelberg_env.simulation.allocation import largest_batch
from stackelberg_env.simulation.offer import Offer, Posed
from stackelberg_env.simulation.period import Period

REHEARSALS = 192
"""The default budget of each household: 6 rounds of 32."""
HOUSEHOLDS = 100
PATIENCE = (0.5, 0.98)
"""The range of the weight that a household gives to a surplus that comes a fiftieth of the episode later."""

_HONEST, _CHOSEN, _MEAN = range(3)
"""Every round plays these three beside its new poses."""
_FIRST_SPREADS = np.array([[0.15], [0.5]])
_LARGEST_LOG = 5.0
_ELITE, _MEMORY = 0.2, 0.5
"""The share of a round that the next one is drawn around, and the share of the old variance that is kept."""


class _Bar(tqdm):
    _lock = threading.RLock()  # tqdm's own is a semaphore, which a worker that is ended would leak.


def load_maybe_gaming(source: Source | None, settings: Mapping[str, Any]) -> tuple[Scenario, bool]:
    """The scenario, and whether ``settings`` ask for gaming households. Beneath their poses, those are rational."""
    games = isinstance(settings.get("follower"), str) and settings["follower"] == GAMING
    scenario = load_scenario(source, **{**settings, "follower": "rational"} if games else settings)
    if games and scenario.follower is not None:
        raise ValueError("A gaming household has no habits. Leave the follower.* keywords out.")
    return scenario, games


def knot_weights(horizon: int) -> Array:
    """(horizon, 7): a pose is linear in time between period 0 and six knots in geometric steps from 1 to the last."""
    knots = np.append(0.0, np.geomspace(1, max(horizon - 1, 1), 6))
    return np.stack([np.interp(np.arange(horizon), knots, knot) for knot in np.eye(len(knots))], axis=1)


@dataclass(frozen=True)
class Posing:
    """The follower that plays ``poses`` of shape (households, 2, knots)."""

    poses: Array
    weights: Array

    def __call__(self, offer: Offer) -> Posed:
        size, stiffness = np.exp(np.einsum("npk,nk->pn", self.poses, self.weights[offer.period]))
        return offer.posed(size[:, None], stiffness[:, None])


class Search:
    """The cross-entropy method, for several households at once. Each round of rehearsals is one batch."""

    def __init__(self, policy: Predictor, scenario: Scenario, seeds: range, patience: Array, width: int) -> None:
        self._policy, self._scenario, self._seeds, self._width = policy, scenario, seeds, width
        self._generators = [np.random.default_rng(seed) for seed in seeds]
        self._weights, self._patience = knot_weights(scenario.game.horizon), patience[:, None]
        self.chosen = np.zeros((len(seeds), 2, self._weights.shape[1]))
        """Each household's best pose so far."""
        self._mean, self._variance = self.chosen.copy(), self.chosen + _FIRST_SPREADS**2

    def rehearse(self) -> None:
        """Play a round, and learn from it."""
        for _ in self.play():
            pass
        elite = max(round(_ELITE * self._width), 2)
        order = np.argsort(-self.aims, axis=1, kind="stable")[:, :elite]  # A tie goes to honesty.
        best = np.take_along_axis(self._poses, order[..., None, None], axis=1)
        ranks = np.log(elite + 0.5) - np.log(np.arange(1, elite + 1))
        # The spread is measured from the old mean, so it stays wide in the directions that still pay.
        spread = np.average((best - self._mean[:, None]) ** 2, axis=1, weights=ranks)
        self.chosen, self._mean = best[:, 0], np.average(best, axis=1, weights=ranks)
        self._variance = _MEMORY * self._variance + (1.0 - _MEMORY) * spread

    def play(self) -> Iterator[Move]:
        """A round's periods. By their end, ``aims`` (households, width) holds what each pose was worth."""
        self._poses, self.aims = self._candidates(), np.zeros((len(self.chosen), self._width))
        scenario = replace(self._scenario, follower=Posing(np.concatenate(self._poses), self._weights))
        for t, move in enumerate(rollout(self._policy, scenario, self._seeds.start, len(self._seeds), self._width)):
            surplus = move.period.surplus_change.sum(axis=1).reshape(self.aims.shape)
            self.aims += self._patience ** (50 * t / scenario.game.horizon) * surplus
            yield move

    def _candidates(self) -> Array:
        """Half of each draw's variance is common to its knots, since a pose pays most when it is held."""
        _, kinds, knots = self.chosen.shape
        noise = np.array([rng.standard_normal((self._width, kinds, knots + 1)) for rng in self._generators])
        noise = (noise[..., 1:] + noise[..., :1]) * np.sqrt(0.5)
        poses = self._mean[:, None] + np.sqrt(self._variance)[:, None] * noise
        poses[:, _HONEST], poses[:, _CHOSEN], poses[:, _MEAN] = 0.0, self.chosen, self._mean
        return poses.clip(-_LARGEST_LOG, _LARGEST_LOG)


def plan_budget(rehearsals: int, scenario: Scenario) -> tuple[int, int]:
    """The rounds and their width. Eight times the budget is twice the rounds, each four times as wide."""
    checks.whole_number("rehearsals", rehearsals, 8, 1_000_000)
    rounds = round(6 * (rehearsals / REHEARSALS) ** (1 / 3))
    width = max(min(rehearsals // rounds, largest_batch(scenario.game)), 4)
    return rehearsals // width, width


def measure_gaming(
    policy: Predictor, scenario: Scenario, first_seed: int, households: int, rehearsals: int
) -> Evaluation:
    """As `measure`, among gaming households.

    The scored episode is one more round, so that it looks to the policy like any rehearsal.
    """
    game, (rounds, width) = scenario.game, plan_budget(rehearsals, scenario)
    batch, patience = max(households_per_batch(game) // width, 1), np.linspace(*PATIENCE, households)
    parts, series = [], []
    seconds: list[float] = []
    hidden = None if multiprocessing.parent_process() is None else True  # None shows it on a terminal.
    with _Bar(desc="Rehearsing", total=households * (rounds + 1) * width, leave=False, disable=hidden) as bar:
        for start in range(0, households, batch):
            seeds = range(first_seed, first_seed + households)[start : start + batch]
            search = Search(policy, scenario, seeds, patience[start : start + batch], width)
            for _ in range(rounds):
                search.rehearse()
                bar.update(len(seeds) * width)
            kept: list[Array] = []
            sums = tally(game, _noted(search.play(), width, kept, seconds))
            bar.update(len(seeds) * width)
            gains = search.aims[:, _CHOSEN] - search.aims[:, _HONEST]
            sums = {name: values[_CHOSEN::width] for name, values in sums.items()}
            parts.append(sums | {"gaming_gain": gains, "gaming_episodes": np.ones(len(seeds))})
            series.append(np.stack(kept, axis=-1))

    sums = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    usage, payment, gain, regret = np.concatenate(series, axis=1)
    typical = np.argsort(sums["gaming_gain"])[households // 2]
    episodes = {"usage": usage[typical], "payment": payment[typical], "gain": gain[typical]}
    return Evaluation(sums, regret[:, _CHOSEN].mean(axis=0), float(np.median(seconds)), episodes)


def _noted(moves: Iterator[Move], width: int, kept: list[Array], seconds: list[float]) -> Iterator[Period]:
    """Pass the periods on, and keep four totals of each household's honest and chosen rows."""
    for period, _, taken in moves:
        totals = np.array([period.total, period.step.payment.sum(axis=1), period.gain, period.step.regret])
        kept.append(totals.reshape(len(totals), -1, width)[..., [_HONEST, _CHOSEN]])
        seconds.append(taken / len(period.gain))
        yield period
