"""Cores and memory, on machines that are faked."""

import os
import threading

import jax
import numpy as np
import pytest

import sdmc
from sdmc.compiler import machine
from sdmc.inference.runner import HostRunner
from sdmc.simulation import devices
from sdmc.simulation.jax_engine.work import Work

GIB = 2**30


@pytest.fixture
def fake(tmp_path, monkeypatch):
    def make(files=None, cores=64, memory=256 * GIB):
        monkeypatch.setattr(machine, "_ROOT", tmp_path)
        monkeypatch.setattr(machine.loky, "cpu_count", lambda: cores)
        monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 1, "SC_PHYS_PAGES": memory}.get)
        for name, text in (files or {}).items():
            path = tmp_path / ("proc/self/cgroup" if name == "own" else f"sys/fs/cgroup/{name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    return make


VERSION_1 = "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/docker/a"


@pytest.mark.parametrize(
    ("files", "gibibytes"),
    [
        ({}, 256),
        ({"own": "0::/", "memory.max": "max"}, 256),
        ({"own": "0::/", "memory.max": 8 * GIB}, 8),
        ({"own": "0::/a/b", "a/memory.max": 4 * GIB, "a/b/memory.max": "max"}, 4),
        ({"own": VERSION_1, "memory/docker/a/memory.limit_in_bytes": 6 * GIB}, 6),
        ({"own": VERSION_1, "memory/memory.limit_in_bytes": 2**63 - 4096}, 256),
    ],
)
def test_a_containers_limits(fake, files, gibibytes):
    fake(files)
    assert (machine.usable_cores(), machine.host_memory()) == (64, gibibytes * GIB)


@pytest.mark.parametrize(
    ("cores", "memory", "threads"),
    [(8, 64 * GIB, 8), (8, 6 * GIB, 3), (8, GIB, 1), (1, 64 * GIB, 1)],
)
def test_resamples_take_the_cores_that_memory_allows(fake, cores, memory, threads):
    fake(cores=cores, memory=memory)
    together, seen = threading.Barrier(threads, timeout=60), set()

    def draw(key, numbers):
        seen.add(threading.get_ident())
        together.wait()
        return numbers

    total = 64 * threads
    np.testing.assert_array_equal(HostRunner(None, total, 0.05).collect(draw, 64), np.arange(total))
    assert len(seen) == threads


def test_more_cores_change_no_answer(fake):
    x, y = np.random.default_rng(0).normal(size=(2, 1600))
    results = []
    for cores in (1, 12):
        fake(cores=cores)
        results.append(sdmc.dominance_test(x, y, paired=True, tilt=False))
    assert results[0].pvalue == results[1].pvalue
    assert results[0].critical_value == results[1].critical_value


def test_a_studys_programs_compile_side_by_side(fake, monkeypatch):
    fake(cores=4)
    together, fit = threading.Barrier(4, timeout=60), Work.fit

    def fit_with_the_others(*arguments):
        together.wait()
        return fit(*arguments)

    monkeypatch.setattr(Work, "fit", fit_with_the_others)
    study = sdmc.simulate(
        lambda key, n: jax.random.normal(key, (n,)),
        lambda key, sample: {"mean": {"bias": sample.mean()}},
        {"n": [3, 4, 5, 6]},
        replications=8,
    )
    assert study.summary.replications.tolist() == [8] * 4


def test_a_calls_memory_shrinks_only_when_the_machines_is_short(fake):
    fake(cores=64)
    cpu = jax.devices("cpu")[:1]
    assert devices.memory_budget(cpu, 256 * GIB) == 2**28
    assert 64 * devices.memory_budget(cpu, 8 * GIB) == 2 * GIB


def test_what_slurm_granted_is_honoured_without_control_groups(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "512")
    assert (machine.usable_cores(), machine.host_memory()) == (1, 2**29)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert machine.host_memory() == 2**30
