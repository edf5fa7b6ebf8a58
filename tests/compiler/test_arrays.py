"""The array primitives against NumPy's."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdmc.compiler import arrays, forms, loops
from sdmc.compiler.forms import gpu_forms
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


@pytest.mark.parametrize("on_gpu", [False, True])
def test_two_way_sums(on_gpu):
    rng = np.random.default_rng(0)
    tables, rows, columns = rng.random((3, 4, 5)), rng.random((2, 4)).round(), np.tri(6, 5)
    with forms.gpu_forms(on_gpu):
        found = arrays.two_way_sums(tables, rows, columns)
    expected = [[row @ table @ column for table in tables] for row in rows for column in columns]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("as_gpu", [False, True])
@pytest.mark.parametrize("rows", [1, 32, 70])
def test_leading_maxima_of_one_block_or_several(rows, as_gpu):
    rng = np.random.default_rng(rows)
    values, order = rng.normal(size=(rows, 2, 5)).astype(np.float32), rng.permutation(rows)
    scales = np.float32(np.arange(rows) % 3 != 1)

    def all_counts(values, order, scales):
        return jax.vmap(loops.leading_maxima(values, 1, order, scales))(np.arange(1, rows + 1))

    with gpu_forms(as_gpu):
        found = jax.jit(all_counts)(values, order, scales)
    kept = np.where(scales[:, None] > 0, values[:, 1], -np.inf)[order]
    np.testing.assert_array_equal(found, np.maximum.accumulate(kept))


@pytest.mark.parametrize("f_differs", [False, True])
def test_gathered_products_of_several_cells(f_differs):
    rng = np.random.default_rng(0)
    f, g = (rng.normal(size=(3, 22, columns)).astype(np.float32) for columns in (4, 7))
    f, rows = f if f_differs else f[0], rng.integers(0, 22, (5, 2, 22))
    of_cells = jax.vmap(loops.gathered_products, (0 if f_differs else None, 0, None))
    expected = f[..., rows[:, 0], :].mT @ g[:, rows[:, 1]]
    np.testing.assert_allclose(jax.jit(of_cells)(f, g, rows), expected, atol=1e-4)


def test_a_gpu_counts_in_bytes_without_carrying_into_a_neighbour():
    bins = np.r_[np.full(255, 2), np.random.default_rng(0).integers(3, 11, 300)]
    with gpu_forms(True):
        found = quick_jit(lambda b: arrays.tally(b, jax.numpy.ones(len(b), "uint8"), 11))(bins)
    assert found.dtype == np.uint8
    np.testing.assert_array_equal(found, np.bincount(bins))
