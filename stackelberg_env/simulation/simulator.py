"""The state of a batch of households. Every environment is a thin face on this."""

import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stackelberg_env.game import PER_DEVICE, RandomReference, device_rules
from stackelberg_env.io import checks
from stackelberg_env.model.jit import Array
from stackelberg_env.model.satisfaction import to_curves
from stackelberg_env.scenarios.loading import Scenario
from stackelberg_env.simulation import transition

MAX_BATCH_DEVICES = 5_000_000
NOT_FINITE = "The action holds NaN or infinity. Pass finite numbers; zero is no incentive."


class Step(NamedTuple):
    """One period of a batch, in arrays that belong to the caller."""

    observation: Array
    reward: Array
    terminated: Array
    usage: Array
    payment: Array
    device_gain: Array
    regret: Array


class Simulator:
    """``size`` households of one scenario, each with its own seed and clock.

    ``curves`` and ``yardsticks`` hold the truth about the coming period, of shape (size, D).
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        game = self.game = scenario.game
        self.size = checks.whole_number("num_envs", size, 1, MAX_BATCH_DEVICES)
        if self.size * game.n_devices > MAX_BATCH_DEVICES:
            raise ValueError(
                f"{size:,} households of {game.n_devices:,} devices exceed the limit of {MAX_BATCH_DEVICES:,} "
                f"devices in a batch. Use num_envs of {MAX_BATCH_DEVICES // game.n_devices:,} or less."
            )
        shape = (self.size, game.n_devices)
        self.rules = device_rules(game)
        self._devices = np.arange(game.n_devices)
        self._household = to_curves(scenario.household) if scenario.household else None
        self._dimension = game.population.dimension

        setup = self._setup = np.zeros(1, transition.SETUP)
        if isinstance(game.reference, RandomReference):
            setup["random_reference"] = True
            setup["baseline"], setup["factor"] = game.reference.baseline, game.reference.factor
            self._schedule = np.zeros((1, game.n_devices))
        else:
            self._schedule = np.array(game.reference, order="C")
        setup["horizon"], setup["reward_is_gain"] = game.horizon, game.reward == "gain"
        setup["household_changes"] = self.rules["changes"].any()
        setup["oracle_changes"] = setup["random_reference"] | setup["household_changes"] | (len(self._schedule) > 1)

        self._clocks = np.zeros(self.size, transition.CLOCK)
        self._bases = np.zeros(shape, self._draw(np.zeros((0, game.n_devices, self._dimension))).dtype)
        self.curves = self._bases.copy() if self.rules["changes"].any() else self._bases
        self._latents = np.zeros(shape, transition.LATENT)
        self.yardsticks = np.zeros(shape, transition.YARDSTICK)

    def seed(self, slots: Array, seeds: Sequence[int]) -> None:
        """Restart the stream of episodes in each of ``slots``."""
        self._clocks["seed"][slots] = np.array([seed % 2**64 for seed in seeds], dtype=np.uint64)
        self._clocks["episode"][slots] = 0

    def blank_observations(self) -> Array:
        """An array for `reset` to write into."""
        return np.empty((self.size, PER_DEVICE * self.game.n_devices + 2))

    def reset(self, slots: Array, observations: Array) -> None:
        """Start the next episode in ``slots``, and write those rows of ``observations``."""
        points = np.empty((len(slots), self.game.n_devices, self._dimension))
        transition.next_episode(self._clocks, slots, points)
        # As plain bytes, NumPy copies whole records at once and not field by field.
        raw = np.dtype((np.void, self._bases.itemsize))
        self._bases.view(raw)[slots] = self._draw(points).view(raw)
        transition.begin(*self._state(), slots, observations)

    def step(self, actions: Array) -> Step:
        """Play ``actions``, from `read_actions`. The rows of finished episodes are left unwritten."""
        observations = self.blank_observations()
        devices, totals = np.empty((3, *self.curves.shape)), np.empty((2, self.size))
        terminated = np.empty(self.size, dtype=np.bool_)
        if not transition.advance(*self._state(), actions, observations, devices, totals, terminated):
            raise ValueError(NOT_FINITE)
        return Step(observations, totals[0], terminated, devices[0], devices[1], devices[2], totals[1])

    def _draw(self, points: Array) -> Array:
        if self._household is not None:
            return self._household
        return self.game.population.curves(points, self._devices)

    def _state(self) -> tuple[Array, Array, Array, Array, Array, Array, Array, Array]:
        return (
            self._setup, self.rules, self._schedule, self._clocks,
            self._bases, self.curves, self._latents, self.yardsticks,
        )  # fmt: skip


def read_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """A float64 copy of ``actions``, which must be real numbers of exactly this shape."""
    try:
        array = np.asarray(actions).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"The action must be numbers of shape {shape}; got {reprlib.repr(actions)}.") from None
    if array.shape != shape:
        raise ValueError(
            f"The action must have shape {shape}; got {array.shape}. game.to_action turns coefficients into one."
        )
    return array
