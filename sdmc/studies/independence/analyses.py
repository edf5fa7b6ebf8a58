"""What an independence study records of one sample."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.loops import unbatched
from sdmc.compiler.programs import compiled
from sdmc.core import validation
from sdmc.core.decision import decide
from sdmc.core.draws import seed_key
from sdmc.core.measures import PVALUE
from sdmc.core.outcome import Outcome, rejection
from sdmc.independence.demand import quasilinear_demand
from sdmc.independence.kernel import estimator
from sdmc.independence.kernel.criterion import BASIS_LIMIT, GRAM_UP_TO, Model, ModelData
from sdmc.independence.kernel.families import FAMILIES, Family, check_family
from sdmc.independence.traced import run_test
from sdmc.inference.runner import in_trace
from sdmc.studies.independence.dgps import Market, market

# The numbers of features of x and of w, for two goods. A sample that needs more is a failure.
_FIT_RANKS = {"mgf": (12, 24), "cf": (32, 56)}
_TOLERATED_FAILURES = 0.02  # of a replication's resamples


def _families(names: Sequence[str], standardize: Sequence[str], bound: float) -> list[Family]:
    validation.check_choices("tests", names, FAMILIES)
    scaled = (
        validation.check_choices("standardize", standardize, FAMILIES) if standardize != [] else []
    )
    return [check_family(name, name in scaled, bound) for name in names]


def rejections(
    key: Array,
    sample: tuple[Array, Array],
    *,
    tests: Sequence[str],
    standardize: Sequence[str],
    bound: float,
    n_resamples: int,
    alpha: float,
    mgf_bounds: Sequence[float] = (),
) -> dict[str, Outcome]:
    """Each of ``mgf_bounds`` adds a method, such as "mgf_0.5"."""
    families = {family.name: family for family in _families(tests, standardize, bound)}
    for other in mgf_bounds if "mgf" in families else ():
        families[f"mgf_{other:g}"] = _families(["mgf"], standardize, other)[0]
    return {
        name: rejection(run_test(in_trace(key, n_resamples, alpha), *sample, family))
        for name, family in families.items()
    }


def _fit(family: Family, data: Market) -> tuple[Model, ModelData, estimator.Fit]:
    n, goods = data.prices.shape
    ranks = _FIT_RANKS.get(family.name) if n > GRAM_UP_TO and goods == 2 else None
    model = Model(quasilinear_demand, family, ranks)
    sample = ModelData(
        data.prices, data.quantities, jnp.tile(jnp.array([[0.0, 1.0]]), (goods - 1, 1))
    )
    return model, sample, estimator.fit(model, sample, estimator.coarse_search(model, sample))


def _measures(key: Array, data: Market, family: Family, n_resamples: int, alpha: float) -> Outcome:
    model, sample, fitted = _fit(family, data)
    theta = sample.theta(fitted.point)
    names = ["theta"] if len(theta) == 1 else [f"theta{i + 1}" for i in range(len(theta))]
    outcome: Outcome = dict(zip(names, theta, strict=True))
    outcome["squared_error"] = jnp.sum((theta - data.theta) ** 2)
    outcome["failed"] = ~fitted.converged | (fitted.missed > BASIS_LIMIT)
    if n_resamples:
        drawn = estimator.resample(key, jnp.arange(n_resamples), model, sample, fitted)
        sound = drawn.converged & drawn.basis_suffices
        thetas = jnp.where(sound, jax.vmap(sample.theta)(drawn.points)[:, 0], jnp.nan)
        low, high = jnp.nanquantile(thetas, jnp.array([alpha / 2, 1 - alpha / 2]))
        outcome["standard_error"] = jnp.nanstd(thetas, ddof=1)
        outcome["coverage"] = (low <= data.theta[0]) & (data.theta[0] <= high)
        null = jnp.where(sound, drawn.statistics, jnp.inf)  # a failure counts against rejecting
        _, outcome[PVALUE], outcome["reject"] = decide(fitted.statistic, null, alpha)
        outcome["failed"] |= jnp.mean(~sound) > _TOLERATED_FAILURES
    return outcome


def estimates(
    key: Array,
    sample: Market,
    *,
    tests: Sequence[str],
    standardize: Sequence[str],
    measures: Sequence[str],
    n_resamples: int,
    alpha: float,
) -> dict[str, Outcome]:
    """Fit the demand model. With resamples, add the first share's interval and the test."""
    if n_resamples != 0:
        validation.check_resampling(n_resamples, alpha)

    def of_family(family: Family) -> Outcome:
        @jax.jit
        def measure(key: Array, sample: Market) -> Outcome:
            return _measures(key, sample, family, n_resamples, alpha)

        # In a batch every fit waits for the slowest, which pays only if cores would be idle.
        found = unbatched(measure)(key, sample)
        wanted = validation.check_choices("measures", measures, found.keys() - {"failed"})
        return {name: found[name] for name in [*wanted, *[PVALUE] * ("reject" in wanted), "failed"]}

    return {family.name: of_family(family) for family in _families(tests, standardize, 2.0)}


def one_bootstrap(n: int, theta: list[float], n_resamples: int, seed: int) -> dict[str, Any]:
    """Return Figure 2: the bootstrap estimates from a single sample."""

    def run(key: Array) -> tuple[Array, estimator.Resamples]:
        sample_key, key = jax.random.split(key)
        model, sample, fitted = _fit(Family("mgf", False), market(sample_key, n=n, theta=theta))
        return fitted.point, estimator.resample(key, jnp.arange(n_resamples), model, sample, fitted)

    with jax.enable_x64(True):
        point, drawn = jax.device_get(compiled(run, hot=False)(seed_key(seed)))
    values = drawn.points[drawn.converged & drawn.basis_suffices, 0]
    label = f"{len(values):,} bootstrap estimates in one sample (s.d. {values.std(ddof=1):.3f})"
    return {"values": values.tolist(), "reference": float(point[0]), "xlabel": label}
