"""One replication of a study in plain Python, and the processes' side of a batch of them.

Nothing here imports JAX, so that a worker starts quickly.
"""

import numbers
import os
import pickle
import random
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sdmc.core.errors import InputError
from sdmc.simulation.measures import each_measure

Measures = dict[tuple[str, str], bool | float]  # by method and measure; NaN if it failed


class Job(NamedTuple):
    generate: Callable[..., Any]
    analyse: Callable[..., Any]
    sample_axes: tuple[str, ...]
    analysis_axes: tuple[str, ...]
    seed: int

    def replicate(self, replication: int, cell: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return one replication's sample and outcome.

        It also seeds NumPy's and Python's global generators, for code that takes no generator.
        """
        own = np.random.SeedSequence(self.seed, spawn_key=(replication,))
        for_sample, for_analysis = map(np.random.default_rng, own.spawn(2))
        words = own.generate_state(4)
        np.random.seed(words[:3])
        random.seed(words.tobytes())
        sample = self.generate(for_sample, **{name: cell[name] for name in self.sample_axes})
        options = {name: cell[name] for name in self.analysis_axes}
        return sample, self.analyse(for_analysis, sample, **options)


class Batch(NamedTuple):
    outcomes: list[Measures | str]  # the message, if the replication raised
    seconds: float


def measures_of(outcomes: object) -> Measures:
    return {
        (method, measure): np.nan if failed or not np.isfinite(value) else value
        for method, measure, value, failed in each_measure(outcomes, _number)
    }


def _number(given: Any) -> bool | float | None:
    value = given.item() if getattr(given, "shape", None) == () else given
    if not isinstance(value, numbers.Real):
        return None
    return value if isinstance(value, bool) else float(value)


def _message(error: BaseException) -> str:
    """Name the error, and the line of the user's own function that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = next((frame for frame in frames if frame.filename != __file__), None)
    where = f" (in {own.name}, line {own.lineno})" if own else ""
    return f"{type(error).__name__}: {str(error)[:2000]}{where}"


_pickled = b""
_loaded: list[Any] = []


def start(pickled: bytes, parent: int) -> None:
    """Keep the pickled job, and arrange to exit if the parent process is killed."""
    global _pickled
    _pickled = pickled

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _job() -> tuple[Job, list[Any], bytes]:
    """Return the job, the random generators that its functions hold, and their initial state."""
    if not _loaded:
        try:
            job, generators = pickle.loads(_pickled)
        except Exception as error:
            raise InputError(f"A worker cannot load generate and analyse: {error!r}") from None
        _loaded.extend([job, generators, pickle.dumps(generators)])
    return _loaded[0], _loaded[1], _loaded[2]


def run_batch(cell: Mapping[str, Any], replications: list[int]) -> Batch:
    job, generators, untouched = _job()
    outcomes: list[Measures | str] = []
    began = time.perf_counter()
    for replication in replications:
        try:
            _, found = job.replicate(replication, cell)
        except (Exception, SystemExit) as error:
            outcomes.append(_message(error))
        else:
            outcomes.append(measures_of(found))
    if pickle.dumps(generators) != untouched:
        raise InputError(
            "generate or analyse draws from a generator of its own. Each worker has a copy of it, "
            "so replications would repeat. Draw from the generator that the function is given."
        )
    return Batch(outcomes, time.perf_counter() - began)
