"""From a config to a study, for the command line and for `run_experiment` alike."""

import functools
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import jax
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from jax import Device
from omegaconf import DictConfig, OmegaConf

from sdmc.cli.catalogue import published_figures
from sdmc.cli.moved import target_nodes, update_targets
from sdmc.cli.report import write_report
from sdmc.cli.settings import composed
from sdmc.cli.sweeps import parsed
from sdmc.compiler.forms import fused_forms
from sdmc.core.display.result import plain
from sdmc.core.errors import InputError
from sdmc.core.validation import check_flag, check_integer
from sdmc.reporting.layout import as_list, check_report
from sdmc.simulation.api import BYTES_PER_ROW, announced, session
from sdmc.simulation.devices import find_devices
from sdmc.simulation.exact import run_exact
from sdmc.simulation.grid import crossed
from sdmc.simulation.results.published import read_published
from sdmc.simulation.results.reports import check_summaries
from sdmc.simulation.results.result import SimulationResult, result_of
from sdmc.simulation.results.stored import Stored, StoredRun
from sdmc.simulation.runs import Run
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.study import Study, by_unit, make_units
from sdmc.simulation.units import run_units

Function = Callable[..., Any]

# Overrides that change how precisely a paper's figure is estimated, and not the figure itself.
_SAME_ESTIMAND = ("method.n_resamples", "method.tests", "method.other_sides")
_NAMED = ("methods", "rivals")  # the settings that map names to methods


@dataclass(frozen=True)
class Experiment:
    config: DictConfig
    settings: dict[str, Any]  # the config, resolved
    units: list[Study]  # any `method` of the config, and then the named ones
    is_as_published: bool

    def run(self, folder: Path, devices: list[Device], **options: Any) -> Manifest:
        """Fill the store. ``options`` are further fields of the `Run`."""
        settings, chunk = self.settings, self.settings["chunk"]
        parts = {group: settings.get(group) or {} for group in ("dgp", "method")}
        for group in _NAMED:
            parts |= {f"{group}.{name}": of for name, of in (settings.get(group) or {}).items()}
        chosen = {f"{part}.{k}": v for part, options in parts.items() for k, v in options.items()}
        run = Run(self.units[0], folder, report=self._report(), settings=chosen, **options)
        with jax.default_device(devices[0]), fused_forms(check_flag("fused", settings["fused"])):
            if settings["exact"]:
                return run_exact(run)
            chunk = None if chunk is None else check_integer("chunk", chunk, 1)
            return run_units(run, self.units, devices, chunk)

    def _report(self) -> dict[str, Any]:
        report = _instantiate(self.config.report, "report")
        for spec in (report.get("figures") or {}).values():
            rivals = [
                unit.unit
                for unit in self.units
                if unit.unit not in ("", *(self.settings.get("methods") or {}))
            ]
            only = (spec or {}).get("only") or {}
            if "method" in only:  # a figure of some of the paper's methods shows the rivals too
                only["method"] = as_list(only["method"]) + rivals
        if not isinstance(own := (report.get("table") or {}).get("published"), bool | None):
            # The store keeps them, so that the report can be redrawn without the file.
            folders = [Path(), *map(Path, sys.path)] if isinstance(own, str) else []
            own = next((folder / own for folder in folders if (folder / own).exists()), own)
            report["table"]["published"] = read_published(own)
        published = published_figures(self.settings["name"]) if self.is_as_published else []
        return report | {"published": plain(published)}


def read_experiment(
    config: DictConfig,
    overrides: Iterable[str],
    rivals: Mapping[str, Function] | None = None,
    dgp: Function | None = None,
    grid: Any = None,
) -> Experiment:
    """Check a config, and build its functions. The last three arguments are `run_experiment`'s."""
    has_method = "method" in config
    if ("dgp" not in config and dgp is None) or not (
        has_method or rivals or any(map(config.get, _NAMED))
    ):
        if "dgp" in config:
            raise InputError(
                "The study has no method. Give it `method`, or a mapping of `methods`."
            )
        raise InputError("Choose a study with experiment=NAME. `sdmc list` shows the names.")
    update_targets(config)
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    named: dict[str, Function] = {}
    for group in _NAMED:
        if not isinstance(configured := settings.get(group) or {}, dict):
            raise InputError(
                f"Name each of the {group}, as in +{group}.mine._target_=module.function."
            )
        for name in configured:
            if str(name) in named:
                raise InputError(f"{name!r} is among both the methods and the rivals. Rename one.")
            named[str(name)] = _function(config[group][name], f"{group}.{name}")
    if rivals is not None and not isinstance(rivals, Mapping):
        raise InputError("rivals must map names to functions, as in {'mine': my_test}.")
    named |= by_unit(rivals, "rivals") if rivals else {}
    if named and settings["exact"]:
        raise InputError("This experiment draws no samples, so it can take no rivals.")
    generate = dgp or _function(config.dgp, "dgp")
    analyses = {"": _function(config.method, "method")} if has_method else {}
    if dgp is not None:
        settings["dgp"] = {"_target_": getattr(dgp, "__name__", type(dgp).__name__)}
    level = settings["method"].get("alpha") if has_method else None
    analyses |= {name: _at_level(rival, level) for name, rival in named.items()}
    scope = grid_of(settings) if grid is None else grid, settings["replications"], settings["seed"]
    units = make_units(generate, analyses, *scope, settings["engine"], settings["precision"])
    check_report(settings["report"])
    check_summaries(settings["report"], units[0].grid)
    changed = {o.key_or_group for o in parsed(overrides)}.difference(_SAME_ESTIMAND)
    is_changed = dgp is not None or any(re.match(r"dgp|method\b", key) for key in changed)
    units = [replace(unit, level=level) if unit.unit else unit for unit in units]
    return Experiment(config, settings, units, not is_changed)


