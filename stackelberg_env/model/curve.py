"""A satisfaction function as compiled code sees it: f(y) = Σᵢ αᵢ·y^(i+1) + a·log(1 + y/b).

A curve is a record of one of two dtypes. Numba compiles each function once per dtype, and for
`QUADRATIC` it drops every branch behind ``rest is None``, which leaves closed forms.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from stackelberg_env.arrays import Array, Record
from stackelberg_env.compiling.decorators import inlined, kernel
from stackelberg_env.model.elementary import log1p
from stackelberg_env.model.roots import MAX_TERMS, TABLE_SIZE, sign_changes, stack_floats

MAX_DEGREE = MAX_TERMS - 1
_HIGHER = MAX_DEGREE - 2

QUADRATIC = np.dtype([("linear", "f8"), ("quadratic", "f8")])
# The shared fields come last. If they came first, Numba would pass this off as a subtype of QUADRATIC.
GENERAL = np.dtype([("log_weight", "f8"), ("log_scale", "f8"), ("higher", "f8", (_HIGHER,)), *QUADRATIC.descr])


class Quadratic(NamedTuple):
    """Stands in for a `QUADRATIC` record that is stored nowhere."""

    linear: float
    quadratic: float


def make_curves(polynomial: Array, log_weight: Array | None = None, log_scale: Array | float = 1.0) -> Array:
    """Pack coefficients of shape (..., degree) into curves of shape (...). The degree is at least 2."""
    degree = polynomial.shape[-1]
    general = degree > 2 or log_weight is not None
    curves = np.zeros(polynomial.shape[:-1], GENERAL if general else QUADRATIC)
    curves["linear"], curves["quadratic"] = polynomial[..., 0], polynomial[..., 1]
    if general:
        curves["higher"][..., : degree - 2] = polynomial[..., 2:]
        curves["log_weight"], curves["log_scale"] = 0.0 if log_weight is None else log_weight, log_scale
    return curves


def beyond_quadratic(f: Record) -> Record | None:
    """The curve itself if its dtype has terms beyond y², or else None."""
    return f if isinstance(f, np.void) and "higher" in (f.dtype.names or ()) else None


@overload(beyond_quadratic, jit_options={"forceinline": True})
def _compile_beyond_quadratic(f):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return (lambda f: f) if "higher" in f.fields else (lambda f: None)


def tilted(f: Record, slope: float) -> Record:
    """f(y) + slope·y, for a quadratic. Other curves are never tilted, and come back as they are."""
    return Quadratic(f.linear + slope, f.quadratic) if beyond_quadratic(f) is None else f


@overload(tilted, jit_options={"forceinline": True})
def _compile_tilted(f, slope):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return (lambda f, slope: f) if "higher" in f.fields else (lambda f, slope: Quadratic(f.linear + slope, f.quadratic))


@inlined
def value(f: Record, y: float) -> float:
    """f(y)."""
    return (f.linear + f.quadratic * y) * y + _rest_value(beyond_quadratic(f), y)


@inlined
def slope(f: Record, y: float) -> float:
    """f′(y)."""
    return f.linear + 2.0 * f.quadratic * y + _rest_slope(beyond_quadratic(f), y)


@inlined
def maximiser(f: Record, weight: float, c1: float, c2: float, upper: float) -> float:
    """The lowest global maximiser of weight·f(y) + c1·y + c2·y² on [0, upper]."""
    return _maximiser(beyond_quadratic(f), weight, weight * f.linear + c1, weight * f.quadratic + c2, upper)


@inlined
def stretch(f: Record, factor: float, out: Record) -> None:
    """Set ``out`` to factor·f(y/factor): the household that uses ``factor`` times more at any price."""
    out.linear, out.quadratic = f.linear, f.quadratic / factor
    _stretch_rest(beyond_quadratic(f), factor, out)


@kernel
def bend(f: Record, y: float, z: float) -> float:
    """[f(z) − f(y) − f′(y)(z − y)] / (z − y)² of a `GENERAL` curve, accurate also as z nears y."""
    at_y = between = 0.0
    result = 0.0
    for i in range(_HIGHER - 1, -2, -1):  # Two synthetic divisions by (z − y), then Horner's rule in z.
        at_y = at_y * y + (f.higher[i] if i >= 0 else f.quadratic)
        between = between * y + at_y
        result = result * z + between
    if f.log_weight == 0.0:
        return result
    shifted = f.log_scale + y
    u = (z - y) / shifted
    if abs(u) < 1e-3:
        log_bend = -1 / 2 + u * (1 / 3 - u * (1 / 4 - u * (1 / 5 - u / 6)))
    else:
        log_bend = ((math.log1p(u) if u > -0.5 else math.log((f.log_scale + z) / shifted)) - u) / (u * u)
    return result + f.log_weight * log_bend / (shifted * shifted)


@inlined
def _rest_value(rest: Any, y: float) -> float:
    if rest is None:
        return -0.0  # Unlike 0.0, adding this compiles to nothing.
    total = 0.0
    for i in range(_HIGHER - 1, -1, -1):
        total = total * y + rest.higher[i]
    total *= y * y * y
    return total + rest.log_weight * log1p(y / rest.log_scale) if rest.log_weight != 0.0 else total


@inlined
def _rest_slope(rest: Any, y: float) -> float:
    if rest is None:
        return -0.0
    total = 0.0
    for i in range(_HIGHER - 1, -1, -1):
        total = total * y + (i + 3) * rest.higher[i]
    return total * y * y + rest.log_weight / (rest.log_scale + y)


@inlined
def _stretch_rest(rest: Any, factor: float, out: Record) -> None:
    if rest is None:
        return
    for i in range(_HIGHER):
        out.higher[i] = rest.higher[i] / factor ** (i + 2)
    out.log_weight, out.log_scale = rest.log_weight * factor, rest.log_scale * factor


@inlined
def _maximiser(rest: Any, weight: float, linear: float, quadratic: float, upper: float) -> float:
    if rest is None:
        if quadratic < 0.0:
            return min(max(0.0, -0.5 * linear / quadratic), upper)
        return upper if linear + quadratic * upper > 0.0 else 0.0
    return _general_maximiser(rest, weight, linear, quadratic, upper)


@kernel
def _general_maximiser(f: Record, weight: float, linear: float, quadratic: float, upper: float) -> float:
    """Compare the two ends and every sign change of the derivative."""
    q = stack_floats(TABLE_SIZE)
    # With a logarithm, the derivative times (b + y) is a polynomial with the same signs.
    scale, shift = (f.log_scale, 1.0) if f.log_weight != 0.0 else (1.0, 0.0)
    q[0], q[1] = linear * scale + weight * f.log_weight, 2.0 * quadratic * scale + shift * linear
    degree, before = 1, 2.0 * quadratic
    for i in range(_HIGHER + 1):
        term = (i + 3) * weight * f.higher[i] if i < _HIGHER else 0.0
        q[i + 2], before = term * scale + shift * before, term
        degree = i + 2 if q[i + 2] != 0.0 else degree

    roots = stack_floats(MAX_TERMS)
    count = sign_changes(q, degree, upper, roots)
    if count == 1 and q[0] > 0.0:  # It rises and then falls.
        return roots[0]
    if count == 0 and q[0] != 0.0:
        return upper if q[0] > 0.0 else 0.0
    best, best_value = 0.0, 0.0
    for i in range(int(q[0] < 0.0), count + 1):  # If it falls at first, the first root is a minimum.
        y = roots[i] if i < count else upper
        candidate = (linear + quadratic * y) * y + weight * _rest_value(f, y)
        if candidate > best_value:
            best, best_value = y, candidate
    return best
