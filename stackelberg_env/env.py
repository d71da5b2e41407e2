"""The single Gymnasium environment."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from stackelberg_env.game import action_space, observation_space
from stackelberg_env.io import checks
from stackelberg_env.model.jit import Array
from stackelberg_env.rendering.ansi import text_frame
from stackelberg_env.scenarios.loading import Source, load_scenario
from stackelberg_env.simulation.period import Period
from stackelberg_env.simulation.simulator import Simulator, read_actions

_ONLY_SLOT = np.zeros(1, dtype=np.int64)


class IncentiveDesignEnv(gym.Env[Array, Array]):
    """A utility company designs incentives for a household whose preferences it must learn.

    One step is one billing period. For each of D devices the agent announces the incentive
    γ(y) = ξ₁y + ξ₂y². The household uses the y in [0, max_usage] that globally maximises
    f(y) − price·y + γ(y), for a hidden satisfaction function f that is drawn at each reset.

    ## Action
    ``Box(-1, 1, (2D,), float32)``: ξ₁ and ξ₂ of each device in turn, divided by ``coefficient_bounds``.
    Zero is no incentive. Values outside are clipped, and a float64 action keeps its precision.

    ## Observation
    A float64 ``Box`` of length 5D + 2, in physical units, which ``game.decode`` splits. Per device: the
    ξ₁ and ξ₂ just issued, the meter's estimate ŷ, whether the household enrolled, and the coming
    period's reference. Then the exact total usage and the elapsed share of the horizon. At reset
    all but the references are zero.

    ## Reward
    The leader's utility is J = −energy_cost·y − tracking_weight·(y − reference)² + beta·f(y) − cost(γ(y)),
    where cost(v) = v + 2·distance(v, [0, max_payment]). The reward is the sum over devices of J minus J
    under no incentive, or of J itself with ``reward="utility"``.

    ## Info
    The true ``usage``, ``payment`` and ``device_gain`` of each device, and the period's ``regret``
    against a leader who knows f. These and the reward reveal f, so no policy sees them at evaluation.

    ## Episode end
    ``terminated`` is true after ``horizon`` periods. ``truncated`` is always false.

    ## Arguments
    ``scenario`` is the path of a TOML file. Any of its fields can be overridden by keyword: ``n_devices``,
    ``household``, ``horizon``, ``price``, ``beta``, ``epsilon``, ``max_usage``, ``max_payment``,
    ``coefficient_bounds``, ``energy_cost``, ``tracking_weight``, ``reference``, ``voluntary``,
    ``incentivized`` and ``reward``. Device parameters take one number or one per device.

    ## Rendering
    ``render_mode`` is ``"ansi"`` or ``"rgb_array"``, or ``"human"`` through ``gym.make``.

    >>> from stackelberg_env import Satisfaction
    >>> env = gym.make("IncentiveDesign-v0", household=[Satisfaction(polynomial=(3, -0.5))])
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(env.unwrapped.game.to_action([[1, 0]]))
    >>> info["usage"], reward
    (array([3.]), -3.625)
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, scenario: Source | None = None, render_mode: str | None = None, **settings: Any) -> None:
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._simulator = Simulator(load_scenario(scenario, **settings), 1)
        self.game = self._simulator.game
        self.action_space = action_space(self.game)
        self.observation_space = observation_space(self.game)
        self._action_shape = (2 * self.game.n_devices,)
        self._seeded = self._running = False
        self._last_period: Period | None = None  # These two are kept only for rendering.
        self._regrets: list[float] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Draw the next household. A seed fixes it, its references and noise, and all later episodes."""
        seed = int(seed) if isinstance(seed, np.integer) else seed
        super().reset(seed=seed)
        if seed is not None or not self._seeded:
            self._simulator.seed(_ONLY_SLOT, [int(self.np_random.integers(2**63)) if seed is None else seed])
        observations = self._simulator.blank_observations()
        self._simulator.reset(_ONLY_SLOT, observations)
        self._seeded = self._running = True
        self._last_period, self._regrets = None, []
        usage, payment, device_gain = np.zeros((3, self.game.n_devices))
        return observations[0], {"usage": usage, "payment": payment, "device_gain": device_gain, "regret": 0.0}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play one billing period."""
        if not self._running:
            raise gym.error.ResetNeeded("The episode has ended or not yet begun. Call reset() before step().")
        actions = read_actions(action, self._action_shape)[None]
        if self.render_mode is None:
            step = self._simulator.step(actions)
        else:
            self._last_period = Period.play(self._simulator, actions)
            step = self._last_period.step
            self._regrets.append(step.regret.item())
            self._last_period = copy.deepcopy(self._last_period)  # The caller may write to what step returns.
        terminated = step.terminated.item()
        self._running = not terminated
        info = {
            "usage": step.usage[0],
            "payment": step.payment[0],
            "device_gain": step.device_gain[0],
            "regret": step.regret.item(),
        }
        return step.observation[0], step.reward.item(), terminated, False, info

    def render(self) -> Any:
        """The last period against the oracle's, as text or as an image."""
        if self.render_mode == "ansi":
            return text_frame(self.game, self._last_period, self._regrets)
        if self.render_mode == "rgb_array":
            from stackelberg_env.rendering.frame import picture_frame  # Loads matplotlib.

            return picture_frame(self.game, self._last_period, self._regrets)
        return None