def _at_level(rival: Any, level: float | None) -> Any:
    """Give the experiment's level to a rival that takes ``alpha``, unless its config has one."""
    is_open = callable(rival) and "alpha" not in getattr(rival, "keywords", {})
    if level is not None and is_open and "alpha" in inspect.signature(rival).parameters:
        return functools.partial(rival, alpha=level)
    return rival


def grid_of(settings: Any) -> Any:
    return crossed(settings["grid"], settings["cells"]) if settings["cells"] else settings["grid"]


def make_importable(folders: Iterable[str]) -> None:
    """Let ``_target_`` name a module in these folders of configs, or in the current one."""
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


def _function(node: Any, group: str) -> Function:
    if not isinstance(node, DictConfig) or "_target_" not in node:
        raise InputError(f"The {group} config needs `_target_: module.function`.")
    function = _instantiate(node, group, _partial_=True)
    try:
        inspect.signature(function.func).bind_partial(**function.keywords)
    except TypeError as error:
        raise InputError(f"The {group} config does not fit its function: {error}.") from None
    return function


def run_experiment(
    name: str,
    *overrides: str,
    rivals: Mapping[str, Function] | None = None,
    dgp: Function | None = None,
    grid: Any = None,
    out: str | PathLike[str] | None = None,
    config_dir: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Run one of the experiments that ``sdmc list`` names, perhaps with tests of your own.

    Parameters
    ----------
    name : str
        Such as "lsw_power".
    *overrides : str
        As on the command line, such as "replications=200" or "grid.n=[256]".
    rivals : dict of callables, optional
        Each ``rival(key, sample)`` returns ``{measure: number}``, and sees the samples of the
        experiment's own tests; `sdmc.dgps` describes them. One that gives only a ``pvalue``
        rejects at the experiment's level, and one that takes ``alpha`` gets that level. If JAX
        cannot trace a rival, it gets NumPy arrays, and a `numpy.random.Generator` for the key.
    dgp : callable, optional
        ``dgp(key, **cell)`` draws the samples, in JAX, in place of the experiment's own DGP.
    grid : dict, list of dicts or DataFrame, optional
        In place of the experiment's own grid, as for `simulate`.
    out : path, optional
        A folder for the store, the tables and the figures. A later call computes only what is
        missing there, such as a new rival.
    config_dir : path, optional
        A folder of your own configs.
    progress : bool, optional
        Whether to show a bar. The default is to do so in a terminal or a notebook.

    Returns
    -------
    SimulationResult
        Its tables and figures use the experiment's labels.

    Raises
    ------
    InputError
        If there is no such experiment or setting, or a function does not fit the grid.

    Examples
    --------
    >>> import sdmc
    >>> study = sdmc.run_experiment("gaussian_power", "grid.n=[100]")
    >>> round(float(study.summary.estimate[0]), 2)
    0.55
    """
    folders = [] if config_dir is None else [str(Path(config_dir).resolve())]
    config = composed(name, overrides, folders)
    make_importable(folders)
    experiment = read_experiment(config, overrides, rivals, dgp, grid)
    settings = experiment.settings
    if settings["shards"] != 1 or settings["replay"] is not None:
        raise InputError("shards and replay are for the command line. A result has its own replay.")
    if out is None and any(override.key_or_group == "out" for override in parsed(overrides)):
        out = str(settings["out"])
    devices = find_devices(settings["device"])
    with session(out, progress) as folder:
        manifest = experiment.run(folder, devices, bytes_per_outcome=BYTES_PER_ROW)
        stored = Stored([StoredRun(folder, manifest)])
        if out is not None:
            write_report(stored, folder, say=lambda text: None)
        result = result_of(stored, () if manifest.exact else experiment.units)
    return announced(result, manifest)
