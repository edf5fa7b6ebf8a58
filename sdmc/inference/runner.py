"""Run a test's plan: within a JAX trace for a study, or step by step for the user's data."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.loops import even_chunk, if_needed, map_in_chunks
from sdmc.compiler.machine import affordable_threads, host_memory
from sdmc.compiler.padding import SMALL, Count, fine_size, padded, padded_size
from sdmc.compiler.types import Tree
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing, in_threads, progress_bar
from sdmc.core.validation import Resampling, check_resampling
from sdmc.inference.scheme import Scheme

T = TypeVar("T")
S = TypeVar("S", bound=Scheme)

_LEAST_SHARE = 64  # a thread with fewer resamples than this would be little quicker


Step = Callable[..., Any]  # a function of arrays, usually `compiled`


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Runner:
    """Carries out the steps of a plan within a JAX trace, and holds what all its resamples share.

    A test's plan is written once, against this class. `HostRunner` serves the user's data. A step
    that resamples is called as ``step(key, numbers, *arguments)``, with the resamples' numbers.
    """

    key: Array
    n_resamples: int = field(metadata={"static": True})
    alpha: float = field(metadata={"static": True})

    def run(self, step: Step, *arguments: Tree, **options: Any) -> Any:
        return getattr(step, "function", step)(*arguments, **options)

    def _drawing(self, step: Step, arguments: Tree) -> Callable[[Any], Any]:
        return lambda numbers: self.run(step, self.key, numbers, *arguments)

    def fetch(self, found: T) -> T:
        """Return what a step found, in a form that plain code can compute with."""
        return found

    def padded(
        self, rows: Any, fill: float = 0, costly: bool = False, spare: int = 0
    ) -> tuple[Any, Count]:
        """Return the rows as a step takes them, and how many are real; None stands for all."""
        return rows, None

    def padded_scheme(self, scheme: S, rows: int, padded_length: int) -> S:
        """Return the scheme of one sample of so many ``rows``, once padded to ``padded_length``."""
        return scheme

    def is_surely(self, condition: Any) -> bool:
        """Whether a condition is known to hold. A trace does not yet know the data."""
        return False

    def if_needed(self, needed: Any, function: Callable[..., T], *arguments: Tree) -> T | None:
        """Return ``function(*arguments)``, or skip the work if it is not ``needed``."""
        return if_needed(needed, function, *arguments)

    def collect(self, step: Step, limit: int, *arguments: Tree) -> Any:
        """Join what ``step`` gives for all the resamples, at most ``limit`` at a time."""
        return map_in_chunks(self._drawing(step, arguments), jnp.arange(self.n_resamples), limit)

    def add_up(self, step: Step, limit: int, *arguments: Tree) -> Any:
        """As `collect`, but sum the results. ``step`` must give 0 beyond the last resample."""
        size = even_chunk(self.n_resamples, limit)
        numbers = jnp.arange(self.n_resamples + -self.n_resamples % size).reshape(-1, size)
        return lax.map(self._drawing(step, arguments), numbers).sum(axis=0)

    def resample(self, step: Step, limit: int, *arguments: Tree, width: int = 0) -> Any:
        """As `collect`, for a ``step`` that bounds its own memory, and so is traced only once.

        It may return several arrays. The last then has the resamples along its last axis, which
        may be padded to ``width``. The others do not depend on the resamples.
        """
        return self._drawing(step, arguments)(jnp.arange(self.n_resamples))


def require_memory(resamples: int, values: int) -> None:
    """Refuse resamples that cannot be held and sorted. The system would kill the process."""
    if (needed := 4 * 8 * resamples * values) > host_memory():
        raise InputError(
            f"{resamples:,} resamples of {values:,} values need {needed / 2**30:,.1f} GiB, which "
            "is more than the memory. Use fewer resamples, or fewer entries or moments."
        )


def in_trace(key: Array, n_resamples: int, alpha: float) -> Runner:
    return Runner(key, *check_resampling(n_resamples, alpha))


@dataclass(frozen=True)
class HostRunner(Runner):
    """Runs each step as a cached program, and the resamples in chunks on several cores."""

    rows: int | None = None  # of the longest sample
    light: int = 256  # the resamples in a chunk, if those rows are few

    def run(self, step: Step, *arguments: Tree, **options: Any) -> Any:
        return step(*arguments, **options)

    def fetch(self, found: T) -> T:
        return cast(T, jax.device_get(found))

    def padded(
        self, rows: Any, fill: float = 0, costly: bool = False, spare: int = 0
    ) -> tuple[Any, Count]:
        return padded(rows, padded_size(len(rows) + spare, costly), fill), len(rows)

    def padded_scheme(self, scheme: S, rows: int, padded_length: int) -> S:
        return cast(S, scheme.padded([rows], [padded_length]))

    def is_surely(self, condition: Any) -> bool:
        return bool(condition)

    def if_needed(self, needed: Any, function: Callable[..., T], *arguments: Tree) -> T | None:
        return function(*arguments) if needed else None

    def collect(self, step: Step, limit: int, *arguments: Tree) -> np.ndarray:
        first = next(chunks := self._chunks(step, limit, arguments))
        require_memory(self.n_resamples, first[0].size)
        return np.concatenate([first, *chunks])[: self.n_resamples]

    def add_up(self, step: Step, limit: int, *arguments: Tree) -> Any:
        return sum(self._chunks(step, limit, arguments))

    def resample(self, step: Step, limit: int, *arguments: Tree, width: int = 0) -> Any:
        done, total = 0, self.n_resamples
        for found in self._chunks(step, limit, arguments):
            (*fixed, more), structure = jax.tree.flatten(found)
            if not done:
                draws = np.zeros((*more.shape[:-1], max(total, width)), more.dtype)
            count = min(more.shape[-1], total - done)
            draws[..., done : done + count], done = more[..., :count], done + count
        return jax.tree.unflatten(structure, [*fixed, draws])

    def _chunks(self, step: Step, limit: int, arguments: Tree) -> Iterator[Any]:
        """Call ``step`` on the resample numbers from 0 on, in equal chunks of at most ``limit``.

        The last chunk may run past ``n_resamples``. Each size needs a program, so few are used.
        """
        work, total = self._drawing(step, arguments), self.n_resamples
        threads = affordable_threads() if jax.default_backend() == "cpu" else 1
        threads = min(threads, max(2, total // min(limit, _LEAST_SHARE)))
        even = even_chunk(-(-total // threads), limit)  # so that no thread idles in the last round
        is_light = self.rows is not None and self.rows <= SMALL
        size = max(1, min(limit, self.light if is_light else fine_size(even)))
        starts = range(0, total, size)
        done = in_threads(
            lambda start: jax.device_get(work(np.arange(start, start + size))), starts, threads
        )
        with progress_bar(total, "resamples", delay=3, leave=False) as bar:
            for start, part in zip(starts, done, strict=True):
                yield part
                bar.update(min(size, total - start))


@contextmanager
def on_host(draws: Resampling, rows: int | None = None, light: int = 256) -> Iterator[HostRunner]:
    """Enter `computing`, with the runner for the user's data."""
    with computing():
        yield HostRunner(seed_key(draws.seed), draws.n_resamples, draws.alpha, rows, light)
