"""One Hydra job: build the study from its config, run it, and report."""

import functools
import io
import json
import platform
import time
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from sdmc import __version__
from sdmc.cli import placement, sweeps
from sdmc.cli.experiment import make_importable, read_experiment
from sdmc.cli.report import write_report
from sdmc.cli.runtime import configure_process, keep_freed_memory, share_compilations
from sdmc.core.display.result import plain
from sdmc.core.errors import InputError
from sdmc.core.validation import check_flag, check_integer
from sdmc.simulation.devices import describe, find_devices
from sdmc.simulation.replay import replay_study
from sdmc.simulation.results.stored import Stored, StoredRun
from sdmc.simulation.store.files import write_atomically
from sdmc.simulation.study import Study


def run_job(config: DictConfig) -> None:
    started, clock, hydra = datetime.now(UTC), time.monotonic(), HydraConfig.get()
    device = placement.prepare_job(config.device)
    # Other jobs of a sweep may run in this process and need a GPU. Otherwise hide the GPUs from
    # JAX.
    only_cpu = device == "cpu" and "device" not in sweeps.swept()
    configure_process(only_cpu, check_flag("preallocate", config.preallocate))
    keep_freed_memory()
    make_importable(s.path for s in hydra.runtime.config_sources if s.provider == "command-line")
    experiment = read_experiment(config, hydra.overrides.task)
    settings = experiment.settings
    shard = _shard(settings)
    folder = sweeps.job_folder(Path(str(settings["out"])).expanduser(), settings["name"])
    devices = find_devices(device)
    if len(devices) > 1:
        share_compilations()
    say = functools.partial(print, flush=True)
    say(f"Experiment: {settings['name']}\nDevice: {describe(devices)}")
    if settings["replay"] is not None:
        with jax.default_device(devices[0]):
            return _replay(experiment.units, settings["replay"], folder)
    manifest = experiment.run(folder, devices, shard=shard, say=say)
    if shard[1] > 1:
        say(f"Shard {shard[0]} of {shard[1]} is stored in {folder}.")
        return say("When all are done, run the command without shards to merge and report.")
    write_report(Stored([StoredRun(folder, manifest)]), folder, redraw=False)
    packages = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "hydra-core")}
    record = {
        "config": settings,
        "versions": {"sdmc": __version__, "python": platform.python_version()} | packages,
        "device": describe(devices),
        "started": started.isoformat(timespec="seconds"),
        "seconds": round(time.monotonic() - clock, 1),
    }
    write_atomically(folder / "run.json", (json.dumps(record, indent=2) + "\n").encode())


def _shard(settings: dict[str, Any]) -> tuple[int, int]:
    shards = check_integer("shards", settings["shards"], 1)
    if settings["shard"] is None and shards > 1:
        raise InputError(f"shards={shards} needs shard=I, with I from 0 to {shards - 1}.")
    shard = check_integer(f"With shards={shards}, shard", settings["shard"] or 0, 0, shards - 1)
    return shard, shards


def _replay(units: list[Study], replication: int, folder: Path) -> None:
    sample, outcome = replay_study(units, replication, {})
    leaves = jax.tree.leaves_with_path(sample)
    arrays = {jax.tree_util.keystr(p, simple=True, separator="_") or "sample": v for p, v in leaves}
    buffer, path = io.BytesIO(), folder / f"replay_{replication}.npz"
    np.savez(buffer, **arrays)
    write_atomically(path, buffer.getvalue())
    print(json.dumps(plain(outcome), indent=2), f"The sample is in {path}.", sep="\n")
