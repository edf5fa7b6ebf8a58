import inspect
import os

import jax
import matplotlib
import pytest
from hypothesis import settings

import sdmc
from sdmc.compiler import programs, retracing

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def load_public_functions_with_quick_compilation():
    """Their inputs here are small, so compiling is most of their cost. The statistical studies and
    the run from the wheel keep the real options."""
    hot, quick = programs._HOT, programs._QUICK
    programs._HOT, programs._QUICK = quick, quick | {"xla_backend_optimization_level": 0}
    for name in sdmc.__all__:
        getattr(sdmc, name)
    programs._HOT, programs._QUICK = hot, quick


load_public_functions_with_quick_compilation()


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
