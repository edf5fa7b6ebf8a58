"""The studies against the paper, and against figures from a separate NumPy implementation."""

from functools import partial

import numpy as np
import pytest

import sdmc
from sdmc.studies.dominance import analyses, dgps, gaussian
from tests.helpers import assert_rate, rates

TESTS = ["lsw", "lsw_el", "as", "as_el", "ks", "ks_el"]
SETTINGS = {"order": 1, "interval": [0.05, 0.95]}
ANALYSE = partial(
    analyses.rejections, tests=TESTS, n_resamples=499, alpha=0.05, floor=False, **SETTINGS
)


@pytest.mark.slow
def test_size_at_the_check_cells():
    grid = {"n": [500], "c0": [0.2], "x0": [0.0, 0.5, 0.8]}
    found = rates(sdmc.simulate(dgps.lsw_null, ANALYSE, grid, replications=600), "x0")
    expected = {0.0: [54, 52, 53, 56], 0.5: [29, 39, 49, 53], 0.8: [11, 27, 52, 58]}
    for x0, thousandths in expected.items():
        for test, figure in zip(TESTS[:4], thousandths, strict=True):
            assert_rate(found[x0, test], figure / 1000, 600, 4000)


@pytest.mark.slow
def test_power_at_a_check_cell():
    grid = {"n": [256], "a0": [0.15]}
    result = sdmc.simulate(dgps.lsw_alternative, ANALYSE, grid, replications=1000)
    for test, figure in zip(TESTS, [0.164, 0.260, 0.917, 0.939, 0.431, 0.656], strict=True):
        assert_rate(rates(result)[test], figure, 1000, 3000 if "ks" in test else 5000)
    gain = rates(result, measure="gain")["lsw_el"]
    assert gain == pytest.approx(rates(result)["lsw_el"] - rates(result)["lsw"])


@pytest.mark.slow
def test_contact_set_shrinks_as_in_table_2():
    analyse = partial(analyses.contact_set_shrinkage, **SETTINGS)
    result = sdmc.simulate(dgps.kumaraswamy_alternative, analyse, {"n": [16]}, replications=1000)
    assert_rate(rates(result, measure="shrinks")["lsw_el"], 0.527, 1000, 1000)


@pytest.mark.parametrize("grid", [{"n": [50], "a0": [0.1, 1.5]}, {"n": [2], "a0": [0.1]}])
def test_parameter_out_of_range(grid):
    with pytest.raises(sdmc.InputError, match=r"(a0|n) must be"):
        sdmc.simulate(dgps.lsw_alternative, ANALYSE, grid, replications=1)


def local(n, rho=0.5):
    return gaussian.gaussian_means(None, n=n, rho=rho, mu=(-0.1, 0), drift=(0, 2))


def test_gaussian_check_figures():
    assert gaussian.critical_values(0.5, 0.05)[1] == pytest.approx(1.9163, abs=1e-4)
    for n, expected in {
        100: (0.5456, 0.5790),
        1000: (0.6146, 0.6347),
        7000: (0.6388, 0.6388),
    }.items():
        found = gaussian.powers(None, local(n), alpha=0.05, deficiency=True)
        assert [m["reject"] for m in found.values()] == pytest.approx(expected, abs=1e-4)
    assert 19 < found["gms_constrained"]["normalised_deficiency"] < 20
    sizes = gaussian.sizes(None, local(100, -0.9), alpha=0.05)
    assert [m["reject"] for m in sizes.values()] == pytest.approx([0.056, 0.050], abs=1e-3)


@pytest.mark.parametrize("rho", [0.5, -0.9])
def test_gaussian_quadrature_equals_a_simulation_with_the_true_projection(rho):
    model = gaussian.gaussian_means(None, n=100, rho=rho, drift=(-1.5, 1.5))
    omega = np.array([[1, rho], [rho, 1]])
    z = np.random.default_rng(0).multivariate_normal(model.scaled_means(), omega, 400_000)
    faces = np.stack([z, z - z[:, :1] * omega[0], z - z[:, 1:] * omega[1], 0 * z])
    distance = np.einsum("fni,ij,fnj->fn", faces - z, np.linalg.inv(omega), faces - z)
    nearest = np.where((faces <= 1e-12).all(axis=2), distance, np.inf).argmin(axis=0)
    for constrained, estimate in [(False, z), (True, faces[nearest, np.arange(len(z))])]:
        one = (np.abs(estimate) < np.sqrt(np.log(100))).sum(axis=1) == 1
        rate = np.mean(z.max(axis=1) > np.where(one, *gaussian.critical_values(rho, 0.05)))
        assert_rate(rate, gaussian.rejection_probability(model, 0.05, constrained), len(z))
