import numpy as np

from sdmc.affiliation.kernel import boxes
from tests.helpers import quick_jit


def test_blocks_of_rows_and_pieces_of_boxes_add_up_exactly(float64, monkeypatch):
    monkeypatch.setattr(boxes, "_BLOCK_ROWS", 20)
    rng, most = np.random.default_rng(0), 2**26
    data, low = rng.integers(0, 9, (50, 2)) / 8, rng.integers(-4, 5, (400, 2)) / 8
    high, values = low + rng.integers(0, 9, (400, 1)) / 8, rng.integers(0, most, 400)

    @quick_jit
    def run(data, low, high, values):
        incidence = boxes.Incidence(*boxes.locate(data, low, high))
        return boxes.count_rows(incidence), boxes.sum_over_boxes(incidence, values, most)[:50]

    counts, sums = run(data, low, high, values)
    held = ((low[:, None] <= data) & (data <= high[:, None])).all(axis=2)
    np.testing.assert_array_equal(counts, held.sum(axis=1))
    np.testing.assert_array_equal(sums, values @ held)
    assert sums.max() > 2**31
