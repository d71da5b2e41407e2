"""Real roots of a small polynomial on an interval, without touching the heap."""

import math
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stackelberg_env.compiling.decorators import INTERPRETED, inlined, kernel

MAX_TERMS = 9
Pointer: TypeAlias = Any


@intrinsic
def stack_floats(typing_context: Any, count: Any) -> Any:
    """A pointer to ``count`` floats, a constant, that live until the calling function returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), count.literal_value)

    return types.CPointer(types.float64)(count), generate


if INTERPRETED:
    stack_floats = np.empty

TABLE_SIZE = MAX_TERMS * MAX_TERMS


@inlined
def sign_changes(table: Pointer, degree: int, upper: float, roots: Pointer) -> int:
    """Write where Σ table[i]·yⁱ changes sign on (0, upper) into ``roots``, ascending. Return the count.

    Between two roots of its derivative a polynomial is monotone, so it has one root at most. The search starts at the
    first derivative that is a parabola, or that has one positive root at most by Descartes' rule of signs, and climbs
    back to the polynomial itself. No root can be missed. ``table`` has room for `TABLE_SIZE` numbers, and gets each
    derivative `MAX_TERMS` places after the one before. ``at`` is where one begins.
    """
    at = 0
    while degree > 2 and _sign_variations(table, at, degree) > 1:
        for i in range(degree):
            table[at + MAX_TERMS + i] = (i + 1) * table[at + i + 1]
        at, degree = at + MAX_TERMS, degree - 1

    count = 0
    if degree <= 2:
        count = _parabola_roots(table[at], table[at + 1], table[at + 2] if degree == 2 else 0.0, upper, roots)
        at, degree = at - MAX_TERMS, degree + 1
    while at >= 0:
        found = 0
        left, at_left = 0.0, _just_above_zero(table, at, degree)
        for piece in range(count + 1):
            right = roots[piece] if piece < count else upper
            at_right = _taylor(table, at, degree, right)[0]
            if (at_left > 0.0 and at_right <= 0.0) or (at_left < 0.0 and at_right >= 0.0):
                roots[found] = _bracketed_root(table, at, degree, left, right, at_left < 0.0)
                found += 1
            left, at_left = right, at_right
        count, at, degree = found, at - MAX_TERMS, degree + 1
    return count


@inlined
def _parabola_roots(c0: float, c1: float, c2: float, upper: float, roots: Pointer) -> int:
    """Each root comes from the form that cannot cancel. One that does not exist is NaN or infinite, and is left out."""
    square = c1 * c1 - 4.0 * c0 * c2
    half = -0.5 * (c1 + math.copysign(math.sqrt(max(square, 0.0)), c1))
    one, other = c0 / half, half / c2
    roots[0] = min(one, other)
    count = int((square > 0.0) & (roots[0] > 0.0) & (roots[0] < upper))
    roots[count] = max(one, other)
    return count + int((square > 0.0) & (roots[count] > 0.0) & (roots[count] < upper))


@inlined
def _sign_variations(table: Pointer, at: int, degree: int) -> int:
    count, last = 0, 0.0
    for i in range(at, at + degree + 1):
        count += ((last > 0.0) & (table[i] < 0.0)) | ((last < 0.0) & (table[i] > 0.0))
        last = table[i] if table[i] != 0.0 else last
    return count


@inlined
def _just_above_zero(table: Pointer, at: int, degree: int) -> float:
    for i in range(at, at + degree):
        if table[i] != 0.0:
            return table[i]
    return table[at + degree]


@inlined
def _taylor(table: Pointer, at: int, degree: int, y: float) -> tuple[float, float, float]:
    """The value, the slope and half the second derivative at y."""
    if degree == 3:  # The common case, with a shorter chain of operations than Horner's.
        c0, c1, c2, c3 = table[at], table[at + 1], table[at + 2], table[at + 3]
        return c0 + c1 * y + (c2 + c3 * y) * (y * y), c1 + (2.0 * c2 + 3.0 * c3 * y) * y, c2 + 3.0 * c3 * y
    value, slope, bend = table[at + degree], 0.0, 0.0
    for i in range(at + degree - 1, at - 1, -1):
        bend = bend * y + slope
        slope = slope * y + value
        value = value * y + table[i]
    return value, slope, bend


@kernel
def _bracketed_root(table: Pointer, at: int, degree: int, low: float, high: float, rising: bool) -> float:
    """The one sign change in [low, high]: step to the root of the local parabola, or else bisect."""
    y = 0.5 * (low + high)
    direction = 1.0 if rising else -1.0
    for iteration in range(200):
        value, slope, bend = _taylor(table, at, degree, y)
        if value == 0.0 and y > low:
            break
        past = value * direction > 0.0
        low, high = low if past else y, y if past else high
        radical = direction * math.sqrt(max(slope * slope - 4.0 * value * bend, 0.0))
        same_sign = slope * direction > 0.0  # Of the two forms of the root, take the one that cannot cancel.
        step = (-2.0 * value if same_sign else radical - slope) / (slope + radical if same_sign else 2.0 * bend)
        # Convergence is cubic, so a step this small against the curvature leaves only rounding error.
        settled = (abs(step) <= 1e-5 * y) & (abs(step * bend) <= 1e-5 * abs(slope))
        if settled & (low <= y + step) & (y + step <= high):
            return y + step
        y = y + step if low < y + step < high and iteration < 30 else 0.5 * (low + high)
        if high - low <= 4e-16 * high:
            break
    return y
