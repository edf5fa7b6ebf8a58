"""One replication of a study in plain Python, and the processes' side of a batch of them.

Nothing here imports JAX, so that a worker starts quickly.
"""

import functools
import numbers
import os
import pickle
import random
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np

from sdmc.core.errors import InputError
from sdmc.simulation.measures import Column, by_method, each_measure

Measures = dict[Column, float]  # NaN if it failed

# Slurm sends these to all of a job's processes, to warn of its end. Only the parent should act.
WARNING_SIGNALS = ("SIGTERM", "SIGUSR1", "SIGUSR2")


class Job(NamedTuple):
    generate: Callable[..., Any]
    analyse: Callable[..., Any]
    sample_axes: tuple[str, ...]
    analysis_axes: tuple[str, ...]
    seed: int
    unit: str = ""
    level: float | None = None

    def generators(self, replication: int) -> tuple[np.random.Generator, np.random.Generator]:
        """Return a replication's generators, for its sample and for its analysis.

        It also seeds NumPy's and Python's global generators, for code that takes no generator.
        """
        sequence = np.random.SeedSequence(self.seed, spawn_key=(replication,))
        for_sample, for_analysis = map(np.random.default_rng, sequence.spawn(2))
        words = sequence.generate_state(4)
        np.random.seed(words[:3])
        random.seed(words.tobytes())
        return for_sample, for_analysis

    def sample(self, generator: np.random.Generator, cell: Mapping[str, Any]) -> Any:
        return self.generate(generator, **{name: cell[name] for name in self.sample_axes})

    def outcome(self, generator: np.random.Generator, sample: Any, cell: Mapping[str, Any]) -> Any:
        found = self.analyse(generator, sample, **{name: cell[name] for name in self.analysis_axes})
        return by_method(found, self.unit, self.level and cell.get("alpha", self.level))

    def replicate(self, replication: int, cell: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return one replication's sample and outcome."""
        for_sample, for_analysis = self.generators(replication)
        sample = self.sample(for_sample, cell)
        return sample, self.outcome(for_analysis, sample, cell)


class Fault(NamedTuple):
    kind: Literal["leaks", "unrepeatable", "constant", "constant sample"]
    subject: str = ""  # what differed between two runs of one replication


class Batch(NamedTuple):
    outcomes: list[Measures | str]  # the message, if the replication raised
    warnings: list[str]  # for each replication; empty text if it gave none
    seconds: float
    fault: Fault | None = None  # what `probe` found wrong with the functions


def measures_of(outcomes: object, unit: str) -> Measures:
    # A failure says nothing of whether the measure is a rate.
    return {
        column._replace(is_rate=bool(column.is_rate or failed or value != value)): (
            np.nan if failed else float(value)
        )
        for column, value, failed in each_measure(outcomes, _number, unit)
    }


@contextmanager
def noting_warnings(notes: list[str]) -> Iterator[None]:
    """Append to ``notes`` one text with all that the block warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", append=True)
        yield
    texts = (f"{warning.category.__name__}: {str(warning.message)[:300]}" for warning in caught)
    notes.append("; ".join(list(dict.fromkeys(texts))[:5]))


def _number(given: Any) -> bool | float | None:
    # None, pandas' NA and NumPy's masked value all say that there is no answer.
    if given is None or type(given).__name__ in ("NAType", "MaskedConstant"):
        return np.nan
    value = given.item() if getattr(given, "shape", None) == () else given
    if not isinstance(value, numbers.Real):
        return None
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return np.inf if value > 0 else -np.inf
    return value if isinstance(value, bool) else float(value)


def message_of(error: BaseException) -> str:
    """Name the error, and the line of the user's own function that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = os.path.dirname(__file__)
    users = next((frame for frame in frames if os.path.dirname(frame.filename) != ours), None)
    where = f" (in {users.name}, line {users.lineno})" if users else ""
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
        for name in WARNING_SIGNALS:
            signal.signal(getattr(signal, name), lambda *_: None)
        threading.Thread(target=watch, daemon=True).start()


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Give a function that was sent without its cache a new one."""
    return functools.lru_cache(**options)(function)


def load_job() -> tuple[Job, list[Any]]:
    """Return a new copy of the job, and the random generators that its functions hold."""
    try:
        job, generators = pickle.loads(_pickled)
    except Exception as error:
        raise InputError(f"A worker cannot load generate and analyse: {error!r}") from None
    return job, generators


@contextmanager
def own_job() -> Iterator[Job]:
    """Lend this worker's copy of the job, and check that it draws from no generator of its own."""
    if not _loaded:
        job, generators = load_job()
        _loaded.extend([job, generators, pickle.dumps(generators)])
    job, generators, untouched = _loaded
    yield job
    if pickle.dumps(generators) != untouched:
        raise InputError(
            "generate or analyse draws from a generator of its own. Each worker has a copy of it, "
            "so replications would repeat. Draw from the generator that the function is given."
        )


def run_batch(cell: Mapping[str, Any], replications: list[int]) -> Batch:
    outcomes: list[Measures | str] = []
    warned: list[str] = []
    with own_job() as job:
        began = time.perf_counter()
        for replication in replications:
            with noting_warnings(warned):
                try:
                    _, found = job.replicate(replication, cell)
                except (Exception, SystemExit) as error:
                    outcomes.append(message_of(error))
                else:
                    outcomes.append(measures_of(found, job.unit))
    return Batch(outcomes, warned, time.perf_counter() - began)
