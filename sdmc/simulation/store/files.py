"""Read and write the store's files: a study's description, and chunks of its outcomes."""

import contextlib
import hashlib
import io
import json
import math
import os
import uuid
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdmc.core.errors import InputError, SdmcWarning
from sdmc.simulation.grid import Cell, cells_of
from sdmc.simulation.measures import Column

FORMAT = 3
_MESSAGES = ("errors", "warnings")


@dataclass(frozen=True)
class Group:
    """The cells of one unit that differ in floats only. It has a folder of the store.

    It knows only the axes that the unit or the DGP reads, and stands for every value of the others.
    """

    id: str  # a digest of the seed and of all that the program computes
    fixed: dict[str, Any]  # the axes whose values shape the program
    varying: list[str]  # the axes that are its arguments
    columns: list[Column]
    unit: str = ""  # the name of its function, if the study has a dict of them
    sample: str = ""  # a digest of the DGP alone


@dataclass(frozen=True)
class Manifest:
    """The description of a study. A folder keeps one for each study that it has held."""

    grid: dict[str, list[Any]]
    replications: int
    seed: int
    groups: list[Group]
    report: dict[str, Any] = field(default_factory=dict)  # the layout of the tables and figures
    exact: bool = False  # computed, not simulated
    origin: dict[str, Any] = field(default_factory=dict)  # versions and settings
    listed: list[Cell] | None = None  # the cells, unless they are the grid's full cross
    precision: Any = None  # if given, ``replications`` is the most that a cell takes
    unjudged: list[str] = field(default_factory=list)  # measures that the precision leaves out

    def targets(self, group: Group) -> list[float]:
        """Return the standard error that each of a group's columns is to reach, or infinity."""
        if isinstance(self.precision, dict):
            return [self.precision.get(column.measure, math.inf) for column in group.columns]
        summarised = {column.measure for column in group.columns if column.summarised}
        judged = summarised.difference(self.unjudged) or summarised
        return [
            self.precision if c.summarised and c.measure in judged else math.inf
            for c in group.columns
        ]

    @property
    def precision_text(self) -> str:
        if isinstance(self.precision, dict):
            return ", ".join(f"{value:g} for {name}" for name, value in self.precision.items())
        return f"{self.precision:g}"

    @cached_property
    def cells(self) -> list[Cell]:
        return self.listed or cells_of(self.grid)

    @property
    def id(self) -> str:
        scope = (
            self.listed or self.grid,
            self.replications,
            self.seed,
            [group.id for group in self.groups],
            *([] if self.precision is None else [self.precision]),
        )
        return _digest(json.dumps(scope).encode())[:8]


class Chunk(NamedTuple):
    replications: np.ndarray  # (R,) their numbers
    cells: np.ndarray  # (C, varying axes)
    values: np.ndarray  # (R, C, columns); NaN marks a failure
    errors: tuple[str, ...] = ()  # for each replication, its message if it raised
    warnings: tuple[str, ...] = ()  # for each replication, what it warned of
    seconds: float = math.nan  # that one core or one device spent on all this


class Part(NamedTuple):
    """One cell's outcomes in a chunk."""

    cell: int  # its place among the group's cells
    replications: np.ndarray  # (R,)
    values: np.ndarray  # (R, columns)
    errors: Sequence[str] = ()  # for each replication, or empty if none raised
    warnings: Sequence[str] = ()  # likewise
    seconds: float = math.nan  # for one replication

    def where(self, kept: np.ndarray) -> "Part":
        """Keep the replications that a mask marks."""
        errors, warned = (
            list(compress(messages, kept)) for messages in (self.errors, self.warnings)
        )
        numbers, values = self.replications[kept], self.values[kept]
        return Part(self.cell, numbers, values, errors, warned, self.seconds)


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


def _as_bytes(manifest: Manifest) -> bytes:
    return json.dumps({"format": FORMAT, **asdict(manifest)}, indent=1).encode()


def _kept_path(folder: Path, manifest: Manifest) -> Path:
    return folder / "store" / "studies" / f"{manifest.id}.json"


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Make this the study that the folder's tables describe."""
    for path in (_kept_path(folder, manifest), folder / "store" / "study.json"):
        write_atomically(path, _as_bytes(manifest))


