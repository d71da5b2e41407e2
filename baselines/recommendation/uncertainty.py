"""The covariance of natural usage and sensitivity where errors are correlated in time, by two methods.

Arrays have a row for each series of a batch, and a column for each period. An *influence* is a pair of them: how
far a unit of error in that period moves the estimate of u, and that of c. A covariance is (uu, uc, cc).
"""

import numpy as np
from scipy.special import stdtrit

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel

_EVIDENCE = 1.28
"""How many standard errors of correlation the residuals must show. Independent errors do one time in ten."""
_LONG = 100
"""The effective number of periods from which Newey–West is steady enough to use."""


def half_width(spread: Array, freedom: Array, gu: Array | float, gc: Array | float) -> Array:
    """Of the 95% interval of a quantity with these derivatives in u and c: the widest that any method gives."""
    uu, uc, cc = np.moveaxis(spread, -1, 0)
    variance = np.maximum(uu * gu**2 + 2 * uc * gu * gc + cc * gc**2, 0.0)
    distinct, index = np.unique(np.maximum(freedom, 1.0), return_inverse=True)
    return (stdtrit(distinct, 0.975)[index].reshape(freedom.shape) * np.sqrt(variance)).max(axis=0)


def autoregressive(
    independent: Array, freedom: Array, influence: Array, errors: Array, basis: Array, weights: Array
) -> tuple[Array, Array]:
    """The covariance and its degrees of freedom, if each error keeps a share ρ of the one before.

    Where the residuals show no such likeness, they are those for independent errors. ``basis`` has, along a third
    axis, orthonormal columns that span what the fit can absorb.
    """
    n = effective_periods(weights)
    lagged = (errors[:, 1:] * errors[:, :-1]) @ weights[1:] / (errors**2 @ weights)
    excess = lagged + np.einsum("stk,stk->s", basis[:, 1:], basis[:, :-1]) / freedom  # Over what ρ = 0 would leave
    found = (excess * n**0.5 > _EVIDENCE) & (freedom >= 1)
    rho, absorbed = _persistence(lagged[found], excess[found], basis[found], n)

    influence = influence[:, found]
    echo = np.moveaxis(_echo(np.stack(tuple(influence), axis=2), rho), 2, 0)
    correlated = _products(influence, influence + echo) + _products(echo, influence)
    variance = independent[found, 2] / (influence[1] ** 2).sum(axis=1) * freedom[found] / (n - absorbed)
    spread, freedom = independent.copy(), freedom.copy()
    spread[found] = variance[:, None] * correlated
    freedom[found] = np.minimum(np.maximum((n - absorbed) * (1 - rho) / (1 + rho), 3.0), freedom[found])
    return spread, freedom


def _persistence(lagged: Array, rho: Array, basis: Array, n: float) -> tuple[Array, Array]:
    """From a first guess, the ρ at which residuals are expected to have the correlation ``lagged``.

    A fit absorbs the slow part of the errors, so its residuals are smaller and less alike than they are. Also returns
    how many periods' worth of variance it absorbs: tr(HΩ), for the hat matrix H and the errors' correlations Ω.
    """
    rank = np.einsum("stk,stk->s", basis, basis)

    def absorbed(rho: Array) -> Array:
        return np.minimum(rank + 2 * np.einsum("stk,stk->s", basis, _echo(basis, rho)), n - 1)

    limits = 0.001, 1 - 2 / max(n, 3)
    rho = np.clip(rho, *limits)
    for _ in range(3):
        lost = absorbed(rho)
        lost_lagged = ((1 + rho**2) * lost - (1 - rho**2) * rank) / (2 * rho)  # As Ω has a tridiagonal inverse
        expected = ((n - 1) * rho - lost_lagged) / (n - lost) - 2 * rho / n  # The last term is the bias of a ratio.
        rho = np.clip(rho + lagged - expected, *limits)
    return rho, absorbed(rho)


def newey_west(freedom: Array, influence: Array, errors: Array, weights: Array) -> tuple[Array, Array]:
    """The same with no model of the errors, which may differ in size and be alike over √n periods. 0 if n is small."""
    n = effective_periods(weights)
    if n < _LONG:
        return np.zeros((len(errors), 3)), freedom
    span = round(n**0.5)
    # Sums over a sliding window, squared, weigh each lag as Bartlett's kernel does.
    running = np.pad(influence * errors, ((0, 0), (0, 0), (span, span - 1))).cumsum(axis=2)
    windows = running[..., span:] - running[..., :-span]
    scale = n / np.maximum(freedom, 1.0) / span
    return scale[:, None] * _products(windows, windows), np.minimum(freedom, 1.5 * n / span)


def effective_periods(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _products(a: Array, b: Array) -> Array:
    return np.column_stack([np.einsum("st,st->s", a[i], b[j]) for i, j in ((0, 0), (0, 1), (1, 1))])


@kernel
def _echo(values: Array, rho: Array) -> Array:
    """In each period, the sum of the earlier values, each times ρ to the power of its age."""
    echo = np.zeros(values.shape)
    for i in range(len(values)):
        for t in range(1, values.shape[1]):
            for k in range(values.shape[2]):
                echo[i, t, k] = rho[i] * (echo[i, t - 1, k] + values[i, t - 1, k])
    return echo
