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
from sdmc.simulation.store.files import Group, Manifest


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
    if before is None or manifest.exact:
        return None
    by_cause: dict[str, list[str]] = {}
    for unit, (old, new) in _superseded(folder, before, manifest).items():
        by_cause.setdefault(_difference(before, manifest, old, new), []).append(unit)
    said = [
        f"The outcomes{'' if '' in units else f' of {listed(units)}'} stored in {folder} cannot be "
        f"reused: {cause}."
        for cause, units in by_cause.items()
    ]
    kept = f"They are kept, and `sdmc report {folder} --study {before.id}` redraws them."
    return " ".join([*said, kept]) if said else None


def _superseded(folder: Path, before: Manifest, now: Manifest) -> dict[str, tuple[Group, Group]]:
    """Return an old and a new group of each unit that must compute again what was stored."""
    stored = {path.name for path in files.group_folders(folder)}
    unused = stored - {group.id for group in now.groups}
    old = [group for group in before.groups if group.id in unused]
    fresh = [group for group in now.groups if group.id not in stored]
    # If the new study only has other values of an axis, nothing is being recomputed.
    pairs = [
        (a, b)
        for a in old
        for b in fresh
        if a.unit == b.unit
        if a.fixed == b.fixed
        or a.fixed.keys() != b.fixed.keys()
        or (b.columns and {c[:2] for c in a.columns} != {c[:2] for c in b.columns})
    ]
    pairs.sort(key=lambda pair: pair[0].fixed == pair[1].fixed)  # the last of a unit counts
    return {a.unit: (a, b) for a, b in pairs}


def _changes(before: Manifest, now: Manifest, part: str) -> dict[str, str]:
    old, new = before.origin.get(part), json.loads(json.dumps(now.origin[part]))
    if not (old and new):
        return {}
    names = old.keys() & new.keys() if part == "versions" else old | new  # engines differ in those
    changed = [name for name in names if old.get(name) != new.get(name)]
    return {name: f"{name} was {old.get(name)} and is now {new.get(name)}" for name in changed}


def _difference(before: Manifest, now: Manifest, old: Group, new: Group) -> str:
    """Name only what bears on this unit."""
    causes = sorted(_changes(before, now, "versions").values())
    if before.seed != now.seed:
        causes.append(f"the seed was {before.seed} and is now {now.seed}")
    if before.origin.get("engine", now.origin["engine"]) != now.origin["engine"]:
        causes.append("the engine is another")
    if (axes := {*old.fixed, *old.varying}) != (now_read := {*new.fixed, *new.varying}):
        was, now_is = (listed(sorted(names)) or "none" for names in (axes, now_read))
        causes.append(f"the grid has other axes that it reads, {now_is} in place of {was}")
    own = (
        (f"rivals.{new.unit}.", f"methods.{new.unit}.", "method.alpha")
        if new.unit
        else ("method.",)
    )
    settings = _changes(before, now, "settings")
    causes += [text for name, text in settings.items() if name.startswith(("dgp.", *own))]
    if causes:
        return "; ".join(causes)
    if not old.sample:
        return "an earlier sdmc stored them"
    changed = "the DGP's" if old.sample != new.sample else "the method's"
    if now.origin["engine"] == "python":
        return f"{changed} code, a value that it reads or a package that it uses has changed"
    return f"{changed} code or a constant in it has changed, or it calls back to the host"
