from functools import partial

import jax
import numpy as np
import pytest

import sdmc
from sdmc.studies.affiliation import analyses, dgps
from tests.helpers import assert_rate, quick_jit, rates


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("design", "name", "correlations"),
    [
        (dgps.dgp1, "rho", {-0.6: -0.036, -0.7: -0.042, -0.8: -0.048}),
        (dgps.dgp2, "a", {0.5: 0.001, 0.1: 0.243, 0.03: 0.394, 0.01: 0.462}),
    ],
)
def test_correlations_of_the_designs(design, name, correlations):
    n = 400_000
    draw = quick_jit(lambda value: design(jax.random.key(0), n=n, **{name: value}))
    for value, expected in correlations.items():
        assert np.corrcoef(draw(value).T)[0, 1] == pytest.approx(expected, abs=3.5 * np.sqrt(2 / n))


@pytest.mark.slow
def test_size_and_power_at_the_check_cells():
    """At rho = 0, DGP1 is independence."""
    settings = {
        "beta": None,
        "ranks": False,
        "nodes": None,
        "variance": "projection",
        "alpha": 0.05,
    }
    analyse = partial(
        analyses.rejections, tests=["jpw", "scan"], continuous=True, n_resamples=119, **settings
    )
    result = sdmc.simulate(dgps.dgp1, analyse, {"n": [300], "rho": [0.0, -0.8]}, replications=200)
    expected = {(0, "jpw"): 0.07, (0, "scan"): 0.05, (-0.8, "jpw"): 0.22, (-0.8, "scan"): 0.98}
    for cell, rate in rates(result, "rho").items():
        assert_rate(rate, expected[cell], 200, 400)
