"""The incentive with the best expected gain over a sample of particles, declined offers included."""

import numpy as np

from baselines.policies.bayes.posterior import curve_now
from stackelberg_env.model.curve import slope
from stackelberg_env.model.jit import Array, Record, inlined, kernel
from stackelberg_env.model.leader import incentive_through, utility
from stackelberg_env.model.noise import fold, uniform
from stackelberg_env.model.oracle import best_incentive, optimum
from stackelberg_env.model.response import best_response, payment, respond, surplus

_SAMPLE, _PREVIEW = 48, 8
_GOOD_ENOUGH = 0.99
_ROUNDS = 7


@kernel
def decide(
    points: Array, curves: Array, rules: Array, devices: Array, turns: Array, references: Array, out: Array
) -> None:
    """Write the incentive of each of ``devices`` into ``out``."""
    sample = curves[0, :_SAMPLE].copy()
    naturals = np.empty(len(sample))
    for i in devices:
        r = rules[i % len(rules)]
        exact = r.epsilon == 0.0 and r.spread == 0.0
        for p in range(len(sample)):
            curve_now(curves[i, p], points[i, p], r, turns[i], sample[p])
            naturals[p] = best_response(sample[p], r, 0.0, 0.0)
            if exact and p == _PREVIEW - 1:  # An exact meter soon leaves nothing to search for.
                xi1, xi2, share = _search(sample[:_PREVIEW], naturals, r, references[i], 0)
                if share >= _GOOD_ENOUGH:
                    break
        else:
            xi1, xi2, _ = _search(sample, naturals, r, references[i], _ROUNDS)
        out[i, 0], out[i, 1] = xi1, xi2


@kernel
def draw(points: Array, curves: Array, rules: Array, devices: Array, turns: Array, seed: int, out: Array) -> None:
    """Write the coming period's curve of one random particle of each of ``devices`` into ``out``."""
    for i in devices:
        p = int(uniform(fold(seed, int(turns[i] * 2.0**40)), i % len(rules)) * points.shape[1])
        curve_now(curves[i, p], points[i, p], rules[i % len(rules)], turns[i], out[i])


@kernel
def _search(sample: Array, naturals: Array, r: Record, reference: float, rounds: int) -> tuple[float, float, float]:
    """Compass search over the payment v and the slope s at the particles' mean best usage y.

    In those coordinates the gain is sharp in v and smooth in s, and the two hardly interact. Returns the
    incentive, and its share of the gain that the particles' own oracles would get.
    """
    size, few = len(sample), min(len(sample), 2 * _PREVIEW)
    y = nothing = ceiling = 0.0
    for p in range(few):
        best, usage, _ = optimum(sample[p], r, reference, naturals[p])
        y += usage / few
        ceiling += (best - utility(sample[p], r, reference, naturals[p], 0.0)) / few
    y = max(y, 1e-6 * r.max_usage)
    s = square = dearest = 0.0
    for p in range(size):
        f = sample[p]
        needed = r.price - slope(f, y)
        s, square = s + needed / size, square + needed * needed / size
        dearest = max(dearest, (surplus(f, r, naturals[p]) if r.voluntary else 0.0) - surplus(f, r, y))
        nothing += utility(f, r, reference, naturals[p], 0.0) / size
    doubt = np.sqrt(max(square - s * s, 0.0))

    v = 1.001 * dearest
    best = _expected(sample, naturals, r, reference, y, v, s)
    step_s = 0.5 * doubt + 0.03 * abs(s)
    step_v = (0.1 * doubt + 1e-3 * abs(s)) * y + 0.15 * dearest
    if rounds:  # A particle's own optimum covers what the mean cannot: an optimum at an end.
        xi1, xi2 = best_incentive(sample[0], r, reference)
        own = (payment(xi1, xi2, y), xi1 + 2.0 * xi2 * y)
        trial = _expected(sample, naturals, r, reference, y, own[0], own[1])
        if trial > best:
            best, v, s = trial, own[0], own[1]
    for _ in range(rounds):
        for sign in (-1.0, 1.0):
            trial = _expected(sample, naturals, r, reference, y, v + sign * step_v, s)
            if trial > best:
                best, v = trial, v + sign * step_v
                break
        else:
            step_v *= 0.4
        for sign in (-1.0, 1.0):
            trial = _expected(sample, naturals, r, reference, y, v, s + sign * step_s)
            if trial > best:
                best, s = trial, s + sign * step_s
                break
        else:
            step_s *= 0.5
    if best <= nothing:
        return 0.0, 0.0, 1.0 if ceiling <= 0.0 else 0.0
    xi1, xi2 = _within_bounds(r, y, v, s)
    return xi1, xi2, (best - nothing) / ceiling


@kernel
def _expected(sample: Array, naturals: Array, r: Record, reference: float, y: float, v: float, s: float) -> float:
    xi1, xi2 = _within_bounds(r, y, v, s)
    total = 0.0
    for p in range(len(sample)):
        usage, paid, _ = respond(sample[p], r, xi1, xi2, naturals[p])
        total += utility(sample[p], r, reference, usage, paid)
    return total / len(sample)


@inlined
def _within_bounds(r: Record, y: float, v: float, s: float) -> tuple[float, float]:
    xi1, xi2 = incentive_through(y, v, s)
    bound1, bound2 = r.coefficient_bounds[0], r.coefficient_bounds[1]
    return min(max(xi1, -bound1), bound1), min(max(xi2, -bound2), bound2)
