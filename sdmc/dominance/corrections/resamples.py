"""The corrections that act within each resample. With none of them, it is the papers' bootstrap."""

from typing import NamedTuple

from jax import Array

from sdmc.compiler.arrays import larger
from sdmc.dominance.kernel.methods import Method
from sdmc.dominance.kernel.moments import Scales
from sdmc.inference.interfaces import Widening


class ResampleCorrections(NamedTuple):
    """Every array has shape (E,). None stands for no correction, and then costs nothing."""

    least_variance: Array  # the floor under a resample's sigma*^2
    stretch: Array | None = None  # widens the resamples to the sample's corrected variance
    design_effect: Array | None = None
    widening: Widening | None = None  # allows for an estimated variance
    centres: list[Array] | None = None  # what the null expects of each sample's sum of w g(t)

    def estimates_variance(self, method: Method) -> bool:
        """Whether each resample needs its own variance. Flipping signs would not change it."""
        return method.studentises and self.centres is None

    def recentring(self, observed: list[Array], scales: list[Scales]) -> list[Array]:
        """Return the terms that measure the rows' contributions from the centres, not the means."""
        return [
            (total - centre) * (scale.growth - 1) * scale.to_process
            for total, centre, scale in zip(observed, self.centres or [], scales, strict=False)
        ]

    def variance(self, of_independent_rows: Array | None) -> Array:
        if of_independent_rows is None:
            return self.least_variance
        effect = 1 if self.design_effect is None else self.design_effect
        return larger(of_independent_rows * effect, self.least_variance)

    def widened(self, process: Array, method: Method) -> Array:
        if self.stretch is not None and not self.estimates_variance(method):
            process *= self.stretch
        if self.widening is not None:
            process *= self.widening.near(method.critical_near)
        return process
