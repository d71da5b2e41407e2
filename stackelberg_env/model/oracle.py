"""The leader who knows f: the supremum of its utility over all quadratic incentives."""

from typing import Any

from stackelberg_env.arrays import Record
from stackelberg_env.compiling.decorators import inlined, kernel
from stackelberg_env.model.curve import bend, beyond_quadratic, slope, value
from stackelberg_env.model.leader import design, desired_usage, utility
from stackelberg_env.model.response import ROUNDING, best_response, respond, surplus

_SCAN_POINTS = 384
_GOLDEN = 0.6180339887498949


@inlined
def optimum(f: Record, rules: Record, reference: float, natural: float) -> tuple[float, float, float]:
    """The oracle's utility, usage and payment.

    The payment is at least the household's shortfall against its outside option, and its cost is the
    largest of three lines, of slope 0, 1 and 3. Each line therefore gives an upper bound whose exact
    maximiser is known. Almost always the true utility meets one of the bounds, which proves it
    optimal. If not, the optimum is at a kink or a rival local maximum binds, and a search finds it.
    """
    outside = surplus(f, rules, natural) if rules.voluntary else 0.0
    best = (utility(f, rules, reference, natural, 0.0), natural, 0.0)
    for weight in (0.0, 1.0, 3.0):
        y = desired_usage(f, rules, reference, weight)
        shortfall = outside - surplus(f, rules, y)
        v = least_payment(f, rules, y, shortfall)
        reached = utility(f, rules, reference, y, v)
        if reached > best[0]:
            best = (reached, y, v)
        line = weight * shortfall - (2.0 * rules.max_payment if weight == 3.0 else 0.0)
        bound = utility(f, rules, reference, y, 0.0) - line
        if best[0] >= bound - ROUNDING * (abs(bound) + rules.price * y):
            return best
    found = _search(f, rules, reference, outside)
    return found if found[0] > best[0] else best


@inlined
def least_payment(f: Record, rules: Record, y: float, shortfall: float) -> float:
    """The infimum of the payments that cover ``shortfall`` and make y the global response."""
    return _outbid_rivals(beyond_quadratic(f), rules, y, max(shortfall, 0.0))


@inlined
def _outbid_rivals(rest: Any, rules: Record, y: float, v: float) -> float:
    """Raise v until no other usage z beats y (Dinkelbach's method for c(y)).

    For a quadratic f, and at either end, the only rival is z = 0, which the shortfall covers.
    """
    if rest is None:
        return v
    if 0.0 < y < rules.max_usage:
        for _ in range(60):
            xi1, xi2 = design(rest, rules, y, v)
            rival = best_response(rest, rules, xi1, xi2)
            needed = (rules.price - slope(rest, y) + bend(rest, y, rival) * y) * y
            if needed <= v * (1.0 + 1e-15):
                break
            v = needed
    return v


@kernel
def _induce(f: Record, rules: Record, reference: float, outside: float, y: float) -> tuple[float, float, float]:
    v = least_payment(f, rules, y, outside - surplus(f, rules, y))
    return utility(f, rules, reference, y, v), y, v


@kernel
def _search(f: Record, rules: Record, reference: float, outside: float) -> tuple[float, float, float]:
    """Scan the usages, and refine every local maximum to machine precision by golden section."""
    best = _induce(f, rules, reference, outside, rules.max_usage)
    top = rules.max_usage * (1.0 - 1e-15)  # The end itself is cheaper to induce than its neighbours.
    before = here = _induce(f, rules, reference, outside, 0.0)
    for i in range(1, _SCAN_POINTS + 2):
        after = _induce(f, rules, reference, outside, top * min(i / _SCAN_POINTS, 1.0) ** 2)
        if here[0] >= before[0] and here[0] >= after[0]:
            low, high, peak = before[1], after[1], here
            for _ in range(75):
                far = low if peak[1] - low > high - peak[1] else high
                trial = _induce(f, rules, reference, outside, far + _GOLDEN * (peak[1] - far))
                if trial[0] > peak[0]:
                    peak, trial = trial, peak
                if trial[1] < peak[1]:
                    low = trial[1]
                else:
                    high = trial[1]
            if peak[0] > best[0]:
                best = peak
        before, here = here, after
    return best


@kernel
def best_incentive(f: Record, rules: Record, reference: float) -> tuple[float, float]:
    """An incentive that comes within about a part in 10⁷ of the optimum. It ignores the coefficient bounds.

    At the least payment the household is indifferent, so the supremum needs a hair more than that.
    """
    natural = best_response(f, rules, 0.0, 0.0)
    _, y, v = optimum(f, rules, reference, natural)
    if y == natural:
        return 0.0, 0.0
    if y == 0.0 and v > 0.0:  # γ(0) = 0, so being paid takes some usage.
        y = 1e-8 * natural
        v = least_payment(f, rules, y, v - surplus(f, rules, y))
    hair = 1e-7 * (v + abs(value(f, y)))
    if 0.0 < y < rules.max_usage:
        xi1, xi2 = design(f, rules, y, -hair)
        safe = v == 0.0 and abs(best_response(f, rules, xi1, xi2) - y) <= 1e-6 * y
        return design(f, rules, y, 0.0 if safe else v + hair)
    v += hair
    xi1 = xi2 = 0.0
    push = 1e-3 * (rules.price + abs(slope(f, y))) + 1e-12
    for _ in range(200):  # An end is induced by making everything between the ends dear enough.
        xi1, xi2 = (-push, 0.0) if y == 0.0 else (v / y - push, push / y)
        if respond(f, rules, xi1, xi2, natural)[0] == y:
            break
        push *= 1.5
    return xi1, xi2
