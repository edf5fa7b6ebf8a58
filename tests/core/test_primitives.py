import gc
import threading
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdmc import InputError
from sdmc.compiler import arrays, loops
from sdmc.core import columns, draws, execution, ranks
from sdmc.core.decision import student_critical_value, student_tail
from sdmc.core.display.result import resampled_decision
from sdmc.core.execution import in_threads
from tests.helpers import quick_jit


@pytest.mark.usefixtures("float64")
def test_prefix_sums_and_mid_ranks():
    values = np.random.default_rng(0).integers(50, size=(3001, 2)).astype(float)
    np.testing.assert_array_equal(quick_jit(arrays.prefix_sum)(values[:, 0]), values[:, 0].cumsum())
    expected = (stats.rankdata(values, axis=0) - 0.5) / len(values)
    np.testing.assert_allclose(ranks.mid_ranks(values), expected)
    np.testing.assert_array_equal(quick_jit(ranks.mid_ranks)(values), ranks.mid_ranks(values))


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


@pytest.mark.parametrize("freedom", [1.0, 7.5, 3000.0, np.inf])
def test_students_tail_is_scipys_in_numpy_and_in_jax(freedom, float64):
    for statistic in (-2.0, 0.0, 1.7, 9.0):
        expected = pytest.approx(stats.t.sf(statistic, freedom), rel=1e-9)
        assert student_tail(statistic, freedom) == expected
        assert float(student_tail(jnp.array(statistic), freedom)) == expected
    assert student_tail(student_critical_value(0.05, freedom), freedom) == pytest.approx(0.05)


def test_threads_are_kept_for_later_work_even_after_an_error():
    def name(item):
        return threading.current_thread() if item else 1 / item

    with pytest.raises(ZeroDivisionError):
        list(in_threads(name, [1, 0, 1], 1))
    assert len({*in_threads(name, [1, 1], 1), *in_threads(name, [1], 1)}) == 1
    nested = in_threads(lambda item: list(in_threads(abs, [item], 1)), [-1, -2], 1)
    assert list(nested) == [[1], [2]]


def test_a_pool_of_threads_survives_the_collection_of_its_loop():
    cycle = [execution.in_threads(abs, range(50), 7)]
    next(cycle[0])
    cycle.append(cycle)
    del cycle
    gc.collect()
    pool = execution._idle_pools[7][-1]
    assert weakref.getweakrefcount(pool) > 0  # its threads end when theirs is cleared
    assert pool.submit(abs, -1).result(timeout=60) == 1
