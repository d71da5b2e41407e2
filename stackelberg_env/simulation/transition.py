"""The one transition, compiled: a reset and a step, which take each cohort through its plan of `stages`."""

import inspect
from collections.abc import Callable
from functools import partial

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import bound_to, driver, inlined
from stackelberg_env.compiling.plans import StageCompiler, run_plan
from stackelberg_env.model.noise import fold, uniform
from stackelberg_env.scenarios.loading import Scenario
from stackelberg_env.simulation import answering, foresight, stages
from stackelberg_env.simulation.state import FRESH, LANES, STREAMS, State, cohort_at

_COMPILED: dict[np.dtype, tuple[StageCompiler, Callable[..., bool]]] = {}
"""By the dtype of the curves, which is all that the types of two states can differ in."""


class Transition:
    """The functions below, bound to one state and to its scenario's plans."""

    def __init__(self, scenario: Scenario, state: State) -> None:
        game, curve = scenario.game, state.curves.dtype
        if curve not in _COMPILED:
            table, plan = np.empty((0, 0)), np.empty((0, 0), np.int64)
            compiler = StageCompiler(inspect.unwrap(cohort_at)(state, table, table, table, 0, 1))
            _COMPILED[curve] = compiler, bound_to(step, state, plan, plan, table, table, table, np.empty(0, np.bool_))
        compiler, bound_step = _COMPILED[curve]
        observe = compiler.plan(stages.observe(game))
        self.reset = partial(reset, state, compiler.plan(stages.reset(scenario, curve)), observe)
        self.step = partial(bound_step, state, compiler.plan(stages.step(scenario, curve)), observe)
        if callable(scenario.follower):
            self.quote = partial(quote, state, compiler.plan([answering.quote]))
        if game.feeder:
            plans = map(compiler.plan, (stages.begin(scenario), stages.evolve(game)))
            self.foresee = partial(foresight.foresee, state, *plans)


@driver
def next_episode(households: Array, slots: Array, points: Array) -> None:
    """Move ``slots`` to their next episode, and fill ``points`` with their draws from the unit cube."""
    for i in range(len(slots)):
        h, n = households[slots[i] // LANES], slots[i] % LANES
        h.episode[n] += 1
        h.episode_key[n], h.period[n] = fold(fold(h.seed[n], 0), h.episode[n]), FRESH
        key = fold(h.episode_key[n], FRESH)
        for d in range(points.shape[1]):
            for k in range(points.shape[2]):
                points[i, d, k] = uniform(key, d * STREAMS + k)


@driver
def reset(state: State, begin: Array, observe: Array, observations: Array) -> None:
    """Begin the episodes that are fresh, and write every household's observation."""
    row, nothing = 0, observations[:0]
    while row < len(observations):
        c = cohort_at(state, nothing, observations, nothing, row, LANES)
        run_plan(begin if c.households.period[c.start] == FRESH else observe, c, len(c.rules))
        row = c.first_row + c.stop


@driver
def step(
    state: State, play: Array, observe: Array, actions: Array, observations: Array, truth: Array, terminated: Array
) -> bool:
    """Play a period in every unfinished episode, and write every household's observation.

    Return False, changing nothing, on a non-finite action.
    """
    row, finite = 0, _is_finite(actions)
    while finite and row < len(actions):
        c = cohort_at(state, actions, observations, truth, row, LANES)
        periods_left = c.setup.horizon - c.households.period[c.start]
        run_plan(play if periods_left else observe, c, len(c.rules))
        while row < c.first_row + c.stop:
            terminated[row], row = periods_left == 1, row + 1
    return finite


@driver
def quote(state: State, plan: Array, actions: Array, table: Array) -> bool:
    """The first half of a period, for a callable follower: fill the table of its offer, and change nothing."""
    row = 0
    while row < len(actions):
        c = cohort_at(state, actions, table[:0], table, row, LANES)
        run_plan(plan, c, len(c.rules))
        row = c.first_row + c.stop
    return _is_finite(actions)


@inlined
def _is_finite(actions: Array) -> bool:
    finite = True
    for a in actions.flat:
        finite &= abs(a) < np.inf
    return finite
