import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdmc import InputError
from sdmc.compiler import arrays, forms, loops
from sdmc.core import columns, draws, ranks
from sdmc.core.result import resampled_decision
from tests.helpers import quick_jit

argsort = quick_jit(arrays.argsort)
NEAR_TIES = st.integers(0, 5).map(lambda ulps: 1 + ulps * 2.0**-52)


@given(
    st.lists(
        st.floats(allow_nan=False, allow_subnormal=False) | NEAR_TIES, min_size=12, max_size=12
    )
)
def test_argsort_is_numpys_stable_one(values):
    with jax.enable_x64(True):
        np.testing.assert_array_equal(argsort(np.array(values)), np.argsort(values, kind="stable"))


@pytest.mark.usefixtures("float64")
def test_prefix_sums_and_mid_ranks():
    values = np.random.default_rng(0).integers(50, size=(3001, 2)).astype(float)
    np.testing.assert_array_equal(quick_jit(arrays.prefix_sum)(values[:, 0]), values[:, 0].cumsum())
    expected = (stats.rankdata(values, axis=0) - 0.5) / len(values)
    np.testing.assert_allclose(ranks.mid_ranks(values), expected)
    np.testing.assert_array_equal(quick_jit(ranks.mid_ranks)(values), ranks.mid_ranks(values))


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("on_gpu", [False, True])
def test_tallies_stay_apart_however_they_are_batched(largest, on_gpu):
    rng = np.random.default_rng(0)
    bins, values = rng.integers(7, size=(2, 20)), rng.integers(-9, 9, (3, 20), np.int32)
    expected = np.zeros((2, 3, 7))
    for i, j in np.ndindex(2, 3):
        (np.maximum if largest else np.add).at(expected[i, j], bins[i], values[j])

    def tally(bins, values):
        return arrays.tally(bins, values, 7, largest)

    with forms.gpu_forms(on_gpu):
        found = quick_jit(jax.vmap(jax.vmap(tally, (None, 0)), (0, None)))(bins, values)
        np.testing.assert_array_equal(quick_jit(tally)(bins[1], values[2]), expected[1, 2])
    np.testing.assert_array_equal(found, expected)


def test_a_loop_compiled_whole_takes_any_batch():
    starts, terms = np.arange(8.0).reshape(2, 4), np.arange(60.0).reshape(3, 5, 4)
    batched = jax.vmap(jax.vmap(loops.running_sums, (None, 0)), (0, None), out_axes=1)
    expected = starts[None, :, None, :] + terms.cumsum(axis=1)[:, None]
    np.testing.assert_array_equal(quick_jit(batched)(starts, terms), expected)


@given(
    st.lists(st.integers(-3, 6), min_size=39, max_size=39),
    st.integers(-3, 8),
    st.sampled_from([0.01, 0.025, 0.05, 0.1, 0.3]),
)
def test_pvalue_decision_and_critical_value_agree(null, statistic, alpha):
    found = resampled_decision(float(statistic), np.array(null, float), alpha)
    assert found["pvalue"] == (1 + sum(draw >= statistic for draw in null)) / 40
    assert found["reject"] == (found["pvalue"] <= alpha) == (statistic > found["critical_value"])


def test_a_tie_survives_float32_and_nan_is_never_a_pvalue():
    assert resampled_decision(0.7, np.full(39, 0.7, np.float32).astype(float), 0.05)["pvalue"] == 1
    with pytest.raises(ArithmeticError):
        resampled_decision(1.0, np.full(39, np.nan), 0.05)


@pytest.mark.usefixtures("float64")
def test_counts_are_multinomial_however_they_are_chunked(monkeypatch):
    def draw():
        return quick_jit(lambda: draws.bootstrap_counts(jax.random.key(0), jnp.arange(2000), 10))()

    counts = np.asarray(draw())
    observed = np.bincount(np.minimum(counts[3], 4))
    expected = np.append(stats.binom.pmf(range(4), 10, 0.1), stats.binom.sf(3, 10, 0.1)) * 2000
    assert stats.chisquare(observed, expected).pvalue > 0.001
    monkeypatch.setattr(loops, "_CPU_ELEMENTS", 70)
    np.testing.assert_array_equal(draw(), counts)


@pytest.mark.parametrize(
    "column",
    [
        [1, None],
        pd.Series([1, None], dtype="Int64"),
        np.ma.array([1, 5], mask=[0, 1]),
        pd.DataFrame([1, pd.NA]),
    ],
)
def test_every_kind_of_missing_value_becomes_nan(column):
    np.testing.assert_array_equal(columns.as_vector("x", column), [1, np.nan])


@pytest.mark.parametrize(
    "column", [["1", "2"], [1j, 2], [[1, 2], [3]], 3.0, pd.to_datetime(["2020"])]
)
def test_what_is_not_a_column_of_numbers_is_refused(column):
    with pytest.raises(InputError, match=r"^x "):
        columns.as_vector("x", column)
