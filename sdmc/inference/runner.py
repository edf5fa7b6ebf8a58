"""Run a test's plan: within a JAX trace for a study, or step by step for a person's data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.loops import even_chunk, if_needed, map_in_chunks
from sdmc.compiler.machine import affordable_threads
from sdmc.compiler.padding import SMALL, Count, fine_size, padded, padded_size
from sdmc.compiler.programs import Compiled
from sdmc.compiler.types import Tree
from sdmc.core.execution import in_threads, progress_bar
from sdmc.inference.scheme import Scheme

T = TypeVar("T")
S = TypeVar("S", bound=Scheme)

_LEAST_SHARE = 64  # a thread with fewer resamples than this would be little quicker


class Runner:
    """Carries out the steps of a plan within a JAX trace, as a study needs.

    A test's plan is written once, against this class. `HostRunner` serves a person's data.
    """

    def step(self, program: Compiled) -> Callable[..., Any]:
        return program.function

    def fetch(self, found: T) -> T:
        """Return what a step found, in a form that plain code can compute with."""
        return found

    def padded(
        self, rows: Any, fill: float = 0, costly: bool = False, spare: int = 0
    ) -> tuple[Any, Count]:
        """Return the rows as a step takes them, and how many are real; None stands for all."""
        return rows, None

    def padded_scheme(self, scheme: S, rows: int, slots: int) -> S:
        """Return the scheme of one sample of so many ``rows``, once padded to ``slots``."""
        return scheme

    def is_surely(self, condition: Any) -> bool:
        """Whether a condition is known to hold. A trace does not yet know the data."""
        return False

    def if_needed(self, needed: Any, function: Callable[..., T], *arguments: Tree) -> T | None:
        """Return ``function(*arguments)``, or skip the work if it is not ``needed``."""
        return if_needed(needed, function, *arguments)

    def collect(self, draw: Callable[[Any], Array], total: int, limit: int) -> Any:
        """Join what ``draw`` gives for the numbers below ``total``, at most ``limit`` at a time."""
        return map_in_chunks(draw, jnp.arange(total), limit)

    def add_up(self, part: Callable[[Any], Array], total: int, limit: int) -> Any:
        """As `collect`, but sum the results. ``part`` must give 0 for numbers from ``total`` on."""
        size = even_chunk(total, limit)
        return lax.map(part, jnp.arange(total + -total % size).reshape(-1, size)).sum(axis=0)

    def resample(self, draw: Callable[[Any], T], total: int, limit: int, width: int = 0) -> T:
        """As `collect`, for a ``draw`` that bounds its own memory, and so is traced only once.

        It may return several arrays. The last then has the resamples along its last axis, which
        may be padded to ``width``. The others do not depend on the resamples.
        """
        return draw(jnp.arange(total))


@dataclass(frozen=True)
class HostRunner(Runner):
    """Runs each step as a cached program, and the resamples in chunks on several cores."""

    rows: int | None = None  # of the longest sample
    light: int = 256  # the resamples in a chunk, if those rows are few

    def step(self, program: Compiled) -> Callable[..., Any]:
        return program

    def fetch(self, found: T) -> T:
        return cast(T, jax.device_get(found))

    def padded(
        self, rows: Any, fill: float = 0, costly: bool = False, spare: int = 0
    ) -> tuple[Any, Count]:
        return padded(rows, padded_size(len(rows) + spare, costly), fill), len(rows)

    def padded_scheme(self, scheme: S, rows: int, slots: int) -> S:
        return cast(S, scheme.padded([rows], [slots]))

    def is_surely(self, condition: Any) -> bool:
        return bool(condition)

    def if_needed(self, needed: Any, function: Callable[..., T], *arguments: Tree) -> T | None:
        return function(*arguments) if needed else None

    def collect(self, draw: Callable[[Any], Array], total: int, limit: int) -> np.ndarray:
        return np.concatenate(list(self._chunks(draw, total, limit)))[:total]

    def add_up(self, part: Callable[[Any], Array], total: int, limit: int) -> Any:
        return sum(self._chunks(part, total, limit))

    def resample(self, draw: Callable[[Any], T], total: int, limit: int, width: int = 0) -> T:
        done = 0
        for found in self._chunks(draw, total, limit):
            (*fixed, more), structure = jax.tree.flatten(found)
            if not done:
                draws = np.zeros((*more.shape[:-1], max(total, width)), more.dtype)
            count = min(more.shape[-1], total - done)
            draws[..., done : done + count], done = more[..., :count], done + count
        return cast(T, jax.tree.unflatten(structure, [*fixed, draws]))

    def _chunks(self, work: Callable[[np.ndarray], T], total: int, limit: int) -> Iterator[T]:
        """Call ``work`` on the resample numbers from 0 on, in equal chunks of at most ``limit``.

        The last chunk may run past ``total``. Each size needs its own program, so few are used.
        """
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
