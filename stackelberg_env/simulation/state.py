"""The state of a batch, by name.

Households are stored in groups of `LANES`. Each field of a group's record is an array with a lane per household, so a
stage is a loop over neighbouring numbers, which the compiler vectorises, and a group stays in the processor's cache
from one stage to the next.
"""

from typing import NamedTuple

import numpy as np

from stackelberg_env.game import Game, RandomReference, device_rules
from stackelberg_env.model.jit import Array, Record, inlined, pasted

LANES = 120
"""Enough for LLVM to find vector code worth its set-up. At a power of 2, the fields would collide in the cache."""
FRESH = -1
"""The period of a household that is drawn, but not yet prepared."""

# A period's draws are numbered device·STREAMS + stream. The population's draws belong to the period FRESH.
STREAMS = 16
METER, FACTOR, SHOCK, BASELINE, PHASE = range(5)

SETUP = np.dtype(
    [
        ("size", "i8"),
        ("horizon", "i8"),
        ("baseline", "f8", (2,)),
        ("factor", "f8", (2,)),
        ("random_reference", "?"),
        ("concave", "?"),  # Every curve is a strictly concave quadratic.
        ("household_changes", "?"),
        ("oracle_changes", "?"),
        ("reward_is_gain", "?"),
    ],
    align=True,
)
"""What holds for the whole batch."""


def _in_lanes(*fields: tuple[str, str]) -> np.dtype:
    return np.dtype([(name, kind, (LANES,)) for name, kind in fields])


HOUSEHOLDS = _in_lanes(
    # Where it is in its stream of episodes
    ("seed", "u8"),
    ("episode", "i8"),
    ("period", "i8"),
    ("episode_key", "u8"),
    ("period_key", "u8"),
    # What the coming period is measured against, summed over devices
    ("natural_total", "f8"),
    ("natural_utility", "f8"),
    ("stake", "f8"),  # The regret of no incentive
    # The period just played
    ("total", "f8"),
    ("gain", "f8"),
)

DEVICE = _in_lanes(
    # Hidden, behind its references and its variation
    ("baseline", "f8"),
    ("phase", "f8"),
    ("level", "f8"),
    # What the coming period is measured against
    ("reference", "f8"),
    ("natural", "f8"),
    ("natural_utility", "f8"),
    ("oracle_gain", "f8"),
    # What the leader saw of the period just played
    ("xi1", "f8"),
    ("xi2", "f8"),
    ("reading", "f8"),
    ("enrolled", "u1"),
)

USAGE, PAYMENT, GAIN = range(3)
REWARD, REGRET = -2, -1
"""The truth about a period has a column per household. Its rows are D of each of those three, and then these two."""


class State(NamedTuple):
    """All that a batch is. G is the number of groups."""

    setup: Array
    """One `SETUP`."""
    rules: Array
    """(D,) of `RULES`."""
    schedule: Array
    """(1 or horizon, D): the references, unless they are random."""
    households: Array
    """(G,) of `HOUSEHOLDS`."""
    devices: Array
    """(G, D) of `DEVICE`."""
    bases: Array
    """(G, D, LANES): the curves as drawn."""
    curves: Array
    """The curves of the coming period. Where households never change, these are the bases."""


class Cohort(NamedTuple):
    """Neighbours in one group that are in the same period: what a stage works on. Most often it is the whole group."""

    setup: Record
    rules: Array
    schedule: Array
    households: Record
    devices: Array
    bases: Array
    curves: Array
    truth: Array
    start: int
    stop: int
    first_row: int
    """The batch's row for lane 0."""
    next_row: int
    """The row after its last."""
    period: int


@pasted
def cohort_at(state: State, truth: Array, row: int, limit: int) -> Cohort:
    """The cohort that begins at ``row`` of the batch, and has at most ``limit`` households."""
    setup, (group, start) = state.setup[0], divmod(row, LANES)
    households, first_row, stop = state.households[group], row - start, start + 1
    period, end = households.period[start], min(start + limit, LANES, setup.size - first_row)
    while stop < end and households.period[stop] == period:
        stop += 1
    return Cohort(
        setup, state.rules, state.schedule, households, state.devices[group], state.bases[group], state.curves[group],
        truth, start, stop, first_row, first_row + stop, period,
    )  # fmt: skip


@inlined
def lanes(c: Cohort) -> range:
    """The cohort's lanes. As they are unsigned, indexing needs no check for a count from the end."""
    return range(np.uint64(c.start), np.uint64(c.stop))


@pasted
def outcome(c: Cohort, what: int, d: int) -> Array:
    """The lanes of a device's `USAGE`, `PAYMENT` or `GAIN` in the period being played."""
    return c.truth[what * len(c.rules) + d][c.first_row :]


def allocate(game: Game, size: int, curve: np.dtype, concave: bool) -> State:
    """The state of ``size`` households that are yet to be seeded and drawn."""
    rules, setup = device_rules(game), np.zeros(1, SETUP)
    if isinstance(game.reference, RandomReference):
        setup["random_reference"] = True
        setup["baseline"], setup["factor"] = game.reference.baseline, game.reference.factor
        schedule = np.zeros((1, game.n_devices))
    else:
        schedule = np.array(game.reference, order="C")
    setup["size"], setup["horizon"], setup["concave"] = size, game.horizon, concave
    setup["reward_is_gain"] = game.reward == "gain"
    setup["household_changes"] = rules["changes"].any()
    setup["oracle_changes"] = setup["random_reference"] | setup["household_changes"] | (len(schedule) > 1)

    shape = (-(-size // LANES), game.n_devices)
    bases = np.zeros((*shape, LANES), curve)
    curves = bases.copy() if setup["household_changes"] else bases
    households, devices = np.zeros(shape[0], HOUSEHOLDS), np.zeros(shape, DEVICE)
    return State(setup, rules, schedule, households, devices, bases, curves)