def keep_manifest(folder: Path, manifest: Manifest) -> None:
    """Copy a description to where no later study overwrites it, unless it is there."""
    if not (path := _kept_path(folder, manifest)).exists():
        write_atomically(path, _as_bytes(manifest))


def _group(stored: dict[str, Any]) -> Group:
    columns = [Column(*column) for column in stored["columns"]]
    optional = (stored.get(name, "") for name in ("unit", "sample"))
    return Group(stored["id"], stored["fixed"], stored["varying"], columns, *optional)


def _parse_manifest(path: Path) -> Manifest:
    try:
        stored = json.loads(path.read_bytes())
        stored["groups"] = list(map(_group, stored["groups"]))
        return Manifest(**{f.name: stored[f.name] for f in fields(Manifest) if f.name in stored})
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged. Run the study's command again: it rewrites this file and reuses "
            "the stored outcomes."
        ) from None


def read_manifest(folder: Path) -> Manifest:
    path = folder / "store" / "study.json"
    if not path.is_file():
        raise InputError(f"{folder} holds no study: {path} is missing. Give a run's out folder.")
    refuse_newer_format(folder)
    return _parse_manifest(path)


def read_manifests(folder: Path) -> list[Manifest]:
    """Return the intact descriptions, the latest first. One study may come twice."""
    refuse_newer_format(folder)
    kept = sorted(folder.glob("store/studies/*.json"), key=os.path.getmtime, reverse=True)
    manifests = []
    for path in [*folder.glob("store/study.json"), *kept]:
        try:
            manifests.append(_parse_manifest(path))
        except InputError as error:
            warnings.warn(str(error), SdmcWarning, stacklevel=2)
    return manifests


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
    arrays: Any = chunk._asdict() | {"about": np.array(about)}
    for name in _MESSAGES:
        if not any(arrays[name]):
            del arrays[name]
    np.savez_compressed(buffer, **arrays)
    content = buffer.getvalue()
    write_atomically(folder / "store" / group.id / f"{_digest(content)}.npz", content)


def group_folders(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("store/*/")) if any(path.glob("*.npz"))]


def _abouts(folder: Path, group_id: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each intact chunk's first replication, and the description stored within it."""
    for path in (folder / "store" / group_id).glob("*.npz"):
        with contextlib.suppress(FileNotFoundError):  # another shard has just removed it
            if _digest(content := path.read_bytes()) == path.stem:
                with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                    yield int(arrays["replications"].min()), json.loads(str(arrays["about"]))


def read_about(folder: Path, group_id: str) -> tuple[int, Group] | None:
    """Return the seed and the group, as the first intact chunk in a group's folder gives them."""
    return next(((about["seed"], _group(about)) for _, about in _abouts(folder, group_id)), None)


def stored_columns(folder: Path, group_id: str) -> list[list[Column]]:
    """Return each chunk's columns, the earliest replications first."""
    found = [(first, _group(about).columns) for first, about in _abouts(folder, group_id)]
    return [columns for _, columns in sorted(found)]


def _chunk_of(arrays: Any, group: Group) -> Chunk:
    """Read a chunk in the group's columns. A measure that the chunk lacks counts as failed."""
    stored = [column.name for column in _group(json.loads(str(arrays["about"]))).columns]
    values, wanted = arrays["values"], [column.name for column in group.columns]
    if stored != wanted:
        positions = [stored.index(name) if name in stored else len(stored) for name in wanted]
        values = np.pad(values, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)[..., positions]
    errors, warned = (tuple(arrays[name].tolist()) if name in arrays else () for name in _MESSAGES)
    seconds = float(arrays.get("seconds", math.nan))
    return Chunk(arrays["replications"], arrays["cells"], values, errors, warned, seconds)


def read_chunks(folder: Path, group: Group, set_aside: bool = False) -> Iterator[Chunk]:
    """Yield a group's intact chunks. A damaged one is reported, and renamed if ``set_aside``."""
    for path in sorted((folder / "store" / group.id).glob("*.npz")):
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # another shard has just set it aside
            continue
        if _digest(content) == path.stem:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                yield _chunk_of(arrays, group)
            continue
        remedy = "are recomputed" if set_aside else "are missing until the study is run again"
        warnings.warn(f"{path} is damaged. Its outcomes {remedy}.", SdmcWarning, stacklevel=2)
        if set_aside:
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_suffix(".damaged"))
