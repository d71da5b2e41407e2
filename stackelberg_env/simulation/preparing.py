"""The stages before a period: what the household is like in it, and what its outcome will be measured against."""

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import inlined, pasted, stage
from stackelberg_env.model import concave, crosstalk
from stackelberg_env.model.curve import stretch
from stackelberg_env.model.elementary import exp
from stackelberg_env.model.leader import utility
from stackelberg_env.model.noise import bell, fold, uniform
from stackelberg_env.model.oracle import optimum
from stackelberg_env.model.response import best_response
from stackelberg_env.model.variation import first_level, next_level, usage_factor
from stackelberg_env.simulation import coupling
from stackelberg_env.simulation.state import (
    BASELINE,
    FACTOR,
    LEAK,
    PARTNER,
    PHASE,
    SHARE,
    SHOCK,
    STREAMS,
    Cohort,
    lanes,
)


@pasted
def evolve(c: Cohort, period: int) -> None:
    """Bring the household to ``period``: its curves and its references. No incentive has a say in these."""
    set_clock(c, period)
    if c.setup.has_day:
        coupling.set_day(c, period)
    if period == 0 or c.setup.oracle_changes:
        for d in range(len(c.rules)):
            if period == 0:
                draw_hidden(c, d)
            elif c.setup.household_changes:
                shock(c, d)
            if c.setup.household_changes:
                stretch_curve(c, d, period)
            set_reference(c, d, period)


@stage
def set_clock(c: Cohort, period: int) -> None:
    h = c.households
    for n in lanes(c):
        h.period[n], h.period_key[n] = period, fold(h.episode_key[n], period)


@stage
def draw_hidden(c: Cohort, d: int) -> None:
    """Start the episode: draw all that is hidden about a device, apart from its curve."""
    h, setup, r, device, draws = c.households, c.setup, c.rules[d], c.devices[d], d * STREAMS
    for n in lanes(c):
        key = h.period_key[n]
        device.xi1[n] = device.xi2[n] = device.reading[n] = h.total[n] = 0.0
        device.enrolled[n] = False
        if setup.leaks:
            device.leak[n] = _between(r.leak, uniform(key, draws + LEAK))
            device.partner[n] = crosstalk.partner(d, len(c.rules), uniform(key, draws + PARTNER))
        if setup.rebounds:
            device.share[n] = _between(r.share, uniform(key, draws + SHARE))
            device.owed[n] = device.oracle_owed[n] = h.counted_debt[n] = 0.0
        if setup.random_reference:
            natural = best_response(c.bases[d, n], r, 0.0, 0.0)
            device.baseline[n] = natural * _between(setup.baseline, uniform(key, draws + BASELINE))
        if setup.household_changes:
            device.phase[n] = uniform(key, draws + PHASE)
            device.level[n] = first_level(r, bell(key, draws + SHOCK))


@stage
def shock(c: Cohort, d: int) -> None:
    h, r, device = c.households, c.rules[d], c.devices[d]
    for n in lanes(c):
        device.level[n] = next_level(r, device.level[n], bell(h.period_key[n], d * STREAMS + SHOCK))


@stage
def stretch_curve(c: Cohort, d: int, period: int) -> None:
    h, r, device, bases, curves = c.households, c.rules[d], c.devices[d], c.bases[d], c.curves[d]
    elapsed = period / c.setup.horizon
    if r.season == 0.0:  # Vector code would work out the sine all the same.
        for n in lanes(c):
            stretch(bases[n], exp(device.level[n]) * h.day_factor[n], curves[n])
    else:
        for n in lanes(c):
            stretch(bases[n], usage_factor(r, device.level[n], elapsed + device.phase[n]) * h.day_factor[n], curves[n])


@stage
def set_reference(c: Cohort, d: int, period: int) -> None:
    h, setup, r, device = c.households, c.setup, c.rules[d], c.devices[d]
    if setup.random_reference:
        for n in lanes(c):
            factor = _between(setup.factor, uniform(h.period_key[n], d * STREAMS + FACTOR))
            device.reference[n] = min(device.baseline[n] * factor, r.max_usage)
    else:
        scheduled = c.schedule[min(period, len(c.schedule) - 1), d]
        for n in lanes(c):
            device.reference[n] = scheduled


@stage
def clear_yardsticks(c: Cohort) -> None:
    h = c.households
    for n in lanes(c):
        h.natural_total[n] = h.natural_utility[n] = h.stake[n] = 0.0


@stage
def leave_alone(c: Cohort, d: int) -> None:
    """What the period would bring had no incentive ever been offered."""
    h, r, device, curves = c.households, c.rules[d], c.devices[d], c.curves[d]
    for n in lanes(c):
        natural = best_response(curves[n], r, 0.0, 0.0)
        worth = utility(curves[n], r, device.reference[n], natural, 0.0)
        device.natural[n], device.natural_utility[n] = natural, worth
        h.natural_total[n] += natural
        h.natural_utility[n] += worth


@stage
def consult_oracle(c: Cohort, d: int) -> None:
    """What a leader who knows the household would gain over that."""
    h, r, device, curves = c.households, c.rules[d], c.devices[d], c.curves[d]
    if c.setup.concave:
        bounded = not c.setup.rebounds  # With rebound the bounds hold for y, and this is the problem in y − s.
        for n in lanes(c):
            natural = device.natural[n]
            gain, y = concave.best_gain(curves[n], r, device.reference[n], natural, device.extra_cost[n], bounded)
            device.oracle_gain[n], device.oracle_shed[n] = gain, natural - y
    else:
        for n in lanes(c):
            best = optimum(curves[n], r, device.reference[n], device.natural[n])[0]
            device.oracle_gain[n] = best - device.natural_utility[n]
    for n in lanes(c):
        h.stake[n] += device.oracle_gain[n]


@inlined
def _between(bounds: Array, u: float) -> float:
    return bounds[0] + (bounds[1] - bounds[0]) * u
