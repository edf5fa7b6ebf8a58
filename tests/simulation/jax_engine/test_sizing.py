"""How much a call computes, and what happens when memory runs out."""

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import sdmc
from sdmc.compiler.programs import known_options
from sdmc.simulation.jax_engine import program, sizing
from sdmc.simulation.jax_engine.work import all_work
from sdmc.simulation.study import make_study

GRID = {"n": [1000], "mu": [0.0, 0.1, 0.2, 0.3]}


def generate(key, n, mu):
    return jnp.sin(mu + jax.random.normal(key, (n,)))


def analyse(key, sample):
    return {"m": {"median": jnp.median(sample)}}


def run_out_of_memory(monkeypatch, above):
    """Let the first call pass, and fail every later one of more than ``above`` samples."""
    call, sizes = program.Program.__call__, []

    def fragile(self, *arguments):
        sizes.append(self.size.batch * self.size.block)
        if len(sizes) > 1 and sizes[-1] > above:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: while trying to allocate")
        return call(self, *arguments)

    monkeypatch.setattr(program.Program, "__call__", fragile)
    return sizes


def test_a_study_halves_its_calls_and_goes_on(monkeypatch):
    whole = sdmc.simulate(generate, analyse, GRID, replications=500)
    sizes = run_out_of_memory(monkeypatch, above=2)
    pd.testing.assert_frame_equal(
        sdmc.simulate(generate, analyse, GRID, replications=500).outcomes, whole.outcomes
    )
    assert sizes[0] > 8
    assert sizes[-1] == 2


def test_a_study_that_never_fits_says_so(monkeypatch):
    run_out_of_memory(monkeypatch, above=0)
    with pytest.raises(sdmc.InputError, match="single replication at n=1000 ran out"):
        sdmc.simulate(generate, analyse, GRID | {"mu": [0.0]}, replications=3)


@pytest.mark.parametrize(
    ("n", "replications", "cause"), [(10**12, 2, "single replication"), (9, 2 * 10**9, "track of")]
)
def test_what_cannot_fit_is_refused_before_anything_is_written(n, replications, cause, tmp_path):
    with pytest.raises(sdmc.InputError, match=cause):
        sdmc.simulate(generate, analyse, GRID | {"n": [n]}, replications=replications, out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def measured(monkeypatch, float64):
    """The programs that were asked for, in order."""
    seen = []
    compile = program.Compiler.compile
    monkeypatch.setattr(program.Compiler, "compile", lambda *a: seen.append(a) or compile(*a))
    return seen


@pytest.mark.parametrize(("replications", "compilations"), [(200, 1), (1000, 2)])
def test_a_cpu_compiles_again_for_a_batch_only_in_a_long_study(
    replications, compilations, measured
):
    (work,) = all_work(make_study(generate, analyse, GRID, replications, 0))
    fitted = work.fit(jax.devices()[:1], memory=2**30)
    assert len(measured) == compilations
    assert (fitted.size.batch > 1) == (compilations == 2)


@pytest.mark.parametrize(("arrays_alive", "once"), [(6, True), (1, False)])
def test_a_gpu_compiles_once_unless_its_guess_is_over_budget(
    arrays_alive, once, monkeypatch, measured
):
    monkeypatch.setattr(sizing, "on_cpu", lambda devices: False)
    monkeypatch.setattr(sizing, "memory_budget", lambda devices, memory: memory // 4)
    monkeypatch.setattr(sizing, "_LARGEST_ARRAYS_ALIVE", arrays_alive)
    (work,) = all_work(make_study(generate, analyse, GRID, 10_000, 0))
    fitted = work.fit(jax.devices()[:1], memory=2**24)
    assert fitted.size.batch > 10
    assert fitted.bytes_needed == program.bytes_needed(fitted.executables[0]) <= 2**22
    assert (len(measured) == 1) == once


def test_an_unknown_compiler_option_is_left_out():
    known = {"xla_backend_optimization_level": 1}
    assert known_options((("xla_no_such_option", True), *known.items())) == known
