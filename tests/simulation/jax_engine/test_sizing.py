"""How much a call computes, and what happens when memory runs out."""

import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import sdmc
from sdmc.compiler.forms import gpu_forms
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
    """The methods' programs that were asked for, in order."""
    seen = []
    compile = program.Compiler.compile
    monkeypatch.setattr(program.MethodCompiler, "compile", lambda *a: seen.append(a) or compile(*a))
    return seen


@pytest.mark.parametrize("replications", [200, 1000])
def test_a_cpu_compiles_once_and_batches_only_a_long_study(replications, measured):
    (work,) = all_work(make_study(generate, analyse, GRID, replications, 0))
    fitted = work.fit(jax.devices()[:1], memory=2**30)
    assert len(measured) == 1
    assert (fitted.size.batch > 1) == (replications == 1000)


@pytest.mark.parametrize("guess_is_low", [False, True])
def test_a_gpu_compiles_once_unless_its_guess_is_over_budget(guess_is_low, monkeypatch, measured):
    monkeypatch.setattr(sizing, "memory_budget", lambda devices, memory: memory // 4)
    if guess_is_low:
        monkeypatch.setattr(program, "stored_bytes", lambda *_: 8000)
    with gpu_forms(True):
        (work,) = all_work(
            make_study(generate, analyse, GRID | {"n": 998 + guess_is_low}, 10_000, 0)
        )
        fitted = work.fit(jax.devices()[:1], memory=2**24)
    assert fitted.size.batch > 5
    assert fitted.bytes_needed <= 2**22
    assert (len(measured) > 1) == guess_is_low


def test_a_gpu_has_one_program_for_short_long_and_resumed_runs(measured, tmp_path):
    with gpu_forms(True):
        for replications, mus in [(3, [0.0, 0.1]), (700, [0.0, 0.1]), (700, [0.0, 0.2])]:
            grid = {"n": [50], "mu": mus}
            sdmc.simulate(generate, analyse, grid, replications=replications, out=tmp_path)
    assert len(measured) == 3
    assert len({size for _, size, *_ in measured}) == 1


def test_a_cached_experiment_on_a_gpu_traces_nothing(tmp_path):
    code = """if 1:
        import sys, jax, sdmc
        from sdmc.compiler.forms import gpu_forms
        sys.modules |= dict.fromkeys(["openpyxl", "pyarrow", "pyreadstat", "xlrd"])
        from sdmc.simulation.jax_engine import sizing
        sizing._ROUND_BATCHES[:] = [1, 2, 4]
        from sdmc.studies.dominance import analyses
        run_tests = analyses.run_tests
        analyses.run_tests = lambda *given: print("traced") or run_tests(*given)
        options = "grid.n=[16]", "grid.a0=[0.1]", "method.tests=[ks]", "method.n_resamples=19"
        with gpu_forms(True):
            sdmc.run_experiment("lsw_power", *options, f"replications={sys.argv[1]}")
    """
    printed = [
        subprocess.run([sys.executable, "-c", code, count], capture_output=True, check=True).stdout
        for count in ("3", "30")
    ]
    assert [b"traced" in text for text in printed] == [True, False]


def test_a_cell_is_computed_while_the_next_is_compiled(monkeypatch):
    computing, compile, call = threading.Event(), program.Compiler.compile, program.Program.__call__

    def waiting(self, *arguments):
        assert self.traced.group.fixed["n"] == 10 or computing.wait(60)
        return compile(self, *arguments)

    monkeypatch.setattr(program.Compiler, "compile", waiting)
    monkeypatch.setattr(program.Program, "__call__", lambda *a: computing.set() or call(*a))
    study = sdmc.simulate(generate, analyse, GRID | {"n": [10, 11]}, replications=3)
    assert len(study.summary) == 8


def test_an_unknown_compiler_option_is_left_out():
    known = {"xla_backend_optimization_level": 1}
    assert known_options((("xla_no_such_option", True), *known.items())) == known
