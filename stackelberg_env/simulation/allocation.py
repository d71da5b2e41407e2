"""From a game to the state of a batch that is yet to be seeded and drawn."""

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.game import Game, RandomReference, device_changes, device_rules, meter_leaks
from stackelberg_env.io import checks
from stackelberg_env.simulation.foresight import store_prices
from stackelberg_env.simulation.state import DEVICE, HOUR, HOUSEHOLDS, LANES, PRICES, SETUP, State

MAX_BATCH_DEVICES = 5_000_000
MAX_BATCH_PRICES = 20_000_000


def largest_batch(game: Game) -> int:
    """How many households of this game a batch may hold."""
    return min(MAX_BATCH_DEVICES // game.n_devices, MAX_BATCH_PRICES // (game.horizon if game.feeder else 1))


def allocate(game: Game, size: int, curve: np.dtype, concave: bool) -> State:
    """``concave`` says that every curve will be a strictly concave quadratic."""
    if checks.whole_number("num_envs", size, 1, MAX_BATCH_DEVICES) > largest_batch(game):
        periods = f", or of {MAX_BATCH_PRICES:,} household-periods" if game.feeder else ""
        raise ValueError(
            f"{size:,} households of {game.n_devices:,} devices exceed the limit of {MAX_BATCH_DEVICES:,} "
            f"devices in a batch{periods}. Use num_envs of {largest_batch(game):,} or less."
        )
    setup = _setup(game)
    setup["size"], setup["concave"] = size, concave
    random = isinstance(game.reference, RandomReference)
    schedule = np.zeros((1, game.n_devices)) if random else np.array(game.reference, order="C")
    setup["oracle_changes"] |= len(schedule) > 1

    day = np.array(list(zip(game.day.usage, game.day.energy_cost, strict=True)) if game.day else [(1.0, 0.0)], HOUR)
    prices = np.zeros((size if game.feeder else 1, game.horizon + 1 if game.rebound or game.feeder else 0), PRICES)
    if game.rebound and not game.feeder:
        costs = np.resize(day["energy_cost"], game.horizon)
        store_prices(np.zeros(game.horizon), costs, game.rebound.persistence, prices[0])

    shape = (-(-size // LANES), game.n_devices)
    households, devices = np.zeros(shape[0], HOUSEHOLDS), np.zeros(shape, DEVICE)
    households["day_factor"] = 1.0
    bases = np.zeros((*shape, LANES), curve)
    curves = np.zeros_like(bases) if setup["household_changes"] else bases
    return State(setup, device_rules(game), schedule, day, prices, households, devices, bases, curves)


def _setup(game: Game) -> Array:
    setup = np.zeros(1, SETUP)
    setup["horizon"], setup["reward_is_gain"], setup["leaks"] = game.horizon, game.reward == "gain", meter_leaks(game)
    if isinstance(game.reference, RandomReference):
        setup["random_reference"] = True
        setup["baseline"], setup["factor"] = game.reference.baseline, game.reference.factor
    if game.day:
        setup["has_day"], setup["forecast"] = True, game.day.forecast
        setup["weather"], setup["weather_persistence"] = game.day.weather, game.day.weather_persistence
    if game.rebound:
        setup["rebounds"], setup["persistence"] = True, game.rebound.persistence
    if game.feeder:
        setup["has_feeder"], setup["capacity"] = True, game.feeder.capacity
        setup["overload_cost"] = game.feeder.overload_cost
    setup["household_changes"] = setup["has_day"] | device_changes(game).any()
    setup["oracle_changes"] = any(
        setup[name] for name in ("random_reference", "household_changes", "rebounds", "has_feeder")
    )
    return setup
