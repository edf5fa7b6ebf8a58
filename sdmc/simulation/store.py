"""Per-replication outcomes on disk. docs/store.md describes the format."""

import contextlib
import hashlib
import io
import json
import os
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdmc.core.errors import InputError, SdmcWarning

FORMAT = 1


class Column(NamedTuple):
    method: str
    measure: str
    is_rate: bool


@dataclass(frozen=True)
class Group:
    """The cells that share a compiled program, and a folder of the store."""

    id: str  # a digest of the seed and of all that the program computes
    fixed: dict[str, Any]  # the axes whose values shape the program
    varying: list[str]  # the axes that are its arguments
    columns: list[Column]


@dataclass(frozen=True)
class Manifest:
    """The study that a folder's tables describe. Chunks of other studies stay beside it."""

    grid: dict[str, list[Any]]
    replications: int
    seed: int
    groups: list[Group]
    report: dict[str, Any] = field(default_factory=dict)  # kept for whoever draws the tables
    exact: bool = False  # computed, not simulated


class Chunk(NamedTuple):
    replications: np.ndarray  # (R,) their numbers
    cells: np.ndarray  # (C, varying axes)
    values: np.ndarray  # (R, C, columns); NaN marks a failure


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file that readers see whole or not at all, whenever the writer dies."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise OSError(
            error.errno,
            f"Cannot write to {path.parent}: {error.strerror}. What was stored before is intact; "
            "make room or mend the folder, and run the same command to go on.",
        ) from None


def write_manifest(folder: Path, manifest: Manifest) -> None:
    text = json.dumps({"format": FORMAT, **asdict(manifest)}, indent=1)
    write_atomically(folder / "store" / "study.json", text.encode())


def read_manifest(folder: Path) -> Manifest:
    path = folder / "store" / "study.json"
    if not path.is_file():
        raise InputError(f"{folder} holds no study: {path} is missing. Give a run's out folder.")
    refuse_newer_format(folder)
    try:
        stored = json.loads(path.read_bytes())
        groups = [
            Group(g["id"], g["fixed"], g["varying"], [Column(*c) for c in g["columns"]])
            for g in stored["groups"]
        ]
        scope = stored["grid"], stored["replications"], stored["seed"]
        return Manifest(*scope, groups, stored["report"], stored["exact"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged. Run the study's command again: it rewrites this file and reuses "
            "the stored outcomes."
        ) from None


def refuse_newer_format(folder: Path) -> None:
    try:
        newer = json.loads((folder / "store" / "study.json").read_bytes())["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return
    if newer:
        raise InputError(f"The store in {folder} has a format newer than {FORMAT}. Upgrade sdmc.")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def write_chunk(folder: Path, group: Group, seed: int, chunk: Chunk) -> None:
    """Store a chunk under the digest of its bytes, so that writers never conflict."""
    about = json.dumps({"format": FORMAT, "seed": seed, **asdict(group)})
    buffer = io.BytesIO()
    np.savez_compressed(buffer, about=np.array(about), **chunk._asdict())
    content = buffer.getvalue()
    write_atomically(folder / "store" / group.id / f"{_digest(content)}.npz", content)


def read_chunks(folder: Path, group: Group, set_aside: bool = False) -> Iterator[Chunk]:
    """Yield a group's intact chunks. A damaged one is reported, and renamed if ``set_aside``."""
    for path in sorted((folder / "store" / group.id).glob("*.npz")):
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # another shard has just set it aside
            continue
        if _digest(content) == path.stem:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                yield Chunk(*(arrays[name] for name in Chunk._fields))
            continue
        remedy = "are recomputed" if set_aside else "are missing until the study is run again"
        warnings.warn(f"{path} is damaged. Its outcomes {remedy}.", SdmcWarning, stacklevel=2)
        if set_aside:
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_suffix(".damaged"))
