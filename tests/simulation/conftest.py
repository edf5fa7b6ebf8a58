import pytest

from sdmc.compiler import programs


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    """These studies are tiny, so compiling is all their cost."""
    monkeypatch.setattr(programs, "_HOT", programs._QUICK | {"xla_backend_optimization_level": 0})
