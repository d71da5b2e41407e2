"""Elementary functions for the hot path.

The C library's exp, log and sin keep a loop from being vectorised, and its log1p is slow.
"""

import math

import numpy as np

from stackelberg_env.compiling.decorators import inlined

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_ROUGH_SIN_SERIES = tuple(map(np.float32, _SIN_SERIES[-6:]))
_ROUGH_LOG_SERIES = tuple(np.float32(2 / n) for n in (7, 5, 3, 1))
_ONE, _LOG_2, _ROOT_HALF_BITS = np.float32(1), np.float32(math.log(2)), np.float32(math.sqrt(0.5)).view(np.int32)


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
def rough_log(x: np.float32) -> np.float32:
    """The logarithm in single precision, which is twice as quick: the power of 2, and a series for what is left."""
    bits = np.float32(x).view(np.int32)
    power = np.int32(bits - _ROOT_HALF_BITS) >> 23
    rest = np.int32(bits - (power << 23)).view(np.float32)
    z, result = (rest - _ONE) / (rest + _ONE), _ROUGH_LOG_SERIES[0]
    for coefficient in _ROUGH_LOG_SERIES[1:]:
        result = result * (z * z) + coefficient
    return result * z + np.float32(np.int32(power)) * _LOG_2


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
def rough_sin(x: np.float32) -> np.float32:
    """sin(x) for |x| ≤ π/2, in single precision."""
    result = _ROUGH_SIN_SERIES[0]
    for coefficient in _ROUGH_SIN_SERIES[1:]:
        result = result * (x * x) + coefficient
    return result * x


@inlined
def log1p(x: float) -> float:
    """log(1 + x). The quotient undoes the rounding of the sum."""
    rounded = 1.0 + x
    return math.log(rounded) * (x / (rounded - 1.0)) if rounded != 1.0 else x
