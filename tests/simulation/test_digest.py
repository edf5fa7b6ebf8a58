"""An edit of anything that a study's functions reach must change their digest."""

import dataclasses
import enum
import functools
import importlib
import logging
import re
import sys
import threading
import typing
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from sdmc.simulation.digest import Walk
from sdmc.simulation.python_engine.shipping import ship
from sdmc.simulation.python_engine.worker import Job


class Shifted:
    def __init__(self, function, by):
        functools.update_wrapper(self, function)
        self.by = by


def noise(rng, scale=1):
    return scale * rng.normal()


HOLDERS = {
    "a wrapper's attribute": lambda v: Shifted(noise, v),
    "a partial with a name": lambda v: functools.wraps(noise)(functools.partial(noise, scale=v)),
    "a function with a library's name": lambda v: functools.wraps(np.mean)(lambda x: x + v),
    "a dict's values": lambda v: {"a": v}.values(),
    "a dict's items": lambda v: {"a": v}.items(),
    "a cached function": lambda v: functools.cache(lambda: v),
    "a jitted function": lambda v: jax.jit(lambda: v),
    "a vectorised function": lambda v: np.vectorize(lambda x: x + v),
    "a generator to copy": np.random.default_rng,
    "a distribution": stats.norm,
    "a polars table": lambda v: pl.DataFrame({"y": [v]}),
    "a pandas table": lambda v: pd.DataFrame({"y": [v], "z": pd.Categorical(["a"])}),
    "a masked array": lambda v: np.ma.masked_equal([1, 2], v),
    "an enumeration": lambda v: enum.Enum("Kind", {"A": v}),
    "a dataclass": lambda v: dataclasses.make_dataclass("C", [("a", int, v)], frozen=True),
    "a named tuple": lambda v: typing.NamedTuple("T", [("a", int | None)])(v),
    "everyday objects": lambda v: (v, re.compile("a"), Path("a"), logging.getLogger("a"), np.exp),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_changed_value_is_seen_and_an_unchanged_one_is_not(holder):
    first, same, other = (Walk().digest(HOLDERS[holder](value)) for value in (1, 1, 2))
    assert first == same != other


def test_what_cannot_be_read_counts_as_changed():
    lock, walk = threading.Lock(), Walk()
    assert walk.digest(lock) != Walk().digest(lock)
    assert walk.unreadable == ["lock"]


def test_a_package_that_pip_put_on_the_path_goes_by_name_and_version(tmp_path, monkeypatch):
    (tmp_path / "locked.py").write_text(
        "import threading\nLOCK = threading.Lock()\n__version__ = '1'"
    )
    (tmp_path / "locked-1.dist-info").mkdir()
    (tmp_path / "locked-1.dist-info/RECORD").write_text("locked.py,,\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "locked", locked := importlib.import_module("locked"))
    assert not ship(Job(lambda rng: locked.LOCK.locked(), noise, (), (), 0)).unreadable
