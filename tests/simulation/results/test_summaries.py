"""The summaries beyond the mean: each against a literal version, and its interval's coverage."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdmc
from sdmc.reporting import equal_size
from sdmc.simulation.results import derived
from tests.helpers import assert_rate

pytestmark = pytest.mark.slow


def outcomes(**methods):
    """Each measure is an array of shape (cells, replications)."""
    return pd.concat(
        pd.DataFrame({"cell": cell, "replication": np.arange(len(row)), "method": method}).assign(
            measure=measure, value=1.0 * row
        )
        for method, measures in methods.items()
        for measure, table in measures.items()
        for cell, row in enumerate(np.atleast_2d(table))
    )


def assert_covers(found, truth):
    covered = ((found.lower <= truth) & (truth <= found.upper)).mean()
    assert_rate(min(covered, 0.95), 0.95, len(found))
    assert found.se.mean() == pytest.approx(found.estimate.std(), rel=0.2)


@pytest.mark.parametrize(
    ("measure", "statistic", "truth"),
    [
        ("bias", np.mean, -0.3),
        ("rmse", lambda v: np.sqrt(np.mean(v**2)), 1 - np.sqrt(1.25 + 0.09)),
        ("empirical_se", lambda v: np.std(v, ddof=1), 1 - np.sqrt(1.25)),
        ("reject", np.mean, stats.norm.sf(1.6) - stats.norm.sf(1.3 / np.sqrt(1.25))),
    ],
)
def test_a_paired_difference(measure, statistic, truth):
    a, noise = np.random.default_rng(1).normal(size=(2, 300, 400))
    a, b = ((own > 1.6) * 1.0 if measure == "reject" else own for own in (a, a + noise / 2 + 0.3))
    a[0, :7] = np.nan
    found = derived.difference(outcomes(a={measure: a}, b={measure: b}), "a", "b", measure)
    assert found.estimate[0] == pytest.approx(statistic(a[0, 7:]) - statistic(b[0, 7:]))
    assert (found.failures[0], found.method[0]) == (7, "a - b")
    if statistic is np.mean:
        assert found.se[1] == pytest.approx(stats.sem(a[1] - b[1]))
    assert_covers(found, truth)


def test_a_quantile_counts_infinite_values():
    lengths = np.random.default_rng(2).exponential(size=(300, 400))
    lengths[lengths > 1.5] = np.inf
    lengths[0, :3] = np.nan
    found = derived.quantiles(outcomes(m={"length": lengths}), "length", [0.5, 0.95])
    medians = found[found.q == 0.5]
    np.testing.assert_allclose(medians.estimate, np.nanmedian(lengths, axis=1))
    assert medians.failures.tolist()[:2] == [3, 0]
    assert_covers(medians, np.log(2))
    assert np.isinf(found[found.q == 0.95].estimate).all()


@pytest.mark.parametrize("engine", ["jax", "python"])
def test_an_infinite_value_reaches_the_quantile_through_the_store(engine):
    def generate(key):
        return jax.random.normal(key) if engine == "jax" else key.normal()

    def unbounded(key, z):
        return {
            "length": 1 / (z - z.clip(max=0)) if engine == "jax" else 1 / z if z > 0 else np.inf
        }

    with pytest.warns(sdmc.SdmcWarning, match="failed"):
        study = sdmc.simulate(generate, {"m": unbounded}, {}, replications=400, engine=engine)
    assert study.quantiles("length", q=0.75).estimate[0] == np.inf
    assert abs(study.quantiles("length", q=0.25).estimate[0] - 1 / 0.6745) < 0.5


def test_rejection_rates_at_any_level():
    pvalues = np.random.default_rng(3).integers(1, 201, (300, 400)) / 200
    found = derived.rejection_rates(outcomes(m={"pvalue": pvalues}), (0.05, 0.1))
    for level, rows in found.groupby("level"):
        np.testing.assert_allclose(rows.estimate, (pvalues <= level).mean(axis=1))
        assert_covers(rows, level)


def test_warp_speed_takes_its_critical_value_across_replications():
    statistic, resampled = np.random.default_rng(4).normal(size=(2, 120, 500))
    found = derived.warp_speed(
        outcomes(m={"statistic": statistic + 1, "resampled": resampled}), 0.05
    )
    literal = [(1 + np.sum(resampled[0] >= own)) / 501 <= 0.05 for own in statistic[0] + 1]
    assert found.estimate[0] == pytest.approx(np.mean(literal))
    assert_covers(found, stats.norm.sf(0.645))
    # The critical value's own error makes that more than a rate's usual one.
    assert found.se.mean() > 1.3 * np.sqrt(0.26 * 0.74 / 500)


def test_warp_speed_says_when_it_is_not_valid():
    z, draws, scale = np.random.default_rng(5).normal(size=(3, 2000))
    for statistic, resampled in (
        (z, z + draws),
        (np.abs(z) * np.exp(scale), draws * np.exp(scale)),
    ):
        with pytest.warns(sdmc.SdmcWarning, match="may not be valid"):
            derived.warp_speed(outcomes(m={"statistic": statistic, "resampled": resampled}), 0.05)
    with pytest.raises(sdmc.InputError, match="at least 19 replications"):
        derived.warp_speed(outcomes(m={"statistic": z[:9], "resampled": draws[:9]}), 0.05)


@pytest.mark.parametrize("family", ["dominance", "monotonicity", "independence", "affiliation"])
def test_a_kernels_one_resample_gives_the_rate_of_its_full_bootstrap(family):
    def generate(key):
        x, noise = jax.random.normal(key, (2, 100))
        return x, noise + 0.15 - 0.15 * x

    def with_resamples(count):
        def method(key, sample):
            data = [jax.numpy.column_stack(sample)] if family == "affiliation" else sample
            options = {
                "dominance": {"paired": False, "method": "bd"},
                "monotonicity": {"critical": "plug-in"},
                "affiliation": {"method": "scan"},
            }.get(family, {})
            return getattr(sdmc.kernels, family)(key, *data, n_resamples=count, **options)

        return method

    methods = {"full": with_resamples(99), "one": with_resamples(1)}
    study = sdmc.simulate(generate, methods, {}, replications=1500)
    assert "resampled" not in set(study.summary.measure)
    full = study.summary.query("method == 'full' and measure == 'reject'").iloc[0]
    warp = study.warp_speed().query("method == 'one'").iloc[0]
    assert abs(warp.estimate - full.estimate) < 3 * np.hypot(warp.se, full.se)


def test_a_composite_null_is_judged_by_its_worst_cell():
    z = np.random.default_rng(6).normal(size=2000)
    pvalues = stats.norm.sf(z + np.array([[-0.5], [0.3], [2.0]]))
    found = equal_size.size_adjusted(outcomes(m={"pvalue": pvalues}), 0.05, {"cell": [0, 1]})
    critical = np.sort(pvalues[1])[99]
    np.testing.assert_allclose(found.estimate, (pvalues <= critical).mean(axis=1), atol=1.1e-3)


def test_pvalues_that_pile_up_are_warned_of():
    pvalues = np.maximum(stats.norm.sf(np.random.default_rng(7).normal(size=500) / 0.3), 1 / 200)
    with pytest.warns(sdmc.SdmcWarning, match="level 0.05 cannot be reached for 'm'"):
        equal_size.size_adjusted(outcomes(m={"pvalue": pvalues}), 0.05, {"cell": 0})


def test_an_axis_may_be_named_alpha():
    def z_test(key, z):
        return {"pvalue": jax.scipy.special.ndtr(-z)}

    def generate(key, alpha, shift):
        return jax.random.normal(key) + alpha + shift

    grid = {"alpha": [0.0, 1.0], "shift": [0.0, 1.0]}
    study = sdmc.simulate(generate, {"z": z_test}, grid, replications=200)
    for found, nulls, size in [
        (study.size_adjusted(alpha=0.0), "alpha == 0", 0.05),
        (study.size_adjusted(0.1, alpha=0.0, shift=0.0), "alpha + shift == 0", 0.1),
        (study.size_adjusted(alpha=0.1, shift=0.0), "shift == 0", 0.1),
    ]:
        assert found.index[np.isclose(found.estimate, size)].equals(found.query(nulls).index)
