"""``shared/<id>``: a slot for each device, so that one agent learns from every device's own gain."""

from typing import Any, NoReturn

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv

from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import DEFAULT_ID, Source, check_keywords, load_scenario
from stackelberg_env.simulation.allocation import largest_batch
from stackelberg_env.wrappers.anchored import VectorAnchoredAction
from stackelberg_env.wrappers.history import VectorHistoryFeatures
from stackelberg_env.wrappers.layers import Part
from stackelberg_env.wrappers.lookup import game_of, incentivized_devices
from stackelberg_env.wrappers.shared import SharedDevices


class DeviceSlots(SharedDevices, VectorEnv):
    """`SharedDevices` as an environment in its own right, since libraries count the slots of ``unwrapped``.

    skrl knows a Gymnasium environment only by its direct base classes.
    """

    changes = Part.ACTION
    spec: EnvSpec | None = None  # `gym.make_vec` sets it.

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.game = game_of(env)

    @property
    def unwrapped(self) -> "DeviceSlots":
        return self


def make_vec(
    num_envs: int = 1,
    scenario: Source | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **settings: Any,
) -> VectorEnv:
    """``num_envs`` slots, in whole households, with history features and the anchored action."""
    check_keywords(settings, "num_envs", "scenario", "autoreset_mode")
    if render_mode is not None:
        raise ValueError("A shared id does not render. Draw an episode of the plain id.")
    game = load_scenario(scenario, **settings).game
    devices = len(incentivized_devices(game))
    households, spare = divmod(checks.whole_number("num_envs", num_envs, 1, devices * largest_batch(game)), devices)
    if spare:
        raise ValueError(
            f"A shared id has a slot for each of a household's {devices} incentivised devices, so num_envs must be "
            f"a multiple of {devices}; got {num_envs}. Pass num_envs={(households + 1) * devices}."
        )
    env = gym.make_vec(DEFAULT_ID, households, scenario=scenario, autoreset_mode=autoreset_mode, **settings)
    return DeviceSlots(VectorAnchoredAction(VectorHistoryFeatures(env)))


def refuse_single(**_: Any) -> NoReturn:
    raise ValueError(
        "A shared id has a slot for each device, so it exists only as a native vector environment. Call "
        "gym.make_vec(id, num_envs), or baselines.make_vec_env(id, num_envs) for Stable-Baselines3."
    )
