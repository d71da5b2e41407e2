"""The distributions that households are drawn from.

A population maps the unit cube to curves. The simulator feeds it random points, and a Bayesian
policy moves its particles in the same cube. Each parameter is a (low, high) range per device.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.model.curve import make_curves

Ranges = Mapping[str, Array]


def _uniform(bounds: Array, u: Array) -> Array:
    return bounds[..., 0] + (bounds[..., 1] - bounds[..., 0]) * u


def _log_uniform(bounds: Array, u: Array) -> Array:
    return np.exp(_uniform(np.log(bounds), u))


def _linear_demand(marginal_value: Array, natural_usage: Array, price: Array) -> Array:
    return make_curves(np.stack([marginal_value, (price - marginal_value) / (2 * natural_usage)], axis=-1))


def _quadratic(ranges: Ranges, price: Array, u: Array) -> Array:
    usage = _log_uniform(ranges["natural_usage"], u[..., 1])
    return _linear_demand(_uniform(ranges["marginal_value"], u[..., 0]), usage, price)


def _appliance(ranges: Ranges, price: Array, u: Array) -> Array:
    usage = _log_uniform(ranges["natural_usage"], u[..., 1])
    return _linear_demand(price * (1 - 1 / _uniform(ranges["elasticity"], u[..., 0])), usage, price)


def _logarithmic(ranges: Ranges, price: Array, u: Array) -> Array:
    weight, scale = _uniform(ranges["log_weight"], u[..., 0]), _uniform(ranges["log_scale"], u[..., 1])
    return make_curves(np.zeros((*weight.shape, 2)), weight, scale)


def _polynomial(ranges: Ranges, price: Array, u: Array) -> Array:
    """f′(y) = α₀ − (α₀ − p)·Σₖ wₖ·(y/y⁰)ᵏ with positive weights that sum to 1, so f is concave."""
    alpha0 = _uniform(ranges["marginal_value"], u[..., 0])
    usage = _log_uniform(ranges["natural_usage"], u[..., 1])
    degree = np.floor(_uniform(ranges["degree"] + [0, 1 - 1e-9], u[..., 2]))
    weights = {power: (0.1 + 0.9 * u[..., 2 + power]) * (power < degree) for power in range(1, u.shape[-1] - 2)}
    drop = (price - alpha0) / sum(weights.values())
    higher = [drop * weight / ((power + 1) * usage**power) for power, weight in weights.items()]
    return make_curves(np.stack([alpha0, *higher], axis=-1))


class Kind(NamedTuple):
    """A family of populations: the names of its ranges, and its map from the unit cube."""

    ranges: tuple[str, ...]
    draw: Callable[[Ranges, Array, Array], Array]


KINDS = {
    "quadratic": Kind(("marginal_value", "natural_usage"), _quadratic),
    "appliance": Kind(("elasticity", "natural_usage"), _appliance),
    "logarithmic": Kind(("log_weight", "log_scale"), _logarithmic),
    "polynomial": Kind(("marginal_value", "natural_usage", "degree"), _polynomial),
}


@dataclass(frozen=True, eq=False)
class Population:
    """A prior over satisfaction functions, independent across devices.

    ``price`` is the price at which ``natural_usage`` and ``elasticity`` hold. It is apart from the
    game's price, so that a change of tariff meets the same households.
    """

    kind: str
    price: Array
    ranges: Ranges

    @property
    def dimension(self) -> int:
        """How many uniform numbers fix one device."""
        weights = int(self.ranges["degree"].max()) - 1 if "degree" in self.ranges else 0
        return len(self.ranges) + weights

    def curves(self, u: Array, device: Array) -> Array:
        """The curves at the points ``u`` (..., dimension) for device numbers that broadcast to (...)."""
        ranges = {name: bounds[device] for name, bounds in self.ranges.items()}
        return KINDS[self.kind].draw(ranges, self.price[device], u)
