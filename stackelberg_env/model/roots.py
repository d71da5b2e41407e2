"""Real roots of a small polynomial on an interval, without touching the heap."""

import math
from typing import Any

from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from stackelberg_env.model.jit import Array, inlined, kernel

MAX_TERMS = 9


@intrinsic
def stack_floats(typing_context: Any, count: Any) -> Any:
    """A pointer to ``count`` floats, a constant, that live until the calling function returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), count.literal_value)

    return types.CPointer(types.float64)(count), generate


_TABLE_SIZE = MAX_TERMS * MAX_TERMS


@inlined
def sign_changes(q: Array, degree: int, upper: float, roots: Array) -> int:
    """Write where Σ q[i]·yⁱ changes sign on (0, upper) into ``roots``, ascending. Return the count.

    Between two roots of its derivative a polynomial is monotone, so it has one root at most. The
    search starts at the first derivative that has one positive root at most by Descartes' rule of
    signs, and climbs back to the polynomial itself. No root can be missed.
    """
    table = carray(stack_floats(_TABLE_SIZE), (MAX_TERMS, MAX_TERMS))
    for i in range(degree + 1):
        table[0, i] = q[i]
    depth = 0
    while _sign_variations(table[depth], degree - depth) > 1:
        depth += 1
        for i in range(degree - depth + 1):
            table[depth, i] = (i + 1) * table[depth - 1, i + 1]

    count = 0
    for level in range(depth, -1, -1):
        p, n = table[level], degree - level
        found = 0
        left, at_left = 0.0, _just_above_zero(p, n)
        for piece in range(count + 1):
            right = roots[piece] if piece < count else upper
            at_right = _taylor(p, n, right)[0]
            if (at_left > 0.0 and at_right <= 0.0) or (at_left < 0.0 and at_right >= 0.0):
                roots[found] = _bracketed_root(p, n, left, right, at_left < 0.0)
                found += 1
            left, at_left = right, at_right
        count = found
    return count


@inlined
def _sign_variations(p: Array, degree: int) -> int:
    count, last = 0, 0.0
    for i in range(degree + 1):
        if p[i] != 0.0:
            count += last != 0.0 and (last > 0.0) != (p[i] > 0.0)
            last = p[i]
    return count


@inlined
def _just_above_zero(p: Array, degree: int) -> float:
    for i in range(degree):
        if p[i] != 0.0:
            return p[i]
    return p[degree]


@inlined
def _taylor(p: Array, degree: int, y: float) -> tuple[float, float, float]:
    """The value, the slope and half the second derivative at y."""
    value, slope, bend = p[degree], 0.0, 0.0
    for i in range(degree - 1, -1, -1):
        bend = bend * y + slope
        slope = slope * y + value
        value = value * y + p[i]
    return value, slope, bend


@kernel
def _bracketed_root(p: Array, degree: int, low: float, high: float, rising: bool) -> float:
    """The one sign change in [low, high]: step to the root of the local parabola, or else bisect."""
    y = low if degree <= 2 else 0.5 * (low + high)
    direction = 1.0 if rising else -1.0
    for iteration in range(200):
        value, slope, bend = _taylor(p, degree, y)
        if value == 0.0 and y > low:
            break
        if value * direction > 0.0:
            high = y
        else:
            low = y
        radical = direction * math.sqrt(max(slope * slope - 4.0 * value * bend, 0.0))
        same_sign = slope * direction > 0.0  # Of the two forms of the root, take the one that cannot cancel.
        step = -2.0 * value / (slope + radical) if same_sign else (radical - slope) / (2.0 * bend)
        # Convergence is cubic, so a step this small against the curvature leaves only rounding error.
        settled = abs(step) <= 1e-6 * y and abs(step * bend) <= 1e-5 * abs(slope)
        if (degree <= 2 or settled) and low <= y + step <= high:
            return y + step
        y = y + step if low < y + step < high and iteration < 30 else 0.5 * (low + high)
        if high - low <= 4e-16 * high:
            break
    return y
