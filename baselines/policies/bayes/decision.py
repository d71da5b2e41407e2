"""The incentive that is worth most over a sample of particles: its expected gain, and what it would teach."""

import numpy as np

from baselines.policies.bayes.posterior import curve_now
from stackelberg_env.arrays import Array, Record
from stackelberg_env.compiling.decorators import inlined, kernel
from stackelberg_env.model.curve import slope
from stackelberg_env.model.leader import incentive_through, utility
from stackelberg_env.model.meter import half_width
from stackelberg_env.model.noise import fold, uniform
from stackelberg_env.model.oracle import best_incentive, optimum
from stackelberg_env.model.response import best_response, payment, respond, surplus

SAMPLE, _PREVIEW = 48, 8
_GOOD_ENOUGH = 0.997
_DEAREST_DITHER = 0.1
_ROUNDS, _NO_ROUNDS = np.int64(7), np.int64(0)  # Numba would compile the search once for each plain int.
_NATURAL, _STAKE = 0, 1
"""The facts kept per particle: its natural usage, and the least payment that it accepts, less the mean of those."""


@kernel
def decide(
    points: Array, curves: Array, rules: Array, devices: Array, turns: Array, references: Array,
    patience: Array, dither: Array, out: Array,
) -> None:  # fmt: skip
    """Write the incentive of each of ``devices`` into ``out``.

    ``patience`` is the number of periods for which a lesson pays. ``dither`` asks for more of a change
    than seems best, or less if negative, at a cost of about its square times the expected regret.
    """
    sample = curves[0].copy()
    facts = np.empty((len(sample), 2))
    for i in devices:
        r = rules[i % len(rules)]
        for p in range(len(sample)):
            curve_now(curves[i, p], points[i, p], r, turns[i], sample[p])
            facts[p, _NATURAL] = best_response(sample[p], r, 0.0, 0.0)
            if p == _PREVIEW - 1 and not r.changes:  # Once a device is known, there is nothing to search for.
                xi1, xi2, share = _search(sample[:_PREVIEW], facts, r, references[i], 0.0, dither[i], _NO_ROUNDS)
                if share >= _GOOD_ENOUGH:
                    break
        else:
            xi1, xi2, _ = _search(sample, facts, r, references[i], patience[i], dither[i], _ROUNDS)
        out[i, 0], out[i, 1] = xi1, xi2


@kernel
def draw(points: Array, curves: Array, rules: Array, devices: Array, turns: Array, seed: int, out: Array) -> None:
    """Write the coming period's curve of one random particle of each of ``devices`` into ``out``."""
    for i in devices:
        p = int(uniform(fold(seed, int(turns[i] * 2.0**40)), i % len(rules)) * curves.shape[1])
        curve_now(curves[i, p], points[i, p], rules[i % len(rules)], turns[i], out[i])


