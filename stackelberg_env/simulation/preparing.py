"""The stages before a period: what the household is like in it, and what its outcome will be measured against."""

from stackelberg_env.compiling.decorators import stage
from stackelberg_env.model import concave
from stackelberg_env.model.curve import stretch
from stackelberg_env.model.elementary import exp
from stackelberg_env.model.leader import utility
from stackelberg_env.model.noise import bell, between, fold, uniform
from stackelberg_env.model.oracle import optimum
from stackelberg_env.model.response import best_response
from stackelberg_env.model.variation import first_level, next_level, usage_factor
from stackelberg_env.simulation.state import BASELINE, FACTOR, PHASE, SHOCK, STREAMS, Cohort, clock, lanes


@stage
def tick(c: Cohort) -> None:
    h, period = c.households, clock(c) + 1
    for n in lanes(c):
        h.period[n], h.period_key[n] = period, fold(h.episode_key[n], period)


@stage
def forget(c: Cohort, d: int) -> None:
    """Clear what the leader saw of the last episode."""
    h, device = c.households, c.devices[d]
    for n in lanes(c):
        device.xi1[n] = device.xi2[n] = device.reading[n] = h.total[n] = 0.0
        device.enrolled[n] = False


@stage
def draw_baseline(c: Cohort, d: int) -> None:
    h, r, device, bases = c.households, c.rules[d], c.devices[d], c.bases[d]
    for n in lanes(c):
        factor = between(c.setup.baseline, uniform(h.period_key[n], d * STREAMS + BASELINE))
        device.baseline[n] = best_response(bases[n], r, 0.0, 0.0) * factor


@stage
def draw_level(c: Cohort, d: int) -> None:
    h, r, device = c.households, c.rules[d], c.devices[d]
    for n in lanes(c):
        device.phase[n] = uniform(h.period_key[n], d * STREAMS + PHASE)
        device.level[n] = first_level(r, bell(h.period_key[n], d * STREAMS + SHOCK))


@stage
def shock(c: Cohort, d: int) -> None:
    h, r, device = c.households, c.rules[d], c.devices[d]
    for n in lanes(c):
        device.level[n] = next_level(r, device.level[n], bell(h.period_key[n], d * STREAMS + SHOCK))


@stage
def stretch_curve(c: Cohort, d: int) -> None:
    h, r, device, bases, curves = c.households, c.rules[d], c.devices[d], c.bases[d], c.curves[d]
    elapsed = clock(c) / c.setup.horizon
    if r.season == 0.0:  # Vector code would work out the sine all the same.
        for n in lanes(c):
            stretch(bases[n], exp(device.level[n]) * h.day_factor[n], curves[n])
    else:
        for n in lanes(c):
            stretch(bases[n], usage_factor(r, device.level[n], elapsed + device.phase[n]) * h.day_factor[n], curves[n])


@stage
def draw_reference(c: Cohort, d: int) -> None:
    h, r, device = c.households, c.rules[d], c.devices[d]
    for n in lanes(c):
        factor = between(c.setup.factor, uniform(h.period_key[n], d * STREAMS + FACTOR))
        device.reference[n] = min(device.baseline[n] * factor, r.max_usage)


@stage
def look_up_reference(c: Cohort, d: int) -> None:
    device, scheduled = c.devices[d], c.schedule[min(clock(c), len(c.schedule) - 1), d]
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
        device.natural[n], device.unaided[n], device.natural_utility[n] = natural, natural, worth
        h.natural_total[n] += natural
        h.natural_utility[n] += worth


@stage
def consult_oracle(c: Cohort, d: int) -> None:
    """What a leader who knows the household would gain over that."""
    h, r, device, curves = c.households, c.rules[d], c.devices[d], c.curves[d]
    if r.incentivized:
        for n in lanes(c):
            best = optimum(curves[n], r, device.reference[n], device.natural[n])[0]
            device.oracle_gain[n] = best - device.natural_utility[n]
            h.stake[n] += device.oracle_gain[n]


@stage
def consult_concave_oracle(c: Cohort, d: int) -> None:
    """The same in closed form, where every curve is a strictly concave quadratic."""
    h, r, device, curves = c.households, c.rules[d], c.devices[d], c.curves[d]
    bounded = not c.setup.rebounds  # With rebound the bounds hold for y, and this is the problem in y − s.
    if r.incentivized:
        for n in lanes(c):
            natural = device.natural[n]
            gain, y = concave.best_gain(curves[n], r, device.reference[n], natural, device.extra_cost[n], bounded)
            device.oracle_gain[n], device.oracle_shed[n] = gain, natural - y
            h.stake[n] += gain
