"""The wild bootstrap on very many rows, and the draws that a survey's groups share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdmc
from sdmc.dominance import many_rows
from sdmc.dominance.options import BAND, dominance_variant
from sdmc.inference import shared_draws
from sdmc.inference.runner import Runner
from sdmc.inference.wild import WildBootstrap
from sdmc.monotonicity import wild as monotonicity_wild
from sdmc.monotonicity.kernel import chetverikov
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows
from sdmc.monotonicity.window_choice import choose_bins
from sdmc.sampling import designs
from sdmc.sampling.designs import groups_of
from sdmc.sampling.reading import samples
from sdmc.sampling.rows import TwoColumns
from tests.helpers import assert_at_most, quick_jit
from tests.reference import dominance
from tests.reference import wild as literal

X, Y, Z = np.random.default_rng(0).normal(size=(3, designs.MANY_ROWS))


def test_sorted_rows_are_dealt_at_random_and_not_in_turn():
    ascending = np.sort(X)
    design = designs.groups_of(np.arange(len(X)), len(X), len(X))
    variance = np.sum(np.bincount(design.of_row, ascending) ** 2) / len(X)
    assert variance == pytest.approx(1, abs=3.5 * np.sqrt(2 / len(design.real)))
    with jax.enable_x64(True):
        traced = jax.jit(designs.groups_of, static_argnums=2)(np.arange(len(X)), len(X), len(X))
    np.testing.assert_array_equal(traced.of_row, design.of_row)


@pytest.mark.parametrize("digits", [0, 2, 9])
@pytest.mark.parametrize("rows", [0, 1, 500])
def test_the_quick_sort_is_numpys(rows, digits):
    keys = [column[:rows].round(digits) for column in (X, Y, Z)]
    np.testing.assert_array_equal(samples.sort_order(keys), np.lexsort(keys))


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(("paired", "order"), [(True, 1), (False, 3)])
def test_dominance_on_a_grid_equals_its_formulas(paired, order):
    x, y, groups = 1.3 * X[:300], Y[: 300 if paired else 120], 20
    weights = [np.exp(Z[:300] / 2), np.exp(Z[-120:] / 2)][: 2 - paired]
    of_row = [np.arange(len(own)) % groups for own in weights]
    design = WildBootstrap(*groups_of(np.concatenate(of_row), groups, groups))
    tests, key = (dominance_variant("bd", False), BAND), jax.random.key(0)

    @quick_jit
    def run(x, y):
        sizes = tuple(map(len, weights))
        rows = TwoColumns(x, y, tuple(weights), sizes, (1, 1))
        return many_rows.run(
            Runner(key, 19, 0.05), rows, design, tests, order, jnp.array([-1.0, 1.5])
        )

    grid, evidence, null = jax.device_get(run(x, y))
    unit, n = grid.span ** (order - 1), grid.effective_size
    moments = dominance.moments(x, y, grid.t[grid.inside], order, paired)
    difference = dominance.curves(moments, weights)[0]
    np.testing.assert_allclose(evidence.difference[grid.inside] * unit, difference, atol=1e-12)
    assert evidence.statistics[0] * unit == pytest.approx(np.sqrt(n) * max(difference.max(), 0))
    parts = [
        literal.totals((w / w.sum())[:, None] * (g - np.average(g, 0, w)), own, groups)
        for g, w, own in zip(moments, weights, of_row, strict=True)
    ]
    error = np.sqrt(np.sum(sum(parts) ** 2, axis=0))
    np.testing.assert_allclose(evidence.standard_error[grid.inside] * unit, error, atol=1e-12)
    least = 0
    if not paired:
        sizes = np.array([w.sum() ** 2 / np.sum(w**2) for w in weights])
        of_a_row = sizes[:, None] * np.sum(np.square(parts), axis=1)
        least = np.sqrt(sizes @ of_a_row / sizes.sum() * np.sum(1 / sizes))
    flipped = np.asarray(design.multipliers(key, np.arange(19))).T @ sum(parts)
    expected = np.sqrt(n) * np.max(flipped * np.maximum(least / error, 1), axis=1, initial=0)
    np.testing.assert_allclose(null[:, 0] * unit, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.usefixtures("float64")
def test_monotonicity_on_bins_equals_the_same_on_rows_with_tied_x():
    x = np.sort(X[:400].round(1))
    windows = Windows(np.tile(np.unique(x), 2), np.repeat([2.0, 0.6], len(np.unique(x))))
    bins = choose_bins(x[None], jax.tree.map(lambda own: own[None], windows))
    np.testing.assert_allclose(bins.x[0, bins.of_row[0]], x, atol=1e-12)
    sample = Regression(x, np.exp(Y[:400]), np.ones(400, bool))
    sample = sample._replace(weights=np.exp(Z[:400] / 2), group=np.arange(400) % 11)

    @quick_jit
    def run(sample, windows, bins):
        data, weighting = chetverikov.prepare(sample, ["rice"]), Weighting(0, "epanechnikov")
        return [monotonicity_wild.group_scores(data, windows, weighting, 11, b) for b in bins]

    by_rows, by_bins = run(sample, windows, [None, jax.tree.map(lambda own: own[0], bins)])
    np.testing.assert_allclose(by_bins.statistics, by_rows.statistics, rtol=1e-8)
    np.testing.assert_allclose(by_bins.of_groups, by_rows.of_groups, rtol=1e-4, atol=1e-4)


LARGE = {
    "pairs": lambda x, y, **o: sdmc.dominance_test(x, x / 2 + y * 0.75**0.5, paired=True, **o),
    "two samples": lambda x, y, **o: sdmc.dominance_test(
        np.exp(x), np.exp(y[:9000]), paired=False, order=2, method="ks", **o
    ),
    "monotonicity": lambda x, y, **o: sdmc.monotonicity_test(x, y, **o),
    "independence": lambda x, y, **o: sdmc.independence_test(x, y, **o),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_signs_agree_with_the_bootstrap_whatever_the_order_of_the_rows(name, monkeypatch):
    monkeypatch.setattr("sdmc.inference.described._SLOW_ROWS", len(X))
    usual, quick = LARGE[name](X, Y), LARGE[name](X, Y, resampling="signs")
    # A 95% quantile of 999 draws of a squared statistic has a standard error of up to 7%.
    squared = name in ("pairs", "independence")
    assert quick.critical_value == pytest.approx(
        usual.critical_value, rel=0.25 if squared else 0.12
    )
    assert any("many times faster" in note for note in usual.notes)
    assert not any("many times faster" in note for note in quick.notes)
    if name != "two samples":
        assert LARGE[name](X[::-1], Y[::-1], resampling="signs").pvalue == quick.pvalue


@pytest.mark.slow
def test_size_and_power_of_the_kernel_on_many_rows():
    def generate(key, shift):
        x, y = jnp.exp(jax.random.normal(key, (2, designs.MANY_ROWS)))
        return x * (1 - shift), y[:2000]

    def analyse(key, sample):
        options = {"paired": False, "method": "as", "resampling": "signs", "n_resamples": 99}
        return {"as": sdmc.kernels.dominance(key, *sample, **options)}

    summary = sdmc.simulate(generate, analyse, {"shift": [0.0, 0.15]}, replications=100).summary
    size, power = summary.estimate[summary.measure == "reject"]
    assert_at_most(size, 0.05, 100)
    assert power > 0.8


@pytest.mark.slow
def test_weighted_rows_give_a_standard_normal_ratio_when_x_has_two_values():
    """Such rows are sorted by y within each x, so they must not be dealt in turn."""
    rng = np.random.default_rng(1)
    x, weights = rng.integers(2, size=len(X)), rng.uniform(1, 1.1, len(X))
    for _ in range(6):
        y = rng.normal(size=len(x))
        assert abs(sdmc.monotonicity_test(x, y, weights=weights, n_resamples=19).statistic) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("strata", [1, 7])
def test_groups_that_share_their_draws_get_the_same_answers(strata, monkeypatch):
    cluster = np.random.default_rng(2).integers(250, size=600)
    fpc = None if strata == 1 else 0.3
    survey = sdmc.Survey(
        weights=np.exp(Z[:600] / 4), cluster=cluster, strata=cluster % strata, fpc=fpc
    )
    tables = []
    for least in (0, np.inf):
        monkeypatch.setattr(shared_draws, "_WORTH_COMPILING", least)
        found = sdmc.compare_groups(X[:600], cluster % 3, design=survey, resampling="bootstrap")
        tables.append(found.table)
    assert tables[0].equals(tables[1])
