"""A new scheme is one class and one line in `choice.SCHEMES`. All five families then use it."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest

import sdmc
from sdmc.core.draws import draw_words
from sdmc.inference import choice
from sdmc.inference.wild import Multipliers

USED = []


class SixPoints(Multipliers):
    """Webb's (2023) multipliers."""

    name: ClassVar[str] = "webb"
    in_words: ClassVar[str] = "by Webb's multipliers"

    def multipliers(self, key, resamples):
        USED.append(self.name)
        sizes = jnp.sqrt(jnp.array([0.5, 1, 1.5]))
        return jnp.append(sizes, -sizes)[draw_words(key, resamples, self.padded_length).T % 6]

    def for_intervals(self):
        return SixPointErrors(self.of_row, self.real)


class SixPointErrors(SixPoints):
    """For bands and standard errors, in place of the jackknife."""

    imposes_null: ClassVar[bool] = False


RNG = np.random.default_rng(0)
VILLAGE = np.arange(400) // 8
X, Y = np.exp(RNG.normal(size=(2, 50))[:, VILLAGE] / 3 + RNG.normal(size=(2, 400)) / 2)
FAMILIES = {
    "dominance": lambda **given: sdmc.dominance_test(X, Y, paired=True, **given),
    "monotonicity": lambda **given: sdmc.monotonicity_test(X, Y, **given),
    "affiliation": lambda **given: sdmc.affiliation_test(np.c_[X, Y], method="scan", **given),
    "independence": lambda **given: sdmc.independence_test(X, Y, **given),
    "inequality": lambda **given: sdmc.lorenz_test(X, Y, paired=True, **given),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_uses_a_new_scheme(family, monkeypatch):
    monkeypatch.setitem(choice.SCHEMES, "webb", lambda design: SixPoints(*design.groups))
    monkeypatch.setenv("SDMC_CACHE", "off")
    USED.clear()
    new, wild = (FAMILIES[family](cluster=VILLAGE, resampling=r) for r in ("webb", "signs"))
    assert USED
    assert new.resampling == "webb"
    assert "by Webb's multipliers" in str(new)
    assert new.critical_value != wild.critical_value
    assert new.pvalue == pytest.approx(wild.pvalue, abs=0.1)
