"""Elementary functions for the hot path.

The C library's exp and sin keep a loop from being vectorised, and its log1p is slow.
"""

import math

from stackelberg_env.compiling.decorators import inlined

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@inlined
def exp(x: float) -> float:
    """eˣ for |x| ≤ 10, to a part in 10¹⁴: the series for x/32, squared five times."""
    result = 0.0
    for coefficient in _EXP_SERIES:
        result = result * (x / 32.0) + coefficient
    for _ in range(5):
        result *= result
    return result


@inlined
def sin_of_turns(turns: float) -> float:
    """sin(2π·turns) to within 10⁻¹⁵."""
    half_turns = math.floor(2.0 * turns + 0.5)
    x = math.pi * (2.0 * turns - half_turns)
    result = 0.0
    for coefficient in _SIN_SERIES:
        result = result * (x * x) + coefficient
    return result * (-x if half_turns & 1 else x)


@inlined
def log1p(x: float) -> float:
    """log(1 + x). The quotient undoes the rounding of the sum."""
    rounded = 1.0 + x
    return math.log(rounded) * (x / (rounded - 1.0)) if rounded != 1.0 else x
