"""One Hydra job: build the study from its config, run it, and report."""

import functools
import inspect
import io
import json
import platform
import re
import sys
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import InstantiationException
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from sdmc import __version__
from sdmc.cli import placement
from sdmc.cli.catalogue import published_figures
from sdmc.cli.moved import target_nodes, update_targets
from sdmc.cli.report import write_report
from sdmc.cli.runtime import cache_studies, configure_process
from sdmc.core.display.result import plain
from sdmc.core.errors import InputError
from sdmc.core.validation import check_flag, check_integer
from sdmc.simulation.devices import describe, find_devices
from sdmc.simulation.exact import run_exact
from sdmc.simulation.jax_engine.run import run_study
from sdmc.simulation.python_engine import run as python_engine
from sdmc.simulation.replay import replay_study
from sdmc.simulation.runs import Run
from sdmc.simulation.store.files import write_atomically
from sdmc.simulation.study import Study, crossed, make_study

# Overrides that change how precisely a paper's figure is estimated, and not the figure itself.
_SAME_ESTIMAND = ("method.n_resamples", "method.tests")


def run_job(config: DictConfig) -> None:
    started, clock = datetime.now(UTC), time.monotonic()
    if "dgp" not in config or "method" not in config:
        raise InputError("Choose a study with experiment=NAME. `sdmc list` shows the names.")
    update_targets(config)
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    device = placement.prepare_job(settings["device"])
    # Other jobs of a sweep may run in this process and need a GPU. Otherwise hide the GPUs from
    # JAX.
    only_cpu = device == "cpu" and "device" not in _swept()
    configure_process(only_cpu, check_flag("preallocate", settings["preallocate"]))
    cache_studies()
    _make_user_code_importable()
    generate, analyse = _function(config, "dgp"), _function(config, "method")
    scope = grid_of(settings), settings["replications"], settings["seed"]
    study = make_study(generate, analyse, *scope, settings["engine"], settings.get("precision"))
    shard, folder = _shard(settings), _folder(settings)
    chunk = None if settings["chunk"] is None else check_integer("chunk", settings["chunk"], 1)
    devices = find_devices(device)
    say = functools.partial(print, flush=True)
    say(f"Experiment: {settings['name']}\nDevice: {describe(devices)}")
    with jax.default_device(devices[0]):
        if settings["replay"] is not None:
            return _replay(study, settings["replay"], folder)
        published = {"published": _published(settings["name"])}
        report = _instantiate(config.report, "report") | published
        chosen = {f"{g}.{k}": v for g in ("dgp", "method") for k, v in settings[g].items()}
        run = Run(study, folder, shard, report, chosen, say=say)
        if settings["exact"]:
            manifest = run_exact(run)
        elif study.engine == "python":
            manifest = python_engine.run_study(run)
        else:
            manifest = run_study(run, devices, chunk)
    if shard[1] > 1:
        say(f"Shard {shard[0]} of {shard[1]} is stored in {folder}.")
        return say("When all are done, run the command without shards to merge and report.")
    write_report(folder, manifest)
    packages = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "hydra-core")}
    record = {
        "config": settings,
        "versions": {"sdmc": __version__, "python": platform.python_version()} | packages,
        "device": describe(devices),
        "started": started.isoformat(timespec="seconds"),
        "seconds": round(time.monotonic() - clock, 1),
    }
    write_atomically(folder / "run.json", (json.dumps(record, indent=2) + "\n").encode())


def grid_of(settings: Any) -> Any:
    return crossed(settings["grid"], settings["cells"]) if settings["cells"] else settings["grid"]


def _make_user_code_importable() -> None:
    """Let ``_target_`` name a module in the --config-dir folder or the current one."""
    sources = HydraConfig.get().runtime.config_sources
    folders = [source.path for source in sources if source.provider == "command-line"]
    sys.path += [folder for folder in [*folders, str(Path.cwd())] if folder not in sys.path]


def _instantiate(node: DictConfig, group: str, **options: Any) -> Any:
    if "_execution_whitelist_" in inspect.signature(instantiate).parameters:
        # Hydra 1.4 runs only listed targets. A study's config is the user's own code, so list them
        # all.
        options["_execution_whitelist_"] = [part._target_ for part in target_nodes(node)]
    try:
        return instantiate(node, _convert_="all", **options)
    except InstantiationException as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"Cannot load what {group}._target_ names: {cause}") from None


def _function(config: DictConfig, group: str) -> Callable[..., Any]:
    if not isinstance(config[group], DictConfig) or "_target_" not in config[group]:
        raise InputError(f"The {group} config needs `_target_: module.function`.")
    function = _instantiate(config[group], group, _partial_=True)
    try:
        inspect.signature(function.func).bind_partial(**function.keywords)
    except TypeError as error:
        raise InputError(f"The {group} config does not fit its function: {error}.") from None
    return function


def _shard(settings: dict[str, Any]) -> tuple[int, int]:
    shards = check_integer("shards", settings["shards"], 1)
    if settings["shard"] is None and shards > 1:
        raise InputError(f"shards={shards} needs shard=I, with I from 0 to {shards - 1}.")
    shard = check_integer(f"With shards={shards}, shard", settings["shard"] or 0, 0, shards - 1)
    return shard, shards


def _overrides(lines: Sequence[str]) -> list[Any]:
    return OverridesParser.create().parse_overrides(list(lines))


def _swept() -> set[str]:
    """Return the settings that differ between the jobs of this sweep."""
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return set()
    launched: Any = OmegaConf.load(Path(hydra.sweep.dir) / "multirun.yaml")
    configured = [f"{key}={value}" for key, value in (hydra.sweeper.get("params") or {}).items()]
    asked = _overrides([*configured, *launched.hydra.overrides.task])
    return {o.key_or_group for o in asked if o.is_sweep_override()}


def _folder(settings: dict[str, Any]) -> Path:
    """Return ``out``, with a subfolder for this job's values if a sweep varies any but shard."""
    hydra, folder = HydraConfig.get(), Path(str(settings["out"])).expanduser()
    swept = _swept() - {"shard", "out"}
    if folder.name == settings["name"]:
        swept.discard("experiment")
    own = [o.input_line for o in _overrides(hydra.overrides.task) if o.key_or_group in swept]
    return folder / re.sub(r"[^\w=.,+-]", "_", ",".join(own))


def _published(name: str) -> list[dict[str, Any]]:
    """Return the paper's figures, unless an override has changed the DGP or the method."""
    changed = {o.key_or_group for o in _overrides(HydraConfig.get().overrides.task)}
    if any(key.startswith(("dgp", "method")) for key in changed.difference(_SAME_ESTIMAND)):
        return []
    return list(plain(published_figures(name)))


def _replay(study: Study, replication: int, folder: Path) -> None:
    sample, outcome = replay_study(study, replication, {})
    leaves = jax.tree.leaves_with_path(sample)
    arrays = {jax.tree_util.keystr(p, simple=True, separator="_") or "sample": v for p, v in leaves}
    buffer, path = io.BytesIO(), folder / f"replay_{replication}.npz"
    np.savez(buffer, **arrays)
    write_atomically(path, buffer.getvalue())
    print(json.dumps(plain(outcome), indent=2), f"The sample is in {path}.", sep="\n")
