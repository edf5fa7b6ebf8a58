"""Surveys as agencies publish them: replicates, domains, finite populations and imputations.

Log x lies ``shift`` below log y, so that 0 is the boundary of the null that x dominates.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import hadamard

from sdmc.core.validation import check_choice
from sdmc.inference.choice import build_scheme
from sdmc.inference.separate import Separate
from sdmc.inference.traced import TwoSamples
from sdmc.sampling.arguments import DesignArguments
from sdmc.studies.dominance.survey_dgps import VILLAGE_SHARE, incomes

_STRATA, _HOUSEHOLDS = 30, 12  # each stratum has two villages of so many households
_VILLAGE = np.arange(2 * _STRATA).repeat(_HOUSEHOLDS)
_SIDE = (-1.0) ** _VILLAGE[:, None]
_FAY = 1 + _SIDE * hadamard(32)[_VILLAGE // 2 + 1] / 2
_JK2 = 1 + _SIDE * (_VILLAGE[:, None] // 2 == np.arange(_STRATA))
_IMPUTATIONS, _OBSERVED = 5, 0.6


def _in_villages(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Return standard normals for all the households, correlated within villages."""
    shared, individual = jax.random.normal(key, (2, *shape, len(_VILLAGE)))
    return VILLAGE_SHARE**0.5 * shared[..., _VILLAGE] + (1 - VILLAGE_SHARE) ** 0.5 * individual


def _replicated(tables: tuple[np.ndarray, ...] | np.ndarray, kind: str) -> DesignArguments:
    return DesignArguments(
        None, None, tables, kind, 0.5 if kind == "fay" else None, resampling="auto"
    )


def _small_domain(key: Array, shift: float, villages: int) -> TwoSamples:
    """x is a region of a few villages, in different strata, and y is the rest of the country."""
    z, of_x = _in_villages(key), np.isin(_VILLAGE, 2 * np.arange(villages))
    sample = TwoSamples(incomes(z[of_x], shift), incomes(z[~of_x]), paired=False)
    return sample.with_design(_replicated((_FAY[of_x], _FAY[~of_x]), "fay"))


def _jk2(key: Array, shift: float) -> TwoSamples:
    x, y = _in_villages(key, (2,))
    return TwoSamples(incomes(x, shift), incomes(y), paired=False).with_design(
        _replicated((_JK2, _JK2), "jk2")
    )


def _half_sampled(key: Array, shift: float) -> TwoSamples:
    """Each village has a twin with x and y exchanged, so the population's own curves are equal."""
    population_key, sample_key = jax.random.split(key)
    z = _in_villages(population_key, (2,)).reshape(2, -1, _HOUSEHOLDS)
    population = jnp.concatenate([z, z[::-1]], axis=1)
    chosen = jax.random.permutation(sample_key, population.shape[1])[: z.shape[1]]
    x, y = population[:, chosen].reshape(2, -1)
    given = DesignArguments(_VILLAGE, fpc=0.5, resampling="auto")
    return TwoSamples(incomes(x, shift), incomes(y)).with_design(given)


def _imputed(key: Array, rows: int) -> Array:
    """Return normals of which 40% are imputed, by the approximate Bayesian bootstrap.

    That draws a pool of donors from the observed values, and then donors from the pool (Rubin and
    Schenker 1986).
    """
    value_key, pool_key, donor_key = jax.random.split(key, 3)
    observed = jax.random.normal(value_key, (round(_OBSERVED * rows),))
    pools = jax.random.choice(pool_key, observed, (len(observed), _IMPUTATIONS))
    donors = jax.random.randint(donor_key, (rows - len(observed), _IMPUTATIONS), 0, len(observed))
    filled = jnp.take_along_axis(pools, donors, axis=0)
    return jnp.concatenate([observed[:, None].repeat(_IMPUTATIONS, axis=1), filled])


def _five_imputations(key: Array, shift: float) -> TwoSamples:
    x, y = (_imputed(sample_key, 200) for sample_key in jax.random.split(key))
    return TwoSamples(incomes(x, shift), incomes(y), paired=False).with_design(DesignArguments())


def _two_surveys(key: Array, shift: float) -> TwoSamples:
    """One survey comes with Fay's replicates, and the other with labels."""
    x, y = _in_villages(key, (2,))
    given = _replicated(_FAY, "fay"), DesignArguments(_VILLAGE, _VILLAGE // 2)
    design = Separate(tuple(build_scheme(survey, [np.ones(len(_VILLAGE))]) for survey in given))
    return replace(TwoSamples(incomes(x, shift), incomes(y), paired=False), scheme=design)


_SURVEYS = {
    "Fay, group in 4 clusters": lambda key, shift: _small_domain(key, shift, 4),
    "Fay, group in 12 clusters": lambda key, shift: _small_domain(key, shift, 12),
    "JK2": _jk2,
    "half sampled": _half_sampled,
    "five imputations": _five_imputations,
    "two surveys": _two_surveys,
}


def published_survey(key: Array, *, survey: str, shift: float) -> TwoSamples:
    return _SURVEYS[check_choice("survey", survey, _SURVEYS)](key, shift)
