import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.affiliation import scan
from tests.helpers import draws_without_error
from tests.reference import affiliation as literal

N = 60


def sample(d, seed=0):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(N, d))
    data[:, -1] = np.round(data[:, -1] - data[:, 0] / 4)  # a discrete column
    return data


@pytest.mark.filterwarnings("ignore:In simulations")
@pytest.mark.parametrize(("d", "variance"), [(2, "projection"), (2, "unbiased"), (3, "unbiased")])
def test_jpw_equals_equations_2_to_4(d, variance):
    rng = np.random.default_rng(d)
    data, nodes = sample(d), (rng.random((300, d)), rng.random((300, d)), rng.uniform(0.1, 1, 300))
    expected = literal.tau(literal.mid_ranks(data), nodes, 0.02 / N ** (1 / 3), variance)
    result = sdmc.affiliation_test(data, nodes=nodes, variance=variance)
    assert result.statistic == pytest.approx(expected, rel=1e-9)
    assert result.null_distribution is None
    raw = sdmc.affiliation_test(
        data / 4 + 0.5, nodes=nodes, variance=variance, ranks=False, beta=0.01
    )
    assert raw.statistic == pytest.approx(
        literal.tau(data / 4 + 0.5, nodes, 0.01, variance), rel=1e-9
    )


@pytest.mark.parametrize("d", [2, 3])
def test_scan_equals_a_loop_over_blocks(d):
    data = sample(d)
    result = sdmc.affiliation_test(data, method="scan", n_resamples=99)
    assert result.statistic == pytest.approx(literal.scan(data, scan.CUTS))


@pytest.mark.parametrize("method", ["jpw", "scan"])
def test_increasing_transforms_and_row_order_change_nothing(method):
    data = pd.DataFrame(sample(2), columns=["$bid_1^$", "_<n>"])
    base = sdmc.affiliation_test(data, method=method, n_resamples=99)
    other = sdmc.affiliation_test(np.exp(data[::-1]) * 1e6, method=method, n_resamples=99)
    assert (other.statistic, other.pvalue) == (base.statistic, base.pvalue)
    assert "$bid_1^$ and _<n> are affiliated" in base.null_hypothesis
    assert len(draws_without_error(base).axes) == (2 if method == "jpw" else 1)


def test_jpw_warns_of_its_size_with_three_columns():
    with pytest.warns(sdmc.SdmcWarning, match="0.15 with three"):
        sdmc.affiliation_test(sample(3), nodes=256)


def test_scrambling_moves_tau_little():
    data = np.random.default_rng(0).random((N, 2))
    taus = [sdmc.affiliation_test(data, seed=seed).statistic for seed in range(3)]
    assert 0 < np.ptp(taus) < 0.12


def test_given_removes_a_common_cause():
    rng = np.random.default_rng(0)
    kind = rng.choice(["road", "bridge"], N)
    data = rng.normal(size=(N, 2)) + np.outer(kind == "road", [5, -5])
    options = {"method": "scan", "n_resamples": 99}
    assert sdmc.affiliation_test(data, **options).reject
    demeaned = pd.DataFrame(data).groupby(kind).transform(lambda column: column - column.mean())
    conditional = sdmc.affiliation_test(data, given=kind, **options)
    assert conditional.pvalue == sdmc.affiliation_test(demeaned, **options).pvalue > 0.05
    with pytest.warns(sdmc.SdmcWarning, match="discrete"):
        sdmc.affiliation_test(sample(2), given=kind, **options)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.arange(20.0), {}, "at least two columns"),
        (np.column_stack([np.arange(20), np.ones(20)]), {}, r"data\[1\] is constant"),
        (sample(2)[:5], {}, "at least 10"),
        (sample(2), {"ranks": False}, r"\[0, 1\]"),
        (sample(2), {"beta": -1}, "beta"),
        (sample(2), {"nodes": (np.ones((3, 3)), np.ones((3, 3)), np.ones(3))}, "shapes"),
        (sample(2), {"nodes": ([[5, 9]], [[9, 5]], [0.1])}, "variance estimate is not positive"),
        (
            np.random.default_rng(0).random((N, 2)),
            {"given": np.random.default_rng(0).random((N, 2))},
            "exactly",
        ),
    ],
)
def test_bad_input(data, options, cause):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.affiliation_test(data, **options)
