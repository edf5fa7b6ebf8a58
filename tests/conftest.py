import inspect
import os

import jax
import matplotlib
import pytest
from hypothesis import settings

import sdmc
from sdmc.cli.main import spare_garbage_collection
from sdmc.compiler import programs, retracing

matplotlib.use("Agg")
spare_garbage_collection()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The inputs here are small, so compiling is most of their cost. The slow tests, which CI runs,
    keep the real options for studies and for everything that the command line runs."""
    hot, quick = programs._HOT, programs._QUICK
    unoptimised = quick | {"xla_backend_optimization_level": 0}
    programs._HOT, programs._QUICK = quick, unoptimised
    if config.option.markexpr.startswith("not slow"):
        programs._HOT = unoptimised
        flags = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
        if jax.__version__.startswith("0.10"):  # XLA aborts on a flag that it has dropped
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ["XLA_FLAGS"] = flags
    for name in sdmc.__all__:
        getattr(sdmc, name)
    programs._HOT, programs._QUICK = hot, quick


@pytest.fixture(scope="session", autouse=True)
def private_compilation_cache(tmp_path_factory):
    """The tests and their commands share a cache with each other, and not with the user."""
    os.environ.pop("SDMC_CACHE", None)
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.getbasetemp().parent / "cache")


@pytest.fixture(autouse=True)
def no_kept_traces_of_patched_code(request):
    """A kernel's kept trace would hide a patch, or outlive it."""
    test = getattr(request, "function", None)
    if test is not None and "monkeypatch" in inspect.signature(test).parameters:
        request.getfixturevalue("monkeypatch").setattr(retracing, "by_value", lambda leaf: None)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
