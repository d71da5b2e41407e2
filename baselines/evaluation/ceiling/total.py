"""The ceiling of whole episodes, summed per household as `measure` sums what a policy achieves."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.evaluation.ceiling.episode import Moment, moments
from baselines.evaluation.ceiling.feeder import feeder_gains
from baselines.evaluation.ceiling.first_period import first_shares
from baselines.evaluation.ceiling.shocks import later_gains, shocked
from baselines.evaluation.ceiling.windfall import Windfall
from baselines.evaluation.metrics import tally
from baselines.policies.base import NotApplicableError
from stackelberg_env.arrays import Array
from stackelberg_env.game import Game
from stackelberg_env.model.curve import QUADRATIC
from stackelberg_env.model.satisfaction import to_curves
from stackelberg_env.scenarios.loading import Scenario
from stackelberg_env.simulation.period import Period

ONLY_RATIONAL = "It holds only among rational households."
_DEVICES_PER_BATCH = 10_000
_DEVICE_PERIODS_PER_BATCH = 400_000
"""With a feeder, whole episodes are kept."""
_HARMLESS_WINDFALL = 1e-3
"""As a share of the oracle's gain."""


def ceiling(scenario: Scenario, first_seed: int, households: int) -> dict[str, Array]:
    """An upper bound on what any policy can expect, for one episode of each of the seeds from ``first_seed`` on.

    It bounds the mean over households. In a single episode, a lucky policy can pass it.

    Returns:
        Per household, the sums `gain`, `oracle_gain`, `regret` and `episodes`.

    Raises:
        NotApplicableError: If the follower is not rational, if shocks meet a curve that is not quadratic or a
            reference to track, or if a device could come to owe more than it can use.
    """
    game = scenario.game
    _check(scenario)
    shares = first_shares(scenario)
    room = min(_DEVICES_PER_BATCH, _DEVICE_PERIODS_PER_BATCH // game.horizon) if game.feeder else _DEVICES_PER_BATCH
    batch = max(1, room // game.n_devices)
    parts, windfall = [], Windfall(game)
    for start in range(0, households, batch):
        episode = moments(scenario, first_seed + start, min(batch, households - start))
        parts.append(_batch(game, shares, windfall.following(episode) if game.rebound else episode))
    oracle_gain, regret = np.concatenate(parts, axis=1)
    if windfall.worth > _HARMLESS_WINDFALL * oracle_gain.sum():
        raise NotApplicableError(
            "A policy could make a device owe more than max_usage lets it use, and so shed for free. "
            "Raise max_usage, or lower rebound.share."
        )
    if regret.sum() < 0.0:  # A feeder's prices can suit the shocks so badly that the oracle is the tighter bound.
        regret[:] = 0.0
    return {"gain": oracle_gain - regret, "oracle_gain": oracle_gain, "regret": regret, "episodes": np.ones(households)}


def _check(scenario: Scenario) -> None:
    if scenario.follower:
        raise NotApplicableError(ONLY_RATIONAL)
    game = scenario.game
    uncertain = shocked(game) & game.incentivized
    if game.horizon == 1 or not uncertain.any():
        return
    if scenario.household:
        curves = to_curves(scenario.household)
    else:
        curves = game.population.curves(np.zeros((1, game.population.dimension)), np.zeros(1, np.int64))
    if curves.dtype != QUADRATIC:
        raise NotApplicableError("With variation.volatility above 0, the ceiling needs quadratic satisfaction.")
    if game.tracking_weight[uncertain].any():
        raise NotApplicableError("With variation.volatility above 0, the ceiling needs tracking_weight = 0.")


def _batch(game: Game, shares: Array, episode: Iterator[Moment]) -> tuple[Array, Array]:
    """The oracle's gain, and a lower bound on the regret."""
    if game.feeder and shocked(game).any():
        kept = list(episode)
        oracle_gain = tally(game, (moment.period for moment in kept))["oracle_gain"]
        return oracle_gain, oracle_gain - feeder_gains(game, kept)

    regret: Any = 0.0
    uncertain = (shocked(game) & game.incentivized).any()

    def periods() -> Iterator[Period]:
        nonlocal regret
        for t, (period, levels, centres, _) in enumerate(episode):
            oracle = period.oracle_gain
            if t == 0:
                regret += oracle @ (1.0 - shares)
            elif uncertain:
                gains = later_gains(game, period.curves, levels, centres, period.worth_of_shedding, oracle)
                regret += (oracle - gains).sum(axis=1)
            yield period

    return tally(game, periods())["oracle_gain"], regret
