"""The one transition, compiled: the order of the stages in a reset and in a period."""

import numpy as np

from stackelberg_env.model.jit import Array, kernel, pasted
from stackelberg_env.model.noise import fold, uniform
from stackelberg_env.simulation import observing, playing, preparing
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
        terminated[row : c.next_row] = plays and period == c.setup.horizon
        row = c.next_row
    return finite


@pasted
def _play(c: Cohort, actions: Array) -> None:
    playing.clear_totals(c)
    for d in range(len(c.rules)):
        playing.offer(c, d, actions)
        playing.respond(c, d)
        playing.settle(c, d)
        playing.read_meter(c, d)
    playing.score(c)


@pasted
def _prepare(c: Cohort, period: int) -> None:
    preparing.set_clock(c, period)
    if period == 0 or c.setup.oracle_changes:
        preparing.clear_yardsticks(c)
        for d in range(len(c.rules)):
            if period == 0:
                preparing.draw_hidden(c, d)
            elif c.setup.household_changes:
                preparing.shock(c, d)
            if c.setup.household_changes:
                preparing.stretch_curve(c, d, period)
            preparing.set_reference(c, d, period)
            preparing.leave_alone(c, d)
            if c.rules[d].incentivized:
                preparing.consult_oracle(c, d)
