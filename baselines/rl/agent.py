"""A trained network as a policy for the plain environment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from baselines.policies.base import NotApplicableError, Policy
from baselines.rl.models import OBSERVATION_CLIP, VARIANCE_FLOOR, make_network
from baselines.rl.recipe import Settings
from baselines.rl.run import Run
from baselines.rl.weights import import_weights
from stackelberg_env.game import Game, Observation, plain
from stackelberg_env.model.jit import Array
from stackelberg_env.scenarios.loading import load_scenario
from stackelberg_env.wrappers.anchored import anchored_coefficients
from stackelberg_env.wrappers.features import Summariser, devices_differ

_MUST_MATCH = (
    "coefficient_bounds", "max_usage", "price", "beta", "energy_cost", "tracking_weight", "max_payment", "voluntary",
)  # fmt: skip
"""What the agent never observes, though it decides what an action means or which one is best."""


@dataclass
class AgentState:
    memory: Array
    lstm: Array
    """(households, D, 2, layers, units): empty unless the network is recurrent."""


class Agent(Policy):
    """One network, applied to the normalised history features of each device."""

    def __init__(self, game: Game, network: Any, settings: Settings, arrays: dict[str, Array]) -> None:
        super().__init__(game)
        self._network, self._anchored = network, settings.action == "anchored"
        self._mean, self._scale = arrays["observations/mean"], np.sqrt(arrays["observations/var"] + VARIANCE_FLOOR)
        self._trained_on = load_scenario(settings.scenario).game
        self._summariser = Summariser(game, like=self._trained_on)

    def check_fit(self) -> None:
        """Raise `NotApplicableError` if the game differs from the training game in a way that matters."""
        names = (*_MUST_MATCH, "n_devices") if devices_differ(self._trained_on) else _MUST_MATCH
        pairs = {name: (plain(getattr(self._trained_on, name)), plain(getattr(self.game, name))) for name in names}
        if differences := [f"{name} = {was}, not {now}" for name, (was, now) in pairs.items() if was != now]:
            raise NotApplicableError(
                f"The agent does not fit this game: it was trained with {'; '.join(differences)}. "
                "Train one on this game, or in Python call load_policy with strict=False to study transfer."
            )

    def start(self, households: int) -> AgentState:
        layers, _, units = getattr(self._network, "lstm_hidden_state_shape", (0, 0, 0))
        lstm = np.zeros((households, self.game.n_devices, 2, layers, units), np.float32)
        return AgentState(self._summariser.start(households), lstm)

    def act(self, seen: Observation, state: AgentState, deterministic: bool) -> Array:
        features = self._summariser.update(state.memory, seen)
        slots = features.reshape(-1, features.shape[-1])
        inputs = np.clip((slots - self._mean) / self._scale, -OBSERVATION_CLIP, OBSERVATION_CLIP).astype(np.float32)
        if state.lstm.size:
            lstm = state.lstm.reshape(len(slots), *state.lstm.shape[2:]).transpose(1, 2, 0, 3)
            actions, lstm[:] = self._network.predict(inputs, tuple(lstm.copy()), None, deterministic)
        else:
            actions, _ = self._network.predict(inputs, deterministic=deterministic)
        actions = actions.reshape(*features.shape[:2], -1)
        if self._anchored:
            return anchored_coefficients(self.game, features, actions)
        return actions * self.game.coefficient_bounds


def load_agent(folder: Path, game: Game, strict: bool) -> Agent:
    """See `baselines.load_policy`."""
    run = Run(folder)
    settings, arrays = run.settings(), run.checkpoint().arrays
    with torch.random.fork_rng(devices=[]):  # Building a network must not disturb the caller's random numbers.
        network = make_network(settings)
    import_weights(network, arrays)
    agent = Agent(game, network, settings, arrays)
    if strict:
        agent.check_fit()
    return agent
