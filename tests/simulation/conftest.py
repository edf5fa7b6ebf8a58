import pytest

from sdmc.compiler import programs


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    """These studies are tiny, so compiling is all their cost."""
    monkeypatch.setattr(programs, "_LARGE", programs._LARGE | {"xla_backend_optimization_level": 0})
