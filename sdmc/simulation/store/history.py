"""The studies that a folder has held, and why a new one cannot reuse their outcomes."""

import json
import platform
from pathlib import Path
from typing import Any

import jax
import numpy as np

import sdmc
from sdmc.core.display.words import listed
from sdmc.core.errors import InputError, did_you_mean
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Manifest


def origin(settings: dict[str, Any], engine: str) -> dict[str, Any]:
    """Return the versions and settings to store, which later explain why a study is not reused."""
    of_python = {"Python": platform.python_version(), "NumPy": np.__version__}
    versions = of_python if engine == "python" else {"JAX": jax.__version__}
    return {
        "engine": engine,
        "versions": {"sdmc": sdmc.__version__} | versions,
        "settings": settings,
    }


def studies(folder: Path) -> dict[str, Manifest]:
    """Return each study by its id, the latest first."""
    described = files.read_manifests(folder)
    claimed = {group.id for manifest in described for group in manifest.groups}
    orphans = [path.name for path in files.group_folders(folder) if path.name not in claimed]
    recovered = [manifest for name in orphans if (manifest := _recovered(folder, name))]
    found: dict[str, Manifest] = {}
    for manifest in described + recovered:
        found.setdefault(manifest.id, manifest)
    return found


def find_study(folder: Path, wanted: str) -> Manifest:
    known = studies(folder)
    if wanted not in known:
        raise InputError(
            f"{folder} holds no study {wanted!r}.{did_you_mean(wanted, known)} "
            "Add --list to see those that it holds."
        )
    return known[wanted]


def _recovered(folder: Path, name: str) -> Manifest | None:
    """Rebuild the description of a group whose study was overwritten, from its chunks."""
    about = files.read_about(folder, name)
    if about is None:
        return None
    seed, group = about
    chunks = [(c.cells, c.replications.max()) for c in files.read_chunks(folder, group)]
    cells = np.concatenate([cells for cells, _ in chunks])
    grid = {axis: [value] for axis, value in group.fixed.items()}
    grid |= {axis: np.unique(cells[:, i]).tolist() for i, axis in enumerate(group.varying)}
    report = {"title": "Outcomes whose description was overwritten"}
    return Manifest(grid, int(max(last for _, last in chunks)) + 1, seed, [group], report)


def record(folder: Path, manifest: Manifest) -> str | None:
    """Make this the folder's current study, keeping the earlier one.

    If the earlier outcomes cannot be reused, return a message that says why.
    """
    try:
        before = files.read_manifest(folder)
    except InputError:  # there is none, or it is damaged
        before = None
    if before is not None:
        files.keep_manifest(folder, before)
    files.write_manifest(folder, manifest)
    if before is None or manifest.exact or not (units := _superseded(folder, before, manifest)):
        return None
    whose = "" if "" in units else f" of {listed(units)}"
    return (
        f"The outcomes{whose} stored in {folder} cannot be reused: "
        f"{_difference(before, manifest)}. They are kept, and "
        f"`sdmc report {folder} --study {before.id}` redraws them."
    )


def _superseded(folder: Path, before: Manifest, now: Manifest) -> list[str]:
    """Return the units that must compute afresh some cells that the earlier study stored."""
    stored = {path.name for path in files.group_folders(folder)}
    unused = stored - {group.id for group in now.groups}
    old = [group for group in before.groups if group.id in unused]
    fresh = [group for group in now.groups if group.id not in stored]
    # If the new study only has other values of an axis, nothing is being recomputed.
    units = {
        a.unit
        for a in old
        for b in fresh
        if a.unit == b.unit
        if a.fixed == b.fixed
        or a.fixed.keys() != b.fixed.keys()
        or (b.columns and a.columns != b.columns)
    }
    return sorted(units)


def _difference(before: Manifest, now: Manifest) -> str:
    causes = []
    if before.seed != now.seed:
        causes.append(f"the seed was {before.seed} and is now {now.seed}")
    if before.origin.get("engine", now.origin["engine"]) != now.origin["engine"]:
        causes.append("the engine is another")
    if before.grid.keys() != now.grid.keys():
        causes.append("the grid has other axes")
    for part in ("settings", "versions"):
        old, new = before.origin.get(part), json.loads(json.dumps(now.origin[part]))
        if old and new:
            changed = [name for name in old | new if old.get(name) != new.get(name)]
            if part == "versions":  # another engine has other packages
                changed = [name for name in changed if name in old and name in new]
            causes += [f"{name} was {old.get(name)} and is now {new.get(name)}" for name in changed]
    if causes:
        return "; ".join(causes)
    if not before.origin:
        return "an earlier sdmc stored them, and the code, a setting or JAX has changed since"
    if now.origin["engine"] == "python":
        return "the study's code, a value that it reads or a package that it uses has changed"
    return "the study's code or a constant in it has changed, or it calls back to the host"
