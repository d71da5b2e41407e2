"""The one transition, compiled: a batch of households plays one billing period."""

import numpy as np

from stackelberg_env.game import ENROLLED, PER_DEVICE, REFERENCE, USAGE, XI1, XI2
from stackelberg_env.model import meter
from stackelberg_env.model.curve import stretch
from stackelberg_env.model.jit import Array, Record, inlined, kernel
from stackelberg_env.model.leader import utility
from stackelberg_env.model.noise import bell, fold, uniform
from stackelberg_env.model.oracle import optimum
from stackelberg_env.model.response import best_response, respond
from stackelberg_env.model.variation import first_level, next_level, usage_factor

SETUP = np.dtype(
    [
        ("horizon", "i8"),
        ("baseline", "f8", (2,)),
        ("factor", "f8", (2,)),
        ("random_reference", "?"),
        ("household_changes", "?"),
        ("oracle_changes", "?"),
        ("reward_is_gain", "?"),
    ],
    align=True,
)
CLOCK = np.dtype([("seed", "u8"), ("episode", "i8"), ("key", "u8"), ("period", "i8")])
"""Per household: where it is in its stream of episodes."""
LATENT = np.dtype([("baseline", "f8"), ("phase", "f8"), ("level", "f8")])
"""Per device: the hidden state behind its references and its variation."""
YARDSTICK = np.dtype([("reference", "f8"), ("natural", "f8"), ("natural_utility", "f8"), ("oracle_gain", "f8")])
"""Per device: what the coming period's outcome is measured against."""

# A period's draws are numbered device·_STREAMS + stream. The population's draws belong to period −1.
_STREAMS = 16
_METER, _FACTOR, _SHOCK, _BASELINE, _PHASE = range(5)
_REGRET_ROUNDING = 1e-11


@kernel
def next_episode(clocks: Array, slots: Array, points: Array) -> None:
    """Move ``slots`` to their next episode, and fill ``points`` with their draws from the unit cube."""
    for i, n in enumerate(slots):
        clock = clocks[n]
        clock.episode += 1
        clock.key, clock.period = fold(fold(clock.seed, 0), clock.episode), 0
        key = fold(clock.key, -1)
        for d in range(points.shape[1]):
            for k in range(points.shape[2]):
                points[i, d, k] = uniform(key, d * _STREAMS + k)


@kernel
def begin(
    setups: Array, rules: Array, schedule: Array, clocks: Array, bases: Array, curves: Array,
    latents: Array, yardsticks: Array, slots: Array, observations: Array,
) -> None:  # fmt: skip
    """Prepare period 0 of the freshly drawn households in ``slots``, and write their observations."""
    setup = setups[0]
    for n in slots:
        key = fold(clocks[n].key, 0)
        for i in range(observations.shape[1]):
            observations[n, i] = 0.0
        for d in range(len(rules)):
            r, latent, yardstick, draws = rules[d], latents[n, d], yardsticks[n, d], d * _STREAMS
            if setup.random_reference:
                natural = best_response(bases[n, d], r, 0.0, 0.0)
                latent.baseline = natural * _between(setup.baseline, uniform(key, draws + _BASELINE))
            if setup.household_changes:
                latent.phase, latent.level = uniform(key, draws + _PHASE), first_level(r, bell(key, draws + _SHOCK))
            _prepare(setup, r, bases[n, d], curves[n, d], latent, yardstick, schedule[0, d], 0, key, draws)
            observations[n, d * PER_DEVICE + REFERENCE] = yardstick.reference


@kernel
def advance(
    setups: Array, rules: Array, schedule: Array, clocks: Array, bases: Array, curves: Array,
    latents: Array, yardsticks: Array, actions: Array, observations: Array, devices: Array, totals: Array,
    terminated: Array,
) -> bool:  # fmt: skip
    """Play one period in every unfinished episode. Return False, changing nothing, on a non-finite action.

    ``devices`` (3, N, D) receives usage, payment and gain, and ``totals`` (2, N) reward and regret.
    """
    finite = True
    for a in actions.flat:
        finite &= abs(a) < np.inf
    if not finite:
        return False

    setup = setups[0]
    for n in range(len(clocks)):
        clock = clocks[n]
        terminated[n] = clock.period + 1 == setup.horizon
        if clock.period >= setup.horizon:
            continue
        key = fold(clock.key, clock.period)
        aggregate = total_gain = total_utility = oracle_gain = size = 0.0
        for d in range(len(rules)):
            f, r, yardstick, column = curves[n, d], rules[d], yardsticks[n, d], d * PER_DEVICE
            xi1 = xi2 = 0.0
            if r.incentivized:
                xi1 = min(max(actions[n, 2 * d], -1.0), 1.0) * r.coefficient_bounds[0]
                xi2 = min(max(actions[n, 2 * d + 1], -1.0), 1.0) * r.coefficient_bounds[1]
            y, v, enrolled = respond(f, r, xi1, xi2, yardstick.natural)
            j = utility(f, r, yardstick.reference, y, v)
            gain = j - yardstick.natural_utility

            aggregate += y
            total_gain += gain
            total_utility += j
            oracle_gain += yardstick.oracle_gain
            size += abs(j) + abs(yardstick.natural_utility) + (y + yardstick.natural) * r.price
            devices[0, n, d], devices[1, n, d], devices[2, n, d] = y, v, gain
            observations[n, column + XI1], observations[n, column + XI2] = xi1, xi2
            observations[n, column + USAGE] = meter.read(r, y, uniform(key, d * _STREAMS + _METER))
            observations[n, column + ENROLLED] = enrolled
            observations[n, column + REFERENCE] = yardstick.reference

        regret = oracle_gain - total_gain
        totals[0, n] = total_gain if setup.reward_is_gain else total_utility
        totals[1, n] = 0.0 if -_REGRET_ROUNDING * size < regret < 0.0 else regret
        clock.period += 1
        observations[n, -2], observations[n, -1] = aggregate, clock.period / setup.horizon

        if setup.oracle_changes:
            period, key = clock.period, fold(clock.key, clock.period)
            row = min(period, len(schedule) - 1)
            for d in range(len(rules)):
                r, latent, yardstick, draws = rules[d], latents[n, d], yardsticks[n, d], d * _STREAMS
                if setup.household_changes:
                    latent.level = next_level(r, latent.level, bell(key, draws + _SHOCK))
                _prepare(setup, r, bases[n, d], curves[n, d], latent, yardstick, schedule[row, d], period, key, draws)
                observations[n, d * PER_DEVICE + REFERENCE] = yardstick.reference
    return True


@kernel
def _prepare(
    setup: Record, r: Record, base: Record, f: Record, latent: Record, yardstick: Record,
    reference: float, period: int, key: int, draws: int,
) -> None:  # fmt: skip
    """Set a device's curve ``f`` and its yardstick for ``period``."""
    if setup.household_changes:
        stretch(base, usage_factor(r, latent.level, period / setup.horizon + latent.phase), f)
    if setup.random_reference:
        reference = min(latent.baseline * _between(setup.factor, uniform(key, draws + _FACTOR)), r.max_usage)
    natural = best_response(f, r, 0.0, 0.0)
    natural_utility = utility(f, r, reference, natural, 0.0)
    yardstick.reference, yardstick.natural, yardstick.natural_utility = reference, natural, natural_utility
    yardstick.oracle_gain = optimum(f, r, reference, natural)[0] - natural_utility if r.incentivized else 0.0


@inlined
def _between(bounds: Array, u: float) -> float:
    return bounds[0] + (bounds[1] - bounds[0]) * u
