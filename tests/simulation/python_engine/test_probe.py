"""Functions whose replications leak, do not repeat or do not vary; and sound ones that look so."""

import functools
import time
from random import gauss

import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.simulation.python_engine import processes


def mean(rng, sample):
    return {"z": {"mean": np.mean(sample)}}


def run(generate, analyse=mean, grid=(), **options):
    return sdmc.simulate(generate, analyse, dict(grid), replications=20, engine="python", **options)


def test_a_changed_global_is_refused_and_nothing_is_stored(tmp_path):
    pilot = pd.DataFrame({"y": np.linspace(-1, 1, 50)})

    def generate(rng, effect):
        data = pilot
        data["y"] += effect
        return rng.choice(data.y.to_numpy(), 30)

    with pytest.raises(sdmc.InputError, match=r"depend on each other: the sample.*a global"):
        run(generate, grid={"effect": [0.0, 0.1]}, out=tmp_path)
    assert not list(tmp_path.glob("store/*/*.npz"))


def test_a_leak_in_the_analysis_is_not_hidden_by_a_clock():
    def analyse(rng, sample, seen=[]):  # noqa: B006
        seen.append(sample.mean())
        return {"z": {"seconds": time.perf_counter(), "mean": np.mean(seen)}}

    with pytest.raises(sdmc.InputError, match="the measure 'mean' of 'z'"):
        run(lambda rng: rng.normal(size=9), analyse)


def seeds_numpy(rng):
    np.random.seed(1)
    return np.random.binomial(1, 0.01, 30)


@pytest.mark.parametrize(
    "generate", [seeds_numpy, lambda rng: np.random.default_rng(1).normal(size=30)]
)
def test_a_fixed_seed_is_refused(generate):
    with pytest.raises(sdmc.InputError, match=r"same sample and outcome.*fixed seed"):
        run(generate)


def test_a_fixed_sample_that_is_resampled_gets_a_warning():
    with pytest.warns(sdmc.SdmcWarning, match="sample is the same in every replication"):
        run(lambda rng: np.arange(30.0), lambda rng, x: mean(rng, rng.choice(x, 30)))


def test_an_unseeded_generator_gets_a_warning():
    with pytest.warns(sdmc.SdmcWarning, match="do not repeat: the sample.*numba"):
        result = run(lambda rng: np.random.default_rng().normal(size=9))
    assert result.outcomes.value.is_unique


def test_a_rare_event_raises_no_alarm():
    def generate(rng, source):
        draw = {"own": rng, "global": np.random, "spawned": rng.spawn(1)[0]}[source].random()
        return np.arange(30.0) + (draw < 1e-9)

    result = run(generate, grid={"source": ["own", "global", "spawned"]})
    assert result.summary.estimate.tolist() == [14.5] * 3


@functools.lru_cache
def factorial(n):
    return n * factorial(n - 1) if n else 1


class Model:
    @functools.cached_property
    def scale(self):
        return factorial(3)


def test_imported_draws_are_seeded_cached_functions_run_and_none_is_a_failure():
    def analyse(rng, sample):
        return {"z": {"value": sample, "sign": None if sample < 0 else True}}

    with pytest.warns(sdmc.SdmcWarning, match="Some replications failed"):
        result = run(lambda rng: Model().scale * gauss(0, 1), analyse)
    values = result.outcomes.query("measure == 'value'").value.to_numpy()
    assert values.tolist() == [result.replay(number)[0] for number in range(20)]
    assert len(set(values)) == 20
    assert result.summary.failures.tolist() == [0, (values < 0).sum()]


@pytest.mark.parametrize(("cells", "replications"), [(1, 5000), (10, 500), (2000, 100)])
def test_probes_add_under_two_per_cent_to_a_long_study(cells, replications):
    pending = [processes.Pending({"i": i}, np.arange(replications), False) for i in range(cells)]
    assert 0 < 21 * len(processes.probes(pending)) < 0.02 * cells * replications
