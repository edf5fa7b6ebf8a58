"""Hand the arguments to Hydra, and explain what it refuses."""

import argparse
import os
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from sdmc.cli import placement, sweeps
from sdmc.cli.catalogue import experiment_files, shipped
from sdmc.core.errors import InputError, did_you_mean

# Hydra 1.3 must be told to use its own defaults, and 1.4 warns if it is.
HYDRA_DEFAULTS: dict[str, Any] = (
    {"version_base": "1.3"} if hydra.__version__.startswith("1.3") else {}
)
_SETTINGS_ERRORS = HydraException, OmegaConfBaseException, YAMLError


class _RefusedError(BaseException):
    """Carries an InputError past Hydra, which would put a line of its own before the message."""


def _job(config: DictConfig) -> None:
    # Imported here, so that a login node which only submits jobs never loads JAX.
    from sdmc.cli.study import run_job

    try:
        run_job(config)
    except Exception as error:
        if isinstance(error, InputError) and not sweeps.is_sweep():
            raise _RefusedError(error) from None
        sweeps.fail_in_own_log(error)
        raise


def composed(name: str, overrides: Sequence[str], folders: list[str]) -> DictConfig:
    """Return an experiment's config, even within a program that is using Hydra itself."""
    if not all(isinstance(text, str) for text in (name, *overrides)):
        raise InputError("Give the experiment's name, and each override as text: 'seed=1'.")
    chosen = [f"experiment={name}", f"name={name}", *overrides]
    searched = f"hydra.searchpath={[f'file://{folder}' for folder in folders]}"
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(shipped("conf")), **HYDRA_DEFAULTS):
            return hydra.compose("config", [searched, *chosen])
    except _SETTINGS_ERRORS as error:
        flags = [f"--config-dir={folder}" for folder in folders]
        raise InputError(_explain(error, chosen + flags)) from None
    finally:
        GlobalHydra.instance().hydra = theirs


def launch(arguments: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, in place of printing a traceback
    _refuse_showing_a_sweep(arguments)
    if len(set(_config_folders(arguments))) > 1:  # Hydra would use the last one only
        raise InputError("--config-dir is given twice. Give it once, with one folder for all.")
    placement.remember_cards()
    saved, sys.argv = sys.argv, ["sdmc", *arguments]
    try:
        hydra.main(str(shipped("conf")), "config", **HYDRA_DEFAULTS)(_job)()
    except _RefusedError as refused:
        raise refused.args[0] from None
    except _SETTINGS_ERRORS as error:
        raise InputError(_explain(error, arguments)) from None
    except RuntimeError as error:
        if type(error).__module__.startswith("submitit"):
            raise OSError(_explain_submitit(error)) from None
        if "Could not detect" not in str(error):  # submitit's words when it finds no Slurm
            raise
        raise InputError(
            "This launcher needs Slurm, but srun is not on this machine's PATH. Launch from the "
            "cluster's login node, or use hydra/launcher=submitit_local."
        ) from None
    finally:
        sys.argv = saved
    if {"-m", "--multirun"} & set(arguments):
        is_sharded = any(argument.startswith("shard=") for argument in arguments)
        merge = "Run the command without -m, the shards, the launcher and device= to merge."
        join = "`sdmc report FOLDER` joins the jobs within a folder."
        print(f"The sweep is done. {merge if is_sharded else join}")


def _explain_submitit(error: Exception) -> str:
    resume = "What was stored is kept, and the same command resumes."
    said = re.search(r"sbatch: (.*)", f"{error} {error.__cause__}")
    if type(error).__name__ != "UncompletedJobError":
        cause = said[1] if said else str(error).strip().splitlines()[0]
        return (
            f"The cluster did not run the jobs: {cause}. Check hydra.launcher's settings. {resume}"
        )
    return (
        "A job ended before it was done, as when it runs out of time or memory; its log is in "
        f"outputs/.sweeps. {resume} hydra.launcher.timeout_min gives it longer."
    )


def _refuse_showing_a_sweep(arguments: list[str]) -> None:
    flags = {argument.partition("=")[0] for argument in arguments}
    showing = flags & {"--cfg", "-c", "--info", "-i", "--run"}
    if showing and flags & {"-m", "--multirun"}:
        raise InputError(
            f"-m runs a sweep, and cannot go with {min(showing)}. To see one job's settings, leave "
            "out -m and give each setting one value."
        )


def _explain(error: Exception, arguments: list[str]) -> str:
    message = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        options = error.options or []
        listed = f" The choices are: {', '.join(options)}." if options else ""
        return f"There is no {group or 'config'} {name!r}.{did_you_mean(name, options)}{listed}"
    if match := re.search(r"Could not override '([^']+)'", message):
        key, keys = match[1], _known_keys(arguments)
        same_leaf = [known for known in keys if known.rpartition(".")[2] == key]
        hint = f" Did you mean {same_leaf[0]!r}?" if same_leaf else did_you_mean(key, keys)
        return f"There is no setting {key!r}.{hint} The settings are: {', '.join(keys)}."
    if "submitit" in message:
        return f'{message.splitlines()[0]} Clusters need the extra: pip install ".[cluster]".'
    first_paragraph = " ".join(message.split("\n\n")[0].split("See https")[0].split())
    return f"Cannot read the settings: {first_paragraph} Write them as name=value or 'name=[1,2]'."


def _config_folders(arguments: list[str]) -> list[str]:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for flag in (["--config-dir", "-cd"], ["-c"]):  # or else -c would be taken for -cd
        parser.add_argument(*flag, action="append", default=[])
    return [os.path.abspath(path) for path in parser.parse_known_args(arguments)[0].config_dir]


def _known_keys(arguments: list[str]) -> list[str]:
    """Return the settings of the chosen experiment, as they are written on the command line."""
    folders = _config_folders(arguments)
    chosen = [f"experiment={name}" for name in experiment_files(folders)]
    overrides = [argument for argument in arguments if argument in chosen][-1:]
    overrides.append(f"hydra.searchpath={[f'file://{folder}' for folder in folders]}")
    with hydra.initialize_config_dir(str(shipped("conf")), **HYDRA_DEFAULTS):
        settings = OmegaConf.to_container(hydra.compose("config", overrides))
    return ["experiment", *(k for k in _leaves(settings) if not re.search(r"^report|\._", k))]


def _leaves(tree: Any, prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"
