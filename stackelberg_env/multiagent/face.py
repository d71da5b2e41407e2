"""What the two PettingZoo environments share."""

from typing import Any

from gymnasium.error import ResetNeeded
from gymnasium.spaces import Space

from stackelberg_env.env import IncentiveDesignEnv


class Face:
    """The agents' spaces and the frames, over a single environment."""

    def __init__(
        self, env: IncentiveDesignEnv, name: str, observations: dict[str, Any], actions: dict[str, Any]
    ) -> None:
        self._env, self.game, self.render_mode = env, env.game, env.render_mode
        self.metadata = env.metadata | {"name": f"incentive_design_{name}_v0"}
        self.observation_spaces, self.action_spaces = observations, actions
        self.possible_agents = list(actions)
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _check_running(self) -> None:
        if not self.agents:
            raise ResetNeeded("The episode has ended or not yet begun. Call reset() before step().")
