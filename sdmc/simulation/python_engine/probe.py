"""Check, in a worker, that a replication depends on its number and on nothing else.

A function can hold state in too many ways to look for each. So a few replications are run, then one
of another cell, and then two of the first again, in the opposite order. Both runs must agree, and
different replications must not.
"""

import contextlib
import numbers
import pickle
import random
import time
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sdmc.simulation.python_engine import worker
from sdmc.simulation.python_engine.worker import Batch, Fault, Job, Measures

REPLICATIONS = 3  # whose outcomes count towards the study; as many more are run only to compare

_SAMPLE = "the sample"
_MOST_PARTS, _MOST_NUMBERS, _DEEPEST = 1000, 10_000, 6  # of a sample, that are compared
# A sample with fewer unusual values than this could be a rare event, or a set of parameters.
_UNUSUAL_VALUES = 5


class Trial(NamedTuple):
    """One run of one replication."""

    outcome: Measures | str
    numbers: dict[str, np.ndarray]  # the sample's and each measure's, by the name for a message
    states: list[list[bytes]]  # of each generator: at the start, after generate, after analyse
    warning: str = ""


def run_probe(
    unit: int, cell: Mapping[str, Any], replications: list[int], other_cell: Mapping[str, Any]
) -> list[Batch]:
    """Return what `worker.run_batch` would, and any fault that the replications show."""
    with worker.own_jobs() as jobs:
        began = time.perf_counter()
        first, again = _there_and_back(jobs[unit], cell, replications, other_cell)
        seconds = (time.perf_counter() - began) / (len(first) + 1 + len(again))

    fault = None
    if differing := _differences(first, again):
        fault = _why_they_differ(differing, unit, cell, replications, other_cell)
    elif len(first) > 1 and not any(isinstance(trial.outcome, str) for trial in first):
        fault = _lack_of_variation(first)
    outcomes, warned = [trial.outcome for trial in first], [trial.warning for trial in first]
    return [Batch(outcomes, warned, seconds * len(first), fault)]


def _there_and_back(
    job: Job, cell: Mapping[str, Any], replications: list[int], other_cell: Mapping[str, Any]
) -> tuple[list[Trial], list[Trial]]:
    first = [_trial(job, number, cell) for number in replications]
    _trial(job, replications[-1], other_cell)
    return first, [_trial(job, number, cell) for number in replications[1::-1]][::-1]


def _trial(job: Job, replication: int, cell: Mapping[str, Any]) -> Trial:
    warned: list[str] = []
    with worker.noting_warnings(warned):
        trial = _run(job, replication, cell)
    return trial._replace(warning=warned[0])


def _run(job: Job, replication: int, cell: Mapping[str, Any]) -> Trial:
    generators = job.generators(replication)
    states, found = [_states(generators)], {}
    try:
        sample = job.sample(generators[0], cell)
        # Read the sample now, as analyse may change it.
        found[_SAMPLE] = _readable_numbers(sample)
        states.append(_states(generators))
        outcome = job.outcome(generators[1], sample, cell)
    except (Exception, SystemExit) as error:
        return Trial(worker.message_of(error), found, states)
    measures = worker.measures_of(outcome, job.unit)
    for (method, measure, *_), value in measures.items():
        name = f"the measure {measure!r} of {method!r}"
        found[name] = np.append(found.get(name, []), value)
    return Trial(measures, found, [*states, _states(generators)])


def _states(generators: tuple[np.random.Generator, ...]) -> list[bytes]:
    states = [(g.bit_generator.state, g.bit_generator.seed_seq) for g in generators]
    return [pickle.dumps(state) for state in (*states, np.random.get_state(), random.getstate())]


def _readable_numbers(sample: Any) -> np.ndarray:
    """A sample may be any object. Whatever reading it raises is no fault of the replication."""
    found = [np.zeros(0)]
    with contextlib.suppress(Exception):
        for part in islice(_numbers_in(sample), _MOST_PARTS):
            found.append(part)
    return np.concatenate(found)


def _numbers_in(thing: Any, depth: int = 0) -> Iterator[np.ndarray]:
    """Yield the numbers in a sample, as far as its form can be told."""
    parts: Any = ()
    if isinstance(thing, numbers.Real):
        with contextlib.suppress(OverflowError):
            yield np.array([thing], float)
    elif hasattr(type(thing), "__array__"):
        with contextlib.suppress(Exception):  # a tensor may refuse to become an array
            flat = np.asarray(thing).ravel()
            flat = flat[:: len(flat) // _MOST_NUMBERS + 1]
            if flat.dtype.kind == "O":
                flat = np.array([value for value in flat if isinstance(value, numbers.Real)], float)
            if flat.dtype.kind in "biuf":
                yield flat.astype(float)
    elif isinstance(thing, Mapping):
        parts = thing.values()
    elif isinstance(thing, list | tuple):
        parts = thing
    elif not callable(thing):
        parts = getattr(thing, "__dict__", {}).values()
    for part in islice(parts, _MOST_PARTS if depth < _DEEPEST else 0):
        yield from _numbers_in(part, depth + 1)


def _agree(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Allow for rounding, which can vary with the memory's alignment."""
    if one is None or other is None or one.shape != other.shape:
        return one is other
    return np.allclose(one, other, rtol=1e-7, atol=1e-13, equal_nan=True)


def _differences(first: list[Trial], second: list[Trial]) -> list[str]:
    """Name what differs between two runs of the same replications."""
    pairs = [(a.numbers, b.numbers) for a, b in zip(first, second, strict=False)]
    names = dict.fromkeys(name for a, b in pairs for name in a | b)
    return [name for name in names if not all(_agree(a.get(name), b.get(name)) for a, b in pairs)]


def _why_they_differ(differing: list[str], unit: int, *sequence: Any) -> Fault:
    """Repeat the sequence on new copies of the functions.

    State that a replication leaves behind gives the same wrong numbers each time. A clock or an
    unseeded generator gives others. Three copies must agree, as two could do so by chance.
    """
    first, again = _there_and_back(worker.load_jobs()[0][unit], *sequence)
    leaking = _differences(first, again)
    for _ in range(2):
        if leaking:
            one, other = _there_and_back(worker.load_jobs()[0][unit], *sequence)
            unsteady = _differences(first + again, one + other)
            leaking = [name for name in leaking if name not in unsteady]
    return Fault("leaks", leaking[0]) if leaking else Fault("unrepeatable", differing[0])


def _lack_of_variation(trials: list[Trial]) -> Fault | None:
    """Equal samples alone prove nothing, as the event may be rare. So look at the generators too.

    A step drew new numbers if it moved a generator, to a state that differs between replications.
    If it moved one to the same state each time, it set a seed.
    """
    drew, seeded = [False, False], False
    for step in (0, 1):
        for generator in range(len(trials[0].states[0])):
            before, after = ([t.states[s][generator] for t in trials] for s in (step, step + 1))
            drew[step] |= before != after and len(set(after)) > 1
            seeded |= before != after and len(set(after)) == 1
    differing = _differences(trials, trials[1:])
    if drew[0] or _SAMPLE in differing:
        return None
    counts = np.unique(trials[0].numbers[_SAMPLE], return_counts=True)[1]
    has_data = counts.sum() - counts.max(initial=0) >= _UNUSUAL_VALUES
    if not (drew[1] or differing) and (seeded or has_data):
        return Fault("constant")
    return Fault("constant sample") if has_data else None
