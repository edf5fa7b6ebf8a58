"""Two samples and their design within a JAX trace, for `sdmc.kernels` and the studies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.core.series import MOST_MASS_POINTS, Covariates, knots_for_covariate
from sdmc.inference.bootstraps import ROW_BOOTSTRAP
from sdmc.inference.choice import build_scheme
from sdmc.inference.imputations import of_observations, with_imputations
from sdmc.inference.reweighted import refitting
from sdmc.inference.scheme import Scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.balancing import balance
from sdmc.sampling.imputed import as_rows, copies_in
from sdmc.sampling.rows import TwoColumns


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TwoSamples:
    """The sample of a dominance study.

    Attributes
    ----------
    x, y : array of shape (n,)
        The values. Independent samples may differ in length.
    weights : tuple of arrays or None
        Sampling weights: one array for the pairs, or one for each sample.
    paired : bool
        Whether row i of x and of y are one unit. The other fields are private.
    """

    x: Array  # (n,), or (n, imputations)
    y: Array
    weights: tuple[Array, ...] | None = None  # one array for the pairs, or one for each sample
    paired: bool = field(default=True, metadata={"static": True})
    interval: tuple[float, float] | None = field(default=None, metadata={"static": True})
    scheme: Scheme = ROW_BOOTSTRAP
    failed: Array | None = None  # whether reweighting by controls did

    @property
    def copies(self) -> tuple[int, ...]:
        """Each sample's imputations; 1 stands for plain values."""
        return (
            (copies_in(self.x, self.y),) if self.paired else (copies_in(self.x), copies_in(self.y))
        )

    def with_design(self, given: DesignArguments) -> "TwoSamples":
        samples = [self.x] if self.paired else [self.x, self.y]
        weights = self.weights or [np.ones(len(values)) for values in samples]
        scheme = build_scheme(given, weights, [self.x, self.y])
        return replace(self, scheme=with_imputations(scheme, self.copies))

    def with_controls(
        self, of_x: Covariates, of_y: Covariates, mass_points: Sequence[int] | None = None
    ) -> "TwoSamples":
        """Reweight the samples so that they are alike in these controls.

        If it is known how many ``mass_points`` each number can have at most, giving that saves
        time.
        """
        sizes = len(self.x), len(self.y)
        weights = jnp.concatenate(self.weights or [jnp.ones(size) for size in sizes])
        controls = jax.tree.map(lambda *parts: jnp.concatenate(parts), of_x, of_y)
        in_x = jnp.arange(sum(sizes)) < sizes[0]
        mass_points = (
            [MOST_MASS_POINTS] * controls.smooth.shape[1] if mass_points is None else mass_points
        )
        knots = [knots_for_covariate(min(sizes))] * len(mass_points)
        fit = balance(controls, in_x, weights, knots, mass_points)
        scheme = of_observations(
            self.scheme, lambda inner: refitting(inner, fit, in_x, weights, sizes[0])
        )
        new = tuple(jnp.split(weights * fit.factors, sizes[:1]))
        return replace(self, weights=new, scheme=scheme, failed=fit.failed)

    def as_rows(self) -> TwoColumns:
        """Return x, y and the weights, with a row for each imputation."""
        copies = self.copies
        x = as_rows(jnp.asarray(self.x, jnp.float64), copies[0])
        y = as_rows(jnp.asarray(self.y, jnp.float64), copies[-1])
        weights = self.weights and tuple(map(as_rows, self.weights, copies))
        return TwoColumns(x, y, weights, (len(x), len(y))[: len(copies)], copies)
