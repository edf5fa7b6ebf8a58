import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from sdmc.compiler import cache, executables, padding
from sdmc.compiler.arrays import prefix_sum
from sdmc.compiler.programs import compiled, jax_settings
from sdmc.core.draws import seed_key
from tests.helpers import ROOT

VALUES = np.arange(5, dtype=np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SDMC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache/programs"


@pytest.fixture
def compilations(monkeypatch):
    seen = []
    monkeypatch.setattr(executables, "_say_compiling", lambda: seen.append(1))
    return seen


def call_as_a_new_process():
    np.testing.assert_array_equal(compiled(prefix_sum)(VALUES), VALUES.cumsum())


def test_a_program_is_compiled_once_and_kept_privately(folder, compilations):
    settings = dict(jax.config.values)
    call_as_a_new_process()
    call_as_a_new_process()
    assert len(compilations) == 1
    assert all(not path.stat().st_mode & 0o077 for path in [folder, *folder.iterdir()])
    assert dict(jax.config.values) == settings


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[100:] + b"x"]
)
def test_a_damaged_entry_is_replaced(folder, compilations, damage):
    call_as_a_new_process()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    call_as_a_new_process()
    call_as_a_new_process()
    assert len(compilations) == 2


@pytest.mark.parametrize("what", ["processor", "_versions", "source", "flags", "shared folder"])
def test_nothing_is_reused_after_a_change_of(what, folder, compilations, monkeypatch):
    call_as_a_new_process()
    if what == "source":
        monkeypatch.setattr(cache, "source_digest", lambda: "edited")
        monkeypatch.setattr(cache, "_SOURCE_AS_LOADED", "edited")
    elif what == "flags":
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    elif what == "shared folder":
        folder.chmod(0o777)
    else:
        monkeypatch.setattr(cache, what, lambda: "another")
    call_as_a_new_process()
    assert len(compilations) == 2


def test_a_program_that_fails_to_load_is_compiled_again_and_logged(
    compilations, monkeypatch, caplog
):
    call_as_a_new_process()
    monkeypatch.setattr(executables, "_loaded", None)
    call_as_a_new_process()
    assert len(compilations) == 2
    assert "could not be loaded" in caplog.text


def test_only_the_settings_of_logging_and_caching_are_left_out_of_a_name():
    assert "jax_mock_gpu_topology" in jax_settings()
    assert not {"jax_log_compiles", "jax_logging_level"} & jax_settings().keys()


def test_source_edited_under_a_running_process_stores_nothing(folder, monkeypatch):
    monkeypatch.setattr(cache, "source_digest", lambda: "edited")
    call_as_a_new_process()
    assert not list(folder.iterdir())


def test_off_or_without_a_usable_folder_it_only_compiles_again(tmp_path, compilations, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    for setting in ("off", "off", str(tmp_path / "file/below")):
        monkeypatch.setenv("SDMC_CACHE", setting)
        call_as_a_new_process()
    assert len(compilations) == 3
    assert os.listdir() == ["file"]


def test_a_users_function_is_never_kept(folder):
    assert compiled(lambda x: x + 1)(1.0) == 2
    assert not folder.exists()


def test_the_least_used_entries_go_and_no_other_file(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        cache.store(key, bytes(1000))
        os.utime(cache._entry(key), (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    cache.load("a")
    cache.store("d", bytes(1000))
    assert [key for key in "abcd" if cache.load(key)] == ["a", "c", "d"]
    assert (folder / "notes.txt").exists()


def test_readers_see_whole_entries_while_others_write():
    def write_and_read(number):
        cache.store("key", bytes([number]) * 200_000)
        return cache.load("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(len(set(found)) == 1 for found in pool.map(write_and_read, range(24)))


def test_a_terminal_is_told_of_the_compilation(capsys, monkeypatch):
    for terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        executables._say_compiling.__wrapped__()
        assert ("compiling" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize("seed", [0, 7, 2**63 - 1])
def test_a_seeds_key_is_jaxs_own(seed, float64):
    assert seed_key(seed) == jax.random.key(seed)


def test_large_samples_are_padded_by_under_a_fifth():
    counts = np.unique(np.geomspace(1, 10**7, 3000).astype(int))
    sizes = np.array([padding.padded_size(int(count)) for count in counts])
    assert (sizes >= counts).all()
    assert (sizes / counts)[counts > 6144].max() < 1.2
    assert len({padding.padded_size(count) for count in range(400, 701)}) == 1


PROGRAM = """
import sys, jax, numpy as np, sdmc
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration"))
)
for rows in sys.argv[2:]:
    x, y = np.random.default_rng(0).normal(size=(2, int(rows)))
    tests = [
        lambda: sdmc.independence_test(x, y),
        lambda: sdmc.dominance_test(x, y, paired=True),
        lambda: sdmc.monotonicity_test(x, y),
        lambda: sdmc.affiliation_test(np.c_[x, y]),
    ]
    compiled.clear()
    print(*[test().pvalue for test in tests[: int(sys.argv[1])]], sum(compiled))
"""


def run(tests, *rows, **environment):
    command = [sys.executable, "-c", PROGRAM, *map(str, [tests, *rows])]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return [line.rsplit(" ", 1) for line in done.stdout.splitlines()]


@pytest.mark.slow
def test_other_sizes_and_later_processes_compile_nothing():
    first, other = run(4, 500, 650)
    assert int(first[1]) > 0
    assert other[1] == "0"
    assert run(4, 650) == [other]


@pytest.mark.slow
def test_it_works_beside_jaxs_own_cache(folder, tmp_path):
    beside = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    first = run(1, 500, **beside)
    shutil.rmtree(folder)
    assert run(1, 500, **beside)[0][0] == run(1, 500)[0][0] == first[0][0]
