"""The corrections that act within each resample. With none of them, it is the papers' bootstrap."""

from typing import NamedTuple

from jax import Array

from sdmc.compiler.arrays import larger
from sdmc.dominance.kernel.methods import Method
from sdmc.dominance.kernel.moments import Scales
from sdmc.inference.interfaces import SmallSampleCorrection


class ResampleCorrections(NamedTuple):
    """Every array has shape (E,). None stands for no correction, and then costs nothing."""

    least_variance: Array  # the floor under a resample's sigma*^2
    inflation: Array | None = None  # scales the resamples up to the corrected variance
    design_effect: Array | None = None
    small_sample_correction: SmallSampleCorrection | None = None  # allows for an estimated variance
    centres: list[Array] | None = None  # what the null expects of each sample's sum of w g(t)

    def estimates_variance(self, method: Method) -> bool:
        """Whether each resample needs its own variance. Rademacher weights do not change it."""
        return method.studentises and self.centres is None

    def recentring(self, observed: list[Array], scales: list[Scales]) -> list[Array]:
        """Return the terms that centre the rows' scores at their means under the null."""
        return [
            (total - centre) * (scale.growth - 1) * scale.to_process
            for total, centre, scale in zip(observed, self.centres or [], scales, strict=False)
        ]

    def variance(self, of_independent_rows: Array | None) -> Array:
        if of_independent_rows is None:
            return self.least_variance
        effect = 1 if self.design_effect is None else self.design_effect
        return larger(of_independent_rows * effect, self.least_variance)

    def corrected(self, process: Array, method: Method) -> Array:
        if self.inflation is not None and not self.estimates_variance(method):
            process *= self.inflation
        if self.small_sample_correction is not None:
            process *= self.small_sample_correction.near(method.critical_near)
        return process
