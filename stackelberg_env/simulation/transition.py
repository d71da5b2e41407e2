"""The one transition, compiled: the order of the stages in a reset and in a period."""

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel, pasted
from stackelberg_env.model.noise import fold, uniform
from stackelberg_env.simulation import coupling, observing, playing, preparing
from stackelberg_env.simulation.state import FRESH, LANES, STREAMS, Cohort, State, cohort_at


@kernel
def next_episode(households: Array, slots: Array, points: Array) -> None:
    """Move ``slots`` to their next episode, and fill ``points`` with their draws from the unit cube."""
    for i, slot in enumerate(slots):
        h, n = households[slot // LANES], slot % LANES
        h.episode[n] += 1
        h.episode_key[n], h.period[n] = fold(fold(h.seed[n], 0), h.episode[n]), FRESH
        key = fold(h.episode_key[n], FRESH)
        for d in range(points.shape[1]):
            for k in range(points.shape[2]):
                points[i, d, k] = uniform(key, d * STREAMS + k)


@kernel
def advance(state: State, actions: Array, observations: Array, truth: Array, terminated: Array) -> bool:
    """Play one period in every unfinished episode or, with no rows of actions, begin the episodes that are fresh.

    Either way, write every household's observation. Return False, changing nothing, on a non-finite action.
    """
    finite = True
    for a in actions.flat:
        finite &= abs(a) < np.inf
    row = 0
    while finite and row < len(observations):
        c = cohort_at(state, truth, row, LANES)
        plays = len(actions) > 0 and 0 <= c.period < c.setup.horizon
        period = c.period + (plays or c.period == FRESH)
        if plays:
            _play(c, actions)
        if period != c.period:
            _prepare(c, period)
        observing.observe(c, period, observations)
        if c.setup.has_day:
            observing.forecast(c, period, observations)
        terminated[row : c.next_row] = plays and period == c.setup.horizon
        row = c.next_row
    return finite


@pasted
def _play(c: Cohort, actions: Array) -> None:
    """Offer, respond, settle, carry over, and read the meter."""
    setup, devices = c.setup, range(len(c.rules))
    playing.clear_totals(c)
    if setup.has_day:
        coupling.set_cost(c, c.period)
    for d in devices:
        playing.offer(c, d, actions)
        if setup.rebounds:
            coupling.respond_owing(c, d)
        else:
            playing.respond(c, d)
        playing.settle(c, d)
        if setup.rebounds:
            coupling.carry_over(c, d)
        playing.add_up(c, d)
    if setup.has_feeder:
        coupling.load_feeder(c)
        for d in devices:
            coupling.credit_relief(c, d)
    playing.score(c)
    if setup.rebounds:
        playing.count_debt(c)
    if setup.leaks:
        coupling.leak(c)
    for d in devices:
        playing.read_meter(c, d)


@pasted
def _prepare(c: Cohort, period: int) -> None:
    """Move the household on, and work out what no incentive and the oracle would make of the period."""
    setup = c.setup
    preparing.evolve(c, period)
    if period == 0 or setup.oracle_changes:
        preparing.clear_yardsticks(c)
        if setup.has_day:
            coupling.set_cost(c, period)
        if setup.rebounds or setup.has_feeder:
            coupling.look_up_prices(c, period)
        for d in range(len(c.rules)):
            preparing.leave_alone(c, d)
            if setup.rebounds or setup.has_feeder:
                coupling.price_shedding(c, d, period)
            if c.rules[d].incentivized:
                preparing.consult_oracle(c, d)
        if setup.has_feeder:
            coupling.stake_feeder(c)
