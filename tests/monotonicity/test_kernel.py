import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from sdmc.compiler import band
from sdmc.compiler import loops as compiler_loops
from sdmc.core.draws import resample_keys
from sdmc.core.series import Covariates
from sdmc.monotonicity.kernel import chetverikov, competitors, loops, sigma
from sdmc.monotonicity.kernel.models import Regression, adjust
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows
from tests.helpers import quick_jit
from tests.reference import monotonicity as literal

pytestmark = pytest.mark.usefixtures("float64")

N, B = 45, 199
KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("k", "name", "narrowest"),  # with which the weights separate
    [
        (0, "epanechnikov", None),
        (0, "epanechnikov", 1 / 7),
        (1, "epanechnikov", 1 / 7),
        (1, "cosine", None),
        (2, "uniform", None),
        (0.5, "triangular", None),
    ],
)
def test_statistics_draws_and_selected_sets_equal_the_double_sums(k, name, narrowest, monkeypatch):
    for tiling in ("_CPU", "_CPU_FEW_ROWS"):  # so that ties straddle the blocks
        monkeypatch.setattr(band, tiling, band.Tiling(8, 16))
    monkeypatch.setattr(loops, "_LANES", 70)
    rng = np.random.default_rng(1)
    x = np.sort(np.r_[rng.integers(0, 16, N - 10) / 8, rng.uniform(0, 2, 9), 3.5])
    noise = 0.1 + x / 10
    y = np.maximum(x - 0.7, 0) ** 2 * 2 + noise * rng.normal(size=N)
    windows = [(location, h) for h in (1.0, 0.5, 0.25) for location in np.unique(x)]

    @quick_jit
    def run():
        data = chetverikov.prepare(
            Regression(x, y, np.ones(N, bool), sigma=noise), ["rice", "given"]
        )
        found = chetverikov.examine(
            KEY, jnp.arange(B), data, Windows(*jnp.array(windows).T), Weighting(k, name), narrowest
        )
        normals = jax.vmap(lambda key: jax.random.normal(key, (N,), jnp.float32))(
            resample_keys(KEY, jnp.arange(B))
        )
        return found.statistics[:, 1], chetverikov.select(found, 1, 0.05), normals

    statistics, selected, normals = jax.device_get(run())
    expected = literal.studentised(x, y, noise, windows, k, name)
    np.testing.assert_allclose(statistics, expected, rtol=1e-8, atol=1e-10)
    assert np.isinf(expected).any()

    draws = literal.studentised(x, noise[:, None] * normals.T, noise, windows, k, name)
    sets = literal.selected_sets(expected, draws, 0.05)
    assert sets["plug-in"].sum() > sets["one-step"].sum() >= sets["step-down"].sum()
    for critical, windows_kept in sets.items():
        np.testing.assert_array_equal(selected[critical].windows, windows_kept)
        np.testing.assert_allclose(
            selected[critical].null, draws[windows_kept].max(axis=0), atol=1e-4
        )


def test_rice_is_its_average_over_the_orderings_of_ties():
    x = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3, 3, np.inf])
    y = np.random.default_rng(0).normal(size=len(x))
    assert quick_jit(sigma.rice)(x, y) == pytest.approx(
        literal.rice_over_all_orderings(x[:-1], y[:-1])
    )


def test_local_and_series_estimators_of_sigma():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(size=125))
    y = x + (1 + x) * rng.normal(size=125)
    local, residual, polynomial = quick_jit(
        lambda x, y: [sigma.noise_variance(name, x, y) for name in sigma.ESTIMATORS[1:]]
    )(x, y)
    near = (np.abs(x[:, None] - x) <= np.ptp(x) / 5) & (
        np.abs(np.arange(125)[:, None] - np.arange(125)) <= 25
    )
    for i, rows in enumerate(near):
        centre = np.clip(i, 10, 114)
        rows[centre - 10 : centre + 11] = True
        assert local[i] == pytest.approx(np.mean(np.diff(y[rows]) ** 2) / 2)

    def fitted(values, degree):
        return np.polynomial.Polynomial.fit(x, values, degree)(x)

    np.testing.assert_allclose(residual, (y - fitted(y, 5)) ** 2, atol=1e-9)
    np.testing.assert_allclose(polynomial, fitted((y - fitted(y, 3)) ** 2, 3))


