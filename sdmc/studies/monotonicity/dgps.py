"""The data-generating processes of the monotonicity studies."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.series import Covariates
from sdmc.core.validation import MIN_ROWS, check_choice, check_integer, check_parameter
from sdmc.monotonicity.kernel.models import Regression

# Section 8: c1, c2, c3 and sigma of each case.
_CASES = np.array([[0, 0, 0, 0.05], [1, 4, 1, 0.05], [1, 1.2, 5, 0.05], [1, 1.5, 4, 0.1]])


def _regression_function(x: EitherArray, case: Scalar) -> tuple[Array, Array]:
    xp = x.__array_namespace__()  # so that the figure needs no compiling
    c1, c2, c3, sigma = xp.asarray(_CASES)[xp.asarray(case, int) - 1]
    return c1 * x - c2 * xp.exp(-((c3 * x) ** 2) / 2) / math.sqrt(2 * math.pi), sigma


def chetverikov(
    key: Array, *, n: int, case: float, noise: str, design: str = "equidistant"
) -> Regression:
    """The DGP of section 8. Its tables match an equidistant x, although its text says uniform.

    ``case`` is a float so that the four cases share one compiled program.
    """
    check_integer("n", n, MIN_ROWS)
    if not isinstance(case, jax.core.Tracer):
        check_choice("case", str(case).removesuffix(".0"), list("1234"))
    check_choice("noise", noise, ("normal", "uniform"))
    check_choice("design", design, ("equidistant", "uniform"))
    x_key, noise_key = jax.random.split(key)
    x = jnp.linspace(-1, 1, n)
    if design == "uniform":
        x = jax.random.uniform(x_key, (n,), minval=-1)
    if noise == "normal":
        errors = jax.random.normal(noise_key, (n,))
    else:
        errors = math.sqrt(3) * jax.random.uniform(noise_key, (n,), minval=-1)
    mean, sigma = _regression_function(x, case)
    return Regression(x, mean + sigma * errors, jnp.ones(n, bool))


def regression_functions() -> dict[str, Any]:
    """Return the curves of Figure 2."""
    x = np.linspace(-1, 1, 201)
    curves = {f"Case {c}": _regression_function(x, c)[0].tolist() for c in range(1, 5)}
    return {"x": x.tolist(), "curves": curves, "xlabel": "x", "ylabel": "f(x)"}


MODELS = (
    *("heteroskedastic", "tied", "skewed"),
    *("partially-linear", "additive", "nonparametric", "endogenous", "selected"),
)


def confounded(key: Array, *, n: int, model: str, dip: float) -> Regression:
    """A flat regression, which is on the null's boundary, with a dip of depth ``dip`` at x = 0.

    The first three models have heteroskedastic noise. In the others, y falls with x unless the test
    takes the model into account.
    """
    check_integer("n", n, 100)
    check_choice("model", model, MODELS)
    check_parameter("dip", dip, 0, math.inf, "[)")
    normal_key, uniform_key = jax.random.split(key)
    e, z, v = jax.random.normal(normal_key, (3, n))
    x = jax.random.uniform(uniform_key, (n,), minval=-1)
    given: dict[str, Any] = {}

    def smooth(column: Array) -> Covariates:
        return Covariates(jnp.zeros((n, 0)), column[:, None])

    if model in ("heteroskedastic", "tied"):
        x = jnp.round(5 * x) / 5 if model == "tied" else x
        rest = (0.1 + 0.6 * x**2) * e
    elif model == "skewed":
        x = jnp.exp(z / 2) - 1
        rest = 0.25 * jnp.sqrt(1 + x) * e
    elif model == "endogenous":
        x = 0.45 * z + 0.3 * v
        rest, given["instruments"] = 0.3 * (e - v), smooth(z)
    elif model == "selected":
        given["selected"], given["instruments"] = 0.5 + x + z + v > 0, smooth(z)
        rest = 0.2 * e + 0.4 * v
    else:
        z = x + z / 2
        effect = {"partially-linear": -z, "additive": -z - z**2, "nonparametric": -z}[model]
        if model == "nonparametric":  # flat in x where z < 0, and rising elsewhere
            effect += 0.3 * x * jnp.maximum(z, 0) ** 2
        linear = Covariates(z[:, None], jnp.zeros((n, 0)))
        rest, given["controls"] = (
            effect + 0.3 * e,
            linear if model == "partially-linear" else smooth(z),
        )
    return Regression(x, rest - dip * jnp.exp(-((x / 0.3) ** 2)), jnp.ones(n, bool), **given)
