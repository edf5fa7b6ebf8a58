"""Each test has one plan. Traced or run step by step, it reaches the same decisions."""

import warnings

import jax
import numpy as np
import pytest

import sdmc
from sdmc import kernels
from sdmc.core.draws import seed_key

N, SAMPLES = 240, 12
CALLS = {  # the public function, its kernel, and the options of both
    "dominance": (sdmc.dominance_test, kernels.dominance, {"paired": True}),
    "lorenz": (sdmc.lorenz_test, kernels.lorenz, {"paired": True}),
    "monotonicity": (sdmc.monotonicity_test, kernels.monotonicity, {}),
    "independence": (sdmc.independence_test, kernels.independence, {}),
    "scan": (sdmc.affiliation_test, kernels.affiliation, {"method": "scan"}),
}


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(N) // 4}], ids=["rows", "clusters"])
@pytest.mark.parametrize("name", CALLS)
def test_the_decisions_agree(name, design):
    """The working set and the number of features differ, and so may the order of the rows."""
    public, kernel, options = CALLS[name]
    options = options | design | {"n_resamples": 1999}
    traced, found = jax.jit(lambda *data: kernel(seed_key(0), *data, **options)), []
    for effect, (u, v) in enumerate(np.random.default_rng(1).normal(size=(SAMPLES, 2, N))):
        x, y = np.exp(u / 2), np.exp((v - effect / 25 * u) / (2 + effect / 15) + effect / 80)
        data = (np.c_[x, y],) if name == "scan" else (x, y)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sdmc.SdmcWarning)
            result, outcome = public(*data, **options), traced(*data)
        # Under clusters, the Lorenz statistic divides by a variance that is itself resampled.
        close = 0.1 if design and name == "lorenz" else 1e-3
        assert outcome["statistic"] == pytest.approx(result.statistic, rel=close)
        found.append((result.pvalue, float(outcome["pvalue"])))
    stepwise, in_trace = np.transpose(found)
    mean = (stepwise + in_trace).clip(0.01, 1.99) / 2
    assert (np.abs(stepwise - in_trace) <= 4 * np.sqrt(2 * mean * (1 - mean) / 1999)).all()
    assert stepwise.min() < 0.05 < stepwise.max()
