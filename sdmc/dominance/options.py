"""Which dominance test to run: a method, with or without the empirical-likelihood tilt."""

from typing import NamedTuple

from sdmc.choices import NondominanceCritical, values_of
from sdmc.core.validation import check_choice, check_flag
from sdmc.dominance import establish
from sdmc.dominance.band import BAND_METHOD
from sdmc.dominance.kernel.methods import METHODS, Method

_FORMULAS = METHODS | {"band": BAND_METHOD}


class Variant(NamedTuple):
    method: str
    tilted: bool = False
    corrected: bool = True  # for "kps" only: whether it allows for few informative observations

    @property
    def formulas(self) -> Method:
        return establish.method(self.corrected) if self.establishes else _FORMULAS[self.method]

    @property
    def establishes(self) -> bool:
        """Whether the null hypothesis is that x does *not* dominate y."""
        return self.method == "kps"

    @property
    def is_asymptotic(self) -> bool:
        """Whether the p-value comes from a limiting distribution, and not from resamples."""
        return self.establishes and not self.tilted


Tests = tuple[Variant, ...]  # that share one bootstrap

# The confidence band is resampled together with the tests, as if it were one more.
BAND = Variant("band")


def dominance_variant(method: str, tilt: bool) -> Variant:
    """Barrett and Donald's test selects no inequalities, so it has nothing to tilt."""
    check_choice("method", method, METHODS)
    return Variant(method, check_flag("tilt", tilt) and method != "bd")


def nondominance_variant(critical: str, correction: bool) -> Variant:
    """The bootstrap needs the tilt that makes the two curves touch."""
    check_choice("critical", critical, values_of(NondominanceCritical))
    return Variant("kps", critical == "bootstrap", check_flag("correction", correction))
