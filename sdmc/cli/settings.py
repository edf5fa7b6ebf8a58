"""Compose an experiment's settings with Hydra, and explain a mistake in them."""

import argparse
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from sdmc.cli.catalogue import experiment_files, shipped
from sdmc.core.errors import InputError, did_you_mean

# Hydra 1.3 must be told to use its own defaults, and 1.4 warns if it is.
HYDRA_DEFAULTS: dict[str, Any] = (
    {"version_base": "1.3"} if hydra.__version__.startswith("1.3") else {}
)
SETTINGS_ERRORS = HydraException, OmegaConfBaseException, YAMLError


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
    except SETTINGS_ERRORS as error:
        flags = [f"--config-dir={folder}" for folder in folders]
        raise InputError(explain(error, chosen + flags)) from None
    finally:
        GlobalHydra.instance().hydra = theirs


def explain(error: Exception, arguments: list[str]) -> str:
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


def config_folders(arguments: list[str]) -> list[str]:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for flag in (["--config-dir", "-cd"], ["-c"]):  # or else -c would be taken for -cd
        parser.add_argument(*flag, action="append", default=[])
    return [os.path.abspath(path) for path in parser.parse_known_args(arguments)[0].config_dir]


def _known_keys(arguments: list[str]) -> list[str]:
    """Return the settings of the chosen experiment, as they are written on the command line."""
    folders = config_folders(arguments)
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
