"""Each correction is needed, and is enough: the level holds with it, and fails without it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdmc
from sdmc.dominance import traced
from sdmc.dominance.options import dominance_variant, nondominance_variant
from sdmc.inference.imputations import Imputations
from sdmc.inference.runner import in_trace
from sdmc.studies.calibration.dgps import true_null
from tests.helpers import shipped_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Some replications failed")]

BOUND, REPLICATIONS = 0.07, 2000  # the manual's promise; with its error, a rate of .082 fails


def size(study):
    """Return the highest rate of false rejections, less two standard errors."""
    rows = study.summary.query("measure in ('reject', 'covers')")
    rates = np.where(rows.measure == "covers", 1 - rows.estimate, rows.estimate)
    return (rates - 2 * rows.se).max()


def shipped(name, *overrides, **cell):
    return partial(shipped_study, name, *overrides, replications=REPLICATIONS, seed=1, **cell)


def without_between(self, changes, turns, g, rows, original=Imputations._factors):
    return original(self, changes, turns, 0 * g, rows)


DESIGNS = "dominance_designs", "method.tests=[lsw,as]", "method.n_resamples=99"
NULL = {"persistence": 0.6, "order": 1, "shift": 0.0}
# Each study, and what to replace in order to switch its correction off.
SWITCHES = {
    "the correction for few clusters": (
        shipped(*DESIGNS, design="villages", size=10, **NULL),
        {"sdmc.core.heuristics.STUDENT_TERM": 0.0},
    ),
    "the correction for blocks": (
        shipped(*DESIGNS, design="time series", size=500, **NULL),
        {"sdmc.core.heuristics.STUDENT_TERM": 0.0, "sdmc.core.heuristics.BLOCK_BIAS_TERM": 0.0},
    ),
    "the band's pseudo-observations": (
        shipped("dominance_band", data="skewed", n=200, order=2, shift=0.4),
        {"sdmc.dominance.band.PSEUDO_OBSERVATIONS": 1e-6},
    ),
    "the floor on the variance": (
        shipped("calibration_random_band", test="dominance", kind="series", design=1.0, effect=0.0),
        {"sdmc.dominance.corrections.curves.with_variance_floor": lambda variance, *_: variance},
    ),
    "the wild bootstrap for unequal clusters": (
        shipped(
            "dominance_signs",
            "method.tests=[lsw]",
            design="one giant",
            size=50,
            order=1,
            shift=0.0,
            resampling="auto",
        ),
        {"sdmc.sampling.designs.ClusterDesign.is_uneven": False},
    ),
    "the variance between imputations": (
        shipped("dominance_surveys", "method.tests=[lsw]", survey="five imputations", shift=0.0),
        {"sdmc.inference.imputations.Imputations._factors": without_between},
    ),
}


@pytest.mark.parametrize("correction", SWITCHES)
def test_a_shipped_study_needs(correction, monkeypatch):
    study, switches = SWITCHES[correction]
    corrected = size(study())
    monkeypatch.setenv("SDMC_CACHE", "off")  # it knows the source, and not the patches
    for name, value in switches.items():
        monkeypatch.setattr(name, value)
    assert corrected <= BOUND < size(study())


def with_and_without(generate, analyse):
    return (
        size(sdmc.simulate(generate, partial(analyse, on=on), {}, replications=REPLICATIONS))
        for on in (True, False)
    )


def test_a_thin_sample_needs_the_floor():
    def analyse(key, sample, on):
        tests = [dominance_variant("as", tilt=True)]
        return {"as": traced.run_tests(in_trace(key, 99, 0.05), sample, tests, floor=on)[0]}

    generate = partial(true_null, test="dominance", data="incomes 1:10", n=50)
    corrected, plain = with_and_without(generate, analyse)
    assert corrected <= BOUND < plain


def test_establishing_dominance_on_rare_events_needs_the_correction():
    def analyse(key, sample, on):
        tests = [nondominance_variant("normal", correction=on)]
        return {"kps": traced.run_tests(in_trace(key, 99, 0.05), sample, tests)[0]}

    generate = partial(true_null, test="nondominance", data="rare failures 1:20", n=100)
    corrected, plain = with_and_without(generate, analyse)
    assert corrected <= BOUND < plain


VILLAGE = np.arange(120) // 6
KERNELS = {
    "monotonicity": sdmc.kernels.monotonicity,
    "independence": sdmc.kernels.independence,
    "scan": lambda key, x, y, **options: sdmc.kernels.affiliation(
        key, jnp.c_[x, y], method="scan", **options
    ),
}


@pytest.mark.parametrize("test", KERNELS)
def test_clustered_rows_need_their_clusters(test):
    def generate(key):
        shared, noise = jax.random.normal(key, (2, 2, len(VILLAGE)))
        return jnp.exp(shared[:, VILLAGE] / 2 + noise / 4)

    def analyse(key, sample, on):
        options = {"cluster": VILLAGE if on else None, "resampling": "signs", "n_resamples": 99}
        return {test: KERNELS[test](key, *sample, **options)}

    corrected, plain = with_and_without(generate, analyse)
    assert corrected <= BOUND < plain
