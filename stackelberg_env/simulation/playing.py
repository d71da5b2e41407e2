"""The stages of a period, from the leader's offer to the meter's reading."""

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import stage
from stackelberg_env.model import meter, response
from stackelberg_env.model.leader import utility
from stackelberg_env.model.noise import uniform
from stackelberg_env.simulation.state import (
    GAINED,
    METER,
    PAID,
    REGRET,
    REWARD,
    STREAMS,
    USED,
    Cohort,
    lanes,
    outcome,
)

_REGRET_ROUNDING = 1e-11


@stage
def clear_totals(c: Cohort) -> None:
    h = c.households
    for n in lanes(c):
        h.total[n] = h.gain[n] = h.debt[n] = 0.0


@stage
def offer(c: Cohort, d: int, actions: Array) -> None:
    """The actions become coefficients."""
    r, device, rows = c.rules[d], c.devices[d], actions[c.first_row :]
    if r.incentivized:
        bound1, bound2 = r.coefficient_bounds[0], r.coefficient_bounds[1]
        for n in lanes(c):
            device.xi1[n] = min(max(rows[n, 2 * d], -1.0), 1.0) * bound1
            device.xi2[n] = min(max(rows[n, 2 * d + 1], -1.0), 1.0) * bound2


@stage
def respond(c: Cohort, d: int) -> None:
    """The household takes or declines the contract, and chooses its usage."""
    r, device, curves = c.rules[d], c.devices[d], c.curves[d]
    usage, payment = outcome(c, USED, d), outcome(c, PAID, d)
    if r.voluntary:
        for n in lanes(c):
            choice = response.respond(curves[n], r, device.xi1[n], device.xi2[n], device.natural[n])
            usage[n], payment[n], device.enrolled[n] = choice
    else:
        for n in lanes(c):
            y = response.best_response(curves[n], r, device.xi1[n], device.xi2[n])
            usage[n], payment[n], device.enrolled[n] = y, response.payment(device.xi1[n], device.xi2[n], y), True


@stage
def settle(c: Cohort, d: int) -> None:
    """What the leader gains from the device."""
    r, device, curves = c.rules[d], c.devices[d], c.curves[d]
    usage, payment, gain = outcome(c, USED, d), outcome(c, PAID, d), outcome(c, GAINED, d)
    for n in lanes(c):
        gain[n] = utility(curves[n], r, device.reference[n], usage[n], payment[n]) - device.natural_utility[n]


@stage
def add_up(c: Cohort, d: int) -> None:
    h, usage, gain = c.households, outcome(c, USED, d), outcome(c, GAINED, d)
    for n in lanes(c):
        h.total[n] += usage[n]
        h.gain[n] += gain[n]


@stage
def read_meter(c: Cohort, d: int) -> None:
    h, r, device, usage = c.households, c.rules[d], c.devices[d], outcome(c, USED, d)
    if not c.setup.leaks:
        for n in lanes(c):
            device.reading[n] = usage[n]
    for n in lanes(c):
        device.reading[n] = meter.read(r, device.reading[n], uniform(h.period_key[n], d * STREAMS + METER))


@stage
def score(c: Cohort) -> None:
    """The reward, and the regret: what was at stake, less what was gained."""
    h, reward, regret = c.households, c.truth[REWARD][c.first_row :], c.truth[REGRET][c.first_row :]
    for n in lanes(c):
        reward[n] = h.gain[n] if c.setup.reward_is_gain else h.gain[n] + h.natural_utility[n]
        regret[n] = h.stake[n] - h.gain[n]
        if regret[n] < 0.0 and regret[n] > -_REGRET_ROUNDING * _size_of_utilities(c, n):
            regret[n] = 0.0


@stage
def count_debt(c: Cohort) -> None:
    """With rebound, the regret takes in what the owed energy will cost as it is owed, and not as it is used.

    The debt is 0 at both ends of an episode, so this moves regret between periods and leaves its sum alone. Each
    period's is then a sum of terms that cannot be negative, unless a bound on usage has kept a device from using what
    it owes. Such a windfall is set against later regret.
    """
    h, regret = c.households, c.truth[REGRET][c.first_row :]
    for n in lanes(c):
        uncounted = h.stake[n] - h.gain[n] + h.debt[n] - h.counted_debt[n]
        regret[n], h.counted_debt[n] = max(uncounted, 0.0), h.debt[n] - min(uncounted, 0.0)


@stage
def _size_of_utilities(c: Cohort, n: int) -> float:
    size = c.households.overload_loss[n] + abs(c.households.natural_utility[n])
    for d in range(len(c.rules)):
        without, used = c.devices[d].natural_utility[n], outcome(c, USED, d)[n] + c.devices[d].natural[n]
        size += abs(outcome(c, GAINED, d)[n] + without) + abs(without) + used * c.rules[d].price
    return size
