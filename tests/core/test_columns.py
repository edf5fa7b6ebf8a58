"""What people hand over from Python, and what the results say about it."""

import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc import kernels
from tests.helpers import draws_without_error, quick_jit

pytestmark = pytest.mark.filterwarnings("ignore:In simulations")

N = 60
X, Y = (
    pd.Series(v, name=name)
    for v, name in zip(np.random.default_rng(0).normal(size=(2, N)), "ab", strict=True)
)
GRADES = ["poor", "fair", "good"]
FEW = {"n_resamples": 99}
TESTS = {
    "dominance": partial(sdmc.dominance_test, paired=True, **FEW),
    "monotonicity": partial(sdmc.monotonicity_test, **FEW),
    "independence": partial(sdmc.independence_test, family="cdf", **FEW),
}
FORKED = """
import multiprocessing, numpy, jax
{first}
def child(_):
    import sdmc
    try:
        sdmc.independence_test(*numpy.random.default_rng(0).normal(size=(2, 20)))
    except RuntimeError as error:
        return str(error)
jax.numpy.ones(3).sum().block_until_ready()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(child, [0]))
"""


@pytest.mark.parametrize("test", TESTS)
def test_an_index_in_another_order_warns_and_rows_still_pair_by_position(test):
    with pytest.warns(sdmc.SdmcWarning, match="same index in different orders"):
        result = TESTS[test](X, Y[::-1])
    assert result.pvalue == TESTS[test](X.to_numpy(), Y.to_numpy()[::-1]).pvalue


@pytest.mark.parametrize("test", TESTS)
def test_ordered_categories_serve_as_ranks(test):
    x, y = (pd.cut(v, [-9, -0.4, 0.4, 9], labels=GRADES) for v in (X, Y))
    result = TESTS[test](x, Y if test == "monotonicity" else y)
    expected = TESTS[test](x.cat.codes + 1, Y if test == "monotonicity" else y.cat.codes + 1)
    assert (result.statistic, result.pvalue) == (expected.statistic, expected.pvalue)
    assert "a was taken as ranks, from 1 for poor to 3 for good." in result.notes


def test_ordered_categories_are_refused_where_distances_matter():
    x = pd.qcut(X, 3, labels=GRADES)
    with pytest.raises(sdmc.InputError, match="distances"):
        sdmc.dominance_test(x, x[::-1], paired=False, order=2)
    with pytest.raises(sdmc.InputError, match="distances"):
        sdmc.independence_test(x, Y)


def test_dates_serve_as_x_and_are_shown_as_dates():
    dates = pd.Series(pd.date_range("2001-01-01", periods=N, freq="7D", tz="UTC"), name="week")
    result = TESTS["monotonicity"](dates, Y, region=("2001-03-01", "2001-09-01"))
    expected = TESTS["monotonicity"](7.0 * np.arange(N), Y, region=(59, 243))
    assert result.pvalue == expected.pvalue
    assert result.location_date == str(np.datetime64("2001-01-01") + int(expected.location))
    assert f"week = {result.location_date}" in result.summary()
    assert "Mar" in [
        label.get_text() for label in draws_without_error(result).axes[0].get_xticklabels()
    ]


def test_the_column_that_drops_rows_is_named():
    gappy = Y.reindex(range(N + 2))
    result = TESTS["dominance"](X.reindex(range(N + 2), fill_value=0), gappy, nan_policy="omit")
    assert "Rows were dropped for missing values: 2 in b." in result.notes


def test_a_message_names_the_users_column():
    with pytest.raises(sdmc.InputError, match=r"weights \(the column 'b'\).*at position"):
        sdmc.dominance_test(X, X, paired=False, weights=(Y, None))


def test_values_that_differ_by_float32_rounding_count_as_equal():
    x = np.random.default_rng(0).integers(1, 9, N) / 10
    result = TESTS["dominance"](x, x.astype(np.float32))
    assert (result.statistic, result.pvalue) == (0, 1)
    assert "float32" in result.notes[0]
    assert not any("float32" in note for note in TESTS["dominance"](X, Y.astype("float32")).notes)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, partial(pd.array, dtype="Int64")])
def test_integers_that_float64_would_merge_are_refused(kind):
    with pytest.raises(sdmc.InputError, match="too large"):
        sdmc.monotonicity_test(kind([2**60 + i for i in range(N)]), Y)


@pytest.mark.parametrize(
    "kernel",
    [
        partial(kernels.dominance, paired=True, tilt=False, n_resamples=19),
        lambda key, x, y: kernels.dominance(key, y, -y, paired=True, weights=x**2, n_resamples=19),
        partial(kernels.monotonicity, n_resamples=19),
        lambda key, x, y: kernels.affiliation(key, jax.numpy.c_[x, y], nodes=64, critical="normal"),
        partial(kernels.independence, n_resamples=19),
    ],
)
def test_a_kernel_that_is_given_nan_fails(kernel, float64):
    run = quick_jit(kernel)
    assert not run(jax.random.key(0), X.to_numpy(), Y.to_numpy())["failed"]
    outcome = run(jax.random.key(0), X.mask(X.index == 3).to_numpy(), Y.to_numpy())
    assert outcome["failed"]
    assert np.isnan(outcome["pvalue"])


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.parametrize("first", ["import sdmc", ""])
def test_a_forked_child_is_told_to_use_spawn(first):
    command = [sys.executable, "-W", "ignore", "-c", FORKED.format(first=first)]
    assert "spawn" in subprocess.check_output(command, text=True, timeout=60)
