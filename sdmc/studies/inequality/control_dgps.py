"""Two groups whose incomes differ only through their controls, in designs drawn at random.

A design's number and ``design_seed`` fix its rows, controls, weights and clusters. The key of a
replication then draws the data. With ``effect`` 0 the null holds with equality.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from sdmc.core.series import MOST_MASS_POINTS, Covariates
from sdmc.core.validation import check_integer
from sdmc.inference.traced import TwoSamples
from sdmc.sampling.arguments import DesignArguments
from sdmc.studies.inequality.dgps import MARGINS

_SHIFT = 0.4  # at an effect of 1, how far x lies below y, in standard deviations of the noise


class Kind(NamedTuple):
    """A kind of control. Both functions take a normal z, in whose mean the groups differ."""

    recorded: Callable[[Array], Array]
    effect: Callable[[Array], Array]  # on the income; it depends on the recorded value alone
    most_mass_points: int = 0


def _category(z: Array) -> Array:
    return jnp.searchsorted(ndtri(jnp.array([0.3, 0.6, 0.8])), z)


KINDS = {
    "normal": Kind(lambda z: z, lambda z: z),
    "heavy-tailed": Kind(lambda z: jnp.exp(2 * z), lambda z: z),
    "mostly zero": Kind(lambda z: jnp.exp(2 * z) * (z > 0.4), lambda z: (1 + z / 2) * (z > 0.4), 1),
    "rounded": Kind(lambda z: jnp.round(2 * z), lambda z: jnp.round(2 * z) / 2, MOST_MASS_POINTS),
    "categorical": Kind(_category, lambda z: jnp.array([0, 1.5, -0.5, 2])[_category(z)], 4),
    "stray code": Kind(lambda z: z.at[0].set(999_999), lambda z: z),
}


class ControlDesign(NamedTuple):
    sizes: tuple[int, int]
    kinds: list[str]
    gaps: np.ndarray  # (controls,) between the groups' means of z
    slopes: np.ndarray  # (controls,) of the income's normal value, whose noise has variance 1
    correlation: float  # between any two controls' z
    margin: str
    weights: np.ndarray | None
    village: np.ndarray | None
    village_share: float  # of the variance of z, and of the noise


def control_design(design: int, design_seed: int) -> ControlDesign:
    """By turns, a design has neither weights nor clusters, weights, clusters, or both."""
    rng = np.random.default_rng([check_integer("design_seed", design_seed, 0), design])
    rows, count = round(200 * 10 ** rng.random()), 1 + design % 5
    of_x = int(np.clip(rows * rng.uniform(0.15, 0.85), 100, rows - 100))
    in_y = np.arange(rows) >= of_x
    weights = np.exp(rng.uniform(0.2, 0.7) * rng.normal(size=rows))
    # Each sample has from 15 villages to one for every three rows, and they differ in size.
    villages = [round(15 * (n / 45) ** rng.random()) for n in (of_x, rows - of_x)]
    village = [
        rng.choice(m, n, p=rng.dirichlet(np.full(m, 3)))
        for m, n in zip(villages, (of_x, rows - of_x), strict=True)
    ]
    has_clusters = design % 4 > 1
    return ControlDesign(
        sizes=(of_x, rows - of_x),
        kinds=rng.choice(list(KINDS), count).tolist(),
        gaps=rng.uniform(0.3, 0.8, count) * rng.choice([-1, 1], count) / count**0.5,
        slopes=rng.uniform(0.5, 2, count) / count**0.5,
        correlation=rng.uniform(0, 0.3),
        margin=rng.choice(list(MARGINS)),
        weights=weights if design % 2 else None,
        village=np.concatenate(village) + villages[0] * in_y if has_clusters else None,
        village_share=rng.uniform(0.05, 0.3) * has_clusters,
    )


def random_controls(key: Array, *, design: int, effect: float, design_seed: int) -> TwoSamples:
    plan = control_design(check_integer("design", design, 0), design_seed)
    rows, cut = sum(plan.sizes), plan.sizes[:1]
    in_x = np.arange(rows) < cut[0]
    normals, of_village = jax.random.normal(key, (2, len(plan.kinds) + 2, rows))
    if plan.village is not None:
        share = plan.village_share
        normals = (1 - share) ** 0.5 * normals + share**0.5 * of_village[:, plan.village]
    z = plan.correlation**0.5 * normals[1] + (1 - plan.correlation) ** 0.5 * normals[2:]
    z += plan.gaps[:, None] * (in_x - 0.5)

    kinds = [KINDS[name] for name in plan.kinds]
    effects = jnp.stack([kind.effect(column) for kind, column in zip(kinds, z, strict=True)])
    value = plan.slopes @ effects + normals[0] - _SHIFT * effect * in_x
    x, y = jnp.split(MARGINS[plan.margin](value / np.sqrt(1 + plan.slopes @ plan.slopes)), cut)
    weights = None if plan.weights is None else tuple(np.split(plan.weights, cut))
    villages = None if plan.village is None else np.split(plan.village, cut)
    sample = TwoSamples(x, y, weights, paired=False)  # type: ignore[arg-type]
    sample = sample.with_design(DesignArguments(villages, resampling="auto"))

    recorded = jnp.column_stack([1.0 * k.recorded(c) for k, c in zip(kinds, z, strict=True)])
    of_x, of_y = (Covariates(part[:, :0], part) for part in jnp.split(recorded, cut))
    return sample.with_controls(of_x, of_y, [kind.most_mass_points for kind in kinds])
