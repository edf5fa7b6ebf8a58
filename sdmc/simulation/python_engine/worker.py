"""One replication of a study in plain Python, and the processes' side of a batch of them.

Nothing here imports JAX, so that a worker starts quickly.
"""

import copy
import functools
import itertools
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
    found: Measures = {}
    for columns, values, failures in each_measure(outcomes, _numbers, unit):
        pairs: Any = (
            [(values, failures)] if columns[0].entry is None else np.broadcast(values, failures)
        )
        for column, (value, failed) in zip(columns, pairs, strict=True):
            # A failure says nothing of whether the measure is a rate.
            is_rate = bool(column.is_rate or failed or value != value)
            found[column._replace(is_rate=is_rate)] = np.nan if failed else float(value)
    return found


@contextmanager
def noting_warnings(notes: list[str], earlier: str = "") -> Iterator[None]:
    """Append to ``notes`` one text with all that the block warns of, after any ``earlier`` one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", append=True)
        yield
    texts = [f"{warning.category.__name__}: {str(warning.message)[:300]}" for warning in caught]
    notes.append("; ".join(list(dict.fromkeys([earlier] * bool(earlier) + texts))[:5]))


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


def _numbers(given: Any) -> Any:
    if not (isinstance(given, list | tuple) or len(getattr(given, "shape", ())) == 1):
        return _number(given)
    entries = list(map(_number, given.tolist() if hasattr(given, "tolist") else given))
    return np.array(entries) if entries and None not in entries else None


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
    """Keep the pickled jobs, and arrange to exit if the parent process is killed."""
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


def load_jobs() -> tuple[list[Job], list[Any]]:
    """Return a new copy of each unit's job, and the random generators that their functions hold."""
    try:
        jobs, generators = pickle.loads(_pickled)
    except Exception as error:
        raise InputError(f"A worker cannot load generate and analyse: {error!r}") from None
    return jobs, generators


@contextmanager
def own_jobs() -> Iterator[list[Job]]:
    """Yield this worker's copy of the jobs, and check that none has its own generator."""
    if not _loaded:
        jobs, generators = load_jobs()
        _loaded.extend([jobs, generators, pickle.dumps(generators)])
    jobs, generators, untouched = _loaded
    yield jobs
    if pickle.dumps(generators) != untouched:
        raise InputError(
            "generate or analyse draws from a generator of its own. Each worker has a copy of it, "
            "so replications would repeat. Draw from the generator that the function is given."
        )


def _copies(
    job: Job, replication: int, cell: Mapping[str, Any], count: int
) -> Iterator[tuple[Any, Any]]:
    """Draw once, and yield to each method the generator and the sample that it would get alone."""
    for_sample, for_analysis = job.generators(replication)
    sample = job.sample(for_sample, cell)
    if count == 1:
        yield for_analysis, sample
        return
    states = np.random.get_state(), random.getstate()
    for _ in range(count):
        try:
            own = copy.deepcopy(sample)
        except Exception:  # a sample may be any object
            own = job.sample(job.generators(replication)[0], cell)
        np.random.set_state(states[0])
        random.setstate(states[1])
        sequence = np.random.SeedSequence(job.seed, spawn_key=(replication, 1))
        yield np.random.default_rng(sequence), own


def run_batch(
    analyses: list[tuple[int, Mapping[str, Any]]], replications: list[int]
) -> list[Batch]:
    """Run some units, each in its cell, on the same samples. Each is timed with the drawing."""
    outcomes: list[list[Measures | str]] = [[] for _ in analyses]
    warned: list[list[str]] = [[] for _ in analyses]
    seconds = np.zeros(len(analyses))
    with own_jobs() as jobs:
        for replication in replications:
            copies = _copies(jobs[0], replication, analyses[0][1], len(analyses))
            began, of_dgp, failure = time.perf_counter(), list[str](), None
            with noting_warnings(of_dgp):
                try:
                    copies = itertools.chain([next(copies)], copies)
                except (Exception, SystemExit) as error:
                    failure = message_of(error)
            seconds += time.perf_counter() - began
            for index, (unit, cell) in enumerate(analyses):
                began = time.perf_counter()
                with noting_warnings(warned[index], of_dgp[0]):
                    outcomes[index].append(failure or _outcome(jobs[unit], *next(copies), cell))
                seconds[index] += time.perf_counter() - began
    return list(map(Batch, outcomes, warned, seconds.tolist()))


def _outcome(job: Job, generator: Any, sample: Any, cell: Mapping[str, Any]) -> Measures | str:
    try:
        found = job.outcome(generator, sample, cell)
    except (Exception, SystemExit) as error:
        return message_of(error)
    return measures_of(found, job.unit)
