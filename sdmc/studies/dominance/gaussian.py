"""The Gaussian example of section 2, computed by quadrature.

Let z be sqrt(n) times the two sample means. It is normal, with means m, unit variances and
correlation rho. A test rejects when max z exceeds c1 if it has selected one inequality, or the
larger c2 if it has selected both.

So selection matters only when max z lies between c1 and c2. Its inequality is then selected, and
the other is dropped if its z is below a cut. For the plain test the cut is -sqrt(log n). For the
constrained test it is rho max z - sqrt(log n), because the projection (2.3) moves the other z by
-rho max z. Equation (2.4) is wrong in some other regions, but not in this one.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri, owens_t

from sdmc.core.errors import InputError
from sdmc.core.validation import check_integer, check_number

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_METHODS = {"gms": False, "gms_constrained": True}


class GaussianMeans(NamedTuple):
    n: int
    rho: float
    mu: tuple[float, float]  # the means are mu + drift / sqrt(n)
    drift: tuple[float, float]

    def scaled_means(self) -> np.ndarray:
        return math.sqrt(self.n) * np.array(self.mu) + self.drift


def gaussian_means(
    key: None,
    *,
    n: int,
    rho: float,
    mu: Sequence[float] = (0.0, 0.0),
    drift: Sequence[float] = (0.0, 0.0),
) -> GaussianMeans:
    def pair(name: str, given: Sequence[float]) -> tuple[float, float]:
        if np.shape(given) != (2,):
            raise InputError(f"{name} must be a list of two numbers, not {given!r}.")
        return check_number(name, given[0]), check_number(name, given[1])

    rho = check_number("rho", rho, -0.99, 0.99, "[]")
    return GaussianMeans(check_integer("n", n, 2), rho, pair("mu", mu), pair("drift", drift))


@cache
def critical_values(rho: float, alpha: float) -> tuple[float, float]:
    """Return the critical values for one selected inequality and for two."""
    one = float(ndtri(1 - check_number("alpha", alpha, 0, 0.5)))
    slope = math.sqrt((1 - rho) / (1 + rho))
    two = optimize.brentq(lambda c: ndtr(-c) + 2 * owens_t(c, slope) - alpha, one, one + 3)
    return one, float(two)


def _integral(chance: Callable[[np.ndarray], Any], mean: float, low: float, high: float) -> float:
    """Integrate ``chance(z)`` against the normal density with this mean, from low to high."""
    z = low + (high - low) * (_NODES + 1) / 2
    density = np.exp(-((z - mean) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float((high - low) / 2 * np.sum(_WEIGHTS * density * chance(z)))


def shortfall(model: GaussianMeans, alpha: float, constrained: bool) -> float:
    """Return P(z2 > c1) minus the rejection probability.

    It is computed directly, as the two can agree to hundreds of digits.
    """
    (m1, m2), rho = model.scaled_means(), model.rho
    c1, c2 = critical_values(rho, alpha)
    kappa, spread = math.sqrt(math.log(model.n)), math.sqrt(1 - rho**2)
    if kappa <= c2:
        raise InputError(f"n must be at least {math.floor(math.exp(c2**2)) + 1} at this level.")

    def cut(z: np.ndarray) -> float | np.ndarray:
        return rho * z - kappa if constrained else -kappa

    def first_above(bound: float | np.ndarray, z2: np.ndarray) -> np.ndarray:
        return ndtr((m1 + rho * (z2 - m2) - bound) / spread)

    def second_below(bound: float | np.ndarray, z1: np.ndarray) -> np.ndarray:
        return ndtr((bound - m2 - rho * (z1 - m1)) / spread)

    lost = _integral(lambda z: first_above(cut(z), z) - first_above(c2, z), m2, c1, c2)
    won = _integral(lambda z: second_below(cut(z), z), m1, c1, c2)
    won += _integral(lambda z: second_below(c1, z), m1, max(c2, m1 - 9), max(c2, m1) + 9)
    return lost - won


def rejection_probability(model: GaussianMeans, alpha: float, constrained: bool) -> float:
    c1, _ = critical_values(model.rho, alpha)
    return float(ndtr(model.scaled_means()[1] - c1)) - shortfall(model, alpha, constrained)


def _size(model: GaussianMeans, alpha: float, constrained: bool) -> float:
    def loss(means: Sequence[float]) -> float:
        at = model._replace(mu=(0.0, 0.0), drift=(means[0], means[1]))
        return -rejection_probability(at, alpha, constrained)

    # By symmetry, take the second mean as the larger. Below -14 the first no longer matters.
    start = min(((m1, m2) for m1 in np.linspace(-14, 0, 57) for m2 in (-1, -0.25, 0)), key=loss)
    options = {"ftol": 1e-15, "gtol": 1e-10}
    return -float(optimize.minimize(loss, start, bounds=[(-14, 0)] * 2, options=options).fun)


def sizes(key: None, model: GaussianMeans, *, alpha: float) -> dict[str, dict[str, float]]:
    """Figures 2 and 8: the largest rejection probability under the null, and the tests' gap."""
    found = {name: {"reject": _size(model, alpha, flag)} for name, flag in _METHODS.items()}
    found["gms_constrained"]["gain"] = found["gms_constrained"]["reject"] - found["gms"]["reject"]
    return found


def matching_size(model: GaussianMeans, alpha: float) -> int:
    """Return k_n, the size from which the plain test has the constrained test's power at n."""
    target = shortfall(model, alpha, constrained=True)

    def enough(n: int) -> bool:
        return shortfall(model._replace(n=n), alpha, constrained=False) <= target

    low, high = model.n - 1, model.n
    while target > 1e-290 and not enough(high) and high < 1000 * model.n:
        low, high = high, 2 * high
    if target <= 1e-290 or not enough(high):
        raise InputError(
            f"The deficiency at n = {model.n} does not exist or is beyond float64. It needs power "
            "that rises with n; set method.deficiency=false."
        )
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def powers(
    key: None, model: GaussianMeans, *, alpha: float, deficiency: bool
) -> dict[str, dict[str, float]]:
    """Figures 3 and 5, and with ``deficiency`` the criteria of Table 1 and Figure 4."""
    found = {m: {"reject": rejection_probability(model, alpha, c)} for m, c in _METHODS.items()}
    ours = found["gms_constrained"]
    ours["gain"] = shortfall(model, alpha, False) - shortfall(model, alpha, True)
    if deficiency:
        n, k = model.n, matching_size(model, alpha)
        ours.update(
            efficiency=k / n, deficiency=k - n, normalised_deficiency=(k - n) / math.sqrt(n)
        )
    return found
