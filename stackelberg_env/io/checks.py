"""Checks on what users pass in. Each error names the setting, the value and what would do."""

import difflib
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from stackelberg_env.arrays import Array

LARGEST = 1e12
"""No setting is larger in size, which keeps every product in the model far from overflow."""


def one_of(what: str, name: Any, known: Collection[str]) -> str:
    """Return ``name`` if it is known, or else raise an error that suggests the nearest."""
    if isinstance(name, str) and name in known:
        return name
    nearest = difflib.get_close_matches(str(name), list(known), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(known)}.")


def known_keys(what: str, names: Iterable[Any], known: Collection[str]) -> None:
    """Apply `one_of` to each name."""
    for name in names:
        one_of(what, name, known)


def table(name: str, value: Any, keys: Collection[str]) -> Mapping[str, Any]:
    """A mapping that has no other keys than ``keys``."""
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a table with the keys {', '.join(keys)}; got {reprlib.repr(value)}.")
    known_keys(f"{name} key", value, keys)
    return value


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """An integer in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}; got {reprlib.repr(value)}.")
    return int(value)


def seed(name: str, value: Any) -> int:
    """A seed, which compiled code holds in a signed 64-bit integer."""
    return whole_number(name, value, 0, 2**63 - 1)


def numbers(name: str, value: Any, low: float = -LARGEST, high: float = LARGEST, *, above: bool = False) -> Array:
    """Floats in [low, high], or in (low, high] with ``above``."""
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"The rows of {name} must all have the same length.") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a number or a list of numbers; got {reprlib.repr(value)}.")
    array = array.astype(float)
    bad = ~((array > low if above else array >= low) & (array <= high))
    if bad.any():
        floor = "above" if above else "at least"
        raise ValueError(f"{name} must be {floor} {low:g} and at most {high:g}; got {array[bad][0]:g}.")
    return array


def number(name: str, value: Any, low: float = -LARGEST, high: float = LARGEST, *, above: bool = False) -> float:
    """One float, checked as in `numbers`."""
    array = numbers(name, value, low, high, above=above)
    if array.ndim:
        raise ValueError(f"{name} must be one number; got {reprlib.repr(value)}.")
    return float(array)


def flags(name: str, value: Any) -> Array:
    """Booleans, given as true and false or as 1 and 0."""
    array = np.array(value, dtype=object)
    if not all(isinstance(x, int | float | np.bool_ | np.number) and x in (0, 1) for x in array.flat):
        raise ValueError(f"{name} takes true or false; got {reprlib.repr(value)}.")
    return array.astype(bool)


def per_device(name: str, array: Array, n_devices: int, item: tuple[int, ...] = ()) -> Array:
    """A read-only array of shape (n_devices, *item), from one item or from one per device."""
    if array.shape not in (item, (n_devices, *item)):
        one = "one pair" if item else "one value"
        raise ValueError(f"{name} takes {one}, or one for each of the {n_devices} devices; got shape {array.shape}.")
    return read_only(np.broadcast_to(array, (n_devices, *item)).copy())


def ranges(name: str, value: Any, low: float, high: float, n_devices: int) -> Array:
    """A (low, high) per device, from one number, one range, or one range per device."""
    bounds = numbers(name, value, low, high)
    bounds = per_device(name, bounds if bounds.ndim else np.full(2, bounds), n_devices, (2,))
    if (bounds[:, 0] > bounds[:, 1]).any():
        raise ValueError(f"{name} is a range, so write it as [low, high]; got {reprlib.repr(value)}.")
    return bounds


def read_only(array: Array) -> Array:
    """Lock ``array`` against writes, and return it."""
    array.flags.writeable = False
    return array


def format_version(what: str, found: object, supported: int) -> None:
    """Refuse a stored file whose format this release cannot read."""
    if type(found) is not int or found < 1:
        raise ValueError(f"{what} has no valid format version. It needs version = {supported} at the top level.")
    if found > supported:
        raise ValueError(
            f"{what} has format version {found}, and this release reads up to {supported}. "
            "Upgrade stackelberg-env to open it."
        )