@kernel
def _search(
    sample: Array, facts: Array, r: Record, reference: float, patience: float, dither: float, rounds: np.int64
) -> tuple[float, float, float]:
    """Compass search over the payment v and the slope s at the particles' mean best usage y.

    In those coordinates the gain is sharp in v and smooth in s, and the two hardly interact. Returns the
    incentive, and its share of the gain that the particles' own oracles would get.
    """
    size, few = len(sample), min(len(sample), 2 * _PREVIEW)
    y = nothing = ceiling = 0.0
    for p in range(few):
        best, usage, _ = optimum(sample[p], r, reference, facts[p, _NATURAL])
        y += usage / few
        ceiling += (best - utility(sample[p], r, reference, facts[p, _NATURAL], 0.0)) / few
    y = max(y, 1e-6 * r.max_usage)
    s = square = dearest = usual = level = scatter = 0.0
    for p in range(size):
        f, natural = sample[p], facts[p, _NATURAL]
        needed = r.price - slope(f, y)
        s, square = s + needed / size, square + needed * needed / size
        shortfall = max((surplus(f, r, natural) if r.voluntary else 0.0) - surplus(f, r, y), 0.0)
        dearest, usual, facts[p, _STAKE] = max(dearest, shortfall), usual + shortfall / size, shortfall
        level += natural / size
        nothing += utility(f, r, reference, natural, 0.0) / size
    doubt = np.sqrt(max(square - s * s, 0.0))
    for p in range(size):
        facts[p, _STAKE] -= usual
        scatter += (facts[p, _NATURAL] - level) ** 2 / size
    noise = (half_width(r, level) / r.bias) ** 2 / 3.0
    patience *= noise / max(noise + scatter, 1e-100)  # The rest of the lesson, the next reading teaches for free.

    v = 1.001 * dearest + (0.0 if rounds else 2.0 * (dearest - usual))  # A preview has not seen the dearest.
    best, gain = _worth(sample, facts, r, reference, patience, y, v, s)
    step_s = 0.5 * doubt + 0.03 * abs(s)
    step_v = (0.1 * doubt + 1e-3 * abs(s)) * y + 1.5 * (dearest - usual)
    if rounds:  # A particle's own optimum covers what the mean cannot: an optimum at an end.
        xi1, xi2 = best_incentive(sample[0], r, reference)
        own = (payment(xi1, xi2, y), xi1 + 2.0 * xi2 * y)
        trial = _worth(sample, facts, r, reference, patience, y, own[0], own[1])
        if trial[0] > best:
            (best, gain), (v, s) = trial, own
    for _ in range(rounds):
        for sign in (-1.0, 1.0):
            trial = _worth(sample, facts, r, reference, patience, y, v + sign * step_v, s)
            if trial[0] > best:
                (best, gain), v = trial, v + sign * step_v
                break
        else:
            step_v *= 0.4
        for sign in (-1.0, 1.0):
            trial = _worth(sample, facts, r, reference, patience, y, v, s + sign * step_s)
            if trial[0] > best:
                (best, gain), s = trial, s + sign * step_s
                break
        else:
            step_s *= 0.5
    if best <= nothing:
        return 0.0, 0.0, 1.0 if ceiling <= 0.0 else 0.0
    share = min(max((gain - nothing) / ceiling, 0.0), 1.0) if ceiling > 0.0 else 0.0
    if dither != 0.0:
        more = dither * np.sqrt(share * max(1.0 - share, 1.0 - _GOOD_ENOUGH))
        moved = (max(y + more * (y - level), 0.5 * y), (1.0 + more) * (v + more * usual), (1.0 + more) * s)
        cost = best - _worth(sample, facts, r, reference, patience, moved[0], moved[1], moved[2])[0]
        if cost < _DEAREST_DITHER * (gain - nothing):  # Where a bound binds, a small move can be ruinous.
            y, v, s = moved
    xi1, xi2 = _within_bounds(r, y, v, s)
    return xi1, xi2, share


@kernel
def _worth(
    sample: Array, facts: Array, r: Record, reference: float, patience: float, y: float, v: float, s: float
) -> tuple[float, float]:
    """An incentive's expected utility, with and without the value of the household's answer to it.

    A leader who is unsure of the least payment that a household accepts loses about one standard
    deviation of it in every period. Whether this offer is taken explains a part of that variance.
    """
    xi1, xi2 = _within_bounds(r, y, v, s)
    total = declined = stakes = squares = 0.0
    for p in range(len(sample)):
        usage, paid, enrolled = respond(sample[p], r, xi1, xi2, facts[p, _NATURAL])
        total += utility(sample[p], r, reference, usage, paid)
        squares += facts[p, _STAKE] ** 2
        if not enrolled:
            declined, stakes = declined + 1.0, stakes + facts[p, _STAKE]
    size = len(sample)
    explained = stakes * stakes / max(declined * (size - declined), 1.0)
    lesson = np.sqrt(squares / size) - np.sqrt(max(squares / size - explained, 0.0))
    return total / size + patience * lesson, total / size


@inlined
def _within_bounds(r: Record, y: float, v: float, s: float) -> tuple[float, float]:
    xi1, xi2 = incentive_through(y, v, s)
    bound1, bound2 = r.coefficient_bounds[0], r.coefficient_bounds[1]
    return min(max(xi1, -bound1), bound1), min(max(xi2, -bound2), bound2)
