"""The forms for long samples give what the plain ones do."""

from functools import partial

import numpy as np
import pytest

from sdmc.compiler import loops
from sdmc.independence import sized_features
from sdmc.independence.kernel import cvm
from sdmc.independence.kernel.families import Family
from tests.helpers import quick_jit


@pytest.mark.parametrize("narrow", [1, 9])
@pytest.mark.parametrize("n", [48, 50])
def test_resampling_in_blocks_of_rows_gives_the_same_covariances(n, narrow, float64, monkeypatch):
    monkeypatch.setattr(loops, "_SUMMED_ROWS", 16)
    monkeypatch.setattr(loops, "_NARROW", narrow)
    rng = np.random.default_rng(0)
    (f, g), rows = rng.normal(size=(2, n, 3)), rng.integers(0, n, (2, n))
    products = quick_jit(lambda *given: cvm.covariances(loops.gathered_products(*given)[0]))
    expected = np.cov(f[rows[0]].T, g[rows[1]].T, ddof=0)[:3, 3:] * np.sqrt(n)
    found = products(cvm.with_ones(f), cvm.with_ones(g), rows[None])
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_features_by_blocks_give_the_exact_statistic(float64, monkeypatch):
    monkeypatch.setattr(sized_features, "_SEARCHED_ROWS", 512)
    monkeypatch.setattr(sized_features, "_BLOCK_ROWS", 700)
    family = Family("cf", True)
    x, w = np.random.default_rng(0).normal(size=(2, 3000, 2))
    f, g = (sized_features.features_by_blocks(family, side) for side in (x, w))
    assert max(f.residual, g.residual) < cvm.STATISTIC_RESIDUAL
    exact = quick_jit(partial(cvm.exact_statistic, family))(x, w)
    assert cvm.feature_statistic(f, g) == pytest.approx(float(exact), rel=cvm.STATISTIC_RESIDUAL)
