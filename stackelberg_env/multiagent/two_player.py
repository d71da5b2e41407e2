"""The Stackelberg game with both players free: the leader offers, and then the household poses."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import AECEnv

from stackelberg_env.arrays import Array
from stackelberg_env.env import IncentiveDesignEnv
from stackelberg_env.game import PER_DEVICE
from stackelberg_env.multiagent.face import Face
from stackelberg_env.scenarios.loading import DEFAULT_ID, Source, load_scenario
from stackelberg_env.simulation.offer import Offer, Posed
from stackelberg_env.simulation.period import household_surplus
from stackelberg_env.simulation.simulator import NOT_FINITE, read_actions

LEADER, HOUSEHOLD = "leader", "household"
_LARGEST_LOG = 2.0


def two_player_env(env: Source = DEFAULT_ID, **settings: Any) -> AECEnv:
    """A turn-based environment in which ``leader`` moves first in each period, and ``household`` second.

    The leader has its usual spaces, reward and info. The household observes five numbers per device: ξ₁, ξ₂, and the
    ``unaided``, ``best`` and ``rent`` of `Offer`. The elapsed share of the horizon comes last. Its action is a pose:
    for each device in turn, the logarithms of the size and the stiffness of `Offer.posed`, clipped to ±2. Zero is the
    paper's household. Its reward is its surplus. Both rewards come after the household's move.

    Args:
        env: An id or a scenario file.
        **settings: The environment's keyword arguments.
    """
    return _TwoPlayer(settings.pop("scenario", env), settings.pop("render_mode", None), settings)


class _TwoPlayer(Face, AECEnv):
    agent_selection: str
    terminations: dict[str, bool]

    def __init__(self, source: Source, render_mode: str | None, settings: dict[str, Any]) -> None:
        if load_scenario(source, **settings).follower is not None:
            raise ValueError('Here the household is an agent, so there is no other follower. Pass follower="rational".')
        env = IncentiveDesignEnv(source, render_mode, **settings | {"follower": self._answer})
        game, self._simulator = env.game, env._simulator
        zeros, endless = np.zeros(game.n_devices), np.full(game.n_devices, np.inf)
        low = _flat(-game.coefficient_bounds, zeros, zeros, -endless, elapsed=0.0)
        high = _flat(game.coefficient_bounds, game.max_usage, game.max_usage, endless, elapsed=1.0)
        poses = Box(-_LARGEST_LOG, _LARGEST_LOG, (2 * game.n_devices,))
        observations = {LEADER: env.observation_space, HOUSEHOLD: Box(low, high, dtype=np.float64)}
        super().__init__(env, "two_player", observations, {LEADER: env.action_space, HOUSEHOLD: poses})

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self._seen, info = self._env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self._await_leader(0.0, 0.0, False, info)

    def observe(self, agent: str) -> Array:
        """Until the leader has moved, the household sees an offer of nothing."""
        if agent == LEADER:
            return self._seen.copy()
        offer, elapsed = self._simulator.offer(self._action[None]), self._seen[PER_DEVICE * self.game.n_devices + 1]
        return _flat(offer.coefficients[0], offer.unaided[0], offer.best[0], offer.rent[0], elapsed=elapsed)

    def step(self, action: Array | None) -> None:
        self._check_running()
        agent = self.agent_selection
        if self.terminations[agent]:
            self._was_dead_step(action)
            return
        numbers = read_actions(action, (2 * self.game.n_devices,))
        if not np.isfinite(numbers).all():
            raise ValueError(NOT_FINITE)
        self._cumulative_rewards[agent] = 0.0
        if agent == LEADER:
            self._action, self.agent_selection = numbers, HOUSEHOLD
            self._clear_rewards()
        else:
            self._play(numbers)
            self._accumulate_rewards()

    def _play(self, pose: Array) -> None:
        simulator, self._pose = self._simulator, np.exp(pose.clip(-_LARGEST_LOG, _LARGEST_LOG))
        before = (simulator.curves(), simulator.rules, simulator.per_device("natural"), simulator.per_device("owed"))
        self._seen, reward, ended, _, info = self._env.step(self._action)
        self._await_leader(reward, household_surplus(*before, info["usage"], info["payment"]).sum().item(), ended, info)

    def _answer(self, offer: Offer) -> Posed:
        return offer.posed(self._pose[0::2], self._pose[1::2])

    def _await_leader(self, reward: float, surplus: float, ended: bool, info: dict[str, Any]) -> None:
        self.agent_selection, self._action = LEADER, np.zeros(2 * self.game.n_devices)
        self.rewards, self.infos = {LEADER: reward, HOUSEHOLD: surplus}, {LEADER: info, HOUSEHOLD: {}}
        self.terminations, self.truncations = dict.fromkeys(self.agents, ended), dict.fromkeys(self.agents, False)


def _flat(*per_device: Array, elapsed: float) -> Array:
    return np.append(np.column_stack(per_device), elapsed)
