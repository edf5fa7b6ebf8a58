import pytest

from sdmc.core import execution


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    """These studies are tiny, so compiling is all their cost."""
    monkeypatch.setattr(execution, "_HOT", execution._QUICK | {"xla_backend_optimization_level": 0})