def test_partially_linear_slope_and_its_error_equal_least_squares():
    """With five values of x the spline is saturated, so Robinson's estimator is fixed effects."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.integers(0, 5, 300)).astype(float)
    z = x[:, None] + rng.normal(size=(300, 2))
    y = np.sin(x) + z @ [1, -2] + rng.normal(size=300)
    sample = Regression(
        x, y, np.ones(300, bool), Covariates(z, np.zeros((300, 0))), sigma=np.ones(300)
    )
    design = np.column_stack([z, x[:, None] == np.arange(5)])
    expected = y - z @ sm.OLS(y, design).fit().params[:2]
    np.testing.assert_allclose(quick_jit(adjust)(sample).y, expected - expected.mean(), atol=1e-8)

    @quick_jit
    def run(sample):
        window = Windows(jnp.array([2.0]), jnp.array([3.0]))
        return chetverikov.examine(
            KEY,
            jnp.arange(4000),
            chetverikov.prepare(sample, ["given"]),
            window,
            Weighting(0, "epanechnikov"),
        )

    w = literal.signed_weights(x, 2, 3, 0, "epanechnikov").sum(axis=1)
    effective = w - (w @ z) @ np.linalg.pinv(design)[:2]
    found = run(sample)
    assert found.statistics[0, 0] == pytest.approx(effective @ y / np.linalg.norm(effective))
    assert np.std(found.draws * found.precision[..., None]) == pytest.approx(
        1, abs=3.5 / np.sqrt(8000)
    )


@pytest.mark.long
def test_the_ways_that_spare_a_long_sample_time_and_memory_change_no_draw(monkeypatch):
    monkeypatch.setattr(band, "_CPU", band.Tiling(6, 8))  # a tile holds both bandwidths' ends
    rng = np.random.default_rng(0)
    x, y, instrument = np.sort(rng.uniform(size=96)), *rng.normal(size=(2, 96))
    instruments = Covariates((x + instrument / 5)[:, None], np.zeros((96, 0)))
    sample = Regression(x, y, np.ones(96, bool), instruments=instruments)
    windows = Windows(np.tile(x[::6][:15], 2), np.repeat([0.1, 0.05], 15))

    def run():
        data = chetverikov.prepare(sample, ["local-rice"])
        return chetverikov.examine(KEY, jnp.arange(14), data, windows, Weighting(0, "epanechnikov"))

    plain = quick_jit(run)()
    monkeypatch.setattr(band, "_FEW_BLOCKS", 1)
    for module in (band, compiler_loops):
        monkeypatch.setattr(module, "LARGE_MATRIX", 100)
    sparing = quick_jit(lambda: run())()  # a new function, so that it is traced again
    assert np.isfinite(plain.statistics).all()
    np.testing.assert_allclose(sparing.statistics, plain.statistics, rtol=1e-12)
    np.testing.assert_allclose(sparing.draws, plain.draws, atol=1e-5 * np.abs(plain.draws).max())


@pytest.mark.parametrize("bandwidth", [1e-4, 0.3, 1.9])
def test_gsv_equals_its_sums_with_ties_padding_and_any_bandwidth(bandwidth):
    rng = np.random.default_rng(2)
    x = np.sort(np.r_[rng.integers(0, 16, 25) / 8, 1 + rng.uniform(0, 1e-4, 15)])
    y = rng.integers(0, 6, 40).astype(float)
    found = quick_jit(competitors.gsv_statistics)(*np.pad([x, y], [(0, 0), (0, 8)]), bandwidth, 40)
    assert found[:40].max() == pytest.approx(literal.gsv(x, y, bandwidth), rel=1e-9)
