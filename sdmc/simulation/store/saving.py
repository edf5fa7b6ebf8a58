"""Join small pieces of outcomes into chunks, and store them before much can be lost."""

import time
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sdmc.simulation.measures import check_pvalues
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Chunk, Group

# Killing a run loses at most this many seconds of work. The first chunks are saved sooner.
_LONGEST_UNSAVED_SECONDS = 20.0
_LARGEST_CHUNK_BYTES = 2**24


class Saver:
    """Collects outcomes, and saves them on leaving, even after an error or Ctrl-C."""

    def __init__(self, folder: Path, seed: int) -> None:
        self._folder, self._seed = folder, seed
        self._held: dict[Any, tuple[Group, list[Chunk]]] = {}
        self._bytes, self._saved_at, self._patience = 0, time.monotonic(), 0.5

    def __enter__(self) -> "Saver":
        return self

    def __exit__(self, *_: object) -> None:
        self.save()

    def add(self, group: Group, piece: Chunk) -> None:
        check_pvalues(group.columns, piece.values)
        alike = group.id, tuple(group.columns), piece.cells.tobytes()
        self._held.setdefault(alike, (group, []))[1].append(piece)
        self._bytes += piece.values.nbytes
        if self._bytes > _LARGEST_CHUNK_BYTES or time.monotonic() - self._saved_at > self._patience:
            self.save()
            self._patience = min(2 * self._patience, _LONGEST_UNSAVED_SECONDS)

    def save(self) -> None:
        held, self._held, self._bytes = self._held, {}, 0
        for group, pieces in held.values():
            numbers, cells, values, *messages, seconds = zip(*pieces, strict=True)
            errors, warnings = (tuple(chain.from_iterable(texts)) for texts in messages)
            joined = np.concatenate(numbers), cells[0], np.concatenate(values)
            chunk = Chunk(*joined, errors, warnings, sum(seconds))
            files.write_chunk(self._folder, group, self._seed, chunk)
        self._saved_at = time.monotonic()
